"""The data of a fit as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, listing
from dr_opt._base.limits import Limit
from dr_opt._base.types import Floats
from dr_opt._model.compiled import Compiled
from dr_opt._model.courses import LINE_AT_REST, bridged
from dr_opt._model.dynamics import Dynamics
from dr_opt._model.hold import held_forward
from dr_opt._model.screening import Screened

Data: TypeAlias = pd.DataFrame | Sequence[pd.DataFrame] | Mapping[Any, pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Experiment:
    """Arrays have a row for each node: the samples, after the start if that comes before them."""

    label: Any
    index: "pd.Index[Any]"
    """Of the samples."""
    times: Floats
    readings: Floats
    inputs: Floats
    screened: Screened = field(default_factory=Screened)
    later: bool = False
    """Whether it is a later slice of a record, which starts at its own first sample."""

    @property
    def limits(self) -> dict[tuple[int, int], Limit]:
        """The readings that are only limits, by node and sensor."""
        return {(self.lead + k, i): limit for (k, i), limit in self.screened.limits.items()}

    @property
    def lead(self) -> int:
        """The number of nodes before the first sample."""
        return len(self.times) - len(self.index)


def read_experiments(
    compiled: Compiled, data: Data, *, unread: bool = False, anchored: bool = True
) -> list[Experiment]:
    """A frame, a list of them, or a dict by label. `unread` admits one that has inputs alone.

    `anchored` says that the caller knows or seeks values at the model's first time.
    """
    frames: dict[Any, Any] = {0: data}
    if isinstance(data, list | tuple):
        frames = dict(enumerate(data))
    elif isinstance(data, Mapping) and all(isinstance(f, pd.DataFrame) for f in data.values()):
        frames = dict(data)
    if not frames:
        raise DataError("Too few readings: there is no experiment in the data.")
    found = []
    for label, frame in frames.items():
        try:
            found.append(_experiment(compiled, label, frame, unread, anchored))
        except DataError as error:
            if len(frames) == 1:
                raise
            raise DataError(f"Experiment {label}: {error}") from None
    return found


def _experiment(
    compiled: Compiled, label: Any, frame: pd.DataFrame, unread: bool, anchored: bool
) -> Experiment:
    columns, sensors, screened = compiled.columns, compiled.sensors, Screened()
    readings, inputs = np.hsplit(columns.rows(frame, screened), [columns.split])
    screened.warn()
    if not unread and np.isnan(readings[:, : len(sensors.tags)]).all():
        raise DataError("Too few readings: no meter is read in the data.")
    sigma = sensors.sigma(readings)
    for row in np.flatnonzero((sigma == 0).any(axis=1))[:1]:
        raise DataError(f"In row {frame.index[row]}, {sensors.zero_sigma(sigma[row])}")
    if compiled.dynamic:
        times = compiled.timebase().increasing(frame.index)
        inputs = held_forward(bridged(compiled.courses, times, inputs))
    for row in np.flatnonzero(np.isnan(inputs).any(axis=1))[:1]:
        raise columns.missing_inputs(inputs[row], f"in row {frame.index[row]}")
    if not compiled.dynamic:
        return Experiment(label, frame.index, np.zeros(len(frame)), readings, inputs, screened)
    start = compiled.naming.start
    if times[0] < start:
        raise DataError(
            f"The first sample, at {times[0]:g}, is before the model's ContinuousSet starts, at "
            f"{start:g}. Shift the times, or start the set earlier."
        )
    later = _is_later(compiled, times, inputs, anchored)
    if times[0] > start and not later:
        times = np.append(start, times)
        readings = np.vstack([np.full_like(readings[:1], np.nan), readings])
        inputs = np.vstack([inputs[:1], inputs])
    return Experiment(label, frame.index, times, readings, inputs, screened, later)


def _is_later(compiled: Compiled, times: Floats, inputs: Floats, anchored: bool) -> bool:
    """Whether samples are missing before the first, and the model cannot or need not cross them.

    It cannot if something drives it that changes, and need not if nothing is known of its start.
    """
    if len(times) < 2 or times[0] - compiled.naming.start <= 2 * np.diff(times).max():
        return False
    dynamics = compiled.part(Dynamics)
    signals = np.intersect1d(
        dynamics.free[compiled.timed[dynamics.free]],
        compiled.sensors.target[: len(compiled.sensors.tags)],
    )
    driven = len(signals) or compiled.courses.signals or np.ptp(inputs, axis=0).any()
    stated = any(not name.endswith(LINE_AT_REST) for name in compiled.initial.names)
    return bool(
        driven or not (anchored or stated or np.isin(dynamics.states, [*compiled.prior]).any())
    )


def later_notes(compiled: Compiled, experiments: list[Experiment]) -> list[str]:
    """Say which experiments were taken as later slices of a record."""
    if not (starts := [f"{one.times[0]:g}" for one in experiments if one.later]):
        return []
    unused = ", without the model's initial conditions" * bool(compiled.initial.names)
    return [f"Taken as a later slice, with initial values at time {listing(starts)}{unused}."]
