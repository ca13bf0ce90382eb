"""What a stream remembers, so that it counts no reading twice."""

import math
from dataclasses import dataclass, field
from typing import Any

_LEAP = 1000
_STORED = {
    "time_kind": "kind",
    "last_time": "last",
    "last_time_given": "written",
    "last_counted": "question",
    "last_answer": "answer",
    "counted": "recent",
    "forgotten_until": "floor",
    "doubted_time": "leap",
    "source_stamps": "marks",
}
"""For each key of a stream's checkpoint (docs/checkpoints.md), the attribute that holds it."""


@dataclass
class Memory:
    """Times are numbers, or seconds since 1970.

    Attributes:
        kind: How the times are written; it must not change.
        last: The time of the newest sample,
        written: and that time as its answer gave it.
        question: The time and readings that were counted last,
        answer: and the answer to them.
        recent: The readings that were counted, by their time.
        floor: The latest time that has been forgotten.
        leap: The time of a sample that was doubted as too far ahead, if it was the last one seen.
        marks: For each tag of an OPC UA server, the stamp of its newest reading.
    """

    kind: str | None = None
    last: float | None = None
    written: float | str | None = None
    question: list[Any] = field(default_factory=list)
    answer: dict[str, Any] = field(default_factory=dict)
    recent: dict[float, dict[str, float]] = field(default_factory=dict)
    floor: float = -math.inf
    leap: float | None = None
    marks: dict[str, float] = field(default_factory=dict)

    def stored(self) -> dict[str, Any]:
        """Describe the memory under the keys of a checkpoint."""
        return {key: getattr(self, attribute) for key, attribute in _STORED.items()}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Memory":
        """Build the memory that `stored` described."""
        return cls(**{attribute: state[key] for key, attribute in _STORED.items()})

    def count(self, time: float, readings: dict[str, float], capacity: int) -> None:
        self.recent[time] = self.recent.get(time, {}) | readings
        while len(self.recent) > capacity:
            oldest = min(self.recent)
            self.floor = max(self.floor, oldest)
            del self.recent[oldest]

    def is_leap(self, time: float) -> bool:
        """Whether a time is so far ahead that a slip is likely, and no sample has confirmed it.

        Believing it would make every later sample seem old.
        """
        last = self.last
        if last is None or (self.leap is not None and time > self.leap):
            return False
        past = [one for one in self.recent if one <= last]
        return len(past) >= 10 and time - last > _LEAP * (last - min(past)) / (len(past) - 1)
