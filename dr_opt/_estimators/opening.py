"""The window of the first sample."""

import math
from collections.abc import Iterator

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._inference.window_solver import WindowSolver
from dr_opt._model.starts import from_readings, starts
from dr_opt._problem.columns import FRESH, SPAN
from dr_opt._problem.window import Window


def openings(solver: WindowSolver, sample: Floats, opening: bool) -> Iterator[Window]:
    """Windows of one node to try in turn, each from another start. Each sets the sizes."""
    setting, stage = solver.setting, solver.setting.stage
    known = from_readings(setting.compiled, solver.builder.readings(sample)[None])
    if solver.method.about_prior:
        for position, (value, _) in setting.compiled.prior.items():
            known[0, position] = value
    known[0, stage.dynamics.rates] = np.nan_to_num(known[0, stage.dynamics.rates])
    filled = stage.nonlinear[stage.column] | (np.nan_to_num(setting.guesses) != 0)
    lower, upper = setting.lower[stage.column], setting.upper[stage.column]
    for x in starts(known, setting.guesses, filled, lower, upper):
        data = sample.copy()
        data[[FRESH, SPAN]], data[stage.noise] = 0.0, 0.0
        point = x[0, stage.source]
        setting.resize(point, data, math.nan)
        if solver.integrator.events:
            data[stage.node_regime] = solver.integrator.events.regimes(point[None], data[None])[0]
        yield Window(point[None], data[None], None, opening, np.full(stage.size, math.inf))
