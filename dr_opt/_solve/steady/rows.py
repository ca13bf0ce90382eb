"""Chooses the route for each steady-state row, and checks what comes back."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from dr_opt._base.errors import SolveError
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.dense_projection import DenseStack
from dr_opt._linalg.least_distance import into_bounds
from dr_opt._model.starts import from_readings, starts
from dr_opt._problem.steady import SteadyProblem
from dr_opt._solve.steady.attempt import Attempt, attempt, closed_form_name, unbounded
from dr_opt._solve.steady.balanced_start import balanced
from dr_opt._solve.steady.collapse import vanished, with_flow
from dr_opt._solve.steady.conflict import explain_failure
from dr_opt._solve.steady.flowsheet_start import fill_from_balances
from dr_opt._solve.steady.relinearise import Projected

_MOST_ATTEMPTS = 4


@dataclass(frozen=True, eq=False)
class SolvedRows:
    """Rows that one route solved together."""

    rows: Ints
    """Their places in the problem."""
    point: Projected
    picks: Ints
    """Their places in `point`."""
    route: str
    iterations: Ints

    def take(self, some: Ints | Bools) -> "SolvedRows":
        return SolvedRows(
            self.rows[some], self.point, self.picks[some], self.route, self.iterations[some]
        )


def solve_rows(
    problem: SteadyProblem, method: str, start: Floats | None = None
) -> tuple[list[SolvedRows], dict[int, SolveError]]:
    """The rows that were solved, and the error for each that was not.

    `start` (r, n) replaces the first starting point, as when a solve is repeated with new weights.
    """
    if method == "pyomo":
        problem.compiled.load_externals()
    else:
        problem.compiled.refuse_externals()
    solved, failed = [], {}
    pending = np.ones(len(problem), dtype=bool)
    if method == "auto":
        first = closed_form(problem, next(starting_points(problem, start)))
        solved += [first] if len(first.rows) else []
        pending[first.rows] = False
    for row in np.flatnonzero(pending).tolist():
        try:
            found = _optimise(problem.take([row]), method, None if start is None else start[[row]])
            assert found.point is not None
            counts = np.array([found.iterations])
            solved.append(
                SolvedRows(np.array([row]), found.point, np.array([0]), found.route, counts)
            )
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
    rest = model.guesses, compiled.equations.nonlinear, model.lower, model.upper
    if (filled := fill_from_balances(problem, known)) is not known:
        yield next(starts(filled, *rest))
    others = starts(known, *rest)
    yield (first := next(others))
    if compiled.equations.nonlinear.any() and len(problem) == 1:
        yield from balanced(problem, first, np.isnan(known[0]))
    yield from others


def closed_form(problem: SteadyProblem, start: Floats) -> SolvedRows:
    """The rows that need no solver."""
    point, reached, counts = unbounded(problem, start)
    if problem.bulk and problem.compiled.equations.linear:
        reached = reached & _confine(problem, point)
    reached = reached & problem.within_bounds(point.x, 1e-12 * point.scale)
    rows = np.flatnonzero(reached & ~vanished(problem, point.x, start).any(axis=1))
    point.x[:] = np.clip(point.x, problem.model.lower, problem.model.upper)
    return SolvedRows(rows, point, rows, closed_form_name(problem), counts[rows])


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


def _optimise(problem: SteadyProblem, method: str, given: Floats | None) -> Attempt:
    """One row, from one starting point after another."""
    solver = partial(attempt, method)
    tries, reason, best = 0, "", None
    for start in starting_points(problem, given):
        usable = all(np.isfinite(part).all() for part in problem.linearise(start))
        best = start if best is None or (usable and not tries) else best
        if not usable:
            continue
        found = solver(problem, start)
        if found.point is not None:
            return with_flow(solver, problem, found, start)
        tries, reason = tries + 1, found.reason
        if tries == _MOST_ATTEMPTS:
            break
    assert best is not None
    raise explain_failure(problem, best[0], reason)
