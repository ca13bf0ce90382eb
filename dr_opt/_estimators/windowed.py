"""The interface that the moving horizon and the recursive filters share."""

import math
import time as clock
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError
from dr_opt._base.types import Floats
from dr_opt._estimators.base import Estimate
from dr_opt._estimators.findings import note
from dr_opt._estimators.frozen import FrozenSignals
from dr_opt._estimators.stored.integrals import with_more_integrals
from dr_opt._estimators.stored.window_state import (
    check_settings,
    restore_window_state,
    window_state,
)
from dr_opt._estimators.tracking import TrackingEstimator
from dr_opt._model.hold import held, moved_inputs
from dr_opt._model.operating import STOPPED
from dr_opt._model.readings import Readings
from dr_opt._model.samples import Sample, by_time, read_sample, stated_sigmas
from dr_opt._model.screening import Screened
from dr_opt._model.timebase import backwards
from dr_opt._problem.columns import TIME
from dr_opt._problem.placement import Overlap
from dr_opt._pyomo.plant import Plant
from dr_opt._results.history import OK


class WindowEstimator(TrackingEstimator):
    """Checks each sample, keeps the time and the held inputs, and stores its state."""

    _takes_limits = True

    def reset(self) -> None:
        """Forget every sample, and be as when new.

        Examples:
            >>> estimator.reset()
            >>> estimator.step(0, run.readings.loc[0]).status
            'ok'
        """
        super().reset()
        self._timebase = self._compiled.timebase()
        self._frozen = FrozenSignals(self._compiled.sensors.tags)
        self._newest: Floats | None = None
        """The data of the last sample."""
        self._time: Any = None
        self._first = 0.0

    def step(self, time: Any, readings: Readings) -> Estimate:
        """The estimate at `time`, after these readings. Bad input changes nothing.

        A tag may have a list of readings, which each count, and `"TAG sigma"` may give its sigma.
        """
        started = clock.perf_counter()
        screened = Screened()
        row = read_sample(self._compiled.columns, readings, screened)
        self._refresh()
        if self._newest is None:
            self._timebase.origin = None
        now = self._timebase(time)
        if self._newest is not None and not now > self._newest.item(TIME):
            raise backwards(time, self._time)
        if self._feeder.needed or isinstance(row, Sample):
            estimate = self._take_sorted(time, now, row, started)
        else:
            estimate = self._take_after_gap(time, now, row, started)
            self._frozen.watch(row, estimate)
        if not self._count and (caveats := self._caveats()):
            note(estimate, " ".join(caveats))
        self._time, self._count = time, self._count + (estimate.status != STOPPED)
        if screened.lost or screened.limits:
            note(estimate, " ".join(screened.notes(self._compiled.sensors.tags)))
        estimate.seconds = clock.perf_counter() - started
        return estimate

    def hold(self, inputs: Mapping[str, float]) -> None:
        """Replace the inputs that are held from the last sample on."""
        given = moved_inputs(self._compiled.columns, inputs)
        if self._newest is None:
            raise DataError("There is no sample to hold inputs from. Give them to the first step.")
        self._gather()
        columns = self._stage.held
        self._newest[columns] = held(given, self._newest[columns])
        if self._window is not None:
            self._window.data[-1, columns] = self._newest[columns]
        if self._divergence is not None:
            self._divergence.samples.data[-1, columns] = self._newest[columns]

    def get_state(self) -> dict[str, Any]:
        """Describe all that is needed to go on with the same numbers."""
        self._gather()
        return window_state(self)

    def set_state(self, state: dict[str, Any]) -> None:
        """Take up what `get_state` gave."""
        tags, stored = self._compiled.sensors.tags, state.get("meters", {}).get("integrals", {})
        integrals = tuple(stored.get(tag, 0) for tag in tags)
        if stored and integrals != self._feeder.integrals({}):
            check_settings(state["settings"], self._settings())
            self._build(integrals)
        restore_window_state(self, state)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self.plant, self._settings(), self.get_state())

    def _gather(self) -> None:
        """Bring the window up to date, if steps have been taken without it."""

    def _samples(self, frame: pd.DataFrame) -> Iterator[tuple[Any, dict[str, Any]]]:
        """A frame that begins where this estimator began, or earlier, starts it afresh."""
        columns, plain = self._compiled.columns, stated_sigmas(self._compiled.columns, frame)[0]
        rows = columns.rows(plain, Screened())
        times = self._compiled.timebase().increasing(frame.index, repeats=True)
        special = plain is not frame or frame.index.has_duplicates
        samples = iter(by_time(columns, frame)) if special else super()._samples(frame)
        if self._newest is not None and self._timebase(frame.index[0]) <= self._first:
            self.reset()
        if self._compiled.sensors.added.selectors:
            self._use_integrals(self._feeder.needed_integrals(times, rows))
        return samples

    def _use_integrals(self, integrals: tuple[int, ...]) -> None:
        """Go on with more integrals, for means whose periods overlap."""
        if integrals != self._feeder.integrals({}):
            state, before = self.get_state(), self._compiled
            self._build(integrals)
            if state["last_sample"] is not None:
                restore_window_state(self, with_more_integrals(state, before, self._compiled))

    def _take_sorted(self, time: Any, now: float, row: list[float], started: float) -> Estimate:
        """Take a sample whose readings have times or sigmas of their own."""
        sample, intake = self._feeder.sorted(now, row)
        try:
            estimate = self._take_after_gap(time, now, sample, started, intake.earliest(now))
        except Overlap as full:
            self._use_integrals(self._feeder.doubled(full.sensor))
            return self._take_sorted(time, now, row, started)
        self._feeder.intake, shown = intake, list(sample)
        if unused := self._feeder.unused(sample, estimate.route != "prediction"):
            note(estimate, unused)
        for one in sample.timed:
            shown[one.sensor] = one.value
        for i in [*intake.counters, *sample.limits]:  # these may well stand still
            shown[i] = math.nan
        self._frozen.watch(shown, estimate)
        return estimate

    def _take_after_gap(
        self, time: Any, now: float, row: list[float], started: float, keep_from: float = math.inf
    ) -> Estimate:
        """Take a sample, after a blank one for each row that a gap before it lacks."""
        feeder, last = self._feeder, now if self._newest is None else self._newest.item(TIME)
        for blank in feeder.blank_times(last, now):
            self._slider.keep_from = feeder.intake.earliest(blank)
            self._take(None, blank, self._bridging(blank, now, row), started)
        self._slider.keep_from, feeder.sample = keep_from, row if isinstance(row, Sample) else None
        try:
            estimate = self._take(time, now, row, started)
        finally:
            feeder.sample = None
        if now > last:
            feeder.intervals.append(now - last)
        return estimate

    def _bridging(self, blank: float, now: float, row: list[float]) -> list[float]:
        """Give a blank row, in which each ramped input is on its way to its value in `row`."""
        columns, last = self._compiled.columns, self._newest
        bridge = columns.blank.copy()
        assert last is not None
        for one in self._compiled.courses.ramps:
            place, before = columns.split + one.input, last[self._stage.held][one.input]
            bridge[place] = float(np.interp(blank, [last[TIME], now], [before, row[place]]))
        return bridge

    def _refresh(self) -> None:
        """New constants count from the last sample on: the window's past stays as it was."""
        if self._setting.refresh() and self._window is not None:
            self._gather()
            stage = self._stage
            constants = self._setting.constants[
                len(self._compiled.inputs) : stage.selectors.start - stage.constants.start
            ]
            if stage.states:
                self._window.data[-1, stage.inputs.stop : stage.selectors.start] = constants

    def _take(self, time: Any, now: float, row: list[float], started: float) -> Estimate:
        """Take a sample. If Ctrl-C interrupts that, the same sample can be given again."""
        before = self._window, self._arrival, self._newest, self._divergence
        try:
            return self._solve_sample(time, now, row, started)
        except (KeyboardInterrupt, Overlap):
            self._window, self._arrival, self._newest, self._divergence = before
            raise

    def _solve_sample(self, time: Any, now: float, row: list[float], started: float) -> Estimate:
        """Build the data of a sample from its row, and estimate the plant there."""
        sample = self._solver.builder.sample(now, row, self._newest)
        deadline = started + (self._solver.method.time_limit or math.inf)
        if self._newest is None:
            self._first = now
        self._newest = sample
        with np.errstate(all="ignore"), self._solver.threads():
            estimate = self._track(time, sample, deadline)
        if self._solver.coordinates.needed and self._window and estimate.status == OK:
            self._solver.coordinates.keep(self._count, self._window.points[-1], sample)
        return estimate


def _rebuild(kind: Any, plant: Plant, settings: dict[str, Any], state: dict[str, Any]) -> Any:
    estimator = kind(plant, **settings)
    estimator.set_state(state)
    return estimator
