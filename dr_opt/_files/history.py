"""Reading a history, wide or long, or one set of readings."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, check_choice, listing
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._files.history_layout import TAG, VALUE, history_layout, only_readings
from dr_opt._files.matching import match_tags, without
from dr_opt._files.numbers import is_infinite, means_no_reading, read_numbers
from dr_opt._files.quality import QUALITY, is_good
from dr_opt._files.samples import DUPLICATES, arrange_long, arrange_wide
from dr_opt._files.table import Source, Table, as_label, filled, read_table
from dr_opt._files.times import from_numbers, from_stamps, is_numeric, time_columns, time_unit
from dr_opt._files.words import REMARKS, fold, keyword, note, split_unit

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
    duplicates: str | None = None,
    good: str | Collection[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Readings from CSV, TSV, xlsx, Parquet or a DataFrame, as a frame of time by tag.

    The table has a column for each tag, or the columns time, tag, value and optionally quality.
    Text such as `Bad` and readings of bad quality become NaN; a `ResultWarning` counts them, as
    does `frame.attrs["missing"]`. What is ambiguous raises a `DataError` that names the option.

    Args:
        plant: keep the columns that this plant reads, in its spelling, and report the others.
        ignore: tags to leave out; `*` is a wildcard.
        time: the column of times, where its heading does not show it.
        dates: "dmy", "mdy" or "ymd"; or, for numbers, "serial" (a spreadsheet's days) or "number".
        timezone: the zone of the plant's clock, such as "Europe/Berlin".
        duplicates: "first", "last" or "mean", for differing readings of one tag at one time.
        good: the quality flags that mean a good reading, in place of the usual ones.
        sheet: the sheet of a workbook.
        encoding: the code page of text that is neither Unicode nor Western.
        decimal: "." or ",".
    """
    if duplicates is not None:
        check_choice("duplicates", duplicates, DUPLICATES)
    tags = None
    if plant is not None:
        from dr_opt._files.suit import columns_of, suit_plant  # spares other callers Pyomo

        tags = columns_of(plant)
    table = read_table(path, history_layout(tags or ()), sheet, encoding)
    clock = time_columns(table, time, set(tags or ()))
    tag, value = table.find(TAG), table.find(VALUE)
    long = tag is not None and value is not None and table.names[tag] not in (tags or ())
    table = only_readings(table, clock[0] if clock else tag, timed=bool(clock))
    reader = _Reader(table, clock, tags, _listed(ignore), _listed(good), dates, timezone, decimal)
    frame = reader.long(duplicates) if long else reader.wide(duplicates)
    reader.report(frame)
    if plant is None:
        return frame
    return suit_plant(frame, plant, table.source, plain_times=dates == "number")


def _listed(words: str | Collection[str]) -> list[str]:
    return [str(word) for word in words] if isinstance(words, list | tuple | set) else [str(words)]


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


@dataclass
class _Reader:
    """Turns one table into a frame, keeping count of what was not a reading."""

    table: Table
    clock: list[int]
    tags: list[str] | None
    ignore: list[str]
    good: list[str]
    dates: str | None
    timezone: str | None
    decimal: str | None
    missing: dict[str, Counter[str]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)

    def wide(self, duplicates: str | None) -> pd.DataFrame:
        table = self.table
        flags = self._flag_columns()
        places: dict[str, int] = {}
        for column, name in enumerate(table.names):
            if column in self.clock or column in flags.values() or self._repeats_clock(column):
                continue
            if name and REMARKS.fullmatch(keyword(name)) and name not in (self.tags or ()):
                continue
            name = name or f"column {column + 1}"
            if name in places and without([name], self.ignore):
                raise table.repeated(name)
            places[name] = column
        columns = {tag: places[name] for name, tag in self._select(list(places)).items()}
        times, numbers = self._parse(list(columns.values()), np.zeros(len(table.rows), np.intp))
        for (tag, column), values in zip(columns.items(), numbers, strict=True):
            owner = np.broadcast_to(np.array(tag, dtype=object), len(values))
            self._screen(values, column, flags.get(column), owner)
            self.units[tag] = table.units.get(column) or self._unit_in(table.names[column], tag)
        if table.short.any():
            note(
                f"{table.where(int(table.short.argmax()))} has fewer cells than the header "
                f"({table.short.sum():,} such row(s)). Check that the file was not cut short."
            )
        return arrange_wide(table, times, dict(zip(columns, numbers, strict=True)), duplicates)

    def long(self, duplicates: str | None) -> pd.DataFrame:
        table = self.table
        tag, value, quality, unit = map(table.find, (TAG, VALUE, QUALITY, ("unit", "units", "uom")))
        assert tag is not None and value is not None
        used = {tag, value, quality, unit, *self.clock}
        others = [name for column, name in enumerate(table.names) if column not in used]
        others = [name for name in others if not REMARKS.fullmatch(keyword(name))]
        if others := without(others, self.ignore):
            note(f"{table.source}: these columns were not used: {listing(others)}.")
        labels = pd.Series(table.labels(tag), dtype=object)
        if (labels == "").any():
            raise DataError(f"{table.where(int((labels == '').argmax()))} has no tag.")
        chosen = self._select(labels.unique().tolist())
        codes = pd.Index(list(chosen), dtype=object).get_indexer(pd.Index(labels, dtype=object))
        self.table = table = table.take(codes >= 0)
        codes, names = codes[codes >= 0], list(chosen.values())
        times, (values,) = self._parse([value], codes, one_time=True)
        self._screen(values, value, quality, np.array(names, dtype=object)[codes])
        self.units = dict.fromkeys(names, table.unit(value))
        if unit is not None:
            self._one_unit_each(names, codes, table.labels(unit))
        return arrange_long(table, times, codes, names, values, duplicates)

    def report(self, frame: pd.DataFrame) -> None:
        """Say what became a missing reading, and leave that and the units with the frame."""
        if self.missing:
            counts = (
                f"{tag} ({listing((f'{n:,} × {why}' for why, n in found.most_common()), 3)})"
                for tag, found in self.missing.items()
            )
            total = sum(found.total() for found in self.missing.values())
            note(f"{self.table.source}: {total:,} reading(s) count as missing: {listing(counts)}.")
            frame.attrs["missing"] = {tag: found.total() for tag, found in self.missing.items()}
        if len(self.clock) == 1 and frame.index.dtype.kind == "f":
            self.units["time"] = time_unit(self.table, self.clock[0])
        if units := {tag: unit for tag, unit in self.units.items() if unit}:
            frame.attrs["units"] = units

    def _select(self, names: list[str]) -> dict[str, str]:
        names = without(names, self.ignore)
        if self.tags is not None:
            return match_tags(names, without(self.tags, self.ignore), self.table.source)
        if not names:
            raise DataError(f"{self.table.source} has no readings.")
        return {name: name for name in names}

    def _parse(
        self, columns: list[int], tags: Ints, *, one_time: bool = False
    ) -> tuple["pd.Index[Any]", list[Floats]]:
        """The rows' times, and the numbers in these columns."""
        table, clock = self.table, self.clock
        times: pd.Index[Any]
        if clock and is_numeric(table, clock):
            moments, *numbers = read_numbers(table, clock + columns, self.decimal)
            times = from_numbers(table, clock[0], moments, self.dates, self.timezone, tags)
            return times.rename("time"), numbers
        if clock:
            times = from_stamps(table, clock, self.dates, self.timezone, tags).rename("time")
        else:
            times = pd.Index(
                np.ones_like(tags) if one_time else range(1, len(tags) + 1), name="row"
            )
        return times, read_numbers(table, columns, self.decimal)

    def _screen(self, values: Floats, column: int, flags: int | None, tags: Any) -> None:
        """Blank the readings of bad quality, and count them and the cells that are no numbers."""
        worded = filled(self.table.columns[column]) & np.isnan(values)
        bad = np.zeros(len(values), dtype=bool)
        if flags is not None:
            bad = ~is_good(self.table, flags, self.good)
            self._count(bad & ~np.isnan(values), flags, tags, "quality ")
        self._refuse_slips(worded & ~bad, column, tags)
        self._count(worded, column, tags, "")
        values[bad] = np.nan

    def _refuse_slips(self, worded: Bools, column: int, tags: Any) -> None:
        """Infinity is never a reading. Nor is `6O.8` a gap, in one set that someone has typed."""
        cells = self.table.columns[column]
        typed = not self.clock and len(set(tags.tolist())) == len(cells)
        for position in np.flatnonzero(worded).tolist():
            text = as_label(cells[position])
            if is_infinite(text) or (typed and _has_digit(text) and not means_no_reading(text)):
                raise DataError(
                    f"{self.table.where(position)}: {tags[position]} reads {text!r}, which is not "
                    "a finite number. Correct it, or leave the cell blank."
                )

    def _count(self, lost: Bools, column: int, tags: Any, prefix: str) -> None:
        cells = self.table.columns[column][lost].tolist()
        for (tag, cell), count in Counter(zip(tags[lost], cells, strict=True)).items():
            self.missing.setdefault(tag, Counter())[prefix + repr(as_label(cell)[:30])] += count

    def _flag_columns(self) -> dict[int, int]:
        """For each column of readings that has one, its column of flags, such as 'FI-1 quality'."""
        names = self.table.names
        folded = {fold(name): column for column, name in enumerate(names)}
        flags: dict[int, int] = {}
        for column, name in enumerate(names):
            if (
                fold(name) in QUALITY
                and name not in (self.tags or ())
                and without([name], self.ignore)
            ):
                several = sum(fold(other) in QUALITY for other in names) > 1
                flags |= dict.fromkeys([column - 1] if several else range(len(names)), column)
        for column, name in enumerate(names):
            stem = keyword(name).removesuffix("value").removesuffix("pv")
            for word in QUALITY:
                own = folded.get(fold(name) + word, folded.get(stem + word, column))
                if own != column and stem and names[own] not in (self.tags or ()):
                    flags[column] = own
        return flags

    def _repeats_clock(self, column: int) -> bool:
        names = self.table.names
        return bool(self.clock) and bool(names[column]) and names[column] == names[self.clock[0]]

    def _unit_in(self, heading: str, tag: str) -> str:
        return split_unit(heading)[1] if fold(heading) != fold(tag) else ""

    def _one_unit_each(self, names: list[str], codes: Ints, units: list[str]) -> None:
        found: dict[str, str] = {}
        for code, unit in dict.fromkeys(zip(codes.tolist(), units, strict=True)):
            if unit and found.setdefault(names[code], unit) != unit:
                raise DataError(
                    f"{self.table.source} gives {names[code]} both in {found[names[code]]} and in "
                    f"{unit}. Export each tag in one unit."
                )
        self.units |= found
