"""Values that the user sets over time."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, ResultWarning, listing
from dr_opt._base.types import Floats

Course: TypeAlias = (
    "float | Sequence[float] | Floats | Mapping[Any, float] | Callable[..., float] | pd.Series[Any]"
)
Schedule: TypeAlias = "Mapping[str, Course] | pd.DataFrame"


def schedule(given: "Schedule | None", times: "pd.Index[Any]") -> dict[str, Floats]:
    """Each name's value at each time.

    A course is a number, a value for each time, a function of time, or `{time: value}` (a Series or
    a frame's column too), in which each value holds until the next.
    """
    if given is not None and not hasattr(given, "items"):
        raise DataError(
            f"Give the values over time as a dict or frame, not {type(given).__name__}."
        )
    courses = {} if given is None else dict(given.items())
    return {str(name): _values(str(name), course, times) for name, course in courses.items()}


def _on_samples(name: str, steps: "pd.Series[float]", times: "pd.Index[Any]") -> "pd.Series[float]":
    """The steps, with those that miss a sample by round-off moved onto it. Others are reported."""
    nearest = times[times.get_indexer(steps.index, method="nearest")]
    on = np.abs(steps.index - nearest) <= 1e-9 * (times[-1] - times[0])
    if len(between := steps.index[~on & (steps.index > times[0]) & (steps.index < times[-1])]):
        warnings.warn(
            f"{name} is to change at {listing(between)}, between two samples. It changes at the "
            "next sample instead: add that time to the samples.",
            ResultWarning,
            stacklevel=6,
        )
    return steps.set_axis(nearest.where(on, steps.index))


def _values(name: str, course: Any, times: "pd.Index[Any]") -> Floats:
    if callable(course):
        course = [course(time) for time in times]
    try:
        if isinstance(course, Mapping | pd.Series):
            steps = pd.Series(course, dtype=float).dropna().sort_index()
            if isinstance(course, Mapping):
                steps = _on_samples(name, steps, times)
            places = steps.index.searchsorted(times, side="right")
            course = np.append(np.nan, steps.to_numpy())[places]
        values = np.asarray(course, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"The values of {name} over time cannot be used: {error}.") from None
    if values.shape not in ((), (len(times),)):
        raise DataError(
            f"{name} has {values.size} values for {len(times)} times. Give one for each."
        )
    values = np.broadcast_to(values, len(times))
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise DataError(f"{name} has no finite value at time {times[row]}. Give it one.")
    return values
