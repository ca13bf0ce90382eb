"""Turns rows as they are stamped into readings of the plant, each at its own time.

Repeats of a held result are dropped, a delayed reading moves back, a mean gets its period, and a
counter is counted from where it last restarted. Every job takes its rows through here.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from dr_opt._model.sensors import Sensors

_FALL = 5 * math.sqrt(2)
"""A counter has restarted if it falls by this many sigmas, which is five of the difference of two
readings. Noise does that once in three million rows."""


class Timed(NamedTuple):
    """One reading of a meter that has a delay, a period, a counter or a hold."""

    sensor: int
    value: float
    """For a counter, what it has gained."""
    start: float
    end: float
    """The time that it speaks of; for a mean, the period. A counter's starts at its last."""
    restarts: bool = False
    """Whether it is a counter's first, or its first after a rollover or a reset."""


def timed(sensors: Sensors, sensor: int, value: float, stamp: float, before: float) -> Timed:
    """Return the reading of a meter that is no counter, from its stamp and the one before."""
    delay, period = float(sensors.delay[sensor]), float(sensors.period[sensor])
    start = before if period == math.inf else stamp - period
    return Timed(sensor, value, start - delay, stamp - delay)


@dataclass
class Intake:
    """What is remembered from row to row. Give the rows to `take` in order."""

    sensors: Sensors
    rates: bool = False
    """Whether a counter's gain is wanted since its last reading, and not since its restart."""
    stamp: float = math.nan
    """Of the last row."""
    before: float = math.nan
    """The last stamp that was earlier than that."""
    last: dict[int, float] = field(default_factory=dict)
    """By sensor, the last number of a held meter."""
    counters: dict[int, tuple[float, float, float, float]] = field(default_factory=dict)
    """By sensor: the count at its restart, its last count, the time of that, and the count from
    which it has only just fallen."""

    def copy(self) -> "Intake":
        return replace(self, last=dict(self.last), counters=dict(self.counters))

    def take(self, stamp: float, readings: Any) -> list[Timed]:
        """Return the new readings that the timed meters have in this row."""
        sensors, found = self.sensors, []
        if stamp != self.stamp:
            self.before, self.stamp = self.stamp, stamp
        for i in sensors.timed:
            value = float(readings[i])
            if math.isnan(value) or value == self.last.get(i):
                continue
            if sensors.held[i]:
                self.last[i] = value
            if sensors.total[i]:
                found.append(self._count(i, value, stamp - float(sensors.delay[i])))
            else:
                found.append(timed(sensors, i, value, stamp, self.before))
        return found

    def earliest(self, time: float) -> float:
        """Return the earliest time of which a row after `time` can speak."""
        sensors = self.sensors
        starts = np.where(sensors.period == math.inf, self.stamp, time - sensors.period)
        return float(np.fmin.reduce(starts - sensors.delay, initial=time))

    def get_state(self) -> dict[str, Any]:
        """Describe what is remembered, by tag."""
        tags = self.sensors.tags
        return {
            "last_stamp": None if math.isnan(self.stamp) else self.stamp,
            "held_results": {tags[i]: value for i, value in self.last.items()},
            "counters": {tags[i]: list(counter) for i, counter in self.counters.items()},
        }

    def set_state(self, state: dict[str, Any]) -> None:
        """Take up what `get_state` gave. What is absent stays as when new."""
        position = self.sensors.position
        self.stamp = math.nan if state.get("last_stamp") is None else state["last_stamp"]
        self.last = {position[tag]: y for tag, y in state.get("held_results", {}).items()}
        self.counters = {position[tag]: tuple(c) for tag, c in state.get("counters", {}).items()}

    def _count(self, i: int, count: float, time: float) -> Timed:
        """A counter that falls and is back at once has only dropped out, so it restarts twice."""
        base, last, since, fallen = self.counters.get(i, (count, math.inf, time, math.inf))
        falls = count < last - _FALL * self.sensors.least[i]
        if restarts := falls or count >= fallen - _FALL * self.sensors.least[i]:
            base = count
        self.counters[i] = base, count, time, last if falls else math.inf
        return Timed(i, count - (last if self.rates else base), since, time, bool(restarts))
