"""Chooses the route for each steady-state row, and checks what comes back."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dr_opt._base.errors import SolveError
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.iteration import logger
from dr_opt._model.starts import from_readings, model_solution, starts
from dr_opt._problem.steady import SteadyProblem
from dr_opt._solve.steady.attempt import Attempt, attempt, closed_form_name, confined, unbounded
from dr_opt._solve.steady.bounds import without_positivity_bounds
from dr_opt._solve.steady.collapse import vanished, with_flow
from dr_opt._solve.steady.conflict import explain_failure
from dr_opt._solve.steady.relinearise import Projected
from dr_opt._solve.steady.start import balanced, fill_from_balances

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
        problem.compiled.refuse_python_functions()
    first = next(starting_points(problem, start))
    solved, failed = [], dict[int, SolveError]()
    for rows, part in without_positivity_bounds(problem, first):
        found, errors = _solve(part, method, first[rows], None if start is None else start[rows])
        solved += [replace(one, rows=rows[one.rows]) for one in found]
        failed |= {int(rows[row]): error for row, error in errors.items()}
    return solved, failed


def _solve(
    problem: SteadyProblem, method: str, opening: Floats, start: Floats | None
) -> tuple[list[SolvedRows], dict[int, SolveError]]:
    """All rows together from `opening` if the route allows it, and then the rest one by one."""
    solved, failed = [], {}
    pending = np.ones(len(problem), dtype=bool)
    if method == "auto":
        first = closed_form(problem, opening)
        solved += [first] if len(first.rows) else []
        pending[first.rows] = False
    for row in np.flatnonzero(pending).tolist():
        try:
            found = _one_row(problem.take([row]), method, None if start is None else start[[row]])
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
    if compiled.equations.nonlinear.any():
        solution = model_solution(compiled, model.constants, model.guesses)
        if solution is not None:
            yield np.where(np.isnan(solution), np.nan_to_num(known), solution)
    if (filled := fill_from_balances(problem, known)) is not known:
        yield next(starts(filled, *rest))
    others = starts(known, *rest)
    yield (first := next(others))
    if compiled.equations.nonlinear.any() and len(problem) == 1:
        yield from balanced(problem, first, np.isnan(known[0]))
    yield from others


def closed_form(problem: SteadyProblem, start: Floats) -> SolvedRows:
    """The rows that need no solver."""
    point, reached, counts = confined(problem, *unbounded(problem, start))
    rows = np.flatnonzero(reached & ~vanished(problem, point.x, start).any(axis=1))
    return SolvedRows(rows, point, rows, closed_form_name(problem), counts[rows])


def _one_row(problem: SteadyProblem, method: str, given: Floats | None) -> Attempt:
    """A row fails only once no bound is left that is slight beside the plant as a whole."""
    try:
        return _optimise(problem, method, given)
    except SolveError:
        start = next(starting_points(problem, given))
        relaxed = next(without_positivity_bounds(problem, start, whole_plant=True))[1]
        if (relaxed.model.lower == problem.model.lower).all():
            raise
    logger.info("Steady state: solving again without the bounds that only keep a trace positive")
    return _optimise(relaxed, method, given)


def _optimise(problem: SteadyProblem, method: str, given: Floats | None) -> Attempt:
    """One row, from one starting point after another."""
    solver = partial(attempt, method)
    tries, reason, best, last = 0, "", None, None
    for start in starting_points(problem, given):
        usable = all(np.isfinite(part).all() for part in problem.linearise(start))
        best = start if best is None or (usable and not tries) else best
        if not usable:
            continue
        found = solver(problem, start)
        if found.point is not None:
            return with_flow(solver, problem, found, start)
        tries, reason, last = tries + 1, found.reason, found.last
        if tries == _MOST_ATTEMPTS:
            break
    assert best is not None
    raise explain_failure(problem, best[0], reason, last)
