"""What a simulated plant's meters show: their delays, means and counts, and their errors."""

import math
from bisect import bisect_right
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._linalg.quick import some
from dr_opt._model.compiled import Compiled
from dr_opt._model.intake import timed
from dr_opt._model.meter_unknowns import gauss_markov
from dr_opt._problem.stage import Stage


class Moment(NamedTuple):
    """The simulated plant as it left a sample."""

    time: float
    point: Floats
    data: Floats
    sums: Floats
    """Of a steady-state plant, which has no integrals: that of each sensor's quantity so far."""


class Instruments:
    """Keeps as much of the past as the meters need. Without `random`, they have no errors.

    Args:
        follow: Gives the point at a time, from the last moment before it.
    """

    def __init__(
        self,
        compiled: Compiled,
        random: np.random.Generator | None,
        follow: Callable[[Moment, float], Floats],
    ) -> None:
        self._compiled, self._stage, self._follow = compiled, compiled.part(Stage), follow
        self._sensors = sensors = compiled.sensors
        self._random, self._past = random, list[Moment]()
        self._mixing = np.linalg.cholesky(sensors.correlation.toarray())
        self._stamp, self._errors = math.nan, np.zeros(len(sensors.read))
        self._start, self._lasting = math.inf, np.zeros(len(sensors.read))
        if random is not None and sensors.has_systematic:
            self._lasting = random.spawn(1)[0].standard_normal(len(sensors.read))
        self._reach = np.max(sensors.delay + np.nan_to_num(sensors.period, posinf=0), initial=0.0)
        self._ones = np.ones(len(sensors.read))
        self._ranges = [(i, m.range) for i, m in enumerate(compiled.declared.meters) if m.range]
        self._backward = not (compiled.dynamic or compiled.drift)
        """Whether a mean belongs to the row that ends it, as for rows that stand alone."""

    def leave(self, time: float, point: Floats, data: Floats) -> None:
        """Note the plant as it leaves a sample."""
        if self._sensors.timed:
            self._past.append(now := self._moment(time, point, data))
            earliest = np.fmin(now.time, self._stamp) - self._reach
            del self._past[: max(bisect_right(self._past, earliest, key=_time) - 1, 0)]

    def read(self, time: float, point: Floats, data: Floats) -> Floats:
        """Return each sensor's reading; NaN where it would speak of a time before the start."""
        sensors, shown = self._sensors, point[self._stage.read]
        spans = self._ones.copy()
        """What an error of offset is multiplied by: for a counter, the time it has counted."""
        moments = [*self._past, self._moment(time, point, data)] if sensors.timed else []
        for i in sensors.timed:
            _, _, start, end, _ = timed(sensors, i, 0.0, time, self._stamp)
            value, integral = self._at(moments, end, i)
            if sensors.total[i]:
                value, spans[i] = integral, end - self._start
            elif sensors.period[i]:
                value = (integral - self._at(moments, start, i)[1]) / (end - start)
            shown[i] = value
        if self._random is not None:
            if sensors.has_systematic:
                lasting = sensors.gain_sigma * shown + sensors.offset_sigma * spans
                shown += self._lasting * lasting
            shown += sensors.sigma(shown) * self._noise(self._random, time)
        self._stamp = time
        for i, span in self._ranges:
            shown[i] = np.clip(shown[i], *span)
        return shown

    def _noise(self, random: np.random.Generator, time: float) -> Floats:
        """The random errors, in sigmas."""
        errors, persistence = random.standard_normal(len(self._errors)), self._sensors.persistence
        if some(persistence) and not math.isnan(self._stamp):
            own = persistence > 0
            retention, noise = gauss_markov(time - self._stamp, persistence[own])
            errors[own] = retention * self._errors[own] + noise * errors[own]
        self._errors = errors
        return np.asarray(self._mixing @ errors)

    def _moment(self, time: float, point: Floats, data: Floats) -> Moment:
        self._start = min(self._start, time)
        sums, read = np.zeros(len(self._errors)), self._stage.read
        if self._past:
            last = self._past[-1]
            sums = last.sums + (point if self._backward else last.point)[read] * (time - last.time)
        return Moment(time, point.copy(), data.copy(), sums)

    def _at(self, moments: list[Moment], time: float, sensor: int) -> tuple[float, float]:
        """A sensor's quantity at a time, and its integral up to then."""
        slack = 1e-6 * (moments[-1].time - moments[0].time) / len(moments)
        if not time >= moments[0].time - slack:
            return math.nan, math.nan
        k = bisect_right(moments, time + slack, key=_time) - 1
        moment, stage = moments[k], self._stage
        on_it = time <= moment.time + slack
        point = moment.point if on_it or not self._compiled.dynamic else self._follow(moment, time)
        value = float(point[stage.read[sensor]])
        if integrals := self._sensors.added.integrals.get(sensor):
            return value, float(point[stage.column[integrals[0]]])
        if on_it:
            return value, float(moment.sums[sensor])
        ends = moments[k : k + 2]
        return value, float(np.interp(time, list(map(_time, ends)), [e.sums[sensor] for e in ends]))


def _time(moment: Moment) -> float:
    return moment.time
