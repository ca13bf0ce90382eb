"""Multistart: local solves from one starting point after another, ranked by their objectives.

A failed global test is no reason to go on, since a common factor in the sigmas decides that test
and moves no optimum. Each job supplies evidence of a poor optimum that is free of such a factor.
The starting points come from `dr_opt._model.starts`.
"""

import logging
from collections.abc import Callable, Iterable
from typing import Any, Protocol, TypeVar

from dr_opt._base.deadline import seconds_left
from dr_opt._base.tolerances import SAME_OPTIMUM, SQRT_EPSILON

logger = logging.getLogger("dr_opt.solve")


class Optimum(Protocol):
    """The result of a local solve."""

    @property
    def objective(self) -> float: ...


Found = TypeVar("Found", bound=Optimum)


def multistart(
    solves: Iterable[Found | None],
    enough: Callable[[list[Found], int], bool] = lambda _found, _tried: True,
    signal: float = 0.0,
) -> list[Found]:
    """The optima that were reached, the best first. Of equal ones, the earliest comes first.

    Args:
        solves: Yields the optimum from each start, or None where the solve failed. It is drawn
            on only as far as needed.
        enough: Says whether to stop, given the optima so far (at least one) and the number of
            starts tried. By default the first optimum is enough.
        signal: As for `improves`.
    """
    found: list[Found] = []
    for tried, new in enumerate(solves, 1):
        if new is not None:
            ahead = sum(not improves(new.objective, one.objective, signal) for one in found)
            found.insert(ahead, new)
        if tried > 1:
            logger.info(
                "Start %d: %s", tried, f"objective {new.objective:.6g}" if new else "failed"
            )
        if found and enough(found, tried):
            break
        seconds_left()
    return found


def improves(new: Any, old: Any, signal: Any) -> Any:
    """Whether an objective is lower than another by more than a local solve leaves open.

    `signal` is the norm of the readings divided by their sigmas, which sets the round-off.
    """
    return new * (1 + SAME_OPTIMUM) + (SQRT_EPSILON * signal) ** 2 < old
