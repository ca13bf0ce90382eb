"""Finds which limits count as readings, in a steady-state row."""

from collections.abc import Callable

import numpy as np

from dr_opt._base.errors import SolveError
from dr_opt._base.limits import AT_MOST, Limit
from dr_opt._base.types import Bools, Floats
from dr_opt._inference.censoring import UNSETTLED_LIMITS, settle_limits
from dr_opt._inference.steady_analysis import Analysis
from dr_opt._model.compiled import Compiled


def with_limits(
    compiled: Compiled, row: Floats, limits: dict[int, Limit], solve: Callable[[Floats], Analysis]
) -> tuple[Floats, Analysis]:
    """Return a row (1, columns) with the limits that bind as its readings, and its analysis.

    A limit that is also the model's bound, as for a flow that reads zero, always binds.
    """
    sensors, which = compiled.sensors, np.array(list(limits))
    sides, values = np.array(list(limits.values())).T
    row, read = row.copy(), sensors.read[which]
    row[0, which] = values
    sigma = sensors.sigma(row[:, : len(sensors.read)])[0, which]
    lower, upper = (bound[read] for bound in compiled.bounds())
    pinned = np.where(sides == AT_MOST, lower >= values, upper <= values)
    found: list[Analysis] = []

    def broken(binding: Bools) -> Floats:
        row[0, which] = np.where(binding, values, np.nan)
        found[:] = [solve(row)]
        return np.where(pinned, np.inf, sides * (values - found[0].values[0, read]) / sigma)

    if not settle_limits(broken, np.ones(len(which), dtype=bool)):
        raise SolveError(UNSETTLED_LIMITS)
    return row, found[0]
