"""Picks the stretches of a history in which the plant was steady."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, suggestion
from dr_opt._base.limits import parse_limit
from dr_opt._base.statistics import critical_z
from dr_opt._base.types import Floats
from dr_opt._faults.levels import check_chance, critical_scan
from dr_opt._faults.stale import fresh_readings
from dr_opt._model.meter import positive
from dr_opt._model.readings import _numbers as column_numbers
from dr_opt._model.screening import Screen, Screened

_MAD = 0.6745
"""The median of |z|."""


def steady_periods(
    frame: pd.DataFrame,
    *,
    shortest: int = 20,
    sigmas: Mapping[str, float] | None = None,
    alpha: float = 0.01,
) -> pd.DataFrame:
    """Find the stretches of a history in which no column moves by more than its noise.

    The history is cut where the mean of some column changes most clearly, and the pieces are cut
    again until none changes. Of a column that was held or interpolated between readings, only the
    readings count.

    Args:
        frame: The history, in the order of time, with the columns that must be steady.
        shortest: The fewest rows that count as a period.
        sigmas: `{column: sigma}` in place of the noise seen between successive rows. Give a larger
            one to tolerate more movement, as data that are filtered need.
        alpha: The chance of cutting a stretch that is steady.

    Returns:
        A row for each stretch: `start`, `end` and `rows`. `frame.loc[start:end]` is that stretch.

    Raises:
        DataError: The rows are out of order, or an argument cannot be used.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> flows = {"F2": {0: 64, 30: 70}, "F3": 36}
        >>> dr.steady_periods(dr.simulate(plant, range(60), inputs=flows).readings)
           start  end  rows
        0      0   29    30
        1     30   59    30
    """
    check_chance("alpha", alpha)
    if not isinstance(shortest, Integral) or shortest < 3:
        raise DataError(f"shortest={shortest!r} cannot be used: give 3 rows or more.")
    scaled = _in_sigmas(frame, sigmas or {})
    periods: list[tuple[int, int]] = []
    pending = [(0, len(frame))]
    while pending:
        start, stop = pending.pop()
        cut = _cut(scaled[start:stop], alpha) if stop - start >= shortest else 0
        if cut:
            pending += [(start + cut, stop), (start, start + cut)]
        elif cut is None:
            if (
                periods
                and periods[-1][1] == start
                and _cut(scaled[periods[-1][0] : stop], alpha) is None
            ):
                start = periods.pop()[0]
            periods.append((start, stop))
    read = frame.notna().to_numpy().any(axis=1)
    kept = [(start, stop) for start, stop in periods if read[start:stop].sum() >= shortest]
    starts, stops = np.array(kept, dtype=np.intp).reshape(-1, 2).T
    columns = {"start": frame.index[starts], "end": frame.index[stops - 1], "rows": stops - starts}
    return pd.DataFrame(columns)


def _in_sigmas(frame: pd.DataFrame, sigmas: Mapping[str, float]) -> Floats:
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise DataError("Expected a DataFrame with a row a sample and at least one column.")
    if not frame.index.is_monotonic_increasing:
        raise DataError("The rows are not in the order of time. Sort them with frame.sort_index().")
    for label in sigmas.keys() - set(frame.columns):
        hint = suggestion(label, map(str, frame.columns))
        raise DataError(f"`sigmas` names {label!r}, which is not a column of the data. {hint}")
    columns = []
    for name, column in frame.items():
        values, given = fresh_readings(_readings(str(name), column))[0], sigmas.get(str(name))
        sigma = _noise(values) if given is None else positive(given, f"The sigma of {name!r}")
        columns.append(values / sigma)
    return np.column_stack(columns)


def _readings(name: str, column: "pd.Series[float]") -> Floats:
    """A column's numbers, with a gap for each limit and each stand-in."""
    if not pd.api.types.is_numeric_dtype(column):
        column = column.mask(column.map(parse_limit).notna())
    values, screened = column_numbers(name, column), Screened()
    lost = Screen(None, ()).unusual(values)
    screened.lost += [(name, f"{value:g}") for value in values[lost]]
    screened.warn()
    return np.where(lost, np.nan, values)


def _noise(values: Floats) -> float:
    """From second differences, which a ramp does not touch, without those that a step makes."""
    values = values[~np.isnan(values)]
    bends = np.abs(np.diff(values, 2)) / np.sqrt(6)
    tiny = max(1e-12 * np.abs(values).max(initial=0.0), 1e-300)
    if not len(bends):
        return tiny
    return max(float(np.sqrt(np.mean(without_steps(bends) ** 2))), tiny)


def without_steps(changes: Floats) -> Floats:
    """The differences of a series, less those that are far too large for its noise."""
    sizes = np.abs(changes)
    # Coarsely rounded readings repeat, so the median may be zero where the noise is not.
    rough = max(np.median(sizes) / _MAD, np.quantile(sizes, 0.9) / 1.645)
    return np.asarray(changes[sizes <= 4 * rough])


def _cut(scaled: Floats, alpha: float) -> int | None:
    """The row before which to cut a stretch, or None if it is steady."""
    read = ~np.isnan(scaled)
    counts, columns = np.maximum(read.sum(axis=0), 1), scaled.shape[1]
    first = np.nan_to_num(scaled[read.argmax(axis=0), np.arange(columns)])
    moved = np.where(read, scaled - first, 0.0)
    moved -= read * moved.sum(axis=0) / counts
    before = np.cumsum(read, axis=0)[:-1]
    shift = np.cumsum(moved, axis=0)[:-1] ** 2 / np.maximum(before * (1 - before / counts), 0.5)
    if shift.max() > critical_scan(alpha / 2, 2 * columns, len(scaled)) ** 2:
        return int(shift.max(axis=1).argmax()) + 1
    # An oscillation or a spike leaves the mean alone, but widens the scatter.
    scatter = np.cbrt((moved**2).sum(axis=0) / np.maximum(counts - 1, 1))
    if (scatter > 1.03 + critical_z(alpha, columns) * np.sqrt(2 / (9 * counts))).any():
        return len(scaled) // 2
    return None
