"""Reconciliation over a window that slides with the samples."""

import math
import time as clock
import warnings
from numbers import Integral
from typing import Any, get_args

import numpy as np
import pandas as pd

from dr_opt._base.choices import Arrival, Loss, Route
from dr_opt._base.deadline import check_time_limit
from dr_opt._base.errors import DataError, ModelError, ResultWarning, check_choice, listing
from dr_opt._base.parallel import Progress
from dr_opt._estimators.base import Estimate
from dr_opt._estimators.findings import note
from dr_opt._estimators.smoothing import Archive
from dr_opt._estimators.tracking import RESTART
from dr_opt._estimators.windowed import WindowEstimator
from dr_opt._inference.window_solver import Method
from dr_opt._model.readings import Readings
from dr_opt._model.samples import read_sample
from dr_opt._model.screening import Screened
from dr_opt._model.switches import Switches
from dr_opt._problem.columns import TIME
from dr_opt._problem.placement import Overlap
from dr_opt._problem.window import Window
from dr_opt._problem.window_problem import Unsolved
from dr_opt._pyomo.plant import Plant
from dr_opt._results.history import History


def _whole(number: object) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool)


class MovingHorizon(WindowEstimator):
    """The best estimate over the last `horizon` intervals, within bounds and inequalities.

    Args:
        plant: The plant.
        horizon: The number of intervals in the window, which holds one sample more.
        arrival: "filter" sums up what has left the window; "none" forgets it.
        method: The solver route: "auto", "ipopt" or "pyomo".
        loss: "squares", or "huber" or "biweight" to discount readings that are far off.
        time_limit: Seconds after which a step gives up and returns the model's prediction.

    Raises:
        ModelError: `plant` is no `Plant`, or cannot be followed in time.
        DataError: An option cannot be used.

    Examples:
        >>> from dr_opt_models import cstr
        >>> plant, run = cstr.plant(), cstr.simulated(seed=0)
        >>> estimator = dr.MovingHorizon(plant, horizon=10)
        >>> estimator.run(run.readings.iloc[:20]).values.tail(1).round(1)
                A    T   A0   T0
        time
        47.5  0.2  4.6  6.5  3.5
    """

    def __init__(
        self,
        plant: Plant,
        horizon: int = 10,
        *,
        arrival: Arrival = "filter",
        method: Route = "auto",
        loss: Loss = "squares",
        time_limit: float | None = None,
    ) -> None:
        if not _whole(horizon) or horizon < 1:
            raise DataError(f"horizon={horizon!r} cannot be used: give a whole number, 1 or more.")
        check_time_limit(time_limit)
        check_choice("arrival", arrival, get_args(Arrival))
        check_choice("method", method, get_args(Route))
        check_choice("loss", loss, get_args(Loss))
        self._horizon, self._remembers = int(horizon), arrival == "filter"
        self._archive: Archive | None = None
        nodes = min(self._horizon, 30) + 1
        solving = Method(method, loss, nodes=nodes, time_limit=time_limit)
        super().__init__(plant, solving, self._horizon, self._remembers)
        if method == "pyomo" and self._compiled.part(Switches).jumps_with_unknowns:
            warnings.warn(
                "An IPOPT executable cannot hold a switch on a state or a parameter, so steps that "
                "cross one may fail or be inexact. Use method='auto' or 'ipopt'.",
                ResultWarning,
                stacklevel=2,
            )
        if method == "pyomo" and (integrals := self._compiled.sensors.added.integrals):
            raise ModelError(
                f"method='pyomo' cannot state the mean or the total that "
                f"{listing(self._compiled.sensors.tags[i] for i in integrals)} reads. "
                "Use method='auto' or 'ipopt'."
            )
        if time_limit and (method == "ipopt" or (method == "auto" and self._setting.bounded)):
            from dr_opt._solve.window.ipopt import prepared

            program = prepared(self._compiled, self._horizon + 1, nodes, time_limit)
            program.ipopt.prepared(warm=True)  # so that no step spends its time on building
            if self._stage.linear:
                _ = program.quadratic

    @property
    def horizon(self) -> int:
        """The number of intervals in the window."""
        return self._horizon

    def late(self, time: Any, readings: Readings) -> Estimate:
        """Place readings at the earlier `time` at which they were sampled, as from a laboratory.

        If they are older than the window they cannot be used: a `ResultWarning` and the estimate's
        message say so.

        Args:
            time: When they were sampled. For a meter with a `delay` or an `average`, it is the
                stamp that `step` would have been given.
            readings: Numbers by tag.

        Returns:
            The newest estimate again, with these readings.

        Raises:
            DataError: `time` is after the last sample, or a reading cannot be used.

        Examples:
            >>> estimate = estimator.late(41.0, {"A": 0.16})
            >>> estimate.time, estimate.status
            (47.5, 'ok')
        """
        started, columns = clock.perf_counter(), self._compiled.columns
        row = read_sample(columns, readings, screened := Screened())
        screened.warn()
        if not np.isnan(row[columns.split :]).all():
            raise DataError(
                "An input cannot arrive late. Give inputs with the sample of their time."
            )
        if self._window is None or self._timebase(time) > self._window.data[-1, TIME]:
            raise DataError(f"{time} is later than the last sample, so it is not late. Use step.")
        self._refresh()
        tags = self._compiled.sensors.tags
        given = [tag for tag, one in zip(tags, row, strict=False) if not math.isnan(one)]
        try:
            with np.errstate(all="ignore"):
                window, old = self._feeder.with_late(self._window, self._timebase(time), row)
        except Overlap as full:
            self._use_integrals(self._feeder.doubled(full.sensor))
            return self.late(time, readings)
        estimate = self._again(window, started + (self._solver.method.time_limit or math.inf))
        unused = ""
        if estimate.route == "prediction":
            unused = f"The reading of {listing(given)} sampled at {time} was not used."
        elif old:
            unused = (
                f"The reading of {listing(tags[i] for i in old)} sampled at {time} is older than "
                "the window and was not used. Lengthen the horizon."
            )
        if unused:
            note(estimate, unused)
            warnings.warn(unused, ResultWarning, stacklevel=2)
        estimate.seconds = clock.perf_counter() - started
        return estimate

    def run(
        self, frame: pd.DataFrame, *, smooth: bool = False, progress: Progress | None = None
    ) -> History:
        """Step through the rows of a frame. All are checked before the first is used.

        Args:
            frame: Time as the index, and a column for each tag and input. NaN means not read.
            smooth: Let every estimate use the later readings too. That is for offline work: it is
                more accurate than anything that could have been known at the time.
            progress: Called with the number of samples done and their total.

        Returns:
            The estimate of each sample, with the meters' `innovations`.

        Raises:
            DataError: The times do not increase, or a column or a reading cannot be used.

        Examples:
            >>> history = dr.MovingHorizon(plant).run(run.readings.iloc[:20], smooth=True)
            >>> history.values.head(1).round(1)
                    A    T   A0   T0
            time
            0.0   0.2  4.6  6.5  3.5
        """
        if not smooth:
            return super().run(frame, progress=progress)
        self._archive = archive = Archive()
        try:
            filtered = super().run(frame, progress=progress)
        finally:
            self._archive = None
        return archive.smoothed(self._setting, self._solver.method, filtered)

    def _again(self, window: Window, deadline: float) -> Estimate:
        """The newest estimate from this window, or as it was if that cannot be solved."""
        assert self._window is not None
        before = self._window
        with np.errstate(all="ignore"), self._solver.threads():
            try:
                return self._accept(self._time, *self._solve(window, deadline))
            except Unsolved as failure:
                newest = before.points[-1], before.data[-1], before.variances
                estimate = self._findings.estimate(self._time, *newest)
                estimate.status, estimate.route = failure.status, "prediction"
                note(estimate, str(failure))
                return estimate

    def _take(self, time: Any, now: float, row: list[float], started: float) -> Estimate:
        estimate = super()._take(time, now, row, started)
        if self._archive is not None:
            row_time = None if time is None else now
            self._archive.keep(self._window, row_time, estimate.route == RESTART)
        return estimate

    def _settings(self) -> dict[str, Any]:
        method = self._solver.method
        return {
            "horizon": self._horizon,
            "arrival": "filter" if self._remembers else "none",
            "method": method.route,
            "loss": method.loss,
            **({} if method.time_limit is None else {"time_limit": method.time_limit}),
        }
