"""Looks for a better optimum where a nonlinear solve fails the global test.

A solver stops at the optimum nearest to its start. If that is a poor local one, good readings
would seem faulty, so such a row is solved again from other starts before it is believed.
"""

from dataclasses import replace
from itertools import islice

import numpy as np

from dr_opt._base.errors import SolveError
from dr_opt._base.statistics import ALPHA
from dr_opt._base.types import Bools, Floats
from dr_opt._inference.steady_analysis import Analysis
from dr_opt._linalg.projection import DENSE_LIMIT
from dr_opt._problem.steady import SteadyProblem
from dr_opt._solve.steady.collapse import vanished
from dr_opt._solve.steady.relinearise import iterate
from dr_opt._solve.steady.rows import SolvedRows, solve_rows, starting_points

_DESPITE_GUESSES = 1e-4
"""The p-value below which even the model's own initial values are doubted."""
_ENOUGH = 3
"""With fewer closed-form solves that settle, the interior-point solver is asked too."""
_BATCH = 2_000_000


def solve_globally(
    problem: SteadyProblem, method: str
) -> tuple[list[SolvedRows], dict[int, SolveError]]:
    """As `solve_rows`, with the best optimum found for each row."""
    solved, failed = solve_rows(problem, method)
    open_ = problem.compiled.equations.nonlinear.copy()
    open_[problem.read] = False
    if not open_.any():
        return solved, failed
    unguessed = (np.nan_to_num(problem.model.guesses[open_]) == 0).any()
    level = ALPHA if unguessed and len(open_) <= DENSE_LIMIT else _DESPITE_GUESSES
    objective = np.full(len(problem), np.nan)
    for one in solved:
        analysis = Analysis(problem.take(one.rows), one)
        objective[one.rows] = np.where(analysis.p_value < level, analysis.objective, np.nan)
    doubtful, better = np.flatnonzero(~np.isnan(objective)), {}
    size = max(1, _BATCH // (12 * len(open_) ** 2))
    for rows in (doubtful[i : i + size] for i in range(0, len(doubtful), size)):
        for row, leads in zip(rows, _leads(problem.take(rows), objective[rows]), strict=True):
            if found := _best(problem.take([row]), method, leads, objective[row]):
                better[row] = replace(found, rows=np.array([row]))
    kept = (one.take(~np.isin(one.rows, list(better))) for one in solved)
    return [*(one for one in kept if len(one.rows)), *better.values()], failed


def _leads(problem: SteadyProblem, objective: Floats) -> list[Floats]:
    """For each row, the starts (leads, n) that may end lower. All are screened together."""
    large = len(problem.model.guesses) > DENSE_LIMIT
    starts = np.array(list(islice(starting_points(problem), 1, 3 if large else None)))
    stacked = problem.take(np.tile(np.arange(len(problem)), len(starts)))
    flat = starts.reshape(len(stacked), -1)
    with np.errstate(all="ignore"):
        x, settled, _ = iterate(stacked, flat)
        settled &= stacked.within_bounds(x) & ~vanished(stacked, x, flat).any(axis=1)
        reached = np.where(settled, stacked.objective(x), np.inf).reshape(len(starts), -1)
    leads = []
    for row, ends in enumerate(reached.T):
        order = np.argsort(ends, kind="stable")[:_ENOUGH]
        lower = x.reshape(starts.shape)[order[_lower(ends[order], objective[row])], row]
        unsettled = starts[np.isinf(ends), row][-_ENOUGH:]
        thin = not large and np.isfinite(ends).sum() < _ENOUGH
        leads.append(np.vstack([lower, unsettled]) if thin else lower)
    return leads


def _best(
    problem: SteadyProblem, method: str, leads: Floats, objective: float
) -> SolvedRows | None:
    best = None
    for lead in leads:
        for one in solve_rows(problem, method, lead[None])[0]:
            reached = problem.objective(one.point.x[one.picks])
            if _lower(reached, objective)[0]:
                best, objective = one, float(reached[0])
    return best


def _lower(reached: Floats, objective: float) -> Bools:
    return reached < objective * (1 - 1e-6) - 1e-4
