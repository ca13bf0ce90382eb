"""The window of the first sample."""

import math
from collections.abc import Iterator

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._plant.starts import from_readings, starts
from dr_opt._window.solver import Solver
from dr_opt._window.stage import FRESH, SPAN
from dr_opt._window.window import Window


def openings(solver: Solver, sample: Floats, opening: bool) -> Iterator[Window]:
    """Windows of one node to try in turn, each from another start. Each sets the sizes."""
    setting, stage = solver.setting, solver.setting.stage
    known = from_readings(setting.compiled, solver.builder.readings(sample)[None])
    if solver.method.iterations == 1:  # the extended Kalman filter linearises at its prior
        for position, (value, _) in setting.compiled.prior.items():
            known[0, position] = value
    known[0, stage.dynamics.rates] = np.nan_to_num(known[0, stage.dynamics.rates])
    filled = stage.curved[stage.column] | (np.nan_to_num(setting.guesses) != 0)
    lower, upper = setting.lower[stage.column], setting.upper[stage.column]
    for x in starts(known, setting.guesses, filled, lower, upper):
        data = sample.copy()
        data[[FRESH, SPAN]], data[stage.noise] = 0.0, 0.0
        point = x[0, stage.source]
        setting.resize(point, data, math.nan)
        yield Window(point[None], data[None], None, opening, np.full(stage.size, math.inf))
