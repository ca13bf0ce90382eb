"""The columns of a meter list that say how a meter errs and when it reads."""

from typing import Any

import numpy as np

from dr_opt._base.errors import DataError
from dr_opt._files.durations import Duration
from dr_opt._files.numbers import parse_number
from dr_opt._files.ranges import without_spans
from dr_opt._files.sigmas import as_sigmas, is_relative, read_amounts
from dr_opt._files.table import Table
from dr_opt._files.times import SECONDS
from dr_opt._files.words import fold

_YES, _NO = {"yes", "y", "true", "1", "x"}, {"", "no", "n", "false", "0"}
_SWITCHES = {"bias": ("bias",), "total": ("total", "totaliser", "totalizer"), "held": ("held",)}
_TIMES = {"persistence": ("persistence",), "delay": ("delay",), "average": ("average",)}
_SYSTEMATIC = ("systematic", "systematicerror", "systematicsigma")


def read_kinds(
    table: Table, decimal: str | None, time_unit: str | None
) -> tuple[list[dict[str, Any]], set[int]]:
    """Give each row's further arguments of `Meter`, and the columns that they came from."""
    found: dict[int, tuple[str, list[Any]]] = {}
    for name, words in _SWITCHES.items():
        if (column := table.find(words)) is not None and not table.unit(column):
            found[column] = name, _switches(table, column)
    for name, words in _TIMES.items():
        # Under another unit, as in "average (t/h)", the column is about something else.
        if (column := table.find(words)) is not None and fold(table.unit(column)) in {"", *SECONDS}:
            found[column] = name, _times(table, column, name, decimal, time_unit)
    if (column := table.find(_SYSTEMATIC)) is not None:
        found[column] = "systematic", _systematic(table, column, decimal)
    rows = range(len(table.rows))
    return [{name: cells[row] for name, cells in found.values()} for row in rows], set(found)


def in_model_time(name: str, text: str, time_unit: str | None) -> float:
    """Read a number, or text such as "12 min", as a length in the model's unit of time."""
    if parse_number(text, ".") == 0:
        return 0.0
    length = Duration.of(name, text, time_unit)
    if length.unit and not time_unit:
        raise DataError(
            f"The {name} is in {length.unit}, but the model's unit of time is not known. Give a "
            "plain number in that unit, or name the unit with time_unit."
        )
    return length.measured_in(fold(time_unit or ""))


def _switches(table: Table, column: int) -> list[bool]:
    texts = table.labels(column)
    for row, text in enumerate(texts):
        if fold(text) not in _YES | _NO:
            raise DataError(f"{table.where(row, column)}: write yes or no, not {text!r}.")
    return [fold(text) in _YES for text in texts]


def _times(
    table: Table, column: int, name: str, decimal: str | None, time_unit: str | None
) -> list[float | bool | None]:
    """A cell's own unit comes before that of the heading. An average may be "yes"."""
    texts, unit = table.labels(column), fold(table.unit(column))
    words = np.array([text.rstrip(".")[-1:].isalpha() for text in texts], dtype=bool)
    numbers = np.full(len(texts), np.nan)
    if not words.all():
        numbers[~words] = read_amounts(table.take(~words), [column], [], decimal)[0][column]
    found: list[float | bool | None] = []
    for row, (text, number) in enumerate(zip(texts, numbers.tolist(), strict=True)):
        if number == 0 or (fold(text) in _NO if words[row] else np.isnan(number)):
            found.append(None)
        elif words[row] and name == "average" and fold(text) in _YES:
            found.append(True)
        else:
            written = _with_point(text, decimal) if words[row] else f"{number!r}{unit}"
            try:
                found.append(in_model_time(name, written, time_unit))
            except DataError as error:
                raise DataError(f"{table.where(row, column)}: {error}") from error
    return found


def _with_point(text: str, decimal: str | None) -> str:
    """In "1,500 s" the comma may mark thousands, so it is a decimal mark only if that is clear."""
    whole, comma, rest = text.partition(",")
    digits = len(rest) - len(rest.lstrip("0123456789"))
    return f"{whole}.{rest}" if comma and (decimal == "," or digits != 3) else text


def _systematic(table: Table, column: int, decimal: str | None) -> list[float | str | None]:
    table, of_span = without_spans(table, [column])
    numbers, percent = read_amounts(table, [], [column], decimal)
    numbers[column] = np.where(numbers[column] == 0, np.nan, numbers[column])
    relative = {column: percent[column] | is_relative(table, column)}
    sizes = as_sigmas(table, {column: 1.0}, numbers, relative)
    return [f"{one} span" if row in of_span else one for row, one in enumerate(sizes)]
