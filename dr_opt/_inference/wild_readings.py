"""Finds the readings in a window that neither noise nor a declared jump can explain."""

from typing import NamedTuple

import numpy as np

from dr_opt._inference.losses import HUBER
from dr_opt._inference.window_solver import WindowSolver
from dr_opt._problem.window import Window

WILD = 95.0
"""A reading is wild if it is this many of its sigmas off: a hundred, less what noise may hide."""
EVIDENT = 50.0
"""It must also be so many sigmas of its prediction error off, which include the model's own."""


class WildReading(NamedTuple):
    """A reading that was taken out of a window."""

    node: int
    meter: int
    z: float
    """Its distance from what all else predicts, in sigmas of that difference."""


def may_hold_wild(window: Window, objective: float, solver: WindowSolver) -> bool:
    """Say whether a solved window misfits enough to be searched.

    Under least squares a reading that is z off adds z² to the objective, in a linear model. A
    robust loss gives it a weight of HUBER / z or less. Half of z allows for nonlinearity.
    """
    if objective > (EVIDENT / 2) ** 2:
        return True
    robust = solver.method.loss != "squares"
    return robust and bool(
        (window.data[:, solver.setting.stage.robust] < 2 * HUBER / EVIDENT).any()
    )


def set_aside(solver: WindowSolver, window: Window) -> list[WildReading]:
    """Take the wild readings out of a window, the worst first, and return them.

    The window is linearised about its points, which should be the prediction, and `solver` must
    use least squares. Readings that explain the misfit equally well all go, as any may be the one.
    """
    builder, detector, stage = solver.builder, solver.detector, solver.setting.stage
    found: list[WildReading] = []
    given, window = window, window.copy()
    # A sigma in per cent is taken of the prediction, or a high reading would excuse itself.
    sound = solver.setting.compiled.sensors.sigma(window.points[:, stage.read])
    stated = window.data[:, stage.sigma]
    stated[:] = np.where((sound > 0) & (sound < stated), sound, stated)
    builder.weigh(window.data, np.ones_like(window.data[:, stage.robust]))
    while True:
        problem = solver.problem(window)
        if not (detector.needed and detector.run(problem, window.points)):
            solver.descent.linearise(problem, window.points)
        score, information = solver.smoother.scores()
        z = np.nan_to_num(detector.biases(window.data, score, information))
        score = score[:, stage.carried :][:, : z.shape[1]]
        sigmas = window.data[:, stage.sigma][:, : z.shape[1]]
        wild = (np.abs(z) >= EVIDENT) & (z * z >= WILD * np.abs(score) * sigmas)
        worst = float((z * z).max(initial=0.0))
        wild &= z * z >= worst * (1 - 1e-9) - detector.critical(len(z))
        if not wild.any():
            return found
        for node, meter in np.argwhere(wild).tolist():
            found.append(WildReading(node, meter, float(z[node, meter])))
            for data in (window.data[node], given.data[node]):
                data[stage.sigma][meter] = np.nan
                data[stage.readings][meter] = data[stage.side][meter] = 0.0
        for data in (window.data, given.data):
            builder.weigh(data, data[:, stage.robust])
            builder.renew_noise(data)
