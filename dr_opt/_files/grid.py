"""Putting tags that were logged at different times on one even grid."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd

from dr_opt._base.choices import Rule
from dr_opt._base.errors import DataError, check_choice, listing
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._files.durations import Duration, Span
from dr_opt._files.guard import check_size
from dr_opt._files.words import note, option

_STATED = {
    "nearest": "its nearest reading",
    "last": "its last reading",
    "linear": "the line between its readings on either side",
    "mean": "the mean of its readings since the row before",
}


@dataclass(frozen=True)
class Grid:
    """The spacing of the rows, the rule that fills them, and how far a reading may reach."""

    every: Duration
    rule: Rule
    max_age: Duration | None

    @classmethod
    def of(
        cls, every: Span | None, rule: Rule | None, max_age: Span | None, unit: str | None
    ) -> "Grid | None":
        """Check the options; `unit` is the plant's unit of time."""
        if every is None:
            if rule is not None or max_age is not None:
                raise DataError(
                    f"rule and max_age belong to a grid. Add {option('every', '1min')}."
                )
            return None
        check_choice("rule", rule or "nearest", get_args(Rule))
        if rule == "mean" and max_age is not None:
            raise DataError("A mean is of the readings since the row before: leave out max_age.")
        age = None if max_age is None else Duration.of("max_age", max_age, unit)
        return cls(Duration.of("every", every, unit), rule or "nearest", age)

    def apply(
        self,
        frame: pd.DataFrame,
        breaks: Mapping[str, "pd.Index[Any]"],
        stepped: Collection[str],
        unit: str,
        source: str,
        marks: Sequence[pd.DataFrame] = (),
    ) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
        """The frame on the grid, and the `marks` of its limits, which are treated as it is.

        Args:
            breaks: The times at which each tag was logged as bad. No value is carried past one.
            stepped: Tags that are neither interpolated nor averaged, but take their last reading.
            unit: That of numeric times, or ''.
        """
        if frame.index.name != "time":
            raise DataError(
                f"{source} has no column of times to put on a grid. If its rows are evenly "
                f"spaced, say so with {option('interval', '1min')}."
            )
        axis = _Axis(frame.index, unit)
        step, times = axis.length(self.every), axis.numbers(frame.index)
        reach = step / 2 if self.rule == "nearest" else step
        reach = reach if self.max_age is None else axis.length(self.max_age)
        slack = 8 * float(np.spacing(np.abs(times).max() + step))  # the round-off of a time
        reach += 0 if self.max_age is None else 2 * slack  # a stated limit may be reached
        first, last = self._ends(times, step, slack)
        check_size(f"{source}, on that grid,", cells=(last - first + 1) * frame.shape[1])
        grid = np.asarray(np.arange(first, last + 1) * step, dtype=float)
        columns, repeats = {}, {}
        moved: list[dict[Any, Floats]] = [{} for _ in marks]
        for tag, column in frame.items():
            values = column.to_numpy(dtype=float)
            logged = ~np.isnan(values)
            if tag in breaks:
                logged |= frame.index.isin(breaks[str(tag)])
            series = _Series(times[logged], values[logged], slack)
            is_state = np.isin(values[~np.isnan(values)], (0, 1)).all()
            blends = self.rule in ("linear", "mean")
            rule = "last" if blends and (tag in stepped or is_state) else self.rule
            columns[tag], repeats[tag] = series.on(grid, rule, reach)
            for before, after in zip(marks, moved, strict=True):
                marked = _Series(times[logged], before[tag].to_numpy()[logged], slack)
                after[tag] = marked.on(grid, rule, reach)[0]
            repeats[tag] *= not is_state and tag not in stepped
        result = pd.DataFrame(columns, index=axis.index(grid))
        result.attrs = frame.attrs
        self._report(frame, result, repeats, reach / step, source)
        return result, [pd.DataFrame(one) for one in moved]

    def _ends(self, times: Floats, step: float, slack: float) -> tuple[int, int]:
        """The first and the last row, in steps from the origin."""
        low, high = (times[0] - slack) / step, (times[-1] - slack) / step
        if self.rule == "nearest":
            return int(np.ceil(low - 0.5)), int(np.ceil(high - 0.5))
        if self.rule == "linear":
            return int(np.ceil(low)), int(np.floor((times[-1] + slack) / step))
        return int(np.ceil(low)), int(np.ceil(high))

    def _report(
        self,
        frame: pd.DataFrame,
        result: pd.DataFrame,
        repeats: Mapping[Any, int],
        steps: float,
        source: str,
    ) -> None:
        reach = f"{steps * self.every.size:g} {self.every.unit}".strip()
        if not result.count().any() and frame.count().any():
            raise DataError(
                f"{source} has no readings within {reach} of the grid. Give a longer max_age "
                "(--max-age), or a finer grid."
            )
        message = (
            f"{source}: {frame.count().sum():,} readings were put on {len(result):,} rows. Each "
            f"tag has {_STATED[self.rule]}"
        )
        message += "." if self.rule == "mean" else f", within {reach}."
        if gaps := [f"{tag} ({n:,})" for tag, n in result.isna().sum().items() if n]:
            message += f" Rows left without one: {listing(gaps)}."
        if reused := [f"{tag} ({n:,})" for tag, n in repeats.items() if n]:
            message += (
                f" Rows with no reading of their own: {listing(reused)}. Their errors are not "
                "independent, so sigmas that are found over many rows will be too small."
            )
        note(message)


class _Axis:
    """Times as plain numbers. Stamps count microseconds from the midnight before the first."""

    def __init__(self, times: "pd.Index[Any]", unit: str) -> None:
        self.unit, self.origin = unit, None
        if isinstance(times, pd.DatetimeIndex):
            wall = times[0].tz_localize(None)
            self.origin = times[0] - (wall - wall.normalize())

    def length(self, duration: Duration) -> float:
        return duration.measured_in(self.unit) if self.origin is None else duration.microseconds()

    def numbers(self, times: Any) -> Floats:
        if self.origin is not None:
            times = (times - self.origin).as_unit("us").asi8
        return np.asarray(times, dtype=float)

    def index(self, grid: Floats) -> "pd.Index[Any]":
        if self.origin is None:
            return pd.Index(grid, dtype=float, name="time")
        elapsed = pd.TimedeltaIndex(grid.astype(np.int64).astype("timedelta64[us]"))
        return (self.origin + elapsed).rename("time")


@dataclass(frozen=True)
class _Series:
    """One tag's records in order of time. NaN is a record that says the tag was bad."""

    times: Floats
    values: Floats
    slack: float

    def on(self, grid: Floats, rule: Rule, reach: float) -> tuple[Floats, int]:
        """The values on the grid, and how many of them bring no reading of their own."""
        if not len(self.times) or not len(grid):
            return np.full(len(grid), np.nan), 0
        if rule == "mean":
            return self._means(grid), 0
        before = np.searchsorted(self.times, grid + self.slack, side="right") - 1
        after = np.minimum(before + 1, len(self.times) - 1)
        age = np.where(before >= 0, grid - self.times[before], np.inf)
        wait = np.where(after > before, self.times[after] - grid, np.inf)
        # Half open, so that a reading that lies exactly one reach from two rows serves only one.
        behind, ahead = age < reach - self.slack, wait <= reach + self.slack
        if rule == "nearest":
            forward = ahead & (~behind | (wait < age))
            return self._picked(np.where(forward, after, before), forward | behind)
        values, repeats = self._picked(before, behind)
        if rule == "last":
            return values, repeats
        between = age > self.slack
        values[between] = np.nan
        inner = between & (age <= reach + self.slack) & ahead
        low, high = self.values[before[inner]], self.values[after[inner]]
        values[inner] = low + (high - low) * age[inner] / (age[inner] + wait[inner])
        return values, _repeats(before, values)

    def _picked(self, records: Ints, usable: Bools) -> tuple[Floats, int]:
        values = np.where(usable, self.values[records], np.nan)
        return values, _repeats(records, values)

    def _means(self, grid: Floats) -> Floats:
        read = ~np.isnan(self.values)
        rows = np.searchsorted(grid + self.slack, self.times[read]).clip(max=len(grid) - 1)
        counts = np.bincount(rows, minlength=len(grid))
        totals = np.bincount(rows, self.values[read], len(grid))
        return np.where(counts > 0, totals / counts.clip(min=1), np.nan)


def _repeats(records: Ints, values: Floats) -> int:
    return int((np.diff(records[~np.isnan(values)]) == 0).sum())
