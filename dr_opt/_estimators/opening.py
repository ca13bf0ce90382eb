"""The window of the first sample."""

import math
from collections.abc import Iterator

import numpy as np

from dr_opt._base.types import Floats, Ints
from dr_opt._estimators.divergence import Divergence
from dr_opt._inference.window_solver import WindowSolver
from dr_opt._linalg.algebra import NumericAlgebra
from dr_opt._model.starts import from_readings, starts
from dr_opt._problem.columns import FRESH, SPAN, TIME
from dr_opt._problem.setting import Setting
from dr_opt._problem.window import Window


def openings(
    solver: WindowSolver, sample: Floats, opening: bool, lost: Divergence | None = None
) -> Iterator[Window]:
    """Windows of one node to try in turn, each from another start. Each sets the sizes.

    After a divergence, the parameters start with what was known of them before it.
    """
    setting, stage = solver.setting, solver.setting.stage
    known = from_readings(setting.compiled, solver.builder.readings(sample)[None])
    if solver.method.about_prior:
        for position, (value, _) in setting.compiled.prior.items():
            known[0, position] = value
    learnt, kept = lost.samples.prior if lost else None, parameters(setting)
    if lost and not lost.count:  # it has only stopped, so what drifts is still known
        kept = np.union1d(kept, stage.states + np.flatnonzero(stage.dynamics.drift[stage.states :]))
    if learnt is not None:
        known[0, stage.source[kept]] = learnt[kept, 0]
    known[0, stage.dynamics.rates] = np.nan_to_num(known[0, stage.dynamics.rates])
    for x in _starts(setting, known):
        data = sample.copy()
        data[[FRESH, SPAN]], data[stage.noise] = 0.0, 0.0
        data[stage.restart_columns(stage.source[stage.counters].tolist())] = 0.0  # it starts wide
        point = x[0, stage.source]
        setting.resize(point, data, math.nan)
        if solver.integrator.events:
            data[stage.node_regime] = solver.integrator.events.regimes(point[None], data[None])[0]
        window = Window(point[None], data[None], None, opening, np.full(stage.size, math.inf))
        if lost and learnt is not None and len(kept):
            drift = np.diag(stage.dynamics.drift[kept]) * math.sqrt(data[TIME] - lost.since)
            factor = np.hstack([learnt[kept, 1:], drift])
            window.prior = prior = solver.problem(window).prior
            prior[kept, 0] = learnt[kept, 0]
            prior[np.ix_(kept, 1 + kept)] = NumericAlgebra().triangulate(factor, len(kept))[0]
            window.variances[kept] = (factor * factor).sum(axis=1)
        yield window


def parameters(setting: Setting) -> Ints:
    """List the columns of the carried unknowns that are neither states nor signals."""
    dynamics = setting.stage.dynamics
    return np.flatnonzero(~dynamics.varying[dynamics.carried])


def first_guess(setting: Setting) -> Floats:
    """Give the point from which a solve would start if there were no readings."""
    known = from_readings(setting.compiled, np.full((1, len(setting.stage.read)), np.nan))
    return np.asarray(next(_starts(setting, known))[0, setting.stage.source])


def _starts(setting: Setting, known: Floats) -> Iterator[Floats]:
    stage = setting.stage
    filled = stage.nonlinear[stage.column] | (np.nan_to_num(setting.guesses) != 0)
    lower, upper = setting.lower[stage.column], setting.upper[stage.column]
    return starts(known, setting.guesses, filled, lower, upper)
