"""LU factors, with pivoting, of many square matrices that share one pattern.

The pattern decides once how they are stored: as a band, which a chain of cells or trays has once
it is ordered (Cuthill and McKee 1969), as a dense array, or for SuperLU.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from dr_opt._base.types import Floats, Ints

Solve: TypeAlias = Callable[[Floats, bool], Floats]
"""(right-hand sides, whether to transpose) -> solutions, which are NaN for a singular matrix. It
may overwrite its argument."""

_DENSE_LIMIT = 150
"""Up to this size, LAPACK's dense solve takes no longer than one that skips the zeros."""
_BAND_FILL = 8
"""A band may hold so many times the matrix's entries before SuperLU is the faster."""


class PatternLu:
    """`factorise` takes the entries in the order given here, and works on a permuted matrix.

    Attributes:
        row_places, column_places: Where each row and each column stands in that matrix.
    """

    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        self._size, self.row_places, self.column_places = size, np.arange(size), np.arange(size)
        self.factorise: Callable[[Floats], Solve] = self._dense
        if size > _DENSE_LIMIT:
            self.row_places, self.column_places = _narrow_order(rows, columns, size)
        self._at = rows, columns = self.row_places[rows], self.column_places[columns]
        self._widths = below, above = [
            int(d.max(initial=0)) for d in (rows - columns, columns - rows)
        ]
        if len(rows) == size and below == above == 0:
            self.factorise = self._diagonal
        elif size > _DENSE_LIMIT:
            narrow = (2 * below + above + 1) * size <= _BAND_FILL * len(rows)
            self.factorise = self._band if narrow else self._sparse
        self._in_band = below + above + rows - columns, columns

    def _diagonal(self, entries: Floats) -> Solve:
        if not entries.all():
            return _singular
        diagonal = np.empty((self._size, 1))
        diagonal[self._at[0], 0] = entries
        return lambda right, _: right / diagonal

    def _dense(self, entries: Floats) -> Solve:
        matrix = np.zeros((self._size, self._size), order="F")
        matrix[self._at] = entries
        lu, pivots, singular = lapack.dgetrf(matrix, 1)
        if singular:
            return _singular
        return lambda right, transposed: lapack.dgetrs(lu, pivots, right, transposed, 1)[0]

    def _band(self, entries: Floats) -> Solve:
        below, above = self._widths
        band = np.zeros((2 * below + above + 1, self._size), order="F")
        band[self._in_band] = entries
        lu, pivots, singular = lapack.dgbtrf(band, below, above, overwrite_ab=1)
        if singular:
            return _singular
        return lambda right, transposed: lapack.dgbtrs(
            lu, below, above, right, pivots, transposed, overwrite_b=1
        )[0]

    def _sparse(self, entries: Floats) -> Solve:
        from scipy.sparse.linalg import splu

        try:
            lu: Any = splu(sparse.csc_array((entries, self._at), shape=(self._size, self._size)))
        except RuntimeError:
            return _singular
        return lambda right, transposed: lu.solve(right, "T" if transposed else "N")


def _singular(right: Floats, _: bool) -> Floats:
    return np.full(right.shape, np.nan)


def _narrow_order(rows: Ints, columns: Ints, size: int) -> tuple[Ints, Ints]:
    """The places of the rows and of the columns that fill the diagonal and keep near it."""
    from scipy.sparse.csgraph import maximum_bipartite_matching, reverse_cuthill_mckee

    graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    row_of = np.arange(size)
    if not graph.diagonal().all():
        matched = maximum_bipartite_matching(graph)
        row_of = matched.astype(np.intp) if (matched >= 0).all() else row_of
    order = reverse_cuthill_mckee(graph[row_of])
    return np.argsort(row_of[order]), np.argsort(order)
