"""Sorts the entries of the data into readings, limits, and numbers that are no readings."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np

from dr_opt._base.errors import ResultWarning, listing
from dr_opt._base.limits import AT_LEAST, AT_MOST, OVERLOAD, STAND_INS, Limit
from dr_opt._base.types import Bools, Floats

_OVERSHOOT = 0.1
"""How far beyond its range a saturated meter may read, as a share of the span. A current loop
saturates within 4 % of its ends, and the rest is room for noise and rounding."""


class Screened:
    """What was taken out of some rows, which hold NaN in its place."""

    def __init__(self) -> None:
        self.limits: dict[tuple[int, int], Limit] = {}
        """By row and sensor."""
        self.lost: list[tuple[str, str]] = []
        """The label of each number that is no reading, and the reason."""
        self.early: list[str] = []
        """The tag of each reading that speaks of a time before the start."""

    def by_row(self) -> dict[int, dict[int, Limit]]:
        """Group the limits by row, and then by sensor."""
        rows: dict[int, dict[int, Limit]] = {}
        for (row, sensor), limit in self.limits.items():
            rows.setdefault(row, {})[sensor] = limit
        return rows

    def notes(self, tags: Sequence[str]) -> list[str]:
        """Count each kind, in a sentence each."""
        notes = self._lost_notes()
        if self.early:
            counts = listing(f"{tag} ({n:,} ×)" for tag, n in Counter(self.early).items())
            notes.append(f"Not used, as it reaches back before the start: {counts}.")
        if self.limits:
            notes.append(f"Read only as a limit: {self._counted(tags)}.")
        return notes

    def warn(self, tags: Sequence[str] | None = None) -> None:
        """Warn of what was lost. A job that cannot use limits gives the tags, to warn of those."""
        notes = self._lost_notes()
        if tags is not None and self.limits:
            notes.append(f"Read only as a limit, and left out here: {self._counted(tags)}.")
        for sentence in notes:
            warnings.warn(sentence, ResultWarning, stacklevel=4)

    def _lost_notes(self) -> list[str]:
        if not self.lost:
            return []
        counts = (f"{label} ({n:,} × {why})" for (label, why), n in Counter(self.lost).items())
        return [f"{len(self.lost):,} number(s) are no readings, and left out: {listing(counts)}."]

    def _counted(self, tags: Sequence[str]) -> str:
        counts = Counter((sensor, limit) for (_, sensor), limit in self.limits.items())
        return listing(
            f"{tags[i]} {limit}" + f" ({n:,} ×)" * (n > 1) for (i, limit), n in counts.items()
        )


class Screen:
    """Judges the numbers of one column of the data, by its meter's range if it has one."""

    def __init__(self, span: tuple[float, float] | None, stand_ins: Sequence[float]) -> None:
        self.low, self.high = span or (-OVERLOAD, OVERLOAD)
        self.stand_ins = frozenset([*STAND_INS, *stand_ins])

    def unusual(self, values: Floats) -> Bools:
        """Mark the numbers that `judged` must see."""
        outside = (values <= self.low) | (values >= self.high)
        return np.asarray(outside | np.isin(values, list(self.stand_ins)))

    def judged(self, value: float) -> float | Limit | str:
        """Return a reading as it is, a saturated one as a limit, or why it is no reading."""
        if value in self.stand_ins or abs(value) >= OVERLOAD:
            return f"{value:g}"
        if self.low < value < self.high or math.isnan(value):
            return value
        margin = _OVERSHOOT * (self.high - self.low)
        if not self.low - margin <= value <= self.high + margin:
            return "far outside its range"
        return Limit(AT_MOST, self.low) if value <= self.low else Limit(AT_LEAST, self.high)
