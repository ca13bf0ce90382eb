"""Carries a point forward by the model alone, and measures the error of collocation."""

from typing import Any

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._linalg.implicit import Direct
from dr_opt._linalg.tracing import BoundCall
from dr_opt._problem.setting import Setting
from dr_opt._solve.window.programs import Programs

_ITERATIONS = 30


class Propagator:
    """Newton's method on one stage. Each method changes its point only if it succeeds."""

    def __init__(self, setting: Setting, direct: Direct) -> None:
        self._setting, self._stage = setting, setting.stage
        stage, self._programs = setting.stage, setting.compiled.part(Programs)
        self._bind = (self._programs.compiler or direct).bind
        self._point, self._step = np.zeros((2, stage.width))
        self._data, self._errors = np.zeros(stage.data_width), np.zeros((2, stage.carried))
        self._node, self._interior = slice(stage.carried, stage.size), slice(stage.size, None)
        self._reads = [self._point[:, None], self._data[:, None]]
        self._settle = self._bind(
            self._programs.settle, self._reads, [self._step[self._node, None]]
        )
        self._cross = self._bind(
            self._programs.cross, self._reads, [self._step[self._interior, None]]
        )
        self._halve: BoundCall | None = None
        self._direct = direct
        self._straight_node = not stage.nonlinear[self._node].any()
        self._at_rest = stage.column[stage.source[stage.size :]]
        self._at_end = np.arange(stage.width)
        self._at_end[stage.inner] = stage.width - len(stage.inner) + np.arange(len(stage.inner))
        self._at_end[self._interior] = self._at_end[self._at_rest]

    def settle(self, point: Floats, data: Floats, tolerance: float = 1e-4) -> bool:
        """Solve for the determined unknowns at a node."""
        return self._newton(self._settle, self._node, point, data, tolerance, self._straight_node)

    def cross(self, point: Floats, data: Floats) -> bool:
        """Solve for the interior of the element after a node."""
        point[self._interior] = point[self._at_rest]
        return self._newton(self._cross, self._interior, point, data, 1e-5, self._stage.linear)

    def end(self, point: Floats) -> Floats:
        """The point at the end of an element; its time derivatives are still to be settled."""
        return point[self._at_end]

    def error(self, points: Floats, data: Floats) -> Floats:
        """The error in the states at the end of these elements, judged by halving each."""
        before, after = self._errors
        if self._halve is None:
            reads = [before[:, None], *self._reads]
            self._halve = self._bind(self._programs.halve, reads, [after[:, None]])
        after[:] = 0.0
        for k in range(len(points)):
            before[:], self._point[:], self._data[:] = after, points[k], data[k]
            self._halve()
        return after[: self._stage.states]

    def modes(self, point: Floats, data: Floats) -> Any:
        """The eigenvalues of the states' equations, linearised at a node."""
        stage, count = self._stage, self._stage.states
        moves = self._direct.linearise(stage.node, point[:, None], data[:, None])[0]
        moves = np.vstack([np.eye(stage.carried), moves[:, 1:]])
        return np.linalg.eigvals(np.nan_to_num(moves[stage.column[stage.dynamics.rates], :count]))

    def _newton(
        self, run: BoundCall, part: slice, point: Floats, data: Floats, tolerance: float, once: bool
    ) -> bool:
        x, step, scale = self._point[part], self._step[part], self._setting.scale[part]
        if len(x) == 0:
            return True
        self._point[:], self._data[:] = point, data
        taken = None
        for _ in range(_ITERATIONS):
            run()
            size = abs(step / scale).max()
            if not size < np.inf:
                if taken is None:
                    return False
                taken /= 2
                x -= taken
                continue
            if once or size < tolerance:
                point[part] = x + step
                return True
            taken = step * self._share(part, x, step) if size > 0.1 else step.copy()
            x += taken
        return False

    def _share(self, part: slice, x: Floats, step: Floats) -> float:
        """How much of a long step is safe: what enters nonlinearly may at most double."""
        room = np.maximum(self._setting.scale[part], np.abs(x))
        return 1 / max(
            1.0, float(np.abs(step / room)[self._stage.nonlinear[part]].max(initial=0.0))
        )
