"""Numbers as people and spreadsheets write them, with one decimal mark for the whole table."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from decimal import Decimal
from numbers import Real
from typing import get_args

import numpy as np

from dr_opt._base.choices import DecimalMark
from dr_opt._base.errors import DataError, check_choice
from dr_opt._base.types import Floats
from dr_opt._files.table import Cells, Table, filled
from dr_opt._files.text import TEXT
from dr_opt._files.words import clean, fold, option

_OTHER = {".": ",", ",": "."}
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+"  # plain, or in thousands
        rf"|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}})"  # in lakhs
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_EITHER = re.compile(r"\D*[1-9]\d{0,2}[.,]\d{3}\D*")
_NO_READING = re.compile(
    r"|na|nan|nv|nd|null|none|nil|missing|unknown|unmeasured|notmeasured|offline|error|failed"
    r"|bad.*|.*timeout|no(good)?data.*|noresult|nosample|commfail.*|calcfailed|scanoff|shutdown"
    r"|ptcreated|configure|intfshut|notconnect.*|outofserv.*|(over|under)range|arcoffline"
)


def parse_number(text: str, mark: str) -> float:
    """The number that `text` spells with this decimal mark, or NaN."""
    text = unicodedata.normalize("NFKC", clean(text)) if "²" not in text else ""
    text = text.replace("−", "-").replace("–", "-")
    if match := re.fullmatch(r"\((.+)\)|(.+)-", text):
        text = "-" + (match[1] or match[2])
    if not _FORMS[mark].fullmatch(text):
        return math.nan
    try:
        return float(re.sub(f"[{_OTHER[mark]} '’]", "", text).replace(mark, "."))
    except ValueError:
        return math.nan


def is_number(text: str) -> bool:
    """Whether `text` is a number with either decimal mark."""
    return any(not math.isnan(parse_number(text, mark)) for mark in _OTHER)


def is_infinite(text: str) -> bool:
    """Whether `text` is an infinity, or a number too large to hold."""
    try:
        return math.isinf(float(text.replace("∞", "inf")))
    except ValueError:
        return False


def means_no_reading(text: str) -> bool:
    """Whether `text` is what a person, a spreadsheet or a historian puts for a missing number."""
    return text.startswith("#") or _NO_READING.fullmatch(fold(text)) is not None


def read_numbers(table: Table, columns: Sequence[int], decimal: str | None) -> list[Floats]:
    """Each of these columns as floats, with NaN where a cell is not a finite number."""
    if decimal is not None:
        check_choice("decimal", decimal, get_args(DecimalMark))
    mark = decimal or _decimal_mark(table, columns)
    numbers = [_floats(table.columns[column], mark) for column in columns]
    strays = [
        (position, column, values, number)
        for column, values in zip(columns, numbers, strict=True)
        for position, number in _spelt_with(table.columns[column], values, _OTHER[mark])
    ]
    # Two decimal marks in one table are harmless only while every cell shows which it uses.
    if strays and (decimal or any(_EITHER.fullmatch(text) for *_, text in _marked(table, columns))):
        position, column, *_ = strays[0]
        raise DataError(
            f"{table.where(position, column)}: {str(table.columns[column][position])!r} does not "
            f"have the decimal mark {mark!r} of the table. Write all numbers in one way."
        )
    for position, _, values, number in strays:
        values[position] = number
    return numbers


def _decimal_mark(table: Table, columns: Sequence[int]) -> str:
    """The mark shown by the first number that can be read in only one way."""
    commas = any(_holds(table.columns[column], ",") for column in columns)
    if not commas and table.separator != ";":
        return "."
    doubt = None
    for position, column, text in _marked(table, columns):
        fitting = [mark for mark in _OTHER if not math.isnan(parse_number(text, mark))]
        if len(fitting) == 1:
            return fitting[0]
        if fitting and doubt is None and ("," in text or table.separator == ";"):
            doubt = DataError(
                f"{table.where(position, column)}: {text!r} may be {parse_number(text, '.'):g} or "
                f"{parse_number(text, ','):g}. Give the decimal mark, as {option('decimal', '.')} "
                f"or {option('decimal', ',')}."
            )
    if doubt:
        raise doubt
    return "."


def _holds(cells: Cells, mark: str) -> bool:
    if cells.dtype == TEXT:
        return bool((np.strings.find(cells, mark) >= 0).any())
    return cells.dtype == object and any(isinstance(cell, str) and mark in cell for cell in cells)


def _marked(table: Table, columns: Sequence[int]) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of the cells that hold a point or a comma."""
    for column in columns:
        if table.columns[column].dtype.kind != "f":
            for position, cell in enumerate(table.columns[column].tolist()):
                if isinstance(cell, str) and ("." in cell or "," in cell):
                    yield position, column, cell


def _floats(cells: Cells, mark: str) -> Floats:
    values = np.full(len(cells), np.nan)
    present = filled(cells)
    if cells.dtype.kind == "f":
        values[:] = cells
    elif cells.dtype == TEXT:
        values[present] = _from_texts(list(filter(None, cells.tolist())), mark)
    else:
        values[present] = [_from_cell(cell, mark) for cell in cells[present].tolist()]
    values[np.isinf(values)] = np.nan
    return values


def _from_texts(texts: list[str], mark: str) -> list[float]:
    """Python's own conversion for as long as it succeeds, which is ten times as fast as ours."""
    joined = "".join(texts)
    if _OTHER[mark] in joined or "_" in joined:
        return [_from_cell(text, mark) for text in texts]
    pending = iter(texts if mark == "." else [text.replace(",", ".") for text in texts])
    values: list[float] = []
    while len(values) < len(texts):
        try:
            values.extend(map(float, pending))
        except ValueError:
            values.append(_from_cell(texts[len(values)], mark))
    return values


def _from_cell(cell: object, mark: str) -> float:
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, float | Real | Decimal) else math.nan
    if cell[:1].isalpha():
        return math.nan
    return (
        float(cell) if cell.replace(".", "", mark == ".").isdecimal() else parse_number(cell, mark)
    )


def _spelt_with(cells: Cells, values: Floats, mark: str) -> Iterator[tuple[int, float]]:
    """The cells not read so far that are numbers with this decimal mark."""
    for position in np.flatnonzero(np.isnan(values) & filled(cells)).tolist():
        cell = cells[position]
        if isinstance(cell, str) and math.isfinite(number := _if_marked(cell, mark)):
            yield position, number


def _if_marked(text: str, mark: str) -> float:
    return parse_number(text, mark) if "." in text or "," in text else math.nan
