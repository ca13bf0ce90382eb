"""Brings an estimator's rows into its window: each reading at its time, and with its sigma."""

import math
import statistics
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from dr_opt._base.errors import DataError, listing
from dr_opt._base.types import Floats
from dr_opt._inference.window_solver import WindowSolver
from dr_opt._model.gaps import FEWEST_INTERVALS, GAP, blank_times
from dr_opt._model.intake import Intake, Timed, timed
from dr_opt._model.percent_sigmas import believed_size, cautious_size
from dr_opt._model.samples import Sample
from dr_opt._model.steady_rows import as_rate, resolution
from dr_opt._problem.columns import TIME
from dr_opt._problem.placement import placed, reaches
from dr_opt._problem.window import Window

_RECENT = 15
"""The usual interval is the median of so many."""


class Feeder:
    """Remembers the recent intervals, and the `Intake` of the meters.

    Attributes:
        needed: Whether a plain row takes more than being put at the newest node.
        reaches_back: Whether a reading can speak of a time before its stamp.
        sample: What is being taken, if it is more than a plain row.
        nodes: The time and the sensor of each reading that was last placed.
    """

    def __init__(self, solver: WindowSolver) -> None:
        self._solver, self._stage = solver, solver.setting.stage
        self._sensors = sensors = self._stage.compiled.sensors
        self._fills = self._stage.dynamics.feels_gaps
        self.intake = Intake(sensors, rates=not sensors.added.integrals)
        self.intervals: deque[float] = deque(maxlen=_RECENT)
        self.needed = bool(sensors.timed or sensors.share.any())
        self.reaches_back = bool(sensors.delay.any() or sensors.added.selectors)
        self.sample: Sample | None = None
        self.nodes: list[tuple[float, int]] = []

    def blank_times(self, last: float, now: float) -> list[float]:
        """Return the times of the blank rows that a gap between these two samples stands for."""
        recent = self.intervals
        if self._fills and len(recent) >= FEWEST_INTERVALS and now - last > GAP * min(recent):
            return list(map(float, blank_times(last, now, statistics.median(recent))))
        return []

    def sorted(self, now: float, row: list[float]) -> tuple[Sample, Intake]:
        """Return the row with only new readings of this time left in it, and the next intake."""
        sensors, intake = self._sensors, self.intake.copy()
        sample = row if isinstance(row, Sample) else Sample(row, sensors)
        taken = intake.take(now, sample)
        for i in sensors.timed:
            sample[i] = math.nan
        for one in taken:
            i = one.sensor
            if sensors.total[i] and intake.rates:
                value, sigma = as_rate(one, sample.least[i])
                if math.isnan(value):
                    continue
                one, sample.least[i] = one._replace(value=value), sigma
            if sensors.delay[i] or i in sensors.added.selectors:
                if sample.least[i] == 0 == one.value:
                    raise sensors.zero_sigma(np.arange(len(sample.least), dtype=np.float64) - i)
                sample.timed.append(one)
            else:
                sample[i] = one.value
                sample.restarts += [i] * one.restarts
        return sample, intake

    def completed(self, window: Window) -> Window:
        """Return a window that ends in the sample, with its timed readings and its percentages."""
        if (sample := self.sample) is None:
            return window
        times, last = window.data[:, TIME], self._solver.builder.readings(window.data[-1])
        before = window.points[window.samples()[-2]]
        new = [(float(times[-1]), int(i)) for i in np.flatnonzero(last == last)]
        window = self.with_timed(window, sample)
        self.proportioned(window, [*new, *self.nodes], sample, before)
        return window

    def proportioned_again(self, window: Window) -> bool:
        """Renew the percent sigmas of the newest node if a jump was found there, and say so.

        They were a share of an estimate that had not jumped.
        """
        sample, newest = self.sample, window.data[-1]
        if sample is None or not (sample.share.any() and newest[self._stage.jump].any()):
            return False
        read = np.flatnonzero(~np.isnan(self._solver.builder.readings(newest)))
        new = [(float(newest[TIME]), int(i)) for i in read]
        self.proportioned(window, new, sample, window.points[-1])
        return True

    def with_timed(self, window: Window, sample: Sample) -> Window:
        """Return the window with those of the sample's timed readings that it reaches."""
        self.nodes = []
        for one in sample.timed:
            if reaches(window, self._start(one)):
                i = one.sensor
                sigma = max(sample.share[i] * abs(one.value), sample.least[i])
                window = placed(self._solver.builder, window, one, sigma)
                if i in sample.limits:
                    node = window.data[np.abs(window.data[:, TIME] - one.end).argmin()]
                    self._solver.builder.censor(node, {i: sample.limits[i]})
                self.nodes.append((one.end, i))
        return window

    def with_late(self, window: Window, stamp: float, row: list[float]) -> tuple[Window, list[int]]:
        """Return a new window with the readings of an earlier stamp, and the meters it misses.

        Raises:
            DataError: A reading is a counter's, or is there already.
        """
        sensors, builder = self._sensors, self._solver.builder
        sample = row if isinstance(row, Sample) else Sample(row, sensors)
        stamps = window.data[window.samples(), TIME]
        before = max(stamps[stamps < stamp - resolution(stamps)].tolist(), default=math.nan)
        given = [i for i in range(len(sensors.tags)) if not math.isnan(sample[i])]
        if counters := [sensors.tags[i] for i in given if sensors.total[i]]:
            raise DataError(
                f"The counter {listing(counters)} cannot be late. Give counts in order."
            )
        sample.timed = [timed(sensors, i, sample[i], stamp, before) for i in given]
        for one in sample.timed:
            same = np.abs(window.data[:, TIME] - one.end) <= resolution(window.data[:, TIME])
            if not np.isnan(builder.readings(window.data[same])[:, one.sensor]).all():
                raise DataError(
                    f"The reading of {sensors.tags[one.sensor]} for that time is there already. "
                    "Give each reading once, and replicates together as a list."
                )
        window = self.with_timed(window.copy(), sample)
        self.proportioned(window, self.nodes, sample, window.points[-1])
        return window, [i for i in given if all(i != sensor for _, sensor in self.nodes)]

    def proportioned(
        self, window: Window, new: list[tuple[float, int]], sample: Sample, before: Floats
    ) -> None:
        """Make the percent sigmas of new readings a share of what one sweep estimates.

        They are not changed again, so a linear plant has the same answer under any horizon.
        """
        stage, solver, data = self._stage, self._solver, window.data
        if not (new := [pair for pair in new if sample.share[pair[1]]]):
            return
        times, sensors = map(np.array, zip(*new, strict=True))
        nodes = np.abs(data[:, TIME, None] - times).argmin(axis=0)
        readings, earlier = (
            data[nodes, stage.readings.start + sensors],
            before[stage.shown[sensors]],
        )

        def use(size: Floats) -> None:
            sigma = np.maximum(sample.share[sensors] * size, sample.least[sensors])
            data[nodes, stage.sigma.start + sensors] = sigma
            for node in set(nodes.tolist()):
                solver.builder.renew(data[node])

        use(cautious_size(earlier, readings))
        step = solver.descent.linearise(solver.problem(window), window.points)
        use(believed_size((window.points + step)[nodes, stage.read[sensors]], earlier, readings))

    def unused(self, sample: Sample, solved: bool) -> str:
        """Return a sentence on the timed readings that did not count, or ""."""
        counted = {i for _, i in self.nodes} if solved else set()
        self.nodes = []
        lost = [one.sensor for one in sample.timed if one.sensor not in counted]
        for i in lost if solved else list(self.intake.counters):
            self.intake.counters.pop(i, None)  # its restart may be lost too
        if not lost:
            return ""
        why = "it reaches back before the estimator's start" if solved else "the step failed"
        return f"The reading of {listing(self._sensors.tags[i] for i in lost)} was not used: {why}."

    def integrals(self, more: Mapping[int, int]) -> tuple[int, ...]:
        """Return how many integrals each meter has, or what `more` asks for by sensor."""
        own = self._sensors.added.selectors
        return tuple(
            max(len(own[i]), more.get(i, 0)) if i in own else 0
            for i in range(len(self._sensors.tags))
        )

    def doubled(self, sensor: int) -> tuple[int, ...]:
        """Return the same, with twice as many for this meter."""
        return self.integrals({sensor: 2 * len(self._sensors.added.selectors[sensor])})

    def needed_integrals(self, times: Floats, readings: Floats) -> tuple[int, ...]:
        """Return how many integrals each meter needs for these rows: one for each open period."""
        sensors, more = self._sensors, {}
        for i in sensors.added.selectors:
            read = ~np.isnan(values := readings[:, i])
            if sensors.held[i]:
                read[read] = np.diff(values[read], prepend=np.nan) != 0
            if sensors.period[i] < math.inf and len(ends := times[read]):
                first = np.searchsorted(ends, ends - sensors.period[i] - resolution(times))
                more[i] = int((np.arange(len(ends)) - first).max()) + 1
        return self.integrals(more)

    def get_state(self) -> dict[str, Any]:
        """Describe what is remembered, by tag."""
        tags = self._sensors.tags
        return {
            "recent_intervals": list(self.intervals),
            "integrals": {tags[i]: len(own) for i, own in self._sensors.added.selectors.items()},
            **self.intake.get_state(),
        }

    def set_state(self, state: dict[str, Any]) -> None:
        """Take up what `get_state` gave, on a new feeder. What is absent stays as when new."""
        self.intervals.extend(state.get("recent_intervals", ()))
        self.intake.set_state(state)

    def _start(self, one: Timed) -> float:
        return one.start if one.sensor in self._sensors.added.selectors else one.end
