"""Turns what a server shows at each poll into samples, by its two time stamps.

By OPC UA Part 4, the source stamp marks a value's last change, and the server stamp the last time
at which the value was known to hold. So an instrument that reads steadily has an old source stamp
and a fresh server stamp. So has a laboratory's last result, which only `held` tells apart.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from dr_opt._base.errors import listing
from dr_opt._live.stream import Incoming, Stream


class Point(NamedTuple):
    """A good reading with its source stamp and its server stamp, in seconds since 1970."""

    value: float
    stamp: float
    confirmed: float = 0.0


@dataclass
class Sampler:
    """A change makes a sample, and the steady values that the server has confirmed join it.

    A reading has changed if its source stamp is later than the one that the stream marked for it.

    Attributes:
        together: Seconds within which stamps belong to one sample.
        max_age: Seconds for which a reading stands for the present. If nothing changes for half as
            long, the steady values make a sample by themselves.
    """

    stream: Stream
    together: float
    max_age: float
    _held: set[str] = field(init=False)
    _used: dict[str, float] = field(default_factory=dict)
    """For each tag, the server stamp that it had when it was last counted."""
    _sampled: float | None = None
    """The newest server stamp when the last sample was made."""

    def __post_init__(self) -> None:
        meters = self.stream.engine.plant.meters
        self._held = {meter.tag for meter in meters if meter.held}

    def samples(self, points: dict[str, Point], faults: dict[str, str]) -> list[Incoming]:
        """What has not been counted yet, oldest first. `faults` says why a tag has no point."""
        if not points:
            return []
        # A held result says nothing of the time since it was taken.
        points = {t: Point(*one[:2]) if t in self._held else one for t, one in points.items()}
        present = max(max(one.stamp, one.confirmed) for one in points.values())
        old = {
            tag: one
            for tag, one in points.items()
            if tag not in self.stream.inputs
            and present - max(one.stamp, one.confirmed) > self.max_age
        }
        aged = [tag for tag in old if tag not in self._held]
        stale = faults | dict.fromkeys(aged, f"older than {self.max_age:g} s")
        if self._sampled is None:
            self._sampled = present
        samples = self._changes(points, old, faults, stale)
        if not samples and present - self._sampled >= self.max_age / 2:
            samples = self._unchanged(points, old, stale, present)
        for sample in samples:
            self._sampled = present
            self._used |= {tag: points[tag].confirmed for tag in sample.readings}
        return samples

    def _changes(
        self,
        points: dict[str, Point],
        old: dict[str, Point],
        faults: dict[str, str],
        stale: dict[str, str],
    ) -> list[Incoming]:
        marks, last = self.stream.memory.marks, self.stream.memory.last
        new = {tag: one for tag, one in points.items() if one.stamp > marks.get(tag, 0.0)}
        if not new:
            return []
        fresh = {tag: one for tag, one in points.items() if tag not in old}
        newest = max(point.stamp for point in points.values())
        if not self.stream.engine.in_time:
            late = {tag: one for tag, one in old.items() if tag in new and last is not None}
            now = {tag: one for tag, one in fresh.items() if tag in new or tag not in self._held}
            if last is not None and newest <= last:  # a change that reached the server late
                newest = max((fresh[tag].confirmed for tag in new if tag in fresh), default=last)
            present = [_sample(newest, now, stale, old)] if last is None or newest > last else []
            return [*self._late(late, self.max_age), *present]
        if last is None:
            return [_sample(newest, fresh, stale, old)]
        late = {
            t: one for t, one in new.items() if one.stamp <= last and t not in self.stream.inputs
        }
        ahead = {tag: one for tag, one in new.items() if tag not in late}
        steady = {t: one for t, one in fresh.items() if t not in new and self._stands(t, one, last)}
        return [*self._late(late, self.together), *self._ahead(ahead, steady, last, faults)]

    def _unchanged(
        self, points: dict[str, Point], old: dict[str, Point], stale: dict[str, str], time: float
    ) -> list[Incoming]:
        """The sample of a plant in which nothing has changed, if the server vouches for that."""
        last = self.stream.memory.last or 0.0
        now = {t: one for t, one in points.items() if t not in old and t not in self._held}
        steady = {tag: one for tag, one in now.items() if self._stands(tag, one, last)}
        if not steady or time <= last:
            return []
        return [_sample(time, steady if self.stream.engine.in_time else now, stale)]

    def _stands(self, tag: str, point: Point, last: float) -> bool:
        """Whether the server has confirmed an unchanged reading since it was last counted."""
        since = max(last, self._used.get(tag, point.stamp + self.together))
        return tag not in self.stream.inputs and point.confirmed > since

    def _ahead(
        self,
        points: dict[str, Point],
        steady: dict[str, Point],
        last: float,
        faults: dict[str, str],
    ) -> list[Incoming]:
        """An input that changed before the last sample, unknown to it, holds from the next."""
        overdue = {tag: one for tag, one in points.items() if one.stamp <= last}
        groups = self._groups({tag: one for tag, one in points.items() if tag not in overdue})
        if groups:
            groups[-1][1].update(steady)
        return [_sample(time, group | overdue, faults) for time, group in groups]

    def _late(self, points: dict[str, Point], within: float) -> list[Incoming]:
        return [
            _sample(self.stream.room_near(time, group, within), group, {})
            for time, group in self._groups(points)
        ]

    def _groups(self, points: dict[str, Point]) -> list[tuple[float, dict[str, Point]]]:
        """Points that were taken together, under the newest of their stamps."""
        groups: list[tuple[float, dict[str, Point]]] = []
        for tag, point in sorted(points.items(), key=lambda item: -item[1].stamp):
            if not groups or groups[-1][0] - point.stamp > self.together:
                groups.append((point.stamp, {}))
            groups[-1][1][tag] = point
        return groups[::-1]


def _sample(
    time: float,
    points: dict[str, Point],
    faults: dict[str, str],
    passed_over: dict[str, Point] | None = None,
) -> Incoming:
    left_out = listing(f"{tag} ({why})" for tag, why in faults.items())
    return Incoming(
        datetime.fromtimestamp(time, UTC),
        {tag: point.value for tag, point in points.items()},
        marks={tag: point.stamp for tag, point in (points | (passed_over or {})).items()},
        note=left_out and f"Not read: {left_out}.",
    )
