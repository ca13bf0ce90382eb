"""The Gauss-Newton loop that every job runs. On a square system it is Newton's method.

A problem plugs in a `Descent`, which holds the iterate, finds the step from a factorisation of its
own, and decides how far to follow it (Nocedal and Wright 2006, sections 10.3 and 11.2).
"""

import logging
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from dr_opt._base.deadline import seconds_left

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
