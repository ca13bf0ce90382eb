"""One try at a steady-state row from one starting point, in closed form or by a solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dr_opt._base.tolerances import NEGLIGIBLE, ON_BOUND, ROUND_OFF, SETTLED_STEP
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.iteration import logger
from dr_opt._model.nlp import NlpData, NlpResult
from dr_opt._problem.steady import SteadyProblem
from dr_opt._solve.steady.bounds import bounded_steps
from dr_opt._solve.steady.ipopt import solve_with_ipopt
from dr_opt._solve.steady.newton import newton, suits_newton
from dr_opt._solve.steady.relinearise import Projected, examine, iterate, project_linear

Optimiser = Callable[[SteadyProblem, NlpData, Bools], NlpResult]


@dataclass(frozen=True, eq=False)
class Attempt:
    """The answer, or None and the solver's reason."""

    point: Projected | None
    route: str
    iterations: int
    reason: str = ""
    last: Floats | None = None
    """Where a solver stopped."""


def attempt(method: str, problem: SteadyProblem, start: Floats) -> Attempt:
    """Solve one row. The closed form gives a solver its sizes and ranks."""
    guide, reached, counts = unbounded(problem, start)
    if method == "auto":
        inside, solved, counts = confined(problem, guide, reached, counts)
        if solved[0]:
            return Attempt(inside, closed_form_name(problem), int(counts[0]))
        logger.info("Steady state: the projections found no solution, so IPOPT takes over")
    if not reached[0] and not problem.compiled.equations.linear:
        guide = examine(problem, iterate(problem, start, restore=True)[0])[0]
    emptied = problem.compiled.equations.nonlinear & (np.abs(guide.x) < 1e-6 * np.abs(start))
    near = (np.abs(guide.x - start) <= 10 * guide.scale).all()
    if not guide.closed[0] or (near and emptied.any()):
        guide = examine(problem, start)[0]
    elif method == "auto" or not near:
        start = guide.x
    route = "pyomo" if method == "pyomo" else "ipopt"
    point, outcome = _run(_optimiser(route), problem, start, guide)
    return Attempt(point, route, outcome.iterations, outcome.message, outcome.x)


def unbounded(problem: SteadyProblem, start: Floats) -> tuple[Projected, Bools, Ints]:
    """The minimum without regard to bounds, whether it was reached, and the iterations."""
    if problem.compiled.equations.linear and np.isfinite(problem.linearise(start)[0]).all():
        point = project_linear(problem, start)
        return point, point.closed, np.ones(len(problem), dtype=np.intp)
    x, settled, counts = start.copy(), np.zeros(len(start), bool), np.zeros(len(start), np.intp)
    if suits_newton(problem):
        x, settled, counts = newton(problem, start)
        if settled.any():
            point, settled = _verified(problem, start, x, settled)
            if settled.all():
                return point, settled, counts
    rest = np.flatnonzero(~settled)
    x[rest], settled[rest], counts[rest] = iterate(problem.take(rest), start[rest])
    return *_verified(problem, start, x, settled), counts


def _verified(
    problem: SteadyProblem, start: Floats, x: Floats, settled: Bools
) -> tuple[Projected, Bools]:
    """Linearise where the steps ended. A row is solved if the projection there leaves it alone."""
    point, stationary = examine(problem, _snap(problem, x, np.maximum(np.abs(start), np.abs(x))))
    return point, settled & stationary & point.closed


def confined(
    problem: SteadyProblem, free: Projected, reached: Bools, counts: Ints
) -> tuple[Projected, Bools, Ints]:
    """From what `unbounded` gives, the same within the bounds."""
    model, linear = problem.model, problem.compiled.equations.linear
    inside = problem.within_bounds(free.x, ON_BOUND * free.scale)
    x = np.clip(free.x, model.lower, model.upper)
    stopped = (np.minimum(x - model.lower, model.upper - x) <= NEGLIGIBLE * free.scale).any(axis=1)
    rows = np.flatnonzero(reached & ~inside if linear else ~(reached & inside) & stopped)
    solved, counts = reached & inside, counts.copy()
    if not len(rows):
        return replace(free, x=x), solved, counts
    part = problem.take(rows)
    if linear:
        x[rows] = bounded_steps(problem, free.x, free.x, free.scale, free.factors, rows)
        scale = np.fmax(free.scale, np.abs(x))
        solved[rows] = part.closes(*part.linearise(x[rows]), scale[rows])
        return Projected(x, scale, free.factors, solved), solved, counts
    ends, settled, more = iterate(part, x[rows], bounded=True)
    x[rows] = np.clip(_snap(part, ends, free.scale[rows]), model.lower, model.upper)
    counts[rows] += more
    point = examine(problem, x)[0]
    solved[rows] = settled & point.closed[rows]
    return point, solved, counts


def closed_form_name(problem: SteadyProblem) -> str:
    return "projection" if problem.compiled.equations.linear else "linearisation"


def _snap(problem: SteadyProblem, x: Floats, scale: Floats, reach: float = ROUND_OFF) -> Floats:
    """Put values that differ from a bound or from zero by round-off on it.

    A flow of 1e-17 would otherwise make the composition of a shut line seem observable.
    """
    snapped = x
    for mark in (0.0, problem.model.lower, problem.model.upper):
        snapped = np.where(np.abs(x - mark) <= reach * scale, mark, snapped)
    if (snapped == x).all():
        return x
    residuals, jacobian = problem.linearise(snapped)
    usable = np.isfinite(residuals).all(axis=1) & np.isfinite(jacobian).all(axis=1)
    before, old_jacobian = problem.linearise(x)
    harmless = problem.closes(residuals, old_jacobian, scale) | ~problem.closes(
        before, old_jacobian, scale
    )
    return np.where((usable & harmless)[:, None], snapped, x)


def _optimiser(route: str) -> Optimiser:
    if route == "ipopt":
        return solve_with_ipopt
    from dr_opt._solve.steady.executable import solve_with_pyomo

    return solve_with_pyomo


def _run(
    optimiser: Optimiser, problem: SteadyProblem, start: Floats, guide: Projected
) -> tuple[Projected | None, NlpResult]:
    """Solve with the sizes and ranks found at `guide`; again if those at the answer differ."""
    model, total = problem.model, 0
    for _ in range(3):
        sizes = problem.sizes(problem.linearise(guide.x)[1], guide.scale)[0]
        keep, loose = guide.factors.independent(0), ~guide.factors.observable[0]
        frame = NlpData(start[0], *_open_bounds(problem, guide), guide.scale[0], sizes, keep)
        outcome = optimiser(problem, frame, loose)
        total += outcome.iterations
        if not outcome.converged:
            return None, outcome
        point = _settle(problem, np.clip(outcome.x[None], model.lower, model.upper), guide.scale)
        same = (point.scale > 1e-3 * guide.scale).all() and not (
            loose & point.factors.observable[0]
        ).any()
        if point.closed[0] and same:
            break
        start, guide = point.x, point
    message = outcome.message if point.closed[0] else "the balances do not close"
    return point if point.closed[0] else None, NlpResult(point.x[0], True, total, message)


def _open_bounds(problem: SteadyProblem, guide: Projected) -> tuple[Floats, Floats]:
    """The bounds, moved away from each variable that the balances alone put on one of them.

    An absent component is such a variable. It would leave an interior-point method no interior.
    """
    lower, upper, x, scale = problem.model.lower, problem.model.upper, guide.x[0], guide.scale[0]
    fixed = (
        guide.closed[0] & (guide.factors.variance[0] <= (ON_BOUND * scale) ** 2) & (lower < upper)
    )
    low, high = (fixed & (np.abs(x - bound) <= ON_BOUND * scale) for bound in (lower, upper))
    return lower - low * scale, upper + high * scale


def _settle(problem: SteadyProblem, x: Floats, scale: Floats) -> Projected:
    """Linearise at a solver's answer, once its last residuals are gone: they would blur ranks."""
    if not problem.compiled.equations.linear:
        restored, settled, _ = iterate(problem, x, restore=True)
        if settled[0] and (np.abs(restored - x) <= 1e-6 * scale).all():
            x = restored
    return examine(problem, _snap(problem, x, scale, SETTLED_STEP))[0]
