"""Puts a reading into a window at the time, or over the period, that it speaks of."""

import numpy as np

from dr_opt._base.types import Floats, Ints
from dr_opt._model.intake import Timed
from dr_opt._model.steady_rows import resolution
from dr_opt._problem.columns import SAMPLE, TIME
from dr_opt._problem.window import Window, WindowBuilder


class Overlap(Exception):
    """More periods of one meter's means are open at once than it has integrals."""

    def __init__(self, sensor: int) -> None:
        self.sensor = sensor


def reaches(window: Window, time: float) -> bool:
    """Return whether a window goes back to this time, which may be NaN."""
    times = window.data[:, TIME]
    return bool(time >= times[0] - resolution(times))


def placed(builder: WindowBuilder, window: Window, one: Timed, sigma: float) -> Window:
    """Return the window with this reading, and with nodes where its period starts and ends.

    Raises:
        Overlap: The meter has no integral that is free throughout the period.
    """
    stage, added = builder.stage, builder.sensors.added
    if one.sensor in added.selectors:
        window, first = builder.split(window, one.start)
    window, last = builder.split(window, one.end)
    data = window.data
    if one.sensor in added.selectors:
        selectors = stage.constants.start + np.array(added.selectors[one.sensor])
        restarts = stage.restart_columns(added.integrals[one.sensor])
        # Up to the next sample, since a later period may start where this one ends.
        stop = min(window.samples()[window.samples() > last], default=last) + 1
        free = _free(data[first:stop], selectors, restarts)
        if not len(free):
            raise Overlap(one.sensor)
        data[first + 1 : last + 1, restarts[free[0]]], data[first, restarts[free[0]]] = 0.0, 1.0
        data[last, selectors[free[0]]] = 1 / (one.end - one.start)
    elif one.restarts:
        data[last, stage.restart_columns(added.integrals[one.sensor])] = 1.0
    builder.add(data[last], one.sensor, one.value, sigma)
    return window


def _free(period: Floats, selectors: Ints, restarts: Ints) -> Ints:
    """An integral that serves no mean restarts at every sample, and nowhere else."""
    idle = (period[:, restarts] == period[:, [SAMPLE]]).all(axis=0)
    return np.flatnonzero(idle & ~period[:, selectors].any(axis=0))
