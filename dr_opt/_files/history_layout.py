"""Where the readings stand in an export: its header, and the rows around them that are no data."""

import re
from collections.abc import Collection, Sequence
from functools import partial

import numpy as np

from dr_opt._base.errors import DataError
from dr_opt._files.censored import limit_in
from dr_opt._files.numbers import is_number, means_no_reading
from dr_opt._files.stamps import is_stamp
from dr_opt._files.table import Layout, Table, as_label
from dr_opt._files.times import names_time
from dr_opt._files.words import fold, keyword, note

TAG = (
    *("tag", "tagname", "tagid", "tagpath", "pointname"),
    *("meter", "sensor", "instrument", "name", "stream", "variable"),
    *("varname", "valuename", "path", "pipoint", "itemid"),
)
VALUE = (
    *("value", "reading", "measurement", "measured", "val", "pv", "wert", "messwert"),
    *("varvalue", "realvalue", "iptrendvalue", "tagvalue"),
)
_SUMMARY = re.compile(
    r"(grand|sub)?totals?|sum(me)?|gesamt|average|avg|mean|mittelwert|median|count"
    r"|min(imum)?|max(imum)?|stde?v|stddev|endof.*"
)
_UNIT = re.compile(
    r"[(\[].*|.*[/°%].*|-|1|[kmM]?(g|t|Pa|W|J|m|s|L|l|mol)|bar[ag]?|psi[ag]?|deg ?\w"
)


def history_layout(
    tags: Collection[str], headings: Collection[str], names: Sequence[str] | None, skip: int
) -> Layout:
    """The layout of readings. Known `tags` and `headings` help to find their header."""
    if not isinstance(skip, int | np.integer) or skip < 0:
        raise DataError(f"skip_lines={skip!r} is not a count. Give a whole number from 0 up.")
    if names is not None:
        given = tuple(map(as_label, names.split(",") if isinstance(names, str) else names))
        if not any(given):
            raise DataError("names is empty. Give a name for each column, in order.")
        return Layout(_first_readings, "rows of numbers", names=given, skip=skip)
    expected = (
        "a header with the time and the tags, or with the columns tag and value. If it has none, "
        "name its columns, as in names=['time', 'FI-1'] (--names time,FI-1)"
    )
    known = {fold(tag) for tag in (*tags, *headings)} - {""}
    return Layout(partial(_find_header, tags=known), expected, _says_what_it_is, skip=skip)


def _first_readings(head: list[list[str]]) -> int | None:
    """The first row with a number or a stamp, or with nothing but marks of missing readings."""
    for n, row in enumerate(head):
        cells = [cell for cell in row if cell]
        if any(is_number(cell) or _is_measured(cell) for cell in cells):
            return n
        if len(cells) > 1 and all(means_no_reading(c) and not c.startswith("# ") for c in cells):
            return n
    return None


def is_summary(label: str) -> bool:
    """Whether a row that starts with this label sums up the others."""
    return _SUMMARY.fullmatch(fold(label)) is not None


def _find_header(head: list[list[str]], tags: set[str]) -> int | None:
    rows = {n: [cell for cell in row if cell] for n, row in enumerate(head) if any(row)}
    widest = max(map(len, rows.values()), default=0)
    wide = {n: row for n, row in rows.items() if 2 * len(row) > widest}
    possible = {n: row for n, row in wide.items() if not any(map(_is_measured, row))}
    for n, row in possible.items():
        if _is_long(row):
            return n
    known = {n: sum(fold(c) in tags or keyword(c) in tags for c in r) for n, r in possible.items()}
    timed = [n for n, row in possible.items() if len(row) > 1 and any(map(names_time, row))]
    worded = [n for n, row in possible.items() if not any(map(is_number, row))]
    for candidates in (worded + timed, possible):
        if any(known[n] for n in candidates):
            return max(sorted(candidates), key=lambda n: known[n] + (n in timed))
    if timed:
        return max(timed, key=lambda n: len(wide[n]))
    return _above_the_data(wide, list(possible), worded)


def _above_the_data(
    wide: dict[int, list[str]], possible: list[int], worded: list[int]
) -> int | None:
    """The last row of names before the numbers start; or the first row, if names are numbers."""
    names = [n for n in worded if not (_is_units(wide[n]) or all(map(means_no_reading, wide[n])))]
    first = names[0] if names else min(wide, default=0)
    data = [n for n in wide if n > first and n not in worded]
    if not data or first not in possible:
        return None
    return max((n for n in names if n < data[0]), default=first)


def _says_what_it_is(header: list[str]) -> bool:
    return any(map(names_time, header)) or _is_long(header)


def _is_long(header: list[str]) -> bool:
    keys = set(map(keyword, header))
    return bool(keys & {*TAG} and keys & {*VALUE})


def _is_measured(cell: str) -> bool:
    """Whether a cell cannot be a heading. A whole number can: streams are often numbered."""
    return is_stamp(cell) or (is_number(cell) and not cell.isdigit()) or bool(limit_in(cell))


def _is_units(row: list[str]) -> bool:
    return len(set(row)) < len(row) or 2 * sum(bool(_UNIT.fullmatch(c)) for c in row) >= len(row)


def only_readings(table: Table, key: int | None, *, timed: bool) -> Table:
    """The table without units above, totals below, or the header again between joined exports.

    `key` is the column of times, or if not `timed` that of tags.
    """
    for depth in range(3):
        if len(table.rows) > 1 and _describes(table.row(0), key, timed=timed):
            plain = depth and not _is_units([cell for cell in table.row(0) if cell])
            table = table.take(slice(1, None)) if plain else table.below_units()
    while len(table.rows) > 1 and _concludes(table.row(-1), key or 0, timed=timed):
        note(f"{table.where(-1)} was left out: it is a summary or a remark, not a reading.")
        table = table.take(slice(-1))
    first = table.columns[key or 0]
    keep = np.ones(len(first), dtype=bool)
    if first.dtype.kind != "f":
        for position in np.flatnonzero(first == table.names[key or 0]).tolist():
            keep[position] = table.row(position) != table.names
    return table.take(keep) if keep.any() else table


def _describes(row: list[str], key: int | None, *, timed: bool) -> bool:
    if any(is_stamp(cell) or (is_number(cell) and cell != "1") for cell in row):
        return False
    if key is not None and timed:
        return not is_number(row[key])
    if key is not None and not row[key]:
        return "1" not in row
    cells = [cell for cell in row if cell.strip("-")]
    return any(not means_no_reading(c) and c != "1" and _UNIT.fullmatch(c) for c in cells) and (
        key is None or _UNIT.fullmatch(row[key]) is not None
    )


def _concludes(row: list[str], key: int, *, timed: bool) -> bool:
    label = as_label(row[key]) or next(cell for cell in row if cell) if any(row) else ""
    remark = timed and sum(map(bool, row)) == 1 and not label[0].isdigit() and not is_stamp(label)
    return remark or (is_summary(label) and (timed or fold(label).startswith("total")))
