"""Finding the time of each row of a history."""

import datetime as dt
import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError
from dr_opt._base.types import Floats, Ints
from dr_opt._files.numbers import is_number
from dr_opt._files.stamps import Unreadable, check_order, has_date, is_stamp, parse_stamps
from dr_opt._files.table import Table, as_label, filled
from dr_opt._files.words import fold, keyword, option, split_unit
from dr_opt._files.zones import place

SECONDS = {
    **dict.fromkeys(("ms", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
_DATES = (
    "timestamp|tstamp|timestring|iptrendtime|datetime|dateandtime|date"
    "|zeitstempel|datumzeit|datum|fecha|horodatage"
)
_TIMES = "time|elapsed(?:time)?|zeit|uhrzeit|temps|heure|tiempo|hora|tijd"
_TIME = re.compile(
    rf"(?:local|utc|sample)?(?:{_DATES}|{_TIMES})(?:utc|local|({'|'.join(SECONDS)}))?"
)
_COUNTERS = {"sample", "row", "index", "run", "point", "case", "ts", "unnamed0", *SECONDS} - {
    *"shd"
}
_SERIALS = (36526, 55000)  # the years 2000 to 2050, as a spreadsheet counts days


def names_time(heading: str) -> bool:
    """Whether a heading says that its column holds the time. A capital T is a temperature."""
    heading = re.sub(r"\.\d+$", "", heading)  # pandas renames a second Time to Time.1
    lower_t = re.fullmatch(rf"t(_({'|'.join(SECONDS)}))?", split_unit(heading)[0])
    return bool(lower_t or _TIME.fullmatch(keyword(heading)))


def time_columns(table: Table, chosen: str | None, tags: Collection[str]) -> list[int]:
    """The column that holds the time; or those of the date and the time of day; or none."""
    if chosen is not None:
        return [table.headed(chosen)]
    samples = {i: body_cell(table, i) for i, name in enumerate(table.names) if name not in tags}
    stamped = [i for i, sample in samples.items() if is_stamp(sample)]
    named = [i for i in samples if names_time(table.names[i])]
    found = [i for i in stamped if i in named] or stamped or named
    days = [i for i in stamped if has_date(samples[i]) and _is_midnight(samples[i])]
    clocks = [i for i in stamped if not has_date(samples[i])]
    if len(days) == len(clocks) == 1:
        return [days[0], clocks[0]]
    if len(found) > 1 and any(table.labels(i) != table.labels(found[0]) for i in found[1:]):
        raise DataError(
            f"{table.source} has several columns of times. If one of them holds for the whole row, "
            f"name it, as in {option('time', table.names[found[0]])}. If each tag has its own, "
            "put each before its readings."
        )
    first = table.names[0]
    counts = 0 in samples and (not first or keyword(first) in _COUNTERS or _is_axis(table))
    return found[:1] or ([0] if counts else [])


def body_cell(table: Table, column: int) -> str:
    """A cell from the body of a column, clear of any units above and totals below."""
    cells = table.columns[column][:20]
    if cells.dtype.kind == "f":
        return ""
    labels = [as_label(cell) for cell in cells]
    return next((label for label in labels if re.search(r"\d\D*\d", label)), "")


def _is_midnight(stamp: str) -> bool:
    return ":" not in stamp or stamp.endswith("00:00:00")


def _is_axis(table: Table) -> bool:
    """Whether a first column headed T counts evenly upward, as no temperature does."""
    if keyword(table.names[0]) != "t":
        return False
    steps = np.diff(pd.to_numeric(pd.Series(table.labels(0)), errors="coerce"))
    return len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0])


def by_pattern(table: Table, column: int, pattern: str) -> Table:
    """The table with a column of stamps, which follow a `strptime` pattern, in ISO 8601."""
    stamps = table.columns[column].astype(object)
    for position, text in enumerate(table.labels(column)):
        if isinstance(stamps[position], dt.datetime):
            continue
        try:
            stamps[position] = dt.datetime.strptime(text, pattern).isoformat()
        except (ValueError, re.error):
            why = f"is no date of the form {pattern}"
            raise _unreadable(table, position, [column], why) from None
    columns = [stamps if i == column else cells for i, cells in enumerate(table.columns)]
    return replace(table, columns=columns)


def is_numeric(table: Table, columns: list[int]) -> bool:
    """Whether the times are plain numbers."""
    first = as_label(table.columns[columns[0]][0])
    dated = re.search(_DATES, keyword(table.names[columns[0]])) and has_date(first)
    return len(columns) == 1 and is_number(first) and not dated


def time_unit(table: Table, column: int) -> str:
    """The unit that the table gives for numeric times, or ''."""
    name = table.names[column]
    match = _TIME.fullmatch(keyword(name))
    suffix = match[1] if match else keyword(name.removeprefix("t_"))
    return next((unit for unit in (fold(table.unit(column)), suffix) if unit in SECONDS), "")


def from_numbers(
    table: Table, column: int, numbers: Floats, dates: str | None, timezone: str | None, tags: Ints
) -> "pd.Index[Any]":
    """Numeric times, or time stamps where the numbers count a spreadsheet's days or Unix time."""
    check_order(dates)
    if np.isnan(numbers).any():
        raise _unreadable(table, int(np.isnan(numbers).argmax()), [column], "is not a time")
    low, high = numbers.min(), numbers.max()
    dated = re.search(_DATES, keyword(table.names[column]))
    if dates == "number" or time_unit(table, column):
        return pd.Index(numbers)
    if dated and (per_second := unix_ticks(numbers)):
        wall = pd.DatetimeIndex(np.round(numbers * (1e6 / per_second)).astype("datetime64[us]"))
        return place(table, wall, np.zeros(len(wall)), timezone, tags)
    serial = _SERIALS[0] < low <= high < _SERIALS[1]
    if dates == "serial" or (serial and dated):
        return place(table, _from_serials(numbers), np.full(len(numbers), np.nan), timezone, tags)
    steps = np.diff(np.unique(numbers))
    if serial and len(steps) and steps.min() < 0.05:
        raise DataError(
            f"{table.where(0, column)}: {low:.10g} may be a date as a spreadsheet counts them. "
            f"Give {option('dates', 'serial')} if so, or else {option('dates', 'number')}."
        )
    return pd.Index(numbers)


def unix_ticks(numbers: Floats) -> float | None:
    """How many of these numbers make a second, if they could be Unix time in our own era."""
    low, high = numbers.min(), numbers.max()
    return next((ticks for ticks in (1, 1e3, 1e6, 1e9) if low > 9e8 * ticks > high * 0.3), None)


def _from_serials(days: Floats) -> pd.DatetimeIndex:
    seconds = (days - 25569) * 86400
    whole = np.abs(seconds - seconds.round()).max() < 0.05 or (days == days.round(5)).all()
    digits = 0 if whole else 3
    return pd.DatetimeIndex(np.round(seconds.round(digits) * 1e6).astype("datetime64[us]"))


def from_stamps(
    table: Table, columns: list[int], dates: str | None, timezone: str | None, tags: Ints
) -> pd.DatetimeIndex:
    """The time stamps in one column, or in a column of dates and one of times of day."""
    for column in columns:
        if not (present := filled(table.columns[column])).all():
            raise _unreadable(table, int(present.argmin()), [column], "is not a time")
    texts = _texts(table, columns)
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    try:
        wall, offsets = parse_stamps(distinct.tolist(), check_order(dates))
    except Unreadable as error:
        raise _unreadable(table, texts.index(error.args[0]), columns, error.args[1]) from None
    wall, offsets = wall[codes], offsets[codes]
    _check_days(table, columns, texts, wall, tags)
    if "utc" in fold(table.names[columns[-1]] + table.unit(columns[-1])):
        offsets = np.nan_to_num(offsets)
    return place(table, wall, offsets, timezone, tags)


def _texts(table: Table, columns: list[int]) -> list[str]:
    parts = [[_text(cell) for cell in table.columns[column].tolist()] for column in columns]
    if len(parts) == 1:
        return parts[0]
    return [
        f"{re.sub('[T ]00:00:00$', '', day)} {clock}" for day, clock in zip(*parts, strict=True)
    ]


def _text(cell: object) -> str:
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return cell if isinstance(cell, str) else as_label(cell)


def _check_days(
    table: Table, columns: list[int], texts: list[str], wall: pd.DatetimeIndex, tags: Ints
) -> None:
    """Times of day without a date cannot be sorted, nor mixed with whole stamps."""
    undated = np.flatnonzero(wall.year == 1970)
    if not len(undated) or has_date(texts[undated[0]]):
        return
    back = pd.Series(wall).groupby(tags).diff().to_numpy() < np.timedelta64(0, "s")
    if len(undated) < len(wall) or back.any():
        position = int(undated[0] if len(undated) < len(wall) else back.argmax())
        raise _unreadable(table, position, columns, "needs its date")


def _unreadable(table: Table, position: int, columns: list[int], why: str) -> DataError:
    text = " ".join(as_label(table.columns[column][position]) for column in columns)
    if not text:
        return DataError(f"{table.where(position)} has no time. Fill it in, or delete the row.")
    return DataError(f"{table.where(position, columns[0])}: {text!r} {why}.")
