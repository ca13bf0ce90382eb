"""Exports in which each tag, or each group of tags, has a column of times of its own."""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dr_opt._base.errors import DataError, listing
from dr_opt._files.quality import flag_columns
from dr_opt._files.stamps import is_stamp
from dr_opt._files.table import Cells, Table, filled
from dr_opt._files.text import TEXT
from dr_opt._files.times import body_cell, names_time, time_unit
from dr_opt._files.words import REMARKS, fold, keyword, note, option, split_unit

_SAYS_TIME = re.compile(r"time|stamp|zeit|^date\d+$")
_VALUE = re.compile(r"[ _.:-]+valuey?$", re.IGNORECASE)


def own_clocks(table: Table, tags: Collection[str]) -> dict[int, int]:
    """For each other column, its column of times; empty unless the table has several of those.

    Times stand before their readings, or else after them throughout. Two columns of times side by
    side, such as a start and an end, are not of this kind.
    """
    count = len(table.names)
    clocks = _clocks(table, tags)
    if len(clocks) < 2 or any(b - a == 1 for a, b in pairwise(clocks)):
        return {}
    others = [column for column in range(count) if column not in clocks]
    numbered = clocks[0] == 1 and keyword(table.names[0]) in ("", "unnamed0", "index", "row")
    if (clocks[0] == 0 or numbered) and clocks[1] < count - 1:
        return {c: max(i for i in clocks if i < c) for c in others if c > clocks[0]}
    if clocks[0] > 0 and clocks[-1] == count - 1:
        return {column: min(i for i in clocks if i > column) for column in others}
    return {}


def _clocks(table: Table, tags: Collection[str]) -> list[int]:
    """The columns of stamps under a heading that speaks of time; or else those of numeric times."""
    names = {i: name for i, name in enumerate(table.names) if name not in tags}
    named = [i for i, name in names.items() if names_time(name) or _times_its_neighbour(table, i)]
    stamped = [
        i
        for i, name in names.items()
        if (i in named or not name or _SAYS_TIME.search(fold(name)))
        and is_stamp(body_cell(table, i))
    ]
    if not stamped:
        return named
    return sorted({*stamped, *(i for i in named if not filled(table.columns[i]).any())})


def _times_its_neighbour(table: Table, column: int) -> bool:
    """Whether a heading such as 'FI-1 time' stands before 'FI-1'."""
    neighbours = (keyword(_VALUE.sub("", one)) for one in table.names[column + 1 : column + 2])
    heading = keyword(table.names[column])
    return any(tag and heading in (tag + "time", "time" + tag) for tag in neighbours)


def stacked(
    table: Table, clocks: dict[int, int], tags: Collection[str], ignore: Collection[str]
) -> Table:
    """The same readings as a long table, with the columns time, tag, value, quality and unit."""
    first = min(clocks.values())
    if len({_counted_in(table, clock) for clock in clocks.values()}) > 1:
        raise DataError(
            f"{table.source} has columns of times in different units or zones. Use one for all."
        )
    for clock in sorted(set(clocks.values()) - {first}):
        if not (names_time(table.names[clock]) or _times_its_neighbour(table, clock)):
            served = listing(table.names[column] for column, own in clocks.items() if own == clock)
            note(
                f"{table.source}: {served} went by the times in column {clock + 1}. If one column "
                f"holds for the whole row, give {option('time', table.names[first])}."
            )
    flags = flag_columns(table, tags, ignore)
    parts: dict[str, list[Cells]] = {}
    for column, clock in clocks.items():
        name = table.names[column]
        if column in flags.values() or (
            name and REMARKS.fullmatch(keyword(name)) and name not in tags
        ):
            continue
        tag = name if name in tags else _VALUE.sub("", name) or f"column {column + 1}"
        if tag in parts or re.fullmatch(r"value\d*", fold(tag)):
            raise DataError(f"{table.source}: head each column of readings {name!r} with its tag.")
        blank = np.full(len(table.rows), "", dtype=TEXT)
        flagged = column in flags and clocks.get(flags[column]) == clock
        quality = table.columns[flags[column]] if flagged else blank
        unit = table.units.get(column) or ("" if tag in tags else split_unit(name)[1])
        keep = filled(table.columns[column]) | (filled(quality) & filled(table.columns[clock]))
        cells = (table.columns[clock], blank + tag, table.columns[column], quality, blank + unit)
        parts[tag] = [one[keep] for one in (*cells, table.rows)]
    if not any(len(part[0]) for part in parts.values()):
        raise DataError(f"{table.source} has no readings.")
    *columns, rows = zip(*parts.values(), strict=True)
    unit, utc = _counted_in(table, first)
    dated = "timestamp" if re.search("date|stamp", fold(table.names[first])) else "time"
    heading = next((table.names[i] for i in flags.values()), "quality")
    return replace(
        table,
        names=[dated + " UTC" * utc, "tag", "value", heading, "unit"],
        columns=list(map(_joined, columns)),
        rows=np.concatenate(rows),
        short=np.zeros(sum(map(len, rows)), dtype=bool),
        units={0: unit},
    )


def _counted_in(table: Table, clock: int) -> tuple[str, bool]:
    names = [re.sub(r"\.\d+$", "", name) for name in table.names]
    table = replace(table, names=names)
    return time_unit(table, clock), "utc" in fold(names[clock] + table.unit(clock))


def _joined(parts: tuple[Cells, ...]) -> Cells:
    if len({part.dtype for part in parts}) > 1:
        parts = tuple(np.where(filled(part), part.astype(object), "") for part in parts)
    return np.concatenate(parts)
