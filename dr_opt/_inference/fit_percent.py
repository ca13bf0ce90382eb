"""Makes the percent sigmas of a fit a share of its estimates (see `percent_sigmas`)."""

from dataclasses import replace

import numpy as np

from dr_opt._base.errors import SolveError
from dr_opt._base.tolerances import NEGLIGIBLE
from dr_opt._model.percent_sigmas import sound_size
from dr_opt._problem.fit.transcription import Transcription
from dr_opt._solve.fit.local import FitSolution, again
from dr_opt._solve.fit.reduced import ReducedProblem

_MOST_PASSES = 50
_UNDAMPED = 3
"""After so many passes each goes half way. A larger sigma weakens the pull of a high reading, and
so makes itself smaller; where that overshoots, whole steps would swing for ever."""


def proportioned(solution: FitSolution) -> FitSolution:
    """Return the optimum at which the sigmas and the estimates agree; the same one if they do.

    Raises:
        SolveError: They do not come to agree.
    """
    for count in range(_MOST_PASSES):
        problem, readings = solution.problem, solution.problem.sensors
        size = sound_size(solution.z[readings.entry], readings.value)
        sigma = np.maximum(readings.share * size, readings.least)
        if np.abs(np.log(sigma / readings.sigma)).max() <= NEGLIGIBLE:
            return solution
        problem = problem.restated(sigma if count < _UNDAMPED else np.sqrt(sigma * readings.sigma))
        if problem.layout is not solution.problem.layout:
            system = Transcription(problem.layout, solution.space.system.grid)
            solution = replace(solution, space=ReducedProblem(problem, system))
        if (found := again(solution, problem)) is None:
            break
        solution = replace(found, iterations=solution.iterations + found.iterations)
    raise SolveError(
        "The fit did not converge with its percent sigmas as shares of the fitted values. "
        "Give those meters a floor=, or give starting values nearer the answer."
    )
