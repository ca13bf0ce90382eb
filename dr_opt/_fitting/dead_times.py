"""Fits the dead time of an input, which decides which of its changes fall in each interval."""

from dataclasses import replace

import numpy as np

from dr_opt._base.errors import SolveError, listing
from dr_opt._fitting.assemble import assemble
from dr_opt._fitting.censored import started_from
from dr_opt._fitting.courses import courses_hold
from dr_opt._fitting.request import Request
from dr_opt._fitting.solve import FitSettings, solve
from dr_opt._problem.fit.problem import FitProblem
from dr_opt._solve.fit.local import FitSolution

_MOST_ROUNDS = 40


def solve_delayed(
    request: Request, problem: FitProblem, settings: FitSettings
) -> tuple[Request, list[FitSolution]]:
    """Solve, and again from the answer until the changes that each interval holds are its own."""
    compiled, solutions = request.compiled, solve(request, problem, settings)
    names = [
        str(one.dead_time) for one in compiled.courses.late if one.dead_time in compiled.unknowns
    ]
    if not names:
        return request, solutions
    for done in range(_MOST_ROUNDS):
        layout, z = solutions[0].problem.layout, solutions[0].z
        parts = (np.split(whole, layout.first[1:]) for whole in (layout.constants, z[layout.nodes]))
        hold = all(
            courses_hold(compiled, *one) for one in zip(request.experiments, *parts, strict=True)
        )
        guesses = np.where(request.form.constant, z[layout.nodes[0]], request.guesses)
        request = replace(request, guesses=guesses)
        problem = started_from(assemble(request), solutions[0])
        # One round is made even if they hold, so that a profile has room on both sides.
        if hold and (done or np.array_equal(problem.layout.constants, layout.constants)):
            return request, solutions
        solutions = solve(request, problem, replace(settings, starts=1, progress=None))
    raise SolveError(f"The dead time {listing(names)} did not settle. Start it nearer the answer.")
