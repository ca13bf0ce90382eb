"""Finds which limits count as readings, in a window."""

from collections.abc import Callable

import numpy as np

from dr_opt._base.types import Bools, Floats
from dr_opt._inference.censoring import UNSETTLED_LIMITS, settle_limits
from dr_opt._problem.columns import StageColumns
from dr_opt._problem.window import Window, WindowBuilder
from dr_opt._problem.window_problem import SolvedWindow, Unsolved


def solve_censored(
    window: Window, stage: StageColumns, builder: WindowBuilder, solve: Callable[[], SolvedWindow]
) -> SolvedWindow:
    """Solve the window in place, with each limit that binds as a reading and the rest as none."""
    data = window.data
    nodes, which = np.nonzero(data[:, stage.side])
    sides, values, sigma = (data[:, part][nodes, which] for part in stage.censored)
    found: list[SolvedWindow] = []

    def broken(binding: Bools) -> Floats:
        data[nodes, stage.readings.start + which] = np.where(binding, values, 0.0)
        data[nodes, stage.sigma.start + which] = np.where(binding, sigma, np.nan)
        builder.weigh(data, data[:, stage.robust])
        builder.renew_noise(data)
        found.append(solve())
        return np.asarray(sides * (values - window.points[nodes, stage.read[which]]) / sigma)

    if not settle_limits(broken, ~np.isnan(data[:, stage.sigma][nodes, which])):
        raise Unsolved(UNSETTLED_LIMITS)
    return found[-1]._replace(iterations=sum(one.iterations for one in found))
