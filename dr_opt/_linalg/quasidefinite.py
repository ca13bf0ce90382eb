"""L D L' of many saddle-point matrices with one pattern, in an order that is found once.

    [ H   J' ]
    [ J  -εI ]

With ε > 0 and H positive definite, any order of pivots on the diagonal serves (Vanderbei 1995). So
the order follows from the pattern alone, by approximate minimum degree.
"""

from collections.abc import Callable

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dr_opt._base.tolerances import SQRT_EPSILON
from dr_opt._base.types import Floats, Ints
from dr_opt._linalg.pattern import Pattern


class QuasiDefinite:
    """The symbolic factorisation. H has entries at `rows` and `columns`, which may be repeated."""

    def __init__(self, rows: Ints, columns: Ints, jacobian: Pattern) -> None:
        self._height, width = jacobian.shape
        size, below = self._height + width, width + jacobian.rows
        corner = np.arange(width, size)
        rows = np.concatenate([rows, below, jacobian.columns, corner])
        columns = np.concatenate([columns, jacobian.columns, below, corner])
        marks = sparse.csc_array((np.ones(rows.size), (rows, columns)), shape=(size, size))
        pattern = ca.Sparsity(size, size, marks.indptr.tolist(), marks.indices.tolist())
        self._order = np.array(pattern.amd(), dtype=np.intp)
        self._place = np.argsort(self._order)
        keys = self._place[columns] * size + self._place[rows]
        keys, self._slots = np.unique(keys, return_inverse=True)
        self._indices = (keys % size).astype(np.intc)
        self._starts = np.searchsorted(keys, size * np.arange(size + 1)).astype(np.intc)

    def factorise(self, hessian: Floats, jacobian: Floats) -> Callable[[Floats], Floats] | None:
        """The solver for these entries, which must be scaled to about one.

        It is None unless H is positive definite on the null space of J, as the signs of the pivots
        show (Nocedal and Wright 2006, theorem 16.3).
        """
        entries = [hessian, jacobian, jacobian, np.full(self._height, -SQRT_EPSILON)]
        values, size = np.bincount(self._slots, np.concatenate(entries)), self._order.size
        matrix = sparse.csc_array((values, self._indices, self._starts), shape=(size, size))
        try:
            lu = splu(matrix, "NATURAL", 0.0, 1, 1, {"SymmetricMode": True})
        except RuntimeError:
            return None
        if np.count_nonzero(lu.U.diagonal() < 0) != self._height:
            return None
        return lambda sides: np.asarray(lu.solve(sides[self._order])[self._place])
