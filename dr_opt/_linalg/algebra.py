"""Two ways to run the same matrix code: on numbers, or on symbols that are then compiled.

A step of a small filter is a few hundred operations, and NumPy's overhead would be a hundred times
that, so it is traced once into a CasADi function. A large one runs faster on LAPACK. Code written
for an `Algebra` uses only `@`, `+`, `*`, `.T`, slices and the methods below, on matrices; a vector
is a matrix of one column.
"""

from functools import cache
from typing import Any, Literal, Protocol, TypeAlias

import casadi as ca
import numpy as np
from scipy.linalg import blas, lapack

from dr_opt._base.types import Floats

Matrix: TypeAlias = Any

_BLOCK = 32
"""LAPACK applies so many reflections at once, if it is given the room."""


class Algebra(Protocol):
    def beside(self, *blocks: Matrix) -> Matrix: ...

    def above(self, *blocks: Matrix) -> Matrix: ...

    def constant(self, matrix: Floats) -> Matrix: ...

    def eye(self, size: int) -> Matrix: ...

    def zeros(self, rows: int, columns: int) -> Matrix: ...

    def row_sums(self, matrix: Matrix) -> Matrix: ...

    def solve_lower(self, lower: Matrix, right: Matrix) -> Matrix: ...

    def triangulate(self, matrix: Matrix, rows: int) -> tuple[Matrix, Matrix, Matrix]:
        """L, square, and the two parts of an orthogonal Q with `matrix @ Q = [L, 0]`.

        The first `rows` rows of L are lower triangular. With fewer than all, the matrix is square.
        """

    def rotate(self, householder: Matrix, weights: Matrix, right: Matrix) -> Matrix:
        """Q @ right, for the parts of Q that `triangulate` gave."""


class NumericAlgebra:
    """The algebra of NumPy arrays."""

    def beside(self, *blocks: Floats) -> Floats:
        return np.concatenate(blocks, axis=1)

    def above(self, *blocks: Floats) -> Floats:
        return np.concatenate(blocks)

    def constant(self, matrix: Floats) -> Floats:
        return matrix

    def eye(self, size: int) -> Floats:
        return _eye(size)

    def zeros(self, rows: int, columns: int) -> Floats:
        return np.zeros((rows, columns))

    def row_sums(self, matrix: Floats) -> Floats:
        return np.asarray(matrix.sum(axis=1, keepdims=True))

    def solve_lower(self, lower: Floats, right: Floats) -> Floats:
        return np.asarray(blas.dtrsm(1.0, lower, right, lower=1)) if right.size else right

    def triangulate(self, matrix: Floats, rows: int) -> tuple[Floats, Floats, Floats]:
        size = len(matrix)
        if size == 0:
            return np.zeros((0, 0)), matrix.T, np.zeros(0)
        householder, weights, _, _ = lapack.dgeqrf(matrix.T, lwork=_BLOCK * size)
        return householder[:size].T * _lower(size), householder, weights

    def rotate(self, householder: Floats, weights: Floats, right: Floats) -> Floats:
        if householder.size == 0 or right.size == 0:
            return right
        return reflect(householder, weights, right, "N")


class SymbolicAlgebra:
    """The algebra of CasADi's SX. Entries known to be zero cost nothing."""

    def beside(self, *blocks: Matrix) -> Matrix:
        return ca.horzcat(ca.SX(blocks[0].shape[0], 0), *(one for one in blocks if one.shape[1]))

    def above(self, *blocks: Matrix) -> Matrix:
        return ca.vertcat(ca.SX(0, blocks[0].shape[1]), *(one for one in blocks if one.shape[0]))

    def constant(self, matrix: Floats) -> Matrix:
        return ca.sparsify(ca.SX(matrix)) if matrix.size else ca.SX(*matrix.shape)

    def eye(self, size: int) -> Matrix:
        return ca.SX.eye(size)

    def zeros(self, rows: int, columns: int) -> Matrix:
        return ca.SX(rows, columns)

    def row_sums(self, matrix: Matrix) -> Matrix:
        return matrix @ ca.SX.ones(matrix.shape[1], 1)

    def solve_lower(self, lower: Matrix, right: Matrix) -> Matrix:
        return ca.solve(ca.tril(lower), right) if right.numel() else right

    def triangulate(self, matrix: Matrix, rows: int) -> tuple[Matrix, Matrix, Matrix]:
        """By Householder's reflections."""
        matrix, width = ca.sparsify(matrix), matrix.shape[1]
        householder, weights = ca.SX(width, rows), ca.SX(rows, 1)
        for i in range(rows):
            mirror = matrix[i, i:]
            if mirror.nnz() == mirror[0].nnz():
                continue
            length, head = ca.norm_2(mirror), mirror[0]
            signed = ca.copysign(length, head)
            mirror[0] = head + signed
            weight = 1 / ca.fmax(signed * mirror[0], 1e-300)
            below = matrix[i + 1 :, i:]
            if below.numel():
                matrix[i + 1 :, i:] = below - (below @ mirror.T * weight) @ mirror
            matrix[i, i:] = ca.horzcat(-signed, ca.SX(1, width - i - 1))
            householder[i:, i], weights[i] = mirror.T, weight
        return matrix[:, : matrix.shape[0]], householder, weights

    def rotate(self, householder: Matrix, weights: Matrix, right: Matrix) -> Matrix:
        for i in reversed(range(householder.shape[1])):
            right = right - householder[:, i] @ (householder[:, i].T @ right * weights[i])
        return right


def reflect(householder: Floats, weights: Floats, right: Floats, turn: Literal["N", "T"]) -> Floats:
    """Q @ right, or Q.T @ right, for LAPACK's parts of Q. Many columns are done in blocks."""
    width = right.shape[1]
    work = width if width < _BLOCK else _BLOCK * width + 65 * 64
    return np.asarray(lapack.dormqr("L", turn, householder, weights, right, work)[0])


def eliminate(matrix: Matrix, right: Matrix) -> Matrix:
    """Solve in symbols by Gauss's elimination, with the pivots on the diagonal."""
    size = matrix.shape[0]
    if size == 0:
        return right
    both = ca.sparsify(ca.horzcat(matrix, right))
    rows = []
    for i in range(size):
        row = both[0, 1:] * (1 / both[0, 0])
        rows.append(ca.horzcat(ca.SX(1, i), 1, row))
        if i < size - 1:
            both = both[1:, 1:] - both[1:, 0] @ row
    upper = ca.vertcat(*rows)
    return ca.solve(upper[:, :size], upper[:, size:])


@cache
def _eye(size: int) -> Floats:
    return np.eye(size)


@cache
def _lower(size: int) -> Floats:
    return np.tri(size)
