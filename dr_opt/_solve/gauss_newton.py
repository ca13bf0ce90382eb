"""The Gauss-Newton loop that every job runs. On a square system it is Newton's method.

A problem plugs in a `Descent`, which holds the iterate, finds the step from a factorisation of its
own, and decides how far to follow it (Nocedal and Wright 2006, sections 10.3 and 11.2).
"""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dr_opt._base.deadline import seconds_left
from dr_opt._base.types import Bools, Floats

logger = logging.getLogger("dr_opt.solve")


class Termination(NamedTuple):
    """How the loop ended."""

    converged: bool
    iterations: int


class Descent(ABC):
    """An iterate, and the rule that moves it. `name` labels its lines in the log."""

    name = "Gauss-Newton"

    @abstractmethod
    def linearise(self) -> float:
        """Find the full step from the iterate, and return its size in units of the tolerance.

        The size is infinite or NaN where the equations cannot be evaluated.
        """

    @abstractmethod
    def advance(self) -> bool:
        """Move along the step, by a line search or within a trust region; False if none can."""

    def finish(self) -> None:  # noqa: B027
        """Take a step that is within the tolerance."""

    def retreat(self) -> bool:
        """Step back from a point where the equations are undefined; False if there is no way."""
        return False

    def stationary(self) -> bool:
        """Whether an iterate from which `advance` found no way on is nevertheless a solution."""
        return False


def gauss_newton(descent: Descent, limit: int) -> Termination:
    """Iterate until the step is within its tolerance, at most `limit` times."""
    logging_on = logger.isEnabledFor(logging.DEBUG)
    for iteration in range(1, limit + 1):
        seconds_left()
        size = descent.linearise()
        if logging_on:
            logger.debug("%s, iteration %d: step %.3g tolerances", descent.name, iteration, size)
        if size <= 1:
            descent.finish()
            return Termination(True, iteration)
        if not size < math.inf:
            if not descent.retreat():
                return Termination(False, iteration)
        elif not descent.advance():
            return Termination(descent.stationary(), iteration)
    return Termination(False, limit)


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
        self._taken, self._share = step * share, share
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
