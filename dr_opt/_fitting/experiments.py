"""The data of a fit as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, listing
from dr_opt._base.limits import Limit
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._fitting.slices import is_later, running_parts, states_start
from dr_opt._model.compiled import Compiled
from dr_opt._model.courses import bridged
from dr_opt._model.dynamics import Dynamics
from dr_opt._model.gaps import FEWEST_INTERVALS, GAP, blank_times
from dr_opt._model.hold import held_forward
from dr_opt._model.intake import Intake
from dr_opt._model.samples import conflicting_input, stated_sigmas
from dr_opt._model.screening import Screened
from dr_opt._model.sensors import Sensors
from dr_opt._model.steady_rows import aligned, resolution, timed_limits

Data: TypeAlias = pd.DataFrame | Sequence[pd.DataFrame] | Mapping[Any, pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Experiment:
    """The rows of a frame, and the nodes that they need.

    There is a node at the model's start, at each row's time, for each row that a gap lacks, and
    wherever a reading speaks of another time. At steady state each row is a node.
    """

    label: Any
    index: "pd.Index[Any]"
    samples: Ints
    """The node of each row."""
    readings: Floats
    """(rows, sensors) NaN where there is no new reading. The next three have this shape too."""
    stated: Floats
    """Their sigmas, where those are not the meter's own; else NaN."""
    at: Ints
    """The node that each speaks of."""
    since: Ints
    """For a mean, the node where its period starts; for a counter, the row where it restarted;
    else -1."""
    times: Floats
    """By node, as are the rest. Zero at steady state."""
    clock: Floats
    """The times, at steady state too if errors persist."""
    inputs: Floats
    stepped: Bools
    """Whether it is a sample or a blank row, at which free signals and drifts take a step."""
    screened: Screened
    later: bool = False
    """Whether it is a later slice of a record, which starts at its own first sample."""
    frame: int = 0
    """The number of the frame that it comes from."""
    resumed: bool = False
    """Whether it follows a stop within that frame."""

    @property
    def limits(self) -> dict[tuple[int, int], Limit]:
        """The readings that are only limits, by row and sensor."""
        return self.screened.limits

    @property
    def lead(self) -> int:
        """The number of nodes before the first sample."""
        return int(self.samples[0])

    def by_node(self, sensors: Sensors) -> Floats:
        """(nodes, sensors) What each sensor says of its quantity there; NaN where nothing.

        A mean, or the mean rate of a counter, stands for every node of its period but the last.
        """
        found = np.full((len(self.times), len(sensors.read)), np.nan)
        found[self.stepped, len(sensors.tags) :] = 0.0
        for i in range(len(sensors.tags)):
            rows = np.flatnonzero(~np.isnan(self.readings[:, i]))
            values, at, since = self.readings[rows, i], self.at[rows, i], self.since[rows, i]
            if not (since >= 0).any():
                nodes, which = np.unique(at, return_inverse=True)
                found[nodes, i] = np.bincount(which, values) / np.bincount(which)
                continue
            if sensors.total[i]:
                go_on = (np.diff(since) == 0) & (np.diff(at) > 0)
                since, at, gains = at[:-1][go_on], at[1:][go_on], np.diff(values)[go_on]
                values = gains / (self.times[at] - self.times[since])
            for start, end, value in zip(since, at, values, strict=True):
                found[start:end, i] = value
        return found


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
    for number, (label, frame) in enumerate(frames.items()):
        try:
            for name, part, resumed in running_parts(compiled, label, frame, unread):
                one = _experiment(compiled, name, part, unread, anchored, resumed)
                found.append(replace(one, frame=number))
        except DataError as error:
            if len(frames) == 1:
                raise
            raise DataError(f"Experiment {label}: {error}") from None
    if not found:
        raise DataError("Too few readings: no meter is read while the plant runs.")
    return found


def _experiment(
    compiled: Compiled,
    label: Any,
    frame: pd.DataFrame,
    unread: bool,
    anchored: bool,
    resumed: float | None,
) -> Experiment:
    """`resumed` is the model's time at the first row, if that follows a stop."""
    columns, sensors = compiled.columns, compiled.sensors
    plain, stated = stated_sigmas(columns, frame)
    readings, inputs = np.hsplit(columns.rows(plain, screened := Screened()), [columns.split])
    screened.warn()
    stated = np.full_like(readings, np.nan) if stated is None else stated
    if not unread and np.isnan(readings[:, : len(sensors.tags)]).all():
        raise DataError("Too few readings: no meter is read in the data.")
    sigma = np.where(np.isnan(stated), sensors.sigma(readings), stated)
    for row in np.flatnonzero((sigma == 0).any(axis=1))[:1]:
        raise DataError(f"In row {frame.index[row]}, {sensors.zero_sigma(sigma[row])}")
    rows, clock = np.arange(len(frame)), np.zeros(len(frame))
    if compiled.dynamic or sensors.timed or sensors.persistence.any():
        clock = compiled.timebase().increasing(frame.index, repeats=True)
    if resumed is not None:
        clock += resumed - clock[0]
    at, since = np.tile(rows[:, None], columns.split), np.full(readings.shape, -1)
    parts = readings, stated, at, since, 0 * clock, clock, inputs, rows >= 0
    one = Experiment(label, frame.index, rows, *parts, screened, resumed=resumed is not None)
    if compiled.dynamic:
        one = _in_time(compiled, one, anchored)
    elif sensors.timed:
        readings, stated = aligned(sensors, clock, readings, stated, screened)
        one = replace(one, readings=readings, stated=stated)
    for row in np.flatnonzero(np.isnan(one.inputs[one.samples]).any(axis=1))[:1]:
        raise columns.missing_inputs(one.inputs[one.samples[row]], f"in row {frame.index[row]}")
    return _one_error_a_time(sensors, one)


def _in_time(compiled: Compiled, rows: Experiment, anchored: bool) -> Experiment:
    """Give an experiment whose rows are its nodes the nodes that it needs in time."""
    sensors, stamps, start = compiled.sensors, rows.clock, compiled.naming.start
    if stamps[0] < start:
        raise DataError(
            f"The first sample, at {stamps[0]:g}, is before the model's ContinuousSet starts, at "
            f"{start:g}. Shift the times, or start the set earlier."
        )
    later = rows.resumed or is_later(compiled, np.unique(stamps), rows.inputs, anchored)
    start = stamps[0] if later else start
    stepping = _with_blank_rows(compiled, np.unique(stamps))
    times = np.union1d([start], stepping)
    slack, readings, since = resolution(times), rows.readings.copy(), rows.since.copy()
    readings[:, sensors.timed] = np.nan
    intake, restarted, given = Intake(sensors), dict[int, int](), rows.readings.copy()
    limits = timed_limits(sensors, given, rows.screened)
    ends, starts = np.tile(stamps[:, None], len(sensors.read)), np.full(readings.shape, np.nan)
    for row, stamp in enumerate(stamps.tolist() if sensors.timed else []):
        for one in intake.take(stamp, given[row]):
            i = one.sensor
            restarted[i] = row if one.restarts else restarted.get(i, -1)
            if not (one.start if sensors.period[i] else one.end) >= start - slack:
                rows.screened.early.append(sensors.tags[i])
                continue
            readings[row, i], ends[row, i] = rows.readings[row, i], one.end
            since[row, i] = restarted[i]
            if (row, i) in limits:
                rows.screened.limits[row, i] = limits[row, i]
            starts[row, i] = one.start if sensors.period[i] else np.nan
    means = ~np.isnan(starts)
    for i in np.flatnonzero(sensors.total).tolist():  # a count from before the start is no base
        read = np.flatnonzero(~np.isnan(readings[:, i]))
        since[read, i] = np.maximum(since[read, i], read[:1])
    wanted = np.unique(np.append(ends[:, sensors.timed], starts[means]))
    wanted = wanted[(wanted > start) & (np.abs(times[_nearest(times, wanted)] - wanted) > slack)]
    times = np.union1d(times, wanted[np.diff(wanted, prepend=-np.inf) > slack])
    since[means], samples = _nearest(times, starts[means]), np.searchsorted(times, stamps)
    return replace(
        rows,
        samples=samples,
        readings=readings,
        at=_nearest(times, ends),
        since=since,
        times=times,
        clock=times,
        inputs=_held_inputs(compiled, rows, samples, times),
        stepped=np.isin(times, stepping),
        later=later,
    )


def _with_blank_rows(compiled: Compiled, stamps: Floats) -> Floats:
    intervals = np.diff(stamps)
    if len(intervals) <= FEWEST_INTERVALS or not compiled.part(Dynamics).feels_gaps:
        return stamps
    usual = float(np.median(intervals))
    gaps = np.flatnonzero(intervals > GAP * usual)
    blanks = [blank_times(stamps[k], stamps[k + 1], usual) for k in gaps]
    return np.sort(np.concatenate([stamps, *blanks]))


def _nearest(times: Floats, wanted: Floats) -> Ints:
    return np.searchsorted((times[1:] + times[:-1]) / 2, wanted)


def _held_inputs(compiled: Compiled, rows: Experiment, samples: Ints, times: Floats) -> Floats:
    """By node. Before the first sample they are as at that sample."""
    high, low = np.full((2, len(times), rows.inputs.shape[1]), np.nan)
    np.fmax.at(high, samples, rows.inputs)
    np.fmin.at(low, samples, rows.inputs)
    for row, i in np.argwhere((high > low)[samples])[:1]:
        raise conflicting_input(compiled.columns.inputs[i], rows.index[row])
    high[: samples[0]] = high[samples[0]]
    return held_forward(bridged(compiled.courses, times, high))


def _one_error_a_time(sensors: Sensors, one: Experiment) -> Experiment:
    """Replicates whose errors persist have the same error, so their mean stands for them."""
    readings = one.readings.copy()
    for i in np.flatnonzero(sensors.persistence[: len(sensors.tags)]):
        rows = np.flatnonzero(~np.isnan(readings[:, i]))
        first, which = np.unique(one.clock[one.at[rows, i]], True, True)[1:]
        means = np.bincount(which, readings[rows, i]) / np.bincount(which)
        readings[rows, i] = np.nan
        readings[rows[first], i] = means
    return replace(one, readings=readings)


def later_notes(compiled: Compiled, experiments: list[Experiment]) -> list[str]:
    """Say which experiments were taken as later slices of a record."""
    notes, running = [], compiled.columns.running
    if running:
        notes.append(f"Rows at which {running.column} says that the plant is stopped are left out.")
    if not (starts := [f"{one.times[0]:g}" for one in experiments if one.later]):
        return notes
    unused = ", without the model's initial conditions" * states_start(compiled)
    return [
        *notes,
        f"Taken as a later slice, with initial values at time {listing(starts)}{unused}.",
    ]
