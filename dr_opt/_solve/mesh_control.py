"""Chooses how many elements a sampling interval needs."""

import math

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._inference.window_solver import WindowSolver
from dr_opt._problem.stage import SPAN
from dr_opt._problem.window import Window

MOST_ELEMENTS = 64

_NONLINEAR = 1e-2, 1e-7
_LINEAR = 1e-5, 1e-9
"""The error allowed in one interval: a share of the state's sigma plus a share of its size. A
linear plant is held tighter, so that it gives the exact Kalman filter."""
_HARMFUL = 0.1, 1e-5
_DECAYED = 12.0
"""After this many time constants nothing is left of a mode."""
_WIDEST_TURN = 3.0
"""In radians: how much of an oscillation one element may span."""


class MeshControl:
    """`longest` is the length of element that has been found accurate enough."""

    def __init__(self, solver: WindowSolver) -> None:
        self._solver, self._stage = solver, solver.setting.stage
        self._allowed = _LINEAR if self._stage.linear else _NONLINEAR
        self._spreads = (self._stage.dynamics.drift[: self._stage.states] ** 2).tolist()
        self.longest = math.inf
        self.too_coarse: list[str] = []
        """The states whose error in the last interval could not be made small enough."""

    def extended(self, window: Window, sample: Floats) -> tuple[Window, bool]:
        """As `Builder.extended`, with as many elements as it takes."""
        span, builder = float(sample[SPAN]), self._solver.builder
        first = count = min(max(math.ceil(span / self.longest - 1e-6), 1), MOST_ELEMENTS)
        self.too_coarse = []
        if not self._stage.states:
            return builder.extended(window, sample, 1)
        least = self._least(window, span) if count == MOST_ELEMENTS or window.opening else 1
        while True:
            longer, followed = builder.extended(window, sample, count)
            ratio = self._ratio(longer, count, self._allowed) if followed else math.inf
            if count == MOST_ELEMENTS or (ratio <= 1 and count >= least):
                break
            least = self._least(window, span)
            count = min(max(_more(count, ratio), least), MOST_ELEMENTS)
        if not followed:
            return builder.extended(window, sample, first)
        if count > first:
            self.longest = span / count
        elif count > 1 and ratio < 0.1 and count > self._least(window, span):
            self.longest = 1.2 * max(self.longest, span / MOST_ELEMENTS)
        if ratio > 1 or least > count:
            errors = np.array(self._errors(longer, count, _HARMFUL)) + 2 * (least > count)
            names = [self._stage.compiled.names[i] for i in self._stage.dynamics.states]
            self.too_coarse = [one for one, e in zip(names, errors, strict=True) if not e <= 1]
        return longer, True

    def refined(self, window: Window) -> Window | None:
        """A solved window on a finer grid, if its last interval needs one."""
        samples = window.samples()
        if not self._stage.states or len(samples) < 2:
            return None
        count = int(samples[-1] - samples[-2])
        ratio = self._ratio(window, count, _NONLINEAR)
        if ratio <= 3 or count >= MOST_ELEMENTS:
            return None
        self.longest = float(window.data[-1, SPAN]) / _more(count, ratio)
        return self._solver.builder.refined(window, self.longest)

    def _least(self, window: Window, span: float) -> int:
        """The fewest elements that follow every oscillation that outlasts an interval.

        With fewer, collocation damps it away in whole and half elements alike, which hides the
        error.
        """
        modes = span * self._solver.propagator.modes(window.points[-1], window.data[-1])
        turns = np.abs(modes.imag[modes.real > -_DECAYED]).max(initial=0.0)
        return math.ceil(min(turns / _WIDEST_TURN, 1e9))

    def _ratio(self, window: Window, count: int, allowed: tuple[float, float]) -> float:
        errors = self._errors(window, count, allowed)
        return max(errors) if sum(errors) < math.inf else math.inf

    def _errors(self, window: Window, count: int, allowed: tuple[float, float]) -> list[float]:
        """Of each state over the last elements, against what is allowed."""
        last = slice(-count - 1, -1)
        errors = self._solver.propagator.error(window.points[last], window.data[last])
        span, (of_sigma, of_size) = float(window.data[-1, SPAN]), allowed
        return [
            abs(error)
            / (of_sigma * min((variance + d * span) ** 0.5, 0.01 * size) + of_size * size)
            for error, variance, d, size in zip(
                errors.tolist(),
                window.variances.tolist(),
                self._spreads,
                self._solver.setting.scale.tolist(),
                strict=False,
            )
        ]


def _more(count: int, ratio: float) -> int:
    """The error falls with the fifth power of the number of elements."""
    return min(math.ceil(count * np.clip(1.2 * ratio**0.2, 1.3, 4.0)), MOST_ELEMENTS)
