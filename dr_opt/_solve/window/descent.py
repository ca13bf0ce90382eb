"""Gauss-Newton's method on a window, without regard to bounds."""

import math
from dataclasses import replace

import numpy as np

from dr_opt._base.tolerances import NEGLIGIBLE
from dr_opt._base.types import Floats
from dr_opt._linalg.implicit import Direct
from dr_opt._linalg.quick import largest
from dr_opt._problem.setting import Setting
from dr_opt._problem.window_problem import SolvedWindow, WindowProblem
from dr_opt._solve.gauss_newton import DampedDescent, at_most_doubling, gauss_newton
from dr_opt._solve.window.condensed import MANY_STATES, CondensedSmoother
from dr_opt._solve.window.riccati import RiccatiSmoother

_FLOOR = 1e-6
"""The least share of its size that counts as the sigma of an unknown."""


class WindowDescent:
    """Takes each step from a sweep of the Riccati smoother, and judges it against the sigmas."""

    def __init__(self, setting: Setting, direct: Direct) -> None:
        self._setting, self._direct = setting, direct
        self._stage = stage = setting.stage
        self._condensed = stage.states >= MANY_STATES
        kind = CondensedSmoother if self._condensed else RiccatiSmoother
        self.smoother = kind(setting.compiled, direct)
        self._at_node = stage.column[stage.source]
        self._nonlinear = [(int(i), int(self._at_node[i])) for i in np.flatnonzero(stage.nonlinear)]
        self._cost = 0.0
        self.step: Floats = np.zeros((0, stage.width))

    def linearise(self, problem: WindowProblem, points: Floats) -> Floats:
        """One sweep about these points, and the step that it finds."""
        prior, self._cost = problem.arrival(self._direct, points[0])
        self.step = self.smoother.run(prior, points, problem.data)
        return self.step

    def objective(self) -> float:
        """After the last step."""
        return self._cost + self.smoother.objective()

    def solve(
        self, problem: WindowProblem, points: Floats, limit: int, swept: bool = False
    ) -> SolvedWindow | None:
        """The optimum, if `limit` steps find it. A limit of one takes the first step as it is.

        `swept` says that the last sweep was for this problem and these points.
        Where sigmas cost more than steps, those of the last solve judge the steps, unless one turns
        out to have halved.
        """
        stage, scale, stride = self._stage, self._setting.scale, 0.0
        earlier = problem.variances if self._condensed and limit > 1 else None

        def direction(points: Floats) -> tuple[Floats, float]:
            nonlocal swept, stride
            step, swept = self.step if swept else self.linearise(problem, points), False
            peaks = np.maximum.reduce(abs(step))
            if not largest(peaks) < math.inf:
                return step, math.inf
            size, stride = (0.0, 0.0) if stage.linear or limit == 1 else self._size(peaks, earlier)
            return step, size

        def damping(points: Floats, step: Floats) -> float:
            return 1.0 if stride <= 1 else at_most_doubling(points, step, scale, stage.nonlinear)

        descent = DampedDescent("Window", points.copy(), direction, damping, scale)
        converged, iterations = gauss_newton(descent, limit)
        if converged and earlier is not None and not stage.linear:
            columns, now = self._at_node[stage.nonlinear], self.smoother.variances()
            if not (earlier[columns] <= 4 * now[columns] + (_FLOOR * scale[columns]) ** 2).all():
                again = self.solve(replace(problem, variances=None), descent.x, limit)
                return again and again._replace(iterations=again.iterations + iterations)
        route = "projection" if stage.linear else "relinearisation"
        return SolvedWindow(descent.x, route, iterations, self.objective()) if converged else None

    def leeway(self) -> Floats:
        """By column, a change too small to matter."""
        scale = self._setting.scale
        sigma = np.sqrt(self.smoother.variances()[self._at_node])
        return NEGLIGIBLE * (np.fmin(sigma, scale) + _FLOOR * scale)

    def _size(self, peaks: Floats, variances: Floats | None) -> tuple[float, float]:
        """The step in what enters nonlinearly, against the tolerance and against its size."""
        size = stride = 0.0
        variances = self.smoother.variances() if variances is None else variances
        moves, spreads, scales = peaks.tolist(), variances.tolist(), self._setting.scale.tolist()
        for column, at_node in self._nonlinear:
            peak, variance, scale = moves[column], spreads[at_node], scales[column]
            share = peak / scale
            if share > stride:
                stride = share
            share = peak / (variance**0.5 + _FLOOR * scale)
            if share > size:
                size = share
        return max(size, stride) / NEGLIGIBLE, stride
