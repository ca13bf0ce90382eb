"""Reconciliation over a window that slides with the samples."""

import math
import time as clock
import warnings
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.deadline import check_time_limit
from dr_opt._base.errors import DataError, ResultWarning, check_choice, listing
from dr_opt._base.parallel import Progress
from dr_opt._estimators.base import Estimate
from dr_opt._estimators.findings import note
from dr_opt._estimators.smoothing import Archive
from dr_opt._estimators.tracking import RESTART
from dr_opt._estimators.windowed import WindowEstimator
from dr_opt._inference.losses import LOSSES
from dr_opt._inference.window_solver import Method
from dr_opt._model.readings import Readings
from dr_opt._model.switches import Switches
from dr_opt._problem.columns import TIME
from dr_opt._problem.window import Window
from dr_opt._problem.window_problem import Unsolved
from dr_opt._pyomo.plant import Plant
from dr_opt._results.history import History
from dr_opt._solve.ipopt import METHODS


def _whole(number: object) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool)


class MovingHorizon(WindowEstimator):
    """The best estimate over the last `horizon` intervals, within bounds and inequalities.

    Args:
        plant: The plant.
        horizon: The number of intervals in the window, which holds one sample more.
        arrival: "filter" sums up what has left the window; "none" forgets it.
        method: "auto", "ipopt" or "pyomo".
        loss: "squares", or "huber" or "biweight" to discount readings that are far off.
        time_limit: Seconds after which a step gives up and returns the model's prediction.
    """

    def __init__(
        self,
        plant: Plant,
        horizon: int = 10,
        *,
        arrival: str = "filter",
        method: str = "auto",
        loss: str = "squares",
        time_limit: float | None = None,
    ) -> None:
        if not _whole(horizon) or horizon < 1:
            raise DataError(f"horizon={horizon!r} cannot be used: give a whole number, 1 or more.")
        check_time_limit(time_limit)
        check_choice("arrival", arrival, ("filter", "none"))
        check_choice("method", method, METHODS)
        check_choice("loss", loss, LOSSES)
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

        Returns the newest estimate again, with them. If they are older than the window they cannot
        be used: a `ResultWarning` and the estimate's message say so.
        """
        started, columns = clock.perf_counter(), self._compiled.columns
        row = np.array(columns.row(readings))
        if not np.isnan(row[columns.split :]).all():
            raise DataError(
                "An input cannot arrive late. Give inputs with the sample of their time."
            )
        if self._window is None or self._timebase(time) > self._window.data[-1, TIME]:
            raise DataError(f"{time} is later than the last sample, so it is not late. Use step.")
        self._refresh()
        tags = self._compiled.sensors.tags
        given, sampled = np.flatnonzero(~np.isnan(row[: len(tags)])), self._timebase(time)
        what = f"The reading of {listing(tags[i] for i in given)} sampled at {time}"
        unused = ""
        if sampled < self._window.data[0, TIME]:
            window = self._window.copy()
            unused = f"{what} is older than the window and was not used. Lengthen the horizon."
        else:
            window, node = self._solver.builder.split(self._window, sampled)
            present = self._solver.builder.readings(window.data[node])
            if not np.isnan(present[given]).all():
                raise DataError(f"{what} is there already. Give each reading once.")
            present[given] = row[given]
            self._solver.builder.read(window.data[node], present)
        estimate = self._again(window, started + (self._solver.method.time_limit or math.inf))
        if estimate.route == "prediction":
            unused = f"{what} was not used."
        if unused:
            note(estimate, unused)
            warnings.warn(unused, ResultWarning, stacklevel=2)
        estimate.seconds = clock.perf_counter() - started
        return estimate

    def run(
        self, frame: pd.DataFrame, *, smooth: bool = False, progress: Progress | None = None
    ) -> History:
        """Step through the rows of a frame.

        With `smooth`, every estimate uses the later readings too. That is for offline work: it is
        more accurate than anything that could have been known at the time.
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
        with np.errstate(all="ignore"):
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
            self._archive.keep(self._window, now, estimate.route == RESTART)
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
