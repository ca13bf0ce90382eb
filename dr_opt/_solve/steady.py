"""Chooses the route for each steady-state row, and checks what comes back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dr_opt._base.errors import SolveError
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._math.dense_projection import DenseStack
from dr_opt._math.least_distance import into_bounds
from dr_opt._solve.collapse import collapse_error, vanished
from dr_opt._solve.conflict import explain_failure
from dr_opt._solve.flowsheet_start import fill_from_balances
from dr_opt._solve.ipopt import Frame, Outcome
from dr_opt._solve.relinearise import Projected, examine, iterate, project_linear
from dr_opt._solve.starts import from_readings, starts
from dr_opt._solve.steady_ipopt import solve_with_ipopt
from dr_opt._solve.steady_problem import SteadyProblem

_ROUND_OFF = 1e-9
_MOST_ATTEMPTS = 4

Optimiser = Callable[[SteadyProblem, Frame, Bools], Outcome]


@dataclass(frozen=True, eq=False)
class Solved:
    """Rows that one route solved together."""

    rows: Ints
    """Their places in the problem."""
    point: Projected
    picks: Ints
    """Their places in `point`."""
    route: str
    iterations: Ints

    def take(self, some: Ints | Bools) -> "Solved":
        return Solved(
            self.rows[some], self.point, self.picks[some], self.route, self.iterations[some]
        )


def solve_rows(
    problem: SteadyProblem, method: str, start: Floats | None = None
) -> tuple[list[Solved], dict[int, SolveError]]:
    """The rows that were solved, and the error for each that was not.

    `start` (r, n) replaces the first starting point, as when a solve is repeated with new weights.
    """
    if method != "pyomo":
        problem.compiled.refuse_externals()
    solved, failed = [], {}
    pending = np.ones(len(problem), dtype=bool)
    if method == "auto":
        first = closed_form(problem, next(starting_points(problem, start)))
        solved += [first] if len(first.rows) else []
        pending[first.rows] = False
    for row in np.flatnonzero(pending):
        try:
            point, route, count = _optimise(
                problem.take([row]), method, None if start is None else start[[row]]
            )
            solved.append(Solved(np.array([row]), point, np.array([0]), route, np.array([count])))
        except SolveError as error:
            failed[int(row)] = error
    return solved, failed


def starting_points(problem: SteadyProblem, given: Floats | None = None) -> Iterator[Floats]:
    """Points (r, n) to try in turn."""
    if given is not None:
        yield given
    compiled, model = problem.compiled, problem.model
    readings = np.full((len(problem), len(compiled.sensors.read)), np.nan)
    readings[:, problem.used] = problem.readings[:, : len(problem.used)]
    known = from_readings(compiled, readings)
    rest = model.guesses, compiled.equations.curved, model.lower, model.upper
    if (filled := fill_from_balances(problem, known)) is not known:
        yield next(starts(filled, *rest))
    yield from starts(known, *rest)


def _unbounded(problem: SteadyProblem, start: Floats) -> tuple[Projected, Bools, Ints]:
    """The minimum without regard to bounds, whether it was reached, and the iterations."""
    if problem.compiled.equations.linear and np.isfinite(problem.linearise(start)[0]).all():
        point = project_linear(problem, start)
        return point, point.closed, np.ones(len(problem), dtype=np.intp)
    x, settled, counts = iterate(problem, start)
    point, stationary = examine(problem, _snap(problem, x, np.maximum(np.abs(start), np.abs(x))))
    return point, settled & stationary & point.closed, counts


def closed_form(problem: SteadyProblem, start: Floats) -> Solved:
    """The rows that need no solver."""
    point, reached, counts = _unbounded(problem, start)
    if problem.bulk and problem.compiled.equations.linear:
        reached = reached & _confine(problem, point)
    rows = np.flatnonzero(reached & _acceptable(problem, point, start))
    point.x[:] = np.clip(point.x, problem.model.lower, problem.model.upper)
    return Solved(rows, point, rows, _closed_form_name(problem), counts[rows])


def _confine(problem: SteadyProblem, point: Projected) -> Bools:
    """Move a linear problem's points into their bounds. Says for each if its balances hold."""
    model, closed = problem.model, point.closed.copy()
    rows = np.flatnonzero(closed & ~problem.within_bounds(point.x, 1e-12 * point.scale))
    if len(rows) and isinstance(point.factors, DenseStack):
        for some in [rows] if len(point.factors.variance) == 1 else rows[:, None]:
            x = into_bounds(point.x[some], point.factors.freedom(some[0]), model.lower, model.upper)
            for bound in (model.lower, model.upper):
                x = np.where(np.abs(x - bound) <= 1e-11 * point.scale[some], bound, x)
            point.x[some] = x
        part = problem.take(rows)
        closed[rows] = part.closes(*part.linearise(point.x[rows]), point.scale[rows])
    return closed


def _closed_form_name(problem: SteadyProblem) -> str:
    return "projection" if problem.compiled.equations.linear else "linearisation"


def _acceptable(problem: SteadyProblem, point: Projected, start: Floats) -> Bools:
    inside = problem.within_bounds(point.x, 1e-12 * point.scale)
    return inside & ~vanished(problem, point.x, start).any(axis=1)


def _snap(problem: SteadyProblem, x: Floats, scale: Floats, reach: float = 1e-14) -> Floats:
    """Put values that differ from a bound or from zero by round-off on it.

    A flow of 1e-17 would otherwise make the composition of a shut line seem observable.
    """
    snapped = x
    for mark in (0.0, problem.model.lower, problem.model.upper):
        snapped = np.where(np.abs(x - mark) <= reach * scale, mark, snapped)
    if (snapped == x).all():
        return x
    residuals, slopes = problem.linearise(snapped)
    usable = np.isfinite(residuals).all(axis=1) & np.isfinite(slopes).all(axis=1)
    before, old_slopes = problem.linearise(x)
    harmless = problem.closes(residuals, old_slopes, scale) | ~problem.closes(
        before, old_slopes, scale
    )
    return np.where((usable & harmless)[:, None], snapped, x)


def _optimise(
    problem: SteadyProblem, method: str, given: Floats | None
) -> tuple[Projected, str, int]:
    """One row by an interior-point solver, from one starting point after another."""
    route = "pyomo" if method == "pyomo" else "ipopt"
    attempts, reason, best, collapse = 0, "", None, None
    for start in starting_points(problem, given):
        usable = all(np.isfinite(part).all() for part in problem.linearise(start))
        best = start if best is None or (usable and not attempts) else best
        if not usable:
            continue
        guide, reached, counts = _unbounded(problem, start)
        if method == "auto" and reached[0] and _acceptable(problem, guide, start)[0]:
            return guide, _closed_form_name(problem), int(counts[0])
        origin, guide = _guided(problem, method, start, guide, bool(reached[0]))
        point, outcome = _run(_optimiser(route), problem, origin, guide)
        if point is not None:
            fallen = vanished(problem, point.x, start)[0]
            if not fallen.any():
                return point, route, outcome.iterations
            collapse = collapse_error(problem, fallen)
        attempts, reason = attempts + 1, outcome.message
        if attempts == _MOST_ATTEMPTS:
            break
    assert best is not None
    raise collapse or explain_failure(problem, best[0], reason)


def _guided(
    problem: SteadyProblem, method: str, start: Floats, guide: Projected, reached: bool
) -> tuple[Floats, Projected]:
    """Where a solver starts, and the point that gives it sizes and ranks."""
    astray = not reached or vanished(problem, guide.x, start).any()
    if astray and not problem.compiled.equations.linear:
        guide = examine(problem, iterate(problem, start, restore=True)[0])[0]
    if not guide.closed[0] or vanished(problem, guide.x, start).any():
        return start, examine(problem, start)[0]
    near = (np.abs(guide.x - start) <= 10 * guide.scale).all()
    return guide.x if method == "auto" or not near else start, guide


def _optimiser(route: str) -> Optimiser:
    if route == "ipopt":
        return solve_with_ipopt
    from dr_opt._solve.steady_pyomo import solve_with_pyomo

    return solve_with_pyomo


def _run(
    optimiser: Optimiser, problem: SteadyProblem, start: Floats, guide: Projected
) -> tuple[Projected | None, Outcome]:
    """Solve with the sizes and ranks found at `guide`; again if those at the answer differ."""
    model, total = problem.model, 0
    for _ in range(3):
        sizes = problem.sizes(problem.linearise(guide.x)[1], guide.scale)[0]
        keep, loose = guide.factors.independent(0), ~guide.factors.observable[0]
        frame = Frame(start[0], model.lower, model.upper, guide.scale[0], sizes, keep)
        outcome = optimiser(problem, frame, loose)
        total += outcome.iterations
        if not outcome.converged:
            return None, outcome
        point = _settle(problem, outcome.x[None], guide.scale)
        same = (point.scale > 1e-3 * guide.scale).all() and not (
            loose & point.factors.observable[0]
        ).any()
        if point.closed[0] and same:
            break
        start, guide = point.x, point
    message = outcome.message if point.closed[0] else "the balances do not close"
    return point if point.closed[0] else None, Outcome(point.x[0], True, total, message)


def _settle(problem: SteadyProblem, x: Floats, scale: Floats) -> Projected:
    """Linearise at a solver's answer, once its last residuals are gone: they would blur ranks."""
    if not problem.compiled.equations.linear:
        restored, settled, _ = iterate(problem, x, restore=True)
        if settled[0] and (np.abs(restored - x) <= 1e-6 * scale).all():
            x = restored
    return examine(problem, _snap(problem, x, scale, _ROUND_OFF))[0]
