"""Solves steady-state rows again from other starts, where there is evidence of a poor optimum.

A solver stops at the optimum nearest to its start. If that is a poor local one, good readings
would seem faulty. The evidence comes from the row alone, and not from the size of its sigmas.
"""

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import casadi as ca
import numpy as np

from dr_opt._base.errors import SolveError
from dr_opt._base.tolerances import FAR_ADJUSTED
from dr_opt._base.types import Bools, Floats
from dr_opt._linalg.projection import DENSE_LIMIT
from dr_opt._model.compiled import Compiled
from dr_opt._problem.steady import SteadyProblem
from dr_opt._solve.multistart import improves, multistart
from dr_opt._solve.steady.collapse import vanished
from dr_opt._solve.steady.relinearise import iterate
from dr_opt._solve.steady.rows import SolvedRows, solve_rows, starting_points

_ENOUGH = 3
"""With fewer closed-form solves that settle, the interior-point solver is asked too."""
_BATCH = 2_000_000


def solve_globally(
    problem: SteadyProblem, method: str
) -> tuple[list[SolvedRows], dict[int, SolveError]]:
    """As `solve_rows`, with the best optimum found for each row."""
    solved, failed = solve_rows(problem, method)
    unread = problem.compiled.equations.nonlinear.copy()
    unread[problem.read] = False
    if not unread.any():
        return solved, failed
    objective = np.full(len(problem), np.nan)
    for one in solved:
        part, x = problem.take(one.rows), one.point.x[one.picks]
        objective[one.rows] = np.where(_doubtful(part, x, unread), part.objective(x), np.nan)
    doubtful, better = np.flatnonzero(~np.isnan(objective)), {}
    size = max(1, _BATCH // (12 * len(unread) ** 2))
    for rows in (doubtful[i : i + size] for i in range(0, len(doubtful), size)):
        for row, leads in zip(rows, _leads(problem.take(rows), objective[rows]), strict=True):
            if found := _best(problem.take([row]), method, leads, objective[row]):
                better[row] = replace(found, rows=np.array([row]))
    kept = (one.take(~np.isin(one.rows, list(better))) for one in solved)
    return [*(one for one in kept if len(one.rows)), *better.values()], failed


def _doubtful(problem: SteadyProblem, x: Floats, unread: Bools) -> Bools:
    """Which rows may have a better optimum than x.

    Either a reading was moved by much of its size, or the equations may have several roots in an
    unread unknown and the model's initial value did not say which one is meant.
    """
    fitted, readings = x[:, problem.read], problem.readings
    far = np.abs(fitted - readings) > FAR_ADJUSTED * np.maximum(np.abs(fitted), np.abs(readings))
    doubtful = (far & problem.metered).any(axis=1)
    if len(unread) <= DENSE_LIMIT:
        roots = unread & problem.compiled.part(_nonlinear_alone)
        guesses = np.nan_to_num(problem.model.guesses[roots])
        doubtful |= (np.abs(x[:, roots] - guesses) > np.abs(guesses)).any(axis=1)
    return np.asarray(doubtful & improves(0.0, problem.objective(x), _signal(problem)))


def _nonlinear_alone(compiled: Compiled) -> Bools:
    """Which unknowns enter nonlinearly even if all others are held, unlike a flow times a grade."""
    x, residual = compiled.equations.x, compiled.equations.residual
    gradient = ca.gradient(ca.dot(ca.SX.sym("multipliers", residual.numel()), residual), x)
    rows, columns = np.array(ca.jacobian_sparsity(gradient, x).get_triplet(), dtype=np.intp)
    return np.isin(np.arange(x.numel()), rows[rows == columns])


def _signal(problem: SteadyProblem) -> Floats:
    return np.asarray(np.linalg.norm(problem.readings / problem.sigma, axis=1))


def _leads(problem: SteadyProblem, objective: Floats) -> list[Floats]:
    """For each row, the starts (leads, n) that may end lower. All are screened together."""
    large = len(problem.model.guesses) > DENSE_LIMIT
    starts = np.array(list(islice(starting_points(problem), 1, 3 if large else None)))
    stacked = problem.take(np.tile(np.arange(len(problem)), len(starts)))
    flat = starts.reshape(len(stacked), -1)
    with np.errstate(all="ignore"):
        x, settled, _ = iterate(stacked, flat, bounded=True)
        settled &= stacked.within_bounds(x) & ~vanished(stacked, x, flat).any(axis=1)
        reached = np.where(settled, stacked.objective(x), np.inf).reshape(len(starts), -1)
    leads, signal = [], _signal(problem)
    for row, ends in enumerate(reached.T):
        order = np.argsort(ends, kind="stable")[:_ENOUGH]
        lower = x.reshape(starts.shape)[
            order[improves(ends[order], objective[row], signal[row])], row
        ]
        unsettled = starts[np.isinf(ends), row][-_ENOUGH:]
        thin = not large and np.isfinite(ends).sum() < _ENOUGH
        leads.append(np.vstack([lower, unsettled]) if thin else lower)
    return leads


class _Candidate(NamedTuple):
    objective: float
    solved: SolvedRows | None


def _best(
    problem: SteadyProblem, method: str, leads: Floats, objective: float
) -> SolvedRows | None:
    """The best optimum of one row from these starts, if it improves on `objective`."""
    candidates = [_Candidate(objective, None)] + [
        _Candidate(float(problem.objective(one.point.x[one.picks])[0]), one)
        for lead in leads
        for one in solve_rows(problem, method, lead[None])[0]
    ]
    return multistart(candidates, lambda *_: False, float(_signal(problem)[0]))[0].solved
