"""Turns what a server shows at each poll into samples, by the source time stamps."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

from dr_opt._base.errors import listing
from dr_opt._live.stream import Sample, Stream


class Point(NamedTuple):
    """A good reading, and when it was taken, in seconds since 1970."""

    value: float
    stamp: float


@dataclass(frozen=True)
class Sampler:
    """A reading is new if its stamp is later than the one that the stream marked for its tag.

    Attributes:
        together: Seconds within which stamps belong to one sample.
        max_age: Seconds for which a reading stands for the present.
    """

    stream: Stream
    together: float
    max_age: float

    def samples(self, points: dict[str, Point], faults: dict[str, str]) -> list[Sample]:
        """What has not been counted yet, oldest first. `faults` says why a tag has no point."""
        marks, last = self.stream.memory.marks, self.stream.memory.last
        new = {tag: one for tag, one in points.items() if one.stamp > marks.get(tag, 0.0)}
        if not new:
            return []
        newest = max(point.stamp for point in points.values())
        old = {
            tag: one
            for tag, one in points.items()
            if tag not in self.stream.inputs and newest - one.stamp > self.max_age
        }
        stale = faults | dict.fromkeys(old, f"older than {self.max_age:g} s")
        if not self.stream.engine.in_time:
            late = {tag: one for tag, one in old.items() if tag in new and last is not None}
            now = {tag: one for tag, one in points.items() if tag not in old}
            present = [_sample(newest, now, stale, old)] if last is None or newest > last else []
            return [*self._late(late, self.max_age), *present]
        if last is None:
            return [_sample(newest, {t: one for t, one in new.items() if t not in old}, stale, old)]
        late = {
            t: one for t, one in new.items() if one.stamp <= last and t not in self.stream.inputs
        }
        ahead = {tag: one for tag, one in new.items() if tag not in late}
        return [*self._late(late, self.together), *self._ahead(ahead, last, faults)]

    def _ahead(self, points: dict[str, Point], last: float, faults: dict[str, str]) -> list[Sample]:
        """An input that changed before the last sample, unknown to it, holds from the next."""
        overdue = {tag: one for tag, one in points.items() if one.stamp <= last}
        groups = self._groups({tag: one for tag, one in points.items() if tag not in overdue})
        return [_sample(time, group | overdue, faults) for time, group in groups]

    def _late(self, points: dict[str, Point], within: float) -> list[Sample]:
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
) -> Sample:
    left_out = listing(f"{tag} ({why})" for tag, why in faults.items())
    return Sample(
        datetime.fromtimestamp(time, UTC),
        {tag: point.value for tag, point in points.items()},
        marks={tag: point.stamp for tag, point in (points | (passed_over or {})).items()},
        note=left_out and f"Not read: {left_out}.",
    )
