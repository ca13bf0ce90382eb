"""Finds which limits count as readings, in a fit."""

from dataclasses import replace

import numpy as np

from dr_opt._base.errors import SolveError
from dr_opt._base.types import Bools, Floats
from dr_opt._fitting.assemble import assemble
from dr_opt._fitting.request import Request
from dr_opt._fitting.solve import FitSettings, solve
from dr_opt._fitting.traces import fitted_readings
from dr_opt._inference.censoring import UNSETTLED_LIMITS, settle_limits
from dr_opt._problem.fit.problem import FitProblem
from dr_opt._solve.fit.local import FitSolution


def counting_limits(request: Request, binding: Bools | None = None) -> Request:
    """Return the request with these of its limits as readings; by default, all."""
    experiments, place = [], 0
    for one in request.experiments:
        readings = one.readings.copy()
        for cell, limit in one.limits.items():
            readings[cell] = limit.value if binding is None or binding[place] else np.nan
            place += 1
        experiments.append(replace(one, readings=readings))
    return replace(request, experiments=experiments) if place else request


def solve_censored(
    request: Request, solutions: list[FitSolution], settings: FitSettings
) -> tuple[Request, list[FitSolution]]:
    """Go on from the optima at which all limits count, to those at which the right ones do."""
    sensors, counts = request.compiled.sensors, [len(one.index) for one in request.experiments]
    cells = [
        (first + row, sensor, *limit, sensors.sigma(one.readings[row])[sensor])
        for first, one in zip(np.cumsum([0, *counts]), request.experiments, strict=False)
        for (row, sensor), limit in one.limits.items()
    ]
    if not cells:
        return request, solutions
    rows, which, sides, values, sigma = map(np.array, zip(*cells, strict=True))
    solved = np.ones(len(cells), dtype=bool)

    def broken(binding: Bools) -> Floats:
        nonlocal request, solutions, solved
        if (binding != solved).any():
            request, solved = counting_limits(request, binding), binding
            problem = started_from(assemble(request), solutions[0])
            solutions = solve(request, problem, replace(settings, starts=1, progress=None))
        shown = fitted_readings(request, solutions[0].problem, solutions[0].z)[rows, which]
        return np.where(np.isin(which, request.exact), np.inf, sides * (values - shown) / sigma)

    if not settle_limits(broken, solved):
        raise SolveError(UNSETTLED_LIMITS)
    return request, solutions


def started_from(problem: FitProblem, solution: FitSolution) -> FitProblem:
    """The problem, starting from a solution's entries for the nodes and the steps."""
    start, before = problem.start.copy(), solution.problem.layout
    start[problem.layout.nodes] = solution.z[before.nodes]
    start[problem.layout.steps[:, 2]] = solution.z[before.steps[:, 2]]
    return replace(problem, start=start)
