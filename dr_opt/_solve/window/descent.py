"""Gauss-Newton's method on a window, without regard to bounds."""

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._linalg.implicit import Direct
from dr_opt._problem.setting import Setting
from dr_opt._problem.window_problem import SolvedWindow, WindowProblem
from dr_opt._solve.window.riccati import RiccatiSmoother

TOLERANCE = 1e-4
"""A solve ends within this share of a sigma of the optimum."""
_FLOOR = 1e-6
"""The least share of its size that counts as the sigma of an unknown."""


class WindowDescent:
    def __init__(self, setting: Setting, direct: Direct) -> None:
        self._setting, self._direct = setting, direct
        self._stage = stage = setting.stage
        self.smoother = RiccatiSmoother(setting.compiled, direct)
        self._at_node = stage.column[stage.source]
        self._nonlinear = np.flatnonzero(stage.nonlinear)
        self._nonlinear_at_node = self._at_node[self._nonlinear]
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
        """
        previous, taken, caution = np.inf, None, 1.0
        for iteration in range(1, limit + 1):
            problem.check_time()
            step = self.step if swept and iteration == 1 else self.linearise(problem, points)
            peaks = abs(step).max(axis=0)
            if not peaks.sum() < np.inf:
                if taken is None:
                    return None
                taken = taken / 2
                points = points - taken
                continue
            size, stride = (0.0, 0.0) if self._stage.linear or limit == 1 else self._size(peaks)
            # What remains after a step is about its size times the rate of convergence.
            if size < 1 or (size < 100 and size * size < previous < np.inf):
                route = "projection" if self._stage.linear else "relinearisation"
                return SolvedWindow(points + step, route, iteration, self.objective())
            if iteration > 4 and size > 0.9 * previous and stride < 0.5:
                caution = max(0.7 * caution, 0.1)
            share = caution if stride <= 1 else caution * self._safe_share(points, step)
            previous, taken = size, step * share
            points = points + taken
        return None

    def leeway(self) -> Floats:
        """By column, a change too small to matter."""
        scale = self._setting.scale
        sigma = np.sqrt(self.smoother.variances()[self._at_node])
        return TOLERANCE * (np.fmin(sigma, scale) + _FLOOR * scale)

    def _size(self, peaks: Floats) -> tuple[float, float]:
        """The step in what enters nonlinearly, against the tolerance and against its size."""
        size = stride = 0.0
        for peak, variance, scale in zip(
            peaks[self._nonlinear].tolist(),
            self.smoother.variances()[self._nonlinear_at_node].tolist(),
            self._setting.scale[self._nonlinear].tolist(),
            strict=True,
        ):
            share = peak / scale
            if share > stride:
                stride = share
            share = peak / (variance**0.5 + _FLOOR * scale)
            if share > size:
                size = share
        return max(size, stride) / TOLERANCE, stride

    def _safe_share(self, points: Floats, step: Floats) -> float:
        """What enters nonlinearly may at most double in one step."""
        room = np.maximum(self._setting.scale, np.abs(points))
        return 1 / max(1.0, float(np.abs(step / room)[:, self._nonlinear].max()))
