"""What a flowsheet and a meter list have in common: a row for each label, and meters in them."""

import math
from collections.abc import Collection, Sequence
from functools import partial

from dr_opt._base.errors import DataError, listing, suggestion
from dr_opt._base.types import Floats
from dr_opt._files.numbers import parse_number
from dr_opt._files.table import Layout, Table
from dr_opt._files.words import REMARKS, clean, keyword, note

FLOOR = ("floor", "sigmafloor", "minsigma")
UNIT = ("unit", "units", "uom")
CORRELATION = ("correlation", "correlations", "r", "rho", "correlationcoefficient")
PARTNER = ("correlatedwith", "correlateswith", "with")


def layout(expected: str, *needed: Collection[str]) -> Layout:
    """A table whose header has one keyword from each of these groups."""
    return Layout(partial(_row_with, needed=needed), expected)


def _row_with(head: list[list[str]], needed: Sequence[Collection[str]]) -> int | None:
    for number, row in enumerate(head):
        keys = set(map(keyword, row))
        if all(keys.intersection(group) for group in needed):
            return number
    return None


def distinct_labels(table: Table, column: int) -> list[str]:
    """A column in which every row must have a label of its own."""
    labels = table.labels(column)
    if all(labels) and len(set(labels)) == len(labels):
        return labels
    seen: dict[str, int] = {}
    for position, label in enumerate(labels):
        if not label:
            raise DataError(f"{table.where(position, column)} is blank. Give it a label.")
        if seen.setdefault(label, position) != position:
            raise DataError(
                f"{table.where(position, column)}: {label!r} is a duplicate of row "
                f"{table.rows[seen[label]]}. Give each a label of its own."
            )
    return labels


def report_unused(table: Table, used: Collection[int | None]) -> None:
    """Name the columns that were not understood, other than remarks."""
    others = [name for column, name in enumerate(table.names) if column not in used]
    if unused := [name for name in others if not REMARKS.fullmatch(keyword(name))]:
        note(f"{table.source}: these columns were not used: {listing(unused)}.")


def optional(numbers: dict[int, Floats], column: int | None, rows: int) -> list[float | None]:
    """A column that may be absent and may have blanks."""
    if column is None:
        return [None] * rows
    return [None if math.isnan(number) else number for number in numbers[column].tolist()]


def read_correlations(table: Table, tags: list[str]) -> dict[tuple[str, str], float]:
    """From `correlation` beside `correlated with`, or alone as in 'FI-2: 0.3; FI-3: 0.1'."""
    column, partner = table.find(CORRELATION), table.find(PARTNER)
    if column is None and partner is None:
        return {}
    blank = [""] * len(tags)
    cells = [blank if each is None else table.labels(each) for each in (partner, column)]
    found: dict[tuple[str, str], float] = {}
    known = set(tags)
    for position, (tag, others, sizes) in enumerate(zip(tags, *cells, strict=True)):
        where = table.where(position)
        for other, size in _pairs(others, sizes, where):
            if other not in known or other == tag:
                hint = suggestion(other, [each for each in tags if each != tag])
                raise DataError(f"{where}: {tag} cannot be correlated with {other!r}. {hint}")
            pair = (other, tag) if (other, tag) in found else (tag, other)
            if found.setdefault(pair, size) != size:
                raise DataError(f"{where}: {tag} and {other} have two different correlations.")
    return found


def _pairs(others: str, sizes: str, where: str) -> list[tuple[str, float]]:
    if others and sizes and others.count(";") == sizes.count(";"):
        written = list(zip(others.split(";"), sizes.split(";"), strict=True))
    else:
        parts = filter(None, f"{others};{sizes}".split(";"))
        written = [part.replace("=", ":").rpartition(":")[::2] for part in parts]
    pairs = [(clean(tag), parse_number(size.replace(",", "."), ".")) for tag, size in written]
    if not all(tag and -1 <= size <= 1 for tag, size in pairs):
        raise DataError(
            f"{where}: a correlation needs another tag under 'correlated with', "
            "and a number between -1 and 1 under 'correlation'."
        )
    return pairs
