"""Linearised equations that keep their LU factors, and are applied without being multiplied out.

For A u + B [1; s] = 0 and outputs = C u + D [1; s], the matrices U = -A⁻¹B and O = D + C U are
dense, however sparse the equations. A product with them costs one sparse solve for each column.
"""

from copy import copy
from typing import Any

import numpy as np
from scipy import sparse

from dr_opt._base.types import Floats, Ints, Symbolic
from dr_opt._linalg.lu import PatternLu
from dr_opt._linalg.native import Native

_DENSE_ENTRIES = 10_000
"""A product with a matrix of fewer entries, zeros included, is faster dense."""


class _Assembler:
    """Makes matrices of one pattern from their entries."""

    def __init__(self, rows: Ints, columns: Ints, shape: tuple[int, int]) -> None:
        self._places, self._shape = rows + shape[0] * columns, shape
        starts = np.searchsorted(columns, np.arange(shape[1] + 1))
        template = sparse.csc_array((np.zeros(len(rows)), rows, starts), shape=shape)
        self._templates = template, template.T

    def dense(self, entries: Floats) -> Floats:
        matrix = np.zeros(self._shape[0] * self._shape[1])
        matrix[self._places] = entries
        return matrix.reshape(self._shape, order="F")

    def times(self, entries: Floats, right: Floats, transposed: bool = False) -> Floats:
        matrix: Any
        if self._shape[0] * self._shape[1] < _DENSE_ENTRIES:
            matrix = self.dense(entries).T if transposed else self.dense(entries)
        else:
            matrix = copy(self._templates[transposed])  # a new one would check its pattern again
            matrix.data = entries
        return np.asarray(matrix @ right)


class Factoriser:
    """For a function that gives A, B, C and D. `columns` says where in a point each u belongs."""

    def __init__(self, function: Symbolic, columns: Ints) -> None:
        patterns = [function.sparsity_out(i) for i in range(4)]
        A, B, C, D = (np.array(one.get_triplet(), dtype=np.intp) for one in patterns)
        self.lu = lu = PatternLu(A[0], A[1], len(columns))
        self._native, self._rows, self._sized_by = Native(function), (A[0], B[0]), columns[A[1]]
        self._size = len(columns)
        self._sorted = np.argsort(lu.column_places[C[1]], kind="stable")
        self.B = _Assembler(lu.row_places[B[0]], B[1], patterns[1].shape)
        self.C = _Assembler(
            C[0, self._sorted], lu.column_places[C[1, self._sorted]], patterns[2].shape
        )
        self.D = _Assembler(D[0], D[1], patterns[3].shape)

    def __call__(self, point: Floats, data: Floats, scale: Floats) -> "Factorised":
        """Linearise. Each equation is divided by the sum of its terms, for unknowns of `scale`."""
        A, B, C, D = self._native(point, data)
        terms = np.bincount(self._rows[0], np.abs(A) * scale[self._sized_by], self._size)
        return Factorised(
            self, A / terms[self._rows[0]], B / -terms[self._rows[1]], C[self._sorted], D.copy()
        )


class Factorised:
    """One linearisation. If it is singular, its results are NaN."""

    def __init__(self, shared: Factoriser, A: Floats, B: Floats, C: Floats, D: Floats) -> None:
        self._shared, self._solve = shared, shared.lu.factorise(A)
        self._B, self._C, self._D = B, C, D

    def whole(self) -> tuple[Floats, Floats]:
        """U and O."""
        return self._solved(self._shared.B.dense(self._B), self._shared.D.dense(self._D))

    def along(self, right: Floats) -> tuple[Floats, Floats]:
        """U @ right and O @ right."""
        shared = self._shared
        return self._solved(shared.B.times(self._B, right), shared.D.times(self._D, right))

    def adjoint(self, right: Floats) -> Floats:
        """O.T @ right."""
        shared = self._shared
        pulled = shared.D.times(self._D, right, True)
        if len(self._C):
            multipliers = self._solve(shared.C.times(self._C, right, True), True)
            pulled += shared.B.times(self._B, multipliers, True)
        return pulled

    def _solved(self, right: Floats, direct: Floats) -> tuple[Floats, Floats]:
        shared, solved = self._shared, self._solve(right, False)
        if len(self._C):
            direct += shared.C.times(self._C, solved)
        return solved[shared.lu.column_places], direct
