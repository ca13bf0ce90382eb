"""Steady states without IPOPT: one projection, or Gauss-Newton steps that are each a projection."""

import math
from dataclasses import dataclass

import numpy as np

from dr_opt._base.tolerances import (
    CLOSED,
    EPSILON,
    HUGE,
    NEGLIGIBLE,
    ON_BOUND,
    RANK,
    SETTLED_STEP,
    SQRT_EPSILON,
)
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.stack import Stack
from dr_opt._problem.steady import SteadyProblem
from dr_opt._solve.gauss_newton import Descent, aitken, gauss_newton
from dr_opt._solve.steady.bounds import bounded_steps

_ITERATIONS = 60
"""Enough for steps that only halve to run through all the digits."""
_PASSES = 4
"""Each linear solve gains all the digits, so these span the range of single precision."""
_TO_BOUNDARY = 0.99
"""The share of the way to a bound that a step may go (Nocedal and Wright 2006, section 19.2)."""
_MOST_CLIPS = math.ceil(math.log(EPSILON) / math.log(1 - _TO_BOUNDARY))
"""After so many such steps a variable is at its bound."""


@dataclass(frozen=True, eq=False)
class Projected:
    """Points (r, n), and the factors at them, from which sigmas and classes follow."""

    x: Floats
    scale: Floats
    factors: Stack
    """For each row, or a single set that serves them all."""
    closed: Bools
    """Whether the equations hold."""


def project_linear(problem: SteadyProblem, start: Floats) -> Projected:
    """Solve linear balances, bounds aside."""
    point = _project(problem, start)
    for _ in range(_PASSES if problem.compiled.sensors.share.any() else 0):
        # A wild reading whose sigma is a percentage is outvoted. Then its size was no guide.
        size = np.minimum(np.abs(start[:, problem.read]), problem.declared_sigma)
        if not (np.abs(point.x[:, problem.read]) < NEGLIGIBLE * size).any():
            break
        start, point = point.x, _project(problem, point.x)
    return point


def _project(problem: SteadyProblem, start: Floats) -> Projected:
    """Rows share factors where they can, with sizes on which no single row has any influence."""
    residuals, jacobian = problem.linearise(start)
    # Ranks do not depend on the readings here, so one with more digits than a meter has is cut.
    x, sigma = np.zeros_like(start), problem.declared_sigma
    x[:, problem.read] = np.minimum(np.abs(start[:, problem.read]), sigma / SQRT_EPSILON)
    alike, typical = (problem.sigma == problem.sigma[0]).all(), _median(sigma)
    similar = alike or (np.abs(np.log(sigma / typical)) < -math.log(NEGLIGIBLE)).all()
    if len(problem) > 1 and similar and (jacobian == jacobian[0]).all():
        jacobian, first = jacobian[:1], problem.take([0])
        scale = first.scale(_median(x), _median(np.abs(residuals)), jacobian)
        factors = (first if alike else problem).factorise(jacobian, scale)
    else:
        scale = problem.scale(x, residuals, jacobian)
        factors = problem.factorise(jacobian, scale)
    x = start
    for _ in range(2):  # the second pass removes the round-off of the first
        x = x + factors.solve(-residuals, problem.readings - x[:, problem.read])
        residuals = problem.residuals(x)
    scale = np.maximum(scale, np.abs(x))
    return Projected(x, scale, factors, problem.closes(residuals, jacobian, scale))


def _median(rows: Floats) -> Floats:
    """(1, n) The lower median of each column, from a sample if there are very many rows."""
    sample = np.sort(rows[:: len(rows) // 100 + 1], axis=0)
    return sample[None, (len(sample) - 1) // 2]


class SteadyDescent(Descent):
    """Gauss-Newton steps for a stack of rows, each with its own damping and its own end.

    Args:
        restore: Go to the nearest point that satisfies the equations, whatever the readings.
        bounded: Solve each step within the bounds. Otherwise a row is given up at a bound of a
            variable that enters nonlinearly, and the other bounds are ignored.
    """

    name = "Steady state"

    def __init__(self, problem: SteadyProblem, start: Floats, restore: bool, bounded: bool) -> None:
        self._problem, self._restore, self._bounded = problem, restore, bounded
        self.x, self._previous = start.copy(), start.copy()
        self.settled = np.zeros(len(start), dtype=bool)
        self.counts, self._clips = np.zeros((2, len(start)), dtype=np.intp)
        self._live, self._falling = np.arange(len(start)), np.zeros(start.shape, dtype=bool)
        self._last, self._share = np.zeros_like(start), np.ones(len(start))

    def linearise(self) -> float:
        part, residuals, jacobian = self._evaluate()
        if not len(part):
            return math.inf
        x = self.x[self._live]
        self._scale = part.scale(x, residuals, jacobian)
        self._step, moving = self._direction(part, x, residuals, jacobian)
        self._sizes = (moving / self._scale).max(axis=1, initial=0.0) / SETTLED_STEP
        return float(np.nan_to_num(self._sizes, nan=2.0).max())

    def _direction(
        self, part: SteadyProblem, x: Floats, residuals: Floats, jacobian: Floats
    ) -> tuple[Floats, Floats]:
        """The steps of the live rows, and the size of each move that counts towards their end."""
        scale = self._scale
        factors = part.factorise(jacobian, scale)
        misfit = 0 * part.readings if self._restore else part.readings - x[:, part.read]
        step = _step(part, factors, residuals, misfit)
        step[absent(part, x, residuals, jacobian) & (np.abs(step) <= RANK * scale)] = 0
        if not self._bounded:
            return step, np.abs(step)
        rows = np.flatnonzero(~part.within_bounds(x + step, ON_BOUND * scale))
        step[rows] = bounded_steps(part, x, x + step, scale, factors, rows) - x[rows]
        # An interior-point step lets unobservable variables creep, which does no harm.
        closed = part.closes(residuals, jacobian, scale)[:, None]
        return step, np.abs(step) * (factors.observable | ~closed)

    def advance(self) -> bool:
        live, step = self._live, np.nan_to_num(self._step)
        self._relax(step / self._scale)
        self._previous[live] = self.x[live]
        self.x[live], clipped = self._moved(self.x[live], step * self._share[live, None])
        self.counts[live] += 1
        self._clips[live] += clipped
        self.settled[live] = self._sizes <= 1
        self._live = live[(self._sizes > 1) & (self._clips[live] < _MOST_CLIPS)]
        return len(self._live) > 0

    def finish(self) -> None:
        self.advance()

    def _evaluate(self) -> tuple[SteadyProblem, Floats, Floats]:
        """Linearise the live rows. Halve each last step that ended where that is impossible."""
        live, part = self._live, self._problem.take(self._live)
        for _ in range(_ITERATIONS):
            residuals, jacobian = part.linearise(self.x[live])
            usable = _finite(residuals, jacobian)
            if usable.all():
                return part, residuals, jacobian
            back = live[~usable]
            if (self.x[back] == self._previous[back]).all():
                break
            self.x[back] = (self.x[back] + self._previous[back]) / 2
        self._live = live[usable]
        return part.take(usable), residuals[usable], jacobian[usable]

    def _relax(self, step: Floats) -> None:
        """Damp the rows whose step undoes more than half of the last, by Aitken's rule."""
        live, last = self._live, self._last[self._live]
        shares = np.ones(len(live))
        for i in np.flatnonzero(2 * (step * last).sum(axis=1) < -(last**2).sum(axis=1)):
            shares[i] = aitken(last[i], step[i], self._share[live[i]])
        self._last[live], self._share[live] = step, shares

    def _moved(self, x: Floats, step: Floats) -> tuple[Floats, Bools]:
        """The new points, and whether each was stopped short of a bound that it would cross."""
        nonlinear, model = self._problem.compiled.equations.nonlinear, self._problem.model
        # A value that steps cancel, such as an absent component's, would otherwise shrink for
        # ever, and its size with it. If it was not zero after all, the next step restores it.
        left = np.abs(x + step)
        falling = left < (1 - _TO_BOUNDARY) * np.abs(x)
        cancelled = (left <= RANK * np.abs(x)) | (falling & self._falling[self._live] & nonlinear)
        end = np.where(cancelled & (model.lower <= 0) & (model.upper >= 0), 0.0, x + step)
        self._falling[self._live] = falling
        inside = np.clip(end, model.lower, model.upper)
        crossing = nonlinear & (np.abs(end - inside) > ON_BOUND * self._scale)
        end = np.where(crossing, x + _TO_BOUNDARY * (inside - x), np.where(nonlinear, inside, end))
        return end, np.asarray(crossing.any(axis=1))


def absent(problem: SteadyProblem, x: Floats, residuals: Floats, jacobian: Floats) -> Bools:
    """(r, n) The zeros in an equation that holds exactly, and depends on nothing but zeros."""
    if x.all():
        return np.zeros(x.shape, dtype=bool)
    pattern, acting = problem.compiled.equations.pattern, jacobian != 0
    empty = (residuals == 0) & (pattern.row_maximum(acting * np.abs(x)[:, pattern.columns]) == 0)
    return np.asarray(
        pattern.column_minimum(np.where(empty[:, pattern.rows] & acting, 0.0, 1.0)) == 0
    )


def iterate(
    problem: SteadyProblem, start: Floats, *, restore: bool = False, bounded: bool = False
) -> tuple[Floats, Bools, Ints]:
    """Run a `SteadyDescent`: the points, whether each settled, and the numbers of steps."""
    descent = SteadyDescent(problem, start, restore, bounded)
    gauss_newton(descent, _ITERATIONS)
    return descent.x, descent.settled, descent.counts


def examine(problem: SteadyProblem, x: Floats) -> tuple[Projected, Bools]:
    """Linearise at x. Also says for each row whether x is a minimum, bounds aside."""
    residuals, jacobian = problem.linearise(x)
    usable = _finite(residuals, jacobian)
    residuals[~usable], jacobian[~usable] = 0.0, 0.0
    x = np.nan_to_num(x)
    scale = problem.scale(x, residuals, jacobian)
    factors = problem.factorise(jacobian, scale)
    step = _step(problem, factors, residuals, problem.readings - x[:, problem.read])
    closed = usable & problem.closes(residuals, jacobian, scale)
    settled = np.asarray((np.abs(step) <= CLOSED * scale).all(axis=1))
    return Projected(x, scale, factors, closed), settled


def _step(problem: SteadyProblem, factors: Stack, residuals: Floats, misfit: Floats) -> Floats:
    step = factors.solve(-residuals, misfit)
    return step if problem.held is None else step * ~problem.held


def _finite(residuals: Floats, jacobian: Floats) -> Bools:
    return np.asarray(
        (np.abs(residuals) < HUGE).all(axis=1) & (np.abs(jacobian) < HUGE).all(axis=1)
    )
