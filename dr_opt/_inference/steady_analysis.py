"""Values, sigmas and tests of solved steady-state rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dr_opt._base.errors import listing
from dr_opt._base.statistics import chi_square_tail
from dr_opt._base.tolerances import NEGLIGIBLE, ON_BOUND, ROUND_OFF
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._inference.losses import DISCOUNTED
from dr_opt._linalg.scaling import balance_sizes
from dr_opt._model.phases import PhaseCheck
from dr_opt._problem.steady import SteadyProblem
from dr_opt._solve.steady.rows import SolvedRows


@dataclass(frozen=True, eq=False)
class Analysis:
    """Arrays with a row for each solved row. Sigmas take no account of bounds."""

    problem: SteadyProblem
    """Those rows alone."""
    solved: SolvedRows
    plain: "Analysis | None" = None
    """Under a robust loss, the same rows by least squares. The tests are theirs, so that a
    discounted reading still fails them."""

    def take(self, rows: Ints) -> "Analysis":
        """Some of the rows of a least-squares analysis."""
        return Analysis(self.problem.take(rows), self.solved.take(rows))

    @cached_property
    def x(self) -> Floats:
        """The unknowns, with arbitrary numbers for the unobservable ones."""
        return self.solved.point.x[self.solved.picks]

    @cached_property
    def observable(self) -> Bools:
        """Whether the readings determine each unknown.

        An unmeasured one is not determined if its balances are negligible beside its sigma: its
        value is then made of round-off, or lies on a ridge that runs to infinity. Where it enters
        nonlinearly, the square of that ratio counts, as it does in the error of the linearisation.
        """
        factors, scale = self.solved.point.factors, self.solved.point.scale[self.solved.picks]
        share = np.where(self.problem.compiled.equations.nonlinear, NEGLIGIBLE**0.5, NEGLIGIBLE)
        least = self._picked(share * np.sqrt(np.maximum(factors.variance, 0)))
        vague = least > np.abs(self.x)
        vague[:, self.problem.read] = False
        if vague.any():
            rows = np.flatnonzero(vague.any(axis=1))
            vague[rows] &= least[rows] > _balances(
                self.problem.take(rows), self.x[rows], scale[rows]
            )
        return np.asarray(self._picked(factors.observable) & ~vague)

    @cached_property
    def values(self) -> Floats:
        """The unknowns followed by the constants; NaN where unobservable."""
        return np.hstack([np.where(self.observable, self.x, np.nan), self.problem.constants])

    @cached_property
    def sigmas(self) -> Floats:
        """Of `values`."""
        sigmas = self._picked(np.sqrt(np.maximum(self.solved.point.factors.variance, 0)))
        exact = sigmas < ROUND_OFF * self.solved.point.scale[self.solved.picks]
        sigmas = np.where(self.observable, np.where(exact, 0.0, sigmas), np.nan)
        return np.hstack([sigmas, 0 * self.problem.constants])

    @cached_property
    def redundancy(self) -> Ints:
        return self._picked(self.solved.point.factors.redundancy)

    @cached_property
    def redundant(self) -> Bools:
        """For each reading."""
        return self._picked(self.solved.point.factors.redundant)

    @cached_property
    def objective(self) -> Floats:
        return self.plain.objective if self.plain else self.problem.objective(self.x)

    @cached_property
    def degrees(self) -> Ints:
        """Of the global test. Without redundancy, readings can still be at odds with limits."""
        if self.plain:
            return self.plain.degrees
        strained = (self.redundancy == 0) & (self.objective > 1e-6)
        if not strained.any():
            return self.redundancy
        return np.where(strained, self.at_bound.sum(axis=1), self.redundancy)

    @cached_property
    def p_value(self) -> Floats:
        return chi_square_tail(self.objective, self.degrees)

    @cached_property
    def adjustment(self) -> Floats:
        return np.asarray(self.x[:, self.problem.read] - self.problem.readings)

    @cached_property
    def z(self) -> Floats:
        """Each adjustment over its own standard deviation; NaN for a nonredundant reading."""
        plain = self.plain or self
        variance = plain._picked(plain.solved.point.factors.adjustment_variance)
        testable = plain.redundant & (variance > 0)
        return np.asarray(self.adjustment / np.sqrt(np.where(testable, variance, np.nan)))

    @cached_property
    def discounted(self) -> Bools:
        """For each reading."""
        weights = self.problem.weights
        return np.zeros(self.problem.sigma.shape, bool) if weights is None else weights < DISCOUNTED

    @cached_property
    def at_bound(self) -> Bools:
        """For each unknown. An unobservable one counts only if bounds like its own hold the rest.

        Two flows in parallel may be unobservable, and still keep their sum from being negative.
        """
        model, scale = self.problem.model, self.solved.point.scale[self.solved.picks]
        distance = np.minimum(self.x - model.lower, model.upper - self.x)
        reach = NEGLIGIBLE * np.fmin(self.sigmas[:, : self.x.shape[1]], scale) + ON_BOUND * scale
        near = (np.abs(distance) <= reach) | ((self.x == 0) & (distance < 0))
        seen = near & self.observable
        hidden = near.any(axis=1) & ~seen.any(axis=1)
        if hidden.any():
            seen[hidden] = (near & self._held_back()[:, None])[hidden]
        return np.asarray(seen)

    @cached_property
    def emptied(self) -> Bools:
        """For each unknown, whether nonlinear balances fix it at exactly zero."""
        nonlinear = self.problem.compiled.equations.nonlinear
        if not nonlinear.any():
            return np.zeros(self.x.shape, dtype=bool)
        return np.asarray(nonlinear & (self.x == 0) & (self.sigmas[:, : len(nonlinear)] == 0))

    @cached_property
    def wrong_phases(self) -> dict[int, str]:
        """A sentence for each row in which a fluid is far past saturation."""
        check = self.problem.compiled.part(PhaseCheck)
        return check.notes(self.values, self.sigmas, self.x.shape[1])

    def notes(self, row: int) -> list[str]:
        """Why one row's sigmas may mislead."""
        compiled, notes = self.problem.compiled, []
        if self.at_bound[row].any():
            notes.append(compiled.limits_message(self.at_bound[row]))
        if self.emptied[row].any():
            names = listing(compiled.names[i] for i in np.flatnonzero(self.emptied[row]))
            notes.append(
                f"Exactly zero, as in a line that is shut: {names}. If it is not, the readings "
                "there are too weak or do not fit."
            )
        if row in self.wrong_phases:
            notes.append(self.wrong_phases[row])
        return notes

    def covariance(self, row: int, positions: Ints) -> Floats:
        """Of some of one row's `values`."""
        unknown = positions < self.x.shape[1]
        factors = self.solved.point.factors
        pick = 0 if len(factors.variance) == 1 else int(self.solved.picks[row])
        result = np.zeros((len(positions), len(positions)))
        result[np.ix_(unknown, unknown)] = factors.covariance(pick, positions[unknown])
        lost = np.isnan(self.sigmas[row, positions]) & unknown
        result[np.ix_(lost, unknown)] = result[np.ix_(unknown, lost)] = np.nan
        return result

    def _held_back(self) -> Bools:
        """Whether the estimates would move if there were no bounds."""
        point, picks, problem = self.solved.point, self.solved.picks, self.problem
        misfit = np.zeros((len(point.x), len(problem.read)))
        misfit[picks] = -self.adjustment
        balanced = np.zeros((len(misfit), problem.linearise(self.x)[0].shape[1]))
        step = point.factors.solve(balanced, misfit)[picks][:, problem.read]
        return np.asarray((np.abs(step) > 1e-3 * problem.sigma).any(axis=1))

    def _picked(self, array: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
        if len(array) == 1:
            return np.broadcast_to(array, (len(self.solved.picks), *array.shape[1:]))
        return np.asarray(array[self.solved.picks])


def _balances(problem: SteadyProblem, x: Floats, scale: Floats) -> Floats:
    """(r, n) The size of the largest balance of each unknown, from values where they are not zero.

    At a 0 / 0 the derivatives are made of round-off, and so are the sizes that follow from them.
    They are therefore taken again, a negligible share of a sigma away.
    """
    equations, read = problem.compiled.equations, problem.read
    if not equations.linear:
        x = x.copy()
        shares = np.random.default_rng(0).uniform(0, NEGLIGIBLE, len(read))
        x[:, read] += shares * np.minimum(problem.declared_sigma, scale[:, read])
    residuals, jacobian = problem.linearise(x)
    if not equations.linear:
        scale = np.fmin(scale, problem.scale(x, residuals, jacobian))
    valued = ~np.isin(np.arange(x.shape[1]), read) & (np.abs(x) > ON_BOUND * scale)
    with np.errstate(invalid="ignore"):
        return balance_sizes(equations.pattern, jacobian, np.where(valued, np.abs(x), scale))
