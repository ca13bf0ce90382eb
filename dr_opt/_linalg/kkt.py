"""Sparse factors for:  minimise |r + B d|²  subject to  g + A d = 0."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dr_opt._base.tolerances import RANK, ROUND_OFF
from dr_opt._base.types import Bools, Floats
from dr_opt._linalg.entries import entry_rows, group_max

_REGULARISATION = RANK
"""The curvature that holds still whatever the readings do not determine."""
_DUAL_REGULARISATION = 10 * ROUND_OFF
"""How far equations yield, if some of them follow from others."""


class KktFactors:
    """Of A alone if it is square and regular, else of the optimality conditions.

    `unit` is the size of each unknown. RuntimeError is raised if nothing can be factorised.
    """

    def __init__(self, jacobian: sparse.csr_array, weights: sparse.csr_array, unit: Floats) -> None:
        self.entries, self._unit, self._weights = jacobian.data, unit[:, None], weights
        height, self._width = jacobian.shape
        rows, data = entry_rows(jacobian), jacobian.data * unit[jacobian.indices]
        size = group_max(rows, np.abs(data), height)
        self._size = np.where(size > 0, size, 1.0)[:, None]
        data /= self._size[rows, 0]
        self._jacobian = sparse.csr_array((data, jacobian.indices, jacobian.indptr), jacobian.shape)
        self.square, self.dependent = height == self._width, height > self._width
        if self.square and self._factorise(self._jacobian):
            return
        self.square = False
        if self.dependent or not self._factorise(self._conditions(0.0)):
            self.dependent = True
            self._lu = splu(sparse.csc_array(self._conditions(_DUAL_REGULARISATION)))
            self._solve: Callable[[Floats], Floats] = self._lu.solve

    def step(self, g: Floats, r: Floats | None = None) -> Floats:
        """d for each column of g and r. Without r, the least change that removes g."""
        if self.square:
            return np.asarray(self._solve(-g / self._size) * self._unit)
        score = np.zeros((self._width, g.shape[1])) if r is None else -(self._weights.T @ r)
        return self._refined(score, -g)

    def covariance(self, directions: Floats) -> Floats:
        """The covariance of the unknowns, times each column of `directions`."""
        if self.square:
            return np.zeros_like(directions)
        return self._refined(directions, np.zeros((len(self._size), directions.shape[1])))

    def log_determinant(self) -> float:
        """Return log |det [B'B, A'; A, 0]|, which for a square A is 2 log |det A|."""
        if not self._width + len(self._size):
            return 0.0
        pivots = np.log(np.abs(self._lu.U.diagonal())).sum() * (2 if self.square else 1)
        return float(pivots + 2 * (np.log(self._size).sum() - np.log(self._unit).sum()))

    @cached_property
    def unobservable(self) -> Bools:
        """Which unknowns the readings leave free to move."""
        if self.square:
            return np.zeros(self._width, dtype=bool)
        motion = np.random.default_rng(0).normal(size=(self._width, 2))
        for _ in range(4):
            sides = np.vstack([_REGULARISATION * motion, np.zeros((len(self._size), 2))])
            motion = self._solve(sides)[: self._width]
        return np.asarray(np.abs(motion).max(axis=1) > 1e-6)

    def _factorise(self, matrix: sparse.csr_array) -> bool:
        if not matrix.shape[0]:
            self._solve = np.copy
            return True
        try:
            self._lu = splu(sparse.csc_array(matrix), panel_size=1, relax=1)
            self._solve = self._lu.solve
        except RuntimeError:
            return False
        probe = np.zeros(matrix.shape[0])
        probe[len(probe) - len(self._size) :] = np.cos(np.arange(len(self._size)) ** 2.0)
        answer = self._solve(probe)[: self._width]
        missed = np.abs(self._jacobian @ answer - probe[len(probe) - len(self._size) :])
        return bool(
            missed.max(initial=0.0) < 1e-2 or (self.square and np.abs(answer).max() < 1 / ROUND_OFF)
        )

    def _conditions(self, dual: float) -> sparse.csr_array:
        weights = self._weights @ sparse.diags_array(self._unit[:, 0])
        curvature, jacobian = sparse.coo_array(weights.T @ weights), self._jacobian.tocoo()
        width, size = self._width, self._width + len(self._size)
        rows = np.concatenate([curvature.row, width + jacobian.row, jacobian.col])
        columns = np.concatenate([curvature.col, jacobian.col, width + jacobian.row])
        entries = np.concatenate([curvature.data, jacobian.data, jacobian.data])
        self._exact = sparse.csr_array((entries, (rows, columns)), shape=(size, size))
        shift = np.where(np.arange(size) < width, _REGULARISATION, -dual)
        return sparse.csr_array(self._exact + sparse.diags_array(shift))

    def _refined(self, score: Floats, change: Floats) -> Floats:
        """Further passes undo what the regularisation did to the observable unknowns."""
        sides = np.vstack([score * self._unit, change / self._size])
        answer = self._solve(sides)
        for _ in range(2):
            answer += self._solve(sides - self._exact @ answer)
        return np.asarray(answer[: self._width] * self._unit)
