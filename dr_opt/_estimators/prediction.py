"""What an estimator gives for a sample that it could not solve: the model's prediction."""

import math

from dr_opt._base.types import Floats
from dr_opt._inference.window_solver import WindowSolver
from dr_opt._problem.columns import UNSOLVED
from dr_opt._problem.window import Window
from dr_opt._problem.window_problem import Unsolved


def unread(solver: WindowSolver, data: Floats) -> Floats:
    """Copy the data of a node without its readings and jumps."""
    data = data.copy()
    data[solver.setting.stage.jump] = data[solver.setting.stage.side] = 0.0
    solver.builder.read(data, solver.setting.compiled.sensors.unread)
    return data


def predicted(solver: WindowSolver, window: Window) -> Window:
    """Copy a window without the readings that await a solve, and give both its variances."""
    masked = window.copy()
    for node in masked.data[:, UNSOLVED].nonzero()[0]:
        masked.data[node] = unread(solver, masked.data[node])
    solver.descent.linearise(solver.problem(masked), masked.points)
    window.variances = masked.variances = solver.smoother.variances().copy()
    if not window.variances.sum() < math.inf:
        raise Unsolved("The model cannot be followed to this time.")
    return masked
