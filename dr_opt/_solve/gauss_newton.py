"""The Gauss-Newton loop as the solvers use it, with damped steps on a plain array.

The loop itself is in `_linalg/iteration.py`, since reading a plant's structure needs it too.
"""

import math
from collections.abc import Callable

import numpy as np

from dr_opt._base.types import Bools, Floats
from dr_opt._linalg.iteration import Descent, Termination, gauss_newton

__all__ = ["DampedDescent", "Descent", "Termination", "aitken", "at_most_doubling", "gauss_newton"]


class DampedDescent(Descent):
    """Damped steps on an array `x`, which is changed in place.

    Args:
        direction: Gives the full step at x, and its size in units of the tolerance.
        damping: Gives the share of a step to take from x; by default, all of it.
        scale: The size of each entry of x.
        undamped: The size of step up to which `damping` need not be asked.

    A step that ends where the equations are undefined is halved. One that turns back on the last
    is relaxed by Aitken's rule (Irons and Tuck 1969), which ends the oscillation of Gauss-Newton
    steps under large residuals and of Newton steps about a root or a kink.
    """

    def __init__(
        self,
        name: str,
        x: Floats,
        direction: Callable[[Floats], tuple[Floats, float]],
        damping: Callable[[Floats, Floats], float] | None = None,
        scale: Floats | float = 1.0,
        undamped: float = 0.0,
    ) -> None:
        self.name, self.x, self._direction, self._damping = name, x, direction, damping
        self._scale, self._size, self._previous, self._share = scale, math.inf, math.inf, 1.0
        self._undamped = undamped
        self._taken: Floats | None = None

    def linearise(self) -> float:
        self._step, size = self._direction(self.x)
        if not size < math.inf:
            return size
        self._previous, self._size = self._size, size
        # What remains after a step is its size times the contraction of the steps (Deuflhard
        # 2004, section 2.1). An observed contraction is trusted down to a hundredth.
        if self._previous < math.inf and size < self._previous:
            return size * max(size / self._previous, 0.01)
        return size

    def advance(self) -> bool:
        step, share = self._step, 1.0
        if self._taken is not None and self._size > self._previous / 2:
            last, now = (self._taken / self._scale).ravel(), (step / self._scale).ravel()
            share = aitken(last / self._share, now, self._share)
        if self._damping is not None and self._size > self._undamped:
            share = min(share, self._damping(self.x, step))
        self._taken, self._share = step.copy() if share == 1 else step * share, share
        self.x += self._taken
        return True

    def finish(self) -> None:
        self.x += self._step

    def retreat(self) -> bool:
        if self._taken is None:
            return False
        self._taken, self._share = self._taken / 2, self._share / 2
        self.x -= self._taken
        return True


def aitken(last: Floats, now: Floats, share: float) -> float:
    """The relaxation for the step `now`, after `share` of the step `last` was taken.

    It is the secant rule along `last`, kept between a tenth and one.
    """
    turn = float((last - now) @ last)
    return min(max(share * float(last @ last) / turn, 0.1), 1.0) if turn > 0 else 1.0


def at_most_doubling(x: Floats, step: Floats, scale: Floats, nonlinear: Bools) -> float:
    """The share of a step with which nothing that enters nonlinearly moves by over its size."""
    reach = np.abs(step / np.maximum(scale, np.abs(x)))[..., nonlinear]
    return 1 / max(1.0, float(reach.max(initial=0.0)))
