"""The closed-form path at steady state: one projection, or repeated ones (Gauss-Newton)."""

from dataclasses import dataclass

import numpy as np

from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.stack import Stack
from dr_opt._problem.steady import SteadyProblem

_ITERATIONS = 60
_SETTLED = 1e-9
_MOST_CLIPS = 10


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
    residuals, jacobian = problem.linearise(start)
    if (jacobian == jacobian[0]).all():
        x, terms = (np.abs(part).mean(axis=0, keepdims=True) for part in (start, residuals))
        jacobian, first = jacobian[:1], problem.take([0]) if len(problem) > 1 else problem
        scale = first.scale(x, terms, jacobian)
        alike = (problem.sigma == problem.sigma[0]).all()
        factors = (first if alike else problem).factorise(jacobian, scale)
    else:
        scale = problem.scale(start, residuals, jacobian)
        factors = problem.factorise(jacobian, scale)
    x = start
    for _ in range(2):  # the second pass removes the round-off of the first
        x = x + factors.solve(-residuals, problem.readings - x[:, problem.read])
        residuals = problem.linearise(x)[0]
    scale = np.maximum(scale, np.abs(x))
    return Projected(x, scale, factors, problem.closes(residuals, jacobian, scale))


def iterate(
    problem: SteadyProblem, start: Floats, *, restore: bool = False
) -> tuple[Floats, Bools, Ints]:
    """Project, linearise again, and repeat: the points, whether each settled, and the counts.

    With `restore`, go to the nearest point that satisfies the equations, whatever the readings.
    """
    x, previous = start.copy(), start.copy()
    settled = np.zeros(len(x), dtype=bool)
    counts, clips = np.zeros((2, len(x)), dtype=np.intp)
    live = np.arange(len(x))
    for _ in range(_ITERATIONS):
        part = problem.take(live)
        x[live], residuals, jacobian, usable = _evaluable(part, x[live], previous[live])
        if not usable.all():
            live, part, residuals, jacobian = (
                live[usable],
                part.take(usable),
                residuals[usable],
                jacobian[usable],
            )
        if not len(live):
            break
        here = x[live]
        scale = part.scale(here, residuals, jacobian)
        misfit = 0 * part.readings if restore else part.readings - here[:, part.read]
        step = _step(part, part.factorise(jacobian, scale), residuals, misfit)
        previous[live] = here
        x[live], clipped = _advance(part, here, step)
        counts[live] += 1
        clips[live] += clipped
        settled[live] = (np.abs(step) <= _SETTLED * scale).all(axis=1)
        live = live[~settled[live] & (clips[live] < _MOST_CLIPS)]
        if not len(live):
            break
    return x, settled, counts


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
    settled = np.asarray((np.abs(step) <= 100 * _SETTLED * scale).all(axis=1))
    return Projected(x, scale, factors, closed), settled


def _step(problem: SteadyProblem, factors: Stack, residuals: Floats, misfit: Floats) -> Floats:
    step = factors.solve(-residuals, misfit)
    return step if problem.held is None else step * ~problem.held


def _finite(residuals: Floats, jacobian: Floats) -> Bools:
    return np.asarray(
        (np.abs(residuals) < 1e100).all(axis=1) & (np.abs(jacobian) < 1e100).all(axis=1)
    )


def _evaluable(
    problem: SteadyProblem, x: Floats, previous: Floats
) -> tuple[Floats, Floats, Floats, Bools]:
    """Step back towards the previous point wherever the equations cannot be evaluated."""
    for _ in range(40):
        residuals, jacobian = problem.linearise(x)
        usable = _finite(residuals, jacobian)
        if usable.all() or (x == previous)[~usable].all():
            break
        x = np.where(usable[:, None], x, (x + previous) / 2)
    return x, residuals, jacobian, usable


def _advance(problem: SteadyProblem, x: Floats, step: Floats) -> tuple[Floats, Bools]:
    """Take the step, but stop short of the bounds of whatever enters nonlinearly."""
    nonlinear, model = problem.compiled.equations.nonlinear, problem.model
    lower, upper = (
        np.where(nonlinear, model.lower, -np.inf),
        np.where(nonlinear, model.upper, np.inf),
    )
    kept = np.clip(step, 0.99 * (lower - x), 0.99 * (upper - x))
    # A value that a step cancels would otherwise shrink for ever, and its scale with it.
    moved = np.where(nonlinear & (np.abs(x + kept) < 1e-10 * np.abs(x)), 0.0, x + kept)
    return moved, np.asarray((kept != step).any(axis=1))
