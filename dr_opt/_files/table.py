"""A table as it was read: headings, and columns of raw cells."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dr_opt._base.errors import DataError
from dr_opt._base.types import Bools, Ints
from dr_opt._files.text import TEXT
from dr_opt._files.words import clean, keyword, split_unit
from dr_opt._files.workbook import Percent

Cells = NDArray[Any]
"""Text; or floats; or objects, among them numbers and times. Blank is "", or NaN among floats."""


@dataclass(frozen=True)
class Layout:
    """How to recognise one kind of table."""

    find_header: Callable[[list[list[str]]], int | None]
    """Picks the header among the first rows of a file."""
    expected: str
    """What that header holds, to end the sentence 'It needs ...'."""
    is_plain: Callable[[list[str]], bool] = bool
    """Whether a header leaves no doubt, so that its sheet goes before a sheet of notes."""


@dataclass(frozen=True)
class Table:
    """The cells under a header, without the rows and columns that are empty."""

    source: str
    names: list[str]
    columns: list[Cells]
    rows: Ints
    """Each row's number as a spreadsheet shows it."""
    short: Bools
    """Rows of text that end before the header does."""
    separator: str = ""
    units: dict[int, str] = field(default_factory=dict)

    def find(self, words: Collection[str]) -> int | None:
        """The one column headed by any of these keywords, the earlier ones preferred."""
        keys = [keyword(name) for name in self.names]
        for word in words:
            if keys.count(word) > 1:
                raise self.repeated(self.names[keys.index(word)])
            if word in keys:
                return keys.index(word)
        return None

    def repeated(self, name: str) -> DataError:
        """The error for a heading that stands twice."""
        return DataError(f"{self.source} has more than one column {name!r}. Keep one of them.")

    def labels(self, column: int) -> list[str]:
        """A column as text."""
        cells = self.columns[column]
        return list(map(clean if cells.dtype == TEXT else as_label, cells.tolist()))

    def row(self, position: int) -> list[str]:
        """A row as text."""
        return [as_label(cells[position]) for cells in self.columns]

    def unit(self, column: int) -> str:
        """The unit in a column's heading or in the row under it."""
        return self.units.get(column) or split_unit(self.names[column])[1]

    def where(self, position: int, column: int | None = None) -> str:
        """A row or a cell, for a message."""
        place = f"{self.source}, row {self.rows[position]}"
        return place if column is None else f"{place}, column {self.names[column]!r}"

    def take(self, keep: Bools | slice) -> "Table":
        """Some of the rows."""
        if not isinstance(keep, slice) and keep.all():
            return self
        columns = [cells[keep] for cells in self.columns]
        return replace(self, columns=columns, rows=self.rows[keep], short=self.short[keep])

    def below_units(self) -> "Table":
        """The table with its first row taken as the units."""
        given = (unit.strip("()[] ") for unit in self.row(0))
        units = {column: unit for column, unit in enumerate(given) if unit.strip("-")}
        return replace(self.take(slice(1, None)), units=self.units | units)


def as_label(cell: object) -> str:
    """A cell as the text that a spreadsheet would show: 7.0 is '7'."""
    if isinstance(cell, Percent):
        return f"{cell * 100:.12g}%"
    if isinstance(cell, float):
        return "" if math.isnan(cell) else repr(float(cell)).removesuffix(".0")
    return clean(str(cell))


def filled(cells: Cells) -> Bools:
    """Which cells are not blank."""
    if cells.dtype == TEXT:
        return cells.astype(bool)
    return np.asarray(~np.isnan(cells) if cells.dtype.kind == "f" else cells != "", dtype=bool)
