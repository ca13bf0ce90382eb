"""Turns the times in the data, numbers or time stamps, into the model's time."""

import datetime
import math
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, ModelError

_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1e-3: "ms millisecond milliseconds",
        1.0: "s sec second seconds",
        60.0: "min minute minutes",
        3600.0: "h hr hour hours",
        86400.0: "d day days",
    }.items()
    for spelling in spellings.split()
}


def seconds_in(unit: object) -> float:
    """The length of a unit of time."""
    seconds = _SECONDS.get(str(unit).strip().lower())
    if seconds is None:
        raise ModelError(f"time_unit={unit!r} is not known. Choose from: ms, s, min, h, d.")
    return seconds


class Timebase:
    """Numbers are model time as they are. Time stamps count from the first, which is `start`."""

    def __init__(self, unit: str | None, start: float) -> None:
        self.unit, self.start = unit, start
        self.origin: pd.Timestamp | None = None

    def __call__(self, time: Any) -> float:
        if type(time) is float or (isinstance(time, Real) and not isinstance(time, np.timedelta64)):
            if self.origin is not None:
                raise DataError(f"The time {time} is a number, but earlier ones were time stamps.")
            if not math.isfinite(time):
                raise DataError(f"A time is {time}. Give every sample a finite time.")
            return float(time)
        if not isinstance(
            time, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64
        ):
            raise DataError(
                f"The time {time!r} is neither a number nor a time stamp. "
                "Make time the frame's index; read_history and pandas.to_datetime convert text."
            )
        if pd.isna(time):
            raise DataError("A time stamp is missing. Give every sample a time.")
        if self.unit is None:
            raise DataError(
                "The data have time stamps, so the plant must say what its unit of time is: "
                "add time_unit='s' (or 'min', 'h', 'd') to Plant."
            )
        return self.start + self._elapsed(time).total_seconds() / seconds_in(self.unit)

    def _elapsed(self, time: Any) -> pd.Timedelta:
        if isinstance(time, datetime.timedelta | np.timedelta64):
            return pd.Timedelta(time)
        stamp = pd.Timestamp(time)
        if self.origin is None:
            self.origin = stamp
        if (stamp.tzinfo is None) != (self.origin.tzinfo is None):
            raise DataError(
                f"Some time stamps have a zone and others ({stamp}) differ. Use one way."
            )
        elapsed: pd.Timedelta = pd.Timedelta(stamp - self.origin)
        return elapsed

    def increasing(
        self, times: Any, repeats: bool = False
    ) -> np.ndarray[Any, np.dtype[np.float64]]:
        """The model's time for each of a frame's rows, which must move forward or be `repeats`."""
        numbers = np.array([self(time) for time in times], dtype=float)
        for row in np.flatnonzero(np.diff(numbers) < 0 if repeats else np.diff(numbers) <= 0)[:1]:
            raise backwards(times[row + 1], times[row])
        return numbers


def backwards(time: object, before: object) -> DataError:
    """The error for a sample that is not later than the one before it."""
    return DataError(
        f"Time must increase, but {time} comes after {before}: it goes backwards or repeats. "
        "Sort the rows and merge those with the same time."
    )
