"""Turning the cells of one table, wide or long, into readings."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, listing
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._files.censored import SIDES, limit_in, marks, read_with_limits
from dr_opt._files.long_form import LongForm
from dr_opt._files.matching import match_tags, without
from dr_opt._files.quality import flag_columns, good_rows
from dr_opt._files.samples import arrange_long, arrange_wide
from dr_opt._files.sieve import Flagged, Sieve
from dr_opt._files.states import state_of
from dr_opt._files.times import from_numbers, from_stamps, is_numeric, names_time, time_unit
from dr_opt._files.words import REMARKS, fold, keyword, note, split_unit


def _silent(_message: str) -> None:
    """Stands in for `note` where the same has been said of the readings."""


@dataclass(kw_only=True)
class Reader(Sieve):
    """Turns one table into a frame, keeping count of what was not a reading."""

    tags: list[str] | None
    ignore: list[str]
    good: list[str]
    dates: str | None
    timezone: str | None
    decimal: str | None
    optional: Collection[str] = ()
    limits: list[pd.DataFrame] = field(default_factory=list)
    """The marks of upper and of lower limits, if there are any."""
    units: dict[str, str] = field(default_factory=dict)

    def wide(self, duplicates: str | None) -> pd.DataFrame:
        table = self.table
        flags = flag_columns(table, self.tags or (), self.ignore)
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
        allowed = {column: self._may_be_limit(tag) for tag, column in columns.items()}
        times, numbers = self._parse(allowed, np.zeros(len(table.rows), np.intp))
        needed = flags.keys() & set(columns.values())
        passed = good_rows(table, set(flags.values()), self.good) if needed else {}
        for (tag, column), values in zip(columns.items(), numbers, strict=True):
            owner = np.broadcast_to(np.array(tag, dtype=object), len(values))
            flagged = {flags[column]: passed[flags[column]]} if column in flags else {}
            self._screen(values, column, flagged, owner, times)
            self.units[tag] = table.units.get(column) or self._unit_in(table.names[column], tag)
        if table.short.any():
            note(
                f"{table.where(int(table.short.argmax()))} has fewer cells than the header "
                f"({table.short.sum():,} such row(s)). Check that the file was not cut short."
            )
        readings = dict(zip(columns, numbers, strict=True))
        frame = arrange_wide(table, times, readings, duplicates)
        for side in SIDES if self.sides else ():
            marked = {t: marks(readings[t], self.sides.get(c), side) for t, c in columns.items()}
            self.limits.append(arrange_wide(table, times, marked, duplicates, _silent))
        return frame

    def long(self, form: LongForm, duplicates: str | None) -> pd.DataFrame:
        table = self.table
        tag, value, unit = form.tag, form.value, form.unit
        used = {tag, value, form.quality, unit, form.doubt, *self.clock}
        others = [name for column, name in enumerate(table.names) if column not in used]
        others = [
            name for name in others if not (REMARKS.fullmatch(keyword(name)) or names_time(name))
        ]
        if others := without(others, self.ignore):
            note(f"{table.source}: these columns were not used: {listing(others)}.")
        labels = pd.Series(table.labels(tag), dtype=object)
        if (labels == "").any():
            raise DataError(f"{table.where(int((labels == '').argmax()))} has no tag.")
        chosen = self._select(labels.unique().tolist())
        codes = pd.Index(list(chosen), dtype=object).get_indexer(pd.Index(labels, dtype=object))
        flagged = self._flags_of_long(form, codes >= 0)
        self.table = table = table.take(codes >= 0)
        codes, names = codes[codes >= 0], list(chosen.values())
        allowed = np.array([self._may_be_limit(name) for name in names])[codes]
        times, (values,) = self._parse({value: allowed}, codes, one_time=True)
        self._screen(values, value, flagged, np.array(names, dtype=object)[codes], times)
        self.units = dict.fromkeys(names, table.unit(value))
        if unit is not None:
            self._one_unit_each(names, codes, table.labels(unit))
        frame = arrange_long(table, times, codes, names, values, duplicates)
        for side in SIDES if self.sides else ():
            marked = marks(values, self.sides[value], side)
            self.limits.append(
                arrange_long(table, times, codes, names, marked, duplicates, _silent)
            )
        return frame

    def report(self, frame: pd.DataFrame) -> None:
        """Say what became a missing reading, and leave that and the units with the frame."""
        if self.missing:
            counts = (
                f"{tag} ({listing((f'{n:,} × {why}' for why, n in found.most_common()), 3)})"
                for tag, found in self.missing.items()
            )
            total = sum(found.total() for found in self.missing.values())
            said = f"{self.table.source}: {total:,} reading(s) count as missing: {listing(counts)}."
            causes = (why.strip("'") for found in self.missing.values() for why in found)
            if self.tags is None and any(map(limit_in, causes)):
                said += " To keep limits such as '<0.01' as inequalities, give plant=."
            note(said)
            frame.attrs["missing"] = {tag: found.total() for tag, found in self.missing.items()}
        if len(self.clock) == 1 and frame.index.dtype.kind == "f":
            self.units["time"] = time_unit(self.table, self.clock[0])
        if units := {tag: unit for tag, unit in self.units.items() if unit}:
            frame.attrs["units"] = units

    def _flags_of_long(self, form: LongForm, kept: Bools) -> Flagged:
        """The flags of all tags show which codes are good; those of the `kept` rows are given."""
        flagged = {} if form.quality is None else good_rows(self.table, [form.quality], self.good)
        if form.doubt is not None:
            doubts = self.table.labels(form.doubt)
            raised = {text for text in set(doubts) if text in ("1", "-1") or state_of(text) == 1}
            flagged[form.doubt] = np.array([text not in raised for text in doubts])
        return {column: passed[kept] for column, passed in flagged.items()}

    def _select(self, names: list[str]) -> dict[str, str]:
        names = without(names, self.ignore)
        if self.tags is not None:
            return match_tags(
                names, without(self.tags, self.ignore), self.table.source, self.optional
            )
        if not names:
            raise DataError(f"{self.table.source} has no readings.")
        return {name: name for name in names}

    def _parse(
        self, allowed: dict[int, Any], tags: Ints, *, one_time: bool = False
    ) -> tuple["pd.Index[Any]", list[Floats]]:
        """The rows' times, and the numbers in the columns that `allowed` lists."""
        table, clock, columns = self.table, self.clock, list(allowed)
        times: pd.Index[Any]
        if clock and is_numeric(table, clock):
            (moments, *numbers), self.sides = read_with_limits(
                table, clock + columns, self.decimal, allowed
            )
            times = from_numbers(table, clock[0], moments, self.dates, self.timezone, tags)
            return times.rename("time"), numbers
        if clock:
            times = from_stamps(table, clock, self.dates, self.timezone, tags).rename("time")
        else:
            times = pd.Index(
                np.ones_like(tags) if one_time else range(1, len(tags) + 1), name="row"
            )
        numbers, self.sides = read_with_limits(table, columns, self.decimal, allowed)
        return times, numbers

    def _may_be_limit(self, tag: str) -> bool:
        return tag in self.metered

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
