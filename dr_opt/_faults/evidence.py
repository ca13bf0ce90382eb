"""What the readings say about each possible fault, for balances linearised at a point.

A fault of size b adds b f to the whitened residuals e. All that any test needs is the score f'e
of each candidate and the information f'g of pairs of them. Both come from projections, so
nothing here is dense in the size of the plant.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.pattern import Pattern
from dr_opt._linalg.stack import Stack, project_rows
from dr_opt._linalg.whitening import decorrelator
from dr_opt._problem.steady import SteadyProblem

NO_LEAKS: Ints = np.zeros(0, dtype=np.intp)
_BATCH = 2_000_000
"""The most numbers in the right-hand sides of one solve."""


class Evidence:
    """For r rows. The candidates are a bias in each of the k readings, then a leak in each of
    the equations `leaks`, which then read: left side - right side = leak."""

    def __init__(self, problem: SteadyProblem, x: Floats, leaks: Ints = NO_LEAKS) -> None:
        self.problem, self.x, self.leaks = problem, x, leaks
        self.residuals, self.slopes = problem.linearise(x)
        self.scale = problem.scale(x, self.residuals, self.slopes)
        alike = (self.slopes == self.slopes[0]).all() and (problem.sigma == problem.sigma[0]).all()
        self._distinct = rows = slice(0, 1 if alike else None)
        self._sigma = problem.sigma[rows]
        self.factors = problem.factorise(self.slopes[rows], self.scale[rows], self._sigma)
        self.count = len(problem.read) + len(leaks)
        misfit = problem.readings - x[:, problem.read]
        left = self._unexplained(-self.residuals, misfit)
        weighted = self.weigh(left)
        self.objective: Floats = (left * weighted).sum(axis=1)
        self.score = self._scores(weighted)
        """(r, candidates)"""

    @cached_property
    def information(self) -> Floats:
        """(r, candidates) One over the variance of each size; 0 where no test is possible."""
        information = np.zeros((len(self._sigma), self.count))
        readings = self._sigma.shape[1]
        information[:, :readings] = self.factors.adjustment_variance / self._sigma**4
        solved = np.ones(self.count, dtype=bool)
        solved[:readings] = np.diff(self.problem.correlation.indptr) > 1
        for part, left in self._signatures(np.flatnonzero(solved)):
            information[:, part] = (left * self.weigh(left)).sum(axis=2).T
        return np.broadcast_to(
            np.where(self._testable(information), information, 0), self.score.shape
        )

    def columns(self, candidates: Ints) -> Floats:
        """(those, r or 1, candidates) The information between these candidates and all."""
        blocks = [np.zeros((0, len(self._sigma), self.count))]
        for _, left in self._signatures(candidates):
            scores = self._scores(self.weigh(left).reshape(-1, left.shape[2]))
            blocks.append(scores.reshape(*left.shape[:2], self.count))
        testable = self.information[self._distinct] > 0
        return np.asarray(np.concatenate(blocks) * testable * testable[:, candidates].T[:, :, None])

    def scores_of(self, errors: Floats) -> Floats:
        """The scores that these errors in the readings would give."""
        exact = np.zeros((len(errors), self.residuals.shape[1]))
        return self._scores(self.weigh(self._unexplained(exact, errors)))

    def _unexplained(self, b: Floats, y: Floats) -> Floats:
        return np.asarray(y - self.factors.solve(b, y)[:, self.problem.read])

    def weigh(self, errors: Floats) -> Floats:
        """V⁻¹ times the errors (..., r, k)."""
        scaled = errors / self._sigma
        if self.problem.correlation.nnz > self._sigma.shape[1]:
            mixing, flat = (
                decorrelator(self.problem.correlation),
                scaled.reshape(-1, scaled.shape[-1]),
            )
            scaled = (mixing.T @ (mixing @ flat.T)).T.reshape(scaled.shape)
        return np.asarray(scaled / self._sigma)

    def _signatures(self, candidates: Ints) -> Iterator[tuple[Ints, Floats]]:
        """In batches, what a fault of size 1 leaves unexplained: (batch, r or 1, k)."""
        (rows, readings), equations = self._sigma.shape, self.residuals.shape[1]
        size = max(1, _BATCH // (readings + equations + 1)) if rows == 1 else 1
        for start in range(0, len(candidates), size):
            part = candidates[start : start + size]
            sides = np.zeros((len(part), rows, readings + equations))
            places = np.concatenate([np.arange(readings), readings + self.leaks])[part]
            sides[np.arange(len(part)), :, places] = 1.0
            y, b = np.hsplit(sides.reshape(-1, readings + equations), [readings])
            yield part, self._unexplained(-b, y).reshape(len(part), rows, readings)

    def _scores(self, weighted: Floats) -> Floats:
        """The biases' scores are V⁻¹ e itself. The leaks' are the Lagrange multipliers."""
        if not len(self.leaks):
            return weighted
        gradient = np.zeros((len(weighted), self.x.shape[1]))
        np.add.at(gradient.T, self.problem.read, weighted.T)
        multipliers = self._dual.solve(gradient, gradient[:, :0])
        return np.hstack([weighted, multipliers[:, self.leaks]])

    @cached_property
    def _sizes(self) -> Floats:
        return self.problem.sizes(self.slopes[self._distinct], self.scale[self._distinct])

    @cached_property
    def _dual(self) -> Stack:
        """Solves J' λ = g."""
        pattern = self.problem.compiled.equations.pattern
        order = np.argsort(pattern.columns, kind="stable")
        turned = Pattern(pattern.columns[order], pattern.rows[order], pattern.shape[::-1])
        slopes, none = self.slopes[self._distinct][:, order], self.problem.correlation[:0, :0]
        return project_rows(turned, slopes, NO_LEAKS, none, self._sigma[:, :0], 1 / self._sizes)

    def _testable(self, information: Floats) -> Bools:
        """A leak cannot be tested where other balances imply its own, or where something
        unmeasured would absorb it."""
        if not len(self.leaks):
            return self.factors.redundant
        seen = information[:, -len(self.leaks) :] * self._sizes[:, self.leaks] ** 2 > 1e-10
        return np.hstack([self.factors.redundant, seen & self._dual.observable[:, self.leaks]])
