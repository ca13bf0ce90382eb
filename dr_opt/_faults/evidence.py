"""What the readings say about each possible fault, for balances linearised at a point.

A fault of size b adds b f to the whitened residuals e. All that any test needs is the score f'e
of each candidate and the information f'g of pairs of them. Both come from projections, so
nothing here is dense in the size of the plant.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.native import ThreadLocalNative
from dr_opt._linalg.pattern import Pattern
from dr_opt._linalg.stack import SeparateStack, Stack, project_rows
from dr_opt._linalg.whitening import decorrelator
from dr_opt._model.compiled import Compiled
from dr_opt._problem.steady import SteadyProblem

NO_LEAKS: Ints = np.zeros(0, dtype=np.intp)
_BATCH = 2_000_000
"""The most numbers in the right-hand sides of one solve."""
_ABSORBED = 1e-10
"""Information this small, on a leak as large as the terms of its equation, is round-off."""


class Evidence:
    """For r rows. The candidates are a bias in each of the k readings, then a leak in each of
    the equations `leaks`, which then read: left side - right side = leak, and then an excess of
    each of the `constants` over its true value, which acts as leaks in the equations that hold it.

    The equations are linearised at x, and at the constants `at` if those are not the declared ones.
    `factors` are those of that linearisation, if they are at hand.
    """

    def __init__(
        self,
        problem: SteadyProblem,
        x: Floats,
        leaks: Ints = NO_LEAKS,
        constants: Ints = NO_LEAKS,
        at: Floats | None = None,
        factors: Stack | None = None,
    ) -> None:
        self.problem, self.x, self.leaks, self.constants = problem, x, leaks, constants
        self.at = at = problem.constants if at is None else at
        self.residuals, self.slopes = replace(problem, constants=at).linearise(x)
        effects = np.zeros((len(x), 0, self.residuals.shape[1]))
        if len(constants):
            jacobian = problem.compiled.part(_constants_jacobian, tuple(constants.tolist()))
            effects = jacobian.rows(x, at, np.zeros((len(x), 1)))[0]
            effects = np.nan_to_num(effects, posinf=0, neginf=0).reshape(len(x), len(constants), -1)
            excess = (problem.constants - at)[:, constants]
            self.residuals = self.residuals + np.einsum("rc,rce->re", excess, effects)
        self.scale = problem.scale(x, self.residuals, self.slopes)
        alike = all((one == one[0]).all() for one in (self.slopes, problem.sigma, effects))
        self._distinct = rows = slice(0, 1 if alike else None)
        self._effects = effects[rows]
        self._sigma = problem.sigma[rows]
        self.factors = factors or problem.factorise(
            self.slopes[rows], self.scale[rows], self._sigma
        )
        self.count = len(problem.read) + len(leaks) + len(constants)
        misfit = problem.readings - x[:, problem.read]
        left = self._unexplained(-self.residuals, misfit)
        self.reconciled: Floats = problem.readings - left
        """(r, k) By the linearised balances, and so independent of the scores."""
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
            scores = self._scores(
                self.weigh(left).reshape(len(left) * left.shape[1], left.shape[2])
            )
            blocks.append(scores.reshape(*left.shape[:2], self.count))
        testable = self.information[self._distinct] > 0
        return np.asarray(np.concatenate(blocks) * testable * testable[:, candidates].T[:, :, None])

    def block(self, candidates: Ints) -> Floats:
        """The information among a few candidates, in the first row."""
        sigma, factors = self._sigma[0], self.factors
        biases = (candidates < len(sigma)).all() and not self.problem.correlated
        if biases and isinstance(factors, SeparateStack):
            covariance = factors.adjustment_covariance(0, candidates)
            if covariance is not None:
                weights = (self.information[0, candidates] > 0) / sigma[candidates] ** 2
                return np.asarray(covariance * np.outer(weights, weights))
        return self.columns(candidates)[:, 0, candidates]

    def row(self, row: int) -> "Evidence":
        """Return the evidence of one of the rows."""
        problem = self.problem.take([row])
        return Evidence(problem, self.x[[row]], self.leaks, self.constants, self.at[[row]])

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
            places = np.concatenate([np.arange(readings), readings + self.leaks])
            plain = part < len(places)
            sides[np.flatnonzero(plain), :, places[part[plain]]] = 1.0
            effects = self._effects[:, part[~plain] - len(places)]
            sides[~plain, :, readings:] = effects.swapaxes(0, 1)
            y, b = np.hsplit(sides.reshape(-1, readings + equations), [readings])
            yield part, self._unexplained(-b, y).reshape(len(part), rows, readings)

    def _scores(self, weighted: Floats) -> Floats:
        """The biases' scores are V⁻¹ e itself. The leaks' are the Lagrange multipliers."""
        if self.count == weighted.shape[1]:
            return weighted
        gradient = np.zeros((len(weighted), self.x.shape[1]))
        np.add.at(gradient.T, self.problem.read, weighted.T)
        multipliers = self._dual.solve(gradient, gradient[:, :0])
        by_row = multipliers.reshape(len(weighted) // len(self._effects), *self._effects.shape[::2])
        constants = np.einsum("bre,rce->brc", by_row, self._effects)
        constants = constants.reshape(len(weighted), len(self.constants))
        return np.hstack([weighted, multipliers[:, self.leaks], constants])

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
        unmeasured would absorb it; nor can a constant whose effect would be absorbed."""
        readings = self._sigma.shape[1]
        if self.count == readings:
            return self.factors.redundant
        leaks, constants = np.hsplit(information[:, readings:], [len(self.leaks)])
        seen = leaks * self._sizes[:, self.leaks] ** 2 > _ABSORBED
        effects = ((self._effects / self._sizes[:, None]) ** 2).sum(axis=2)
        seen &= self._dual.observable[:, self.leaks]
        return np.hstack([self.factors.redundant, seen, constants > _ABSORBED * effects])


def _constants_jacobian(compiled: Compiled, constants: tuple[int, ...]) -> ThreadLocalNative:
    """Return (x, c, t) -> the equations' derivatives, for one of these constants after another."""
    equations = compiled.equations
    jacobian = ca.densify(ca.vec(ca.jacobian(equations.rest, equations.c[list(constants)])))
    inputs = [equations.x, equations.c, equations.t]
    return ThreadLocalNative(ca.Function("by_constants", inputs, [jacobian]))
