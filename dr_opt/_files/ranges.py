"""The ranges in a meter list, and sigmas that are a share of them."""

import math
import re
from dataclasses import replace

from dr_opt._base.errors import DataError
from dr_opt._files.numbers import parse_number
from dr_opt._files.sigmas import read_amounts
from dr_opt._files.table import Table

_LOW = ("low", "rangelow", "lowrange", "rangemin", "lrv")
_HIGH = ("high", "rangehigh", "highrange", "rangemax", "urv")
_OF_SPAN = re.compile(r"(?<=%)\s*(of\s+)?span$", re.IGNORECASE)
_BETWEEN = re.compile(r"\s*(?:\.{2,3}|…|\bto\b|:|–|(?<=\d)\s*-)\s*")

Range = tuple[float, float] | None


def parse_range(text: str, mark: str = ".") -> Range:
    """Read text such as "0 to 250", "0..250" or "-50-150"; give None for anything else."""
    ends = [parse_number(part, mark) for part in _BETWEEN.split(text.strip(), maxsplit=1)]
    return (ends[0], ends[1]) if len(ends) == 2 and not math.isnan(sum(ends)) else None


def read_ranges(table: Table, decimal: str | None) -> tuple[list[Range], set[int | None]]:
    """Give each row's range, from a column `range` or from `low` and `high`, and those columns."""
    whole, low, high = map(table.find, (("range",), _LOW, _HIGH))
    if low is not None and high is not None:
        numbers = read_amounts(table, [low, high], [], decimal)[0]
        pairs = zip(numbers[low].tolist(), numbers[high].tolist(), strict=True)
        return [None if all(map(math.isnan, pair)) else pair for pair in pairs], {low, high}
    texts = [""] * len(table.rows) if whole is None else table.labels(whole)
    ranges = []
    for row, text in enumerate(texts):
        readings = {parse_range(text, mark) for mark in decimal or ".,"} - {None}
        if text.strip("-") and len(readings) != 1:
            raise DataError(
                f"{table.where(row, whole)}: {text!r} is not clear as a range. "
                "Write it as '0 to 2500', with no unit and no mark for thousands."
            )
        ranges.append(readings.pop() if readings else None)
    return ranges, {whole}


def without_spans(table: Table, spreads: list[int]) -> tuple[Table, set[int]]:
    """Take the word off each percentage of the span, and give the rows that had it."""
    columns, rows = list(table.columns), set()
    for column in spreads:
        for row, cell in enumerate(table.columns[column].tolist()):
            if isinstance(cell, str) and _OF_SPAN.search(cell):
                columns[column] = columns[column].copy()
                columns[column][row] = _OF_SPAN.sub("", cell)
                rows.add(row)
    return replace(table, columns=columns), rows
