"""A limit on the time that a job may take, which every solver loop observes."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real

from dr_opt._base.errors import DataError

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """The time limit has passed. The job that set it decides what its user is told."""


def check_time_limit(seconds: object) -> None:
    """Refuse a `time_limit` that is neither None nor a positive number."""
    number = isinstance(seconds, Real) and not isinstance(seconds, bool)
    if seconds is not None and not (number and float(seconds) > 0):  # type: ignore[arg-type]
        raise DataError(f"time_limit={seconds!r} cannot be used: give seconds, above zero.")


@contextmanager
def time_limited(seconds: float | None) -> Iterator[None]:
    """Limit the solves that this thread makes inside the block. None sets no further limit."""
    end = math.inf if seconds is None else time.perf_counter() + seconds
    token = _deadline.set(min(end, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    """The time until the limit, which may be infinite. Raises `OutOfTime` if there is none."""
    left = _deadline.get() - time.perf_counter()
    if left <= 0:
        raise OutOfTime
    return left
