"""Reading a history, wide or long, or one set of readings."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, get_args

import numpy as np
import pandas as pd

from dr_opt._base.choices import DecimalMark, Duplicates, Rule
from dr_opt._base.errors import DataError, check_choice
from dr_opt._base.types import Ints
from dr_opt._files.censored import with_limits
from dr_opt._files.durations import Duration, Span
from dr_opt._files.grid import Grid
from dr_opt._files.history_layout import history_layout, only_readings
from dr_opt._files.long_form import LongForm, checked_roles
from dr_opt._files.own_times import own_clocks, stacked
from dr_opt._files.reader import Reader
from dr_opt._files.table import Source, Table, read_table
from dr_opt._files.times import by_pattern, names_time, time_columns
from dr_opt._files.words import note, option
from dr_opt._model.screening import Screen

if TYPE_CHECKING:
    from dr_opt._pyomo.plant import Plant


def read_history(
    path: Source,
    *,
    plant: "Plant | None" = None,
    ignore: str | Collection[str] = (),
    time: str | None = None,
    dates: str | None = None,
    timezone: str | None = None,
    duplicates: Duplicates | None = None,
    good: str | Collection[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    columns: Mapping[str, str] | None = None,
    names: Sequence[str] | None = None,
    skip_lines: int = 0,
    interval: Span | None = None,
    every: Span | None = None,
    rule: Rule | None = None,
    max_age: Span | None = None,
) -> pd.DataFrame:
    """Read a history from a file, as a frame of time by tag.

    The table has a column for each tag, with one column of times or one for each tag; or it has the
    columns time, tag, value and optionally quality. A length of time is text such as "30s", or a
    number in the plant's unit.

    Args:
        path: A CSV, TSV, xlsx or Parquet file, or a DataFrame.
        plant: Keep the columns that this plant reads, in its spelling, and report the others. A
            limit such as `<0.01` then stays text, which the jobs take as an inequality.
        ignore: Tags to leave out; `*` is a wildcard.
        time: The column of times, where its heading does not show it.
        dates: "dmy", "mdy" or "ymd"; or, for numbers, "serial" (a spreadsheet's days) or "number";
            or a pattern such as "D-%d/%m/%y".
        timezone: The zone of the plant's clock, such as "Europe/Berlin".
        duplicates: "first", "last" or "mean", for differing readings of one tag at one time; or
            "all" for replicates, which each count. Otherwise equal ones count once.
        good: The quality flags that mean a good reading, in place of the usual ones.
        sheet: The sheet of a workbook.
        encoding: The code page of text that is neither Unicode nor Western.
        decimal: "." or ",", where the numbers do not show which is the decimal mark.
        columns: The headings of a long table's "time", "tag", "value", "quality" and "unit".
        names: A name for each column of a file with no header; "" leaves a column out.
        skip_lines: The number of lines to pass over at the top.
        interval: The time from row to row, for a file with no times. The first row is at 0.
        every: Put the readings on a grid of times so far apart.
        rule: What a tag has at each of those times: its "nearest" reading (the default), its
            "last", the "linear" interpolation, or the "mean" since the time before.
        max_age: How far from that time a reading may lie; by default `every`, or half of it for the
            nearest.

    Returns:
        The readings, sorted by time. Text such as `Bad` and readings of bad quality are NaN; a
        `ResultWarning` counts them, as does `frame.attrs["missing"]`.

    Raises:
        DataError: The file cannot be read, or can be read in two ways. The message names the row,
            and the option that settles it.

    Examples:
        >>> with open("export.csv", "w") as file:
        ...     print("Time;FI-1", file=file)
        ...     print("03/04/2026 10:00;101,2", file=file)
        >>> dr.read_history("export.csv", dates="dmy")
                              FI-1
        time
        2026-04-03 10:00:00  101.2
    """
    if duplicates is not None:
        check_choice("duplicates", duplicates, get_args(Duplicates))
    if duplicates == "all" and every is not None:
        raise DataError(
            "A grid has one reading of a tag at each time, so it cannot keep all replicates. "
            f"Leave out every, or give {option('duplicates', 'mean')}."
        )
    tags, metered, stepped, unit = None, [], [], None
    if plant is not None:
        from dr_opt._files import suit  # spares other callers Pyomo

        tags, unit, stepped = suit.columns_of(plant), plant.time_unit, suit.stepped_tags(plant)
        metered = [tag for tag in plant.tags if tag not in plant.inputs.values()]
    grid, roles, ignored = (
        Grid.of(every, rule, max_age, unit),
        checked_roles(columns),
        _listed(ignore),
    )
    table = read_table(
        path, history_layout(tags or (), roles.values(), names, skip_lines), sheet, encoding
    )
    if time is not None:
        roles["time"] = time
    table, form, clock = _arranged(table, roles, tags or [], ignored)
    if dates and "%" in dates and clock:
        table, dates = by_pattern(table, clock[0], dates), None
    if interval is not None:
        _check_untimed(table, clock, long=form is not None)
    if plant is not None and tags is not None:
        tags += suit.sigma_labels(plant, table.labels(form.tag) if form else table.names)
    reader = Reader(
        table=table,
        clock=clock,
        tags=tags,
        metered=metered,
        optional=() if plant is None else suit.optional_tags(plant),
        ignore=ignored,
        good=_listed(good),
        dates=dates,
        timezone=timezone,
        decimal=decimal,
    )
    if "mean" in (rule, duplicates) or rule == "linear":
        reader.screens = suit.screens_of(plant) if plant else lambda _: Screen(None, ())
    frame = reader.long(form, duplicates) if form else reader.wide(duplicates)
    if interval is not None:
        step = Duration.of("interval", interval, unit)
        counts = table.rows - 1 - skip_lines if isinstance(path, pd.DataFrame) else _counted(table)
        frame.index = pd.Index(counts * step.size, name="time")
        reader.units["time"] = step.unit
        if step.unit and plant is not None and plant.dynamic and not unit:
            note(
                f"The plant has no time_unit, so it is taken to count in {step.unit}, as the "
                "interval does. Give it one, and the interval is converted."
            )
    reader.report(frame)
    limits = reader.limits
    if grid:
        own = reader.units.get("time") or (unit or "").strip().lower()
        frame, limits = grid.apply(frame, reader.breaks, stepped, own, table.source, limits)
    if plant is not None:
        frame = suit.suit_plant(frame, plant, table.source, plain_times=dates == "number")
    frame = with_limits(frame, *limits) if limits else frame
    if plant is not None and not plant.dynamic and frame.index.has_duplicates:
        return suit.with_replicates_pooled(frame, plant)
    return frame


def _arranged(
    table: Table, roles: dict[str, str], tags: list[str], ignored: list[str]
) -> tuple[Table, LongForm | None, list[int]]:
    """The rows that are readings, the columns of a long table, and those of the time."""
    form = LongForm.of(table, roles, tags)
    if form:
        table = form.without_events(table)
    no_clock = {*tags, *(name for name in ignored if not names_time(name))}
    if not form and "time" not in roles and (clocks := own_clocks(table, no_clock)):
        table = only_readings(table, min(clocks.values()), timed=True)
        return stacked(table, clocks, tags, ignored), LongForm(1, 2, 3, 4), [0]
    clock = time_columns(table, roles.get("time"), no_clock)
    key = clock[0] if clock else form.tag if form else None
    return only_readings(table, key, timed=bool(clock)), form, clock


def _check_untimed(table: Table, clock: list[int], *, long: bool) -> None:
    """An interval is only for a wide table whose rows have no times."""
    if clock:
        raise DataError(
            f"{table.source} has its times in the column {table.names[clock[0]]!r}, so it needs no "
            f"interval. To put them on a grid, give {option('every', '1min')}."
        )
    if long:
        raise DataError(
            f"{table.source} has a row for each reading, so it needs a column of times."
        )


def _counted(table: Table) -> Ints:
    """The samples of a file, counted from 0. An empty row may be mere spacing, and is not one."""
    if len(gaps := np.flatnonzero(np.diff(table.rows) > 1)):
        note(
            f"{table.where(int(gaps[0]) + 1)} follows an empty row, which took no time "
            f"({len(gaps):,} such place(s)). If a sample was missed there, write NaN in its cells."
        )
    return np.arange(len(table.rows))


def _listed(words: str | Collection[str]) -> list[str]:
    return [str(word) for word in words] if isinstance(words, list | tuple | set) else [str(words)]
