"""A table from any kind of file or from a DataFrame: headings, and columns of raw cells."""

import io
import math
import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dr_opt._base.errors import DataError, listing, suggestion
from dr_opt._base.types import Bools, Ints
from dr_opt._files.guard import check_size, note_input
from dr_opt._files.text import TEXT, read_text
from dr_opt._files.words import clean, fold, keyword, option, split_unit
from dr_opt._files.workbook import HEAD_ROWS, Loader, Percent, column_letters, read_sheets

Source = str | os.PathLike[str] | pd.DataFrame
Cells = NDArray[Any]
"""Text; or floats; or objects, among them numbers and times. Blank is "", or NaN among floats."""
_THOUSANDS = re.compile(r",-?[1-9]\d{0,2},\d{3}[.,]")


@dataclass(frozen=True)
class Layout:
    """How to recognise one kind of table."""

    find_header: Callable[[list[list[str]]], int | None]
    """Picks the header among the first rows of a file."""
    expected: str
    """What that header holds, to end the sentence 'It needs ...'."""
    is_plain: Callable[[list[str]], bool] = bool
    """Whether a header leaves no doubt, so that its sheet goes before a sheet of notes."""
    names: tuple[str, ...] = ()
    """The headings of a table that has none. `find_header` then picks its first row."""
    skip: int = 0
    """How many lines at the top are no part of the table."""


@dataclass(frozen=True)
class Sheet:
    """One sheet of a workbook that is open already. Its messages name cells."""

    source: str
    cells: Cells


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
    top: int = 0
    """The number of the header's row, in a `Sheet`."""
    letters: tuple[str, ...] = ()
    """The letters of the columns, in a `Sheet`."""

    def find(self, words: Collection[str]) -> int | None:
        """The one column headed by any of these keywords, the earlier ones preferred."""
        keys = [keyword(name) for name in self.names]
        for word in words:
            if keys.count(word) > 1:
                raise self.repeated(self.names[keys.index(word)])
            if word in keys:
                return keys.index(word)
        return None

    def headed(self, heading: str) -> int:
        """The column that the user has named, give or take case and a unit."""
        for spell in (str, fold, keyword):
            if found := [i for i, name in enumerate(self.names) if spell(name) == spell(heading)]:
                return found[0]
        raise DataError(
            f"{self.source} has no column {heading!r}. {suggestion(heading, self.names)}"
        )

    def repeated(self, name: str) -> DataError:
        """The error for a heading that stands twice."""
        return DataError(f"{self.source} has more than one column {name!r}. Keep one of them.")

    def labels(self, column: int) -> list[str]:
        """A column as text."""
        cells = self.columns[column]
        if cells.dtype != TEXT:
            return list(map(as_label, cells.tolist()))
        texts = cells.tolist()
        joined = "".join(texts)
        return list(map(str.strip if joined.isascii() and "\0" not in joined else clean, texts))

    def row(self, position: int) -> list[str]:
        """A row as text."""
        return [as_label(cells[position]) for cells in self.columns]

    def unit(self, column: int) -> str:
        """The unit in a column's heading or in the row under it."""
        return self.units.get(column) or split_unit(self.names[column])[1]

    def where(self, position: int, column: int | None = None) -> str:
        """A row or a cell, for a message."""
        place = f"{self.source}, row {self.rows[position]}"
        if column is None:
            return place
        return f"{place}, column {self.names[column]!r}{self._cell(self.rows[position], column)}"

    def heading(self, column: int) -> str:
        """A column's heading, for a message."""
        return f"{self.source}, column {self.names[column]!r}{self._cell(self.top, column)}"

    def _cell(self, row: int, column: int) -> str:
        return f" (cell {self.letters[column]}{row})" if len(self.letters) > column else ""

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


def read_table(
    source: Source | Sheet, layout: Layout, sheet: str | None, encoding: str | None
) -> Table:
    """The table in a file, whose kind is told from its content and not from its name."""
    if isinstance(source, Sheet):
        return _from_grid(source.cells, source.source, layout, lettered=True)
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, "the table", layout)
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"Give a file's path or a DataFrame, not {type(source).__name__}.")
    return parse_table(read_content(Path(source)), str(source), layout, sheet, encoding)


def is_workbook(content: bytes) -> bool:
    """Whether a file is xlsx, or some other archive."""
    return content.startswith(b"PK\x03\x04")


def parse_table(
    content: bytes, name: str, layout: Layout, sheet: str | None, encoding: str | None
) -> Table:
    """The table in a file's content."""
    if is_workbook(content):
        return _from_workbook(content, name, layout, sheet)
    if content.startswith(b"PAR1"):
        return _from_frame(_parquet(content, name), name, layout)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{name} is an old or a password-protected workbook. Save it as xlsx.")
    cells, lengths, separator = read_text(content, name, encoding, layout.skip)
    return _from_grid(cells, name, layout, lengths, separator)


def read_content(path: Path) -> bytes:
    """The bytes of a file, which from now on is not written over."""
    try:
        check_size(path, size=path.stat().st_size)
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from error
    note_input(path)
    return content


def _parquet(content: bytes, source: str) -> pd.DataFrame:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise DataError(f"To read {source}, run: pip install 'dr_opt[parquet]'") from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        check_size(source, cells=file.metadata.num_rows * file.metadata.num_columns)
        frame: pd.DataFrame = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(f"{source} cannot be read as Parquet: {error}") from error
    return frame


def _from_workbook(content: bytes, source: str, layout: Layout, sheet: str | None) -> Table:
    sheets = read_sheets(content, source, sheet)
    name = fitting_sheet(sheets, source, layout)
    place = source if len(sheets) == 1 and sheet is None else f"{source}, sheet {name!r}"
    return _from_grid(sheets[name](None), place, layout)


def fitting_sheet(sheets: Mapping[str, Loader], source: str, layout: Layout) -> str:
    """The one sheet that holds such a table."""
    heads = {n: head_of(load(HEAD_ROWS + layout.skip)[layout.skip :]) for n, load in sheets.items()}
    headers = {
        n: head[top] for n, head in heads.items() if (top := layout.find_header(head)) is not None
    }
    fitting = [name for name, header in headers.items() if layout.is_plain(header)] or list(headers)
    if len(fitting) > 1:
        raise DataError(
            f"{source} has such a table on several sheets: {listing(fitting)}. "
            f"Choose one with {option('sheet', fitting[0])}."
        )
    if not fitting and len(sheets) != 1:
        raise DataError(f"No sheet of {source} has the table. It needs {layout.expected}.")
    return (fitting or list(sheets))[0]


def head_of(cells: Cells) -> list[list[str]]:
    """The rows among which the header may be, as text."""
    return [[as_label(cell) for cell in row] for row in cells[:HEAD_ROWS].tolist()]


def _from_grid(
    cells: Cells,
    source: str,
    layout: Layout,
    lengths: Ints | None = None,
    separator: str = "",
    lettered: bool = False,
) -> Table:
    cells, lengths = cells[layout.skip :], None if lengths is None else lengths[layout.skip :]
    head = head_of(cells)
    top = layout.find_header(head)
    if top is None:
        raise _no_header(source, head, layout)
    if layout.names:
        rows = np.arange(top, len(cells)) + 1 + layout.skip
        body = Table(source, [], list(cells[top:].T), rows, np.zeros(len(rows), bool), separator)
        return _named(body, layout.names, None if lengths is None else lengths[top:])
    rows = np.arange(top + 2, len(cells) + 1) + layout.skip
    last = max(column for column, name in enumerate(head[top]) if name)
    short = np.zeros(len(rows), dtype=bool) if lengths is None else lengths[top + 1 :] <= last
    table = Table(source, head[top], list(cells[top + 1 :].T), rows, short, separator)
    if lettered:
        table = replace(table, top=top + 1, letters=column_letters(cells.shape[1]))
    beyond = filled(cells[top + 1 :, last + 1 :]).any(axis=1)
    if separator == "," and lengths is not None:
        beyond |= _split_at_thousands(cells[top + 1 :], lengths[top + 1 :], lengths[top])
    if separator and beyond.any():
        raise DataError(
            f"{table.where(int(beyond.argmax()))} has more cells than the header has names. "
            f"Name every column, and put quotation marks around cells that hold {separator!r}."
        )
    return _without_blanks(table)


def _named(table: Table, names: tuple[str, ...], lengths: Ints | None = None) -> Table:
    """The table under the user's headings, without the columns whose name is ''."""
    masks = np.array([filled(cells) for cells in table.columns])
    # An empty margin is no column, unless the names leave room for it.
    margin = min(int(masks.any(axis=1).argmax()), max(len(masks) - len(names), 0))
    if not masks[len(names) :].any():
        margin = 0
    masks = masks[margin:]
    widths = np.full(len(table.rows), len(masks)) if lengths is None else lengths - margin
    wrong = masks[len(names) :].any(axis=0) | (masks.any(axis=0) & (widths < len(names)))
    if wrong.any():
        position = int(wrong.argmax())
        raise DataError(
            f"{table.where(position)} has {widths[position]} cell(s), but there are {len(names)} "
            "names. Name every column, with '' for one to leave out, and pass over lines of text "
            "at the top with skip_lines=N (--skip-lines N)."
        )
    kept = {margin + column: name for column, name in enumerate(names) if name}
    columns = [table.columns[column] for column in kept]
    return _without_blanks(replace(table, names=list(kept.values()), columns=columns))


def _split_at_thousands(cells: Cells, lengths: Ints, width: int) -> Bools:
    """The rows that `1,234.5` without quotes made too long, though their last cell is blank."""
    split = np.zeros(len(cells), dtype=bool)
    if (lengths == width).any():  # else every row ends in a spare comma
        for row in np.flatnonzero(lengths > width).tolist():
            split[row] = _THOUSANDS.search(",".join(cells[row].tolist())) is not None
    return split


def _no_header(source: str, head: list[list[str]], layout: Layout) -> DataError:
    widest = max(([cell for cell in row if cell] for row in head), key=len, default=[])
    found = f"has no usable header (found: {listing(widest)})" if widest else "is empty"
    return DataError(f"{source} {found}. It needs {layout.expected}.")


def _from_frame(frame: pd.DataFrame, source: str, layout: Layout) -> Table:
    timed = isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex)
    if timed or any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.rename_axis("time") if timed and frame.index.name is None else frame
        frame = frame.reset_index(allow_duplicates=True)
    names = [as_label(name) for name in frame.columns]
    columns = [_cells_of(frame.iloc[:, column]) for column in range(len(names))]
    rows = np.arange(1, len(frame) + 1)
    table = Table(source, names, columns, rows, np.zeros(len(frame), dtype=bool))
    table = table.take(slice(layout.skip, None))
    if layout.names:
        return _named(table, layout.names)
    if layout.find_header([names, *map(table.row, range(min(len(table.rows), 5)))]) is None:
        raise _no_header(source, [names], layout)
    return _without_blanks(table)


def _cells_of(series: "pd.Series[Any]") -> Cells:
    if series.dtype.kind in "iuf":
        return series.to_numpy(dtype=float, na_value=np.nan)
    if isinstance(series.dtype, pd.StringDtype):
        return np.array(list(map(str.strip, series.fillna("").tolist())), dtype=TEXT)
    return series.astype(object).where(series.notna(), "").to_numpy()


def _without_blanks(table: Table) -> Table:
    masks = [filled(cells) for cells in table.columns]
    used = [column for column, name in enumerate(table.names) if name or masks[column].any()]
    names, columns = [table.names[i] for i in used], [table.columns[i] for i in used]
    letters = tuple(table.letters[i] for i in used) if table.letters else ()
    table = replace(table, names=names, columns=columns, letters=letters)
    table = table.take(np.any(masks, axis=0))
    if len(table.rows) and [cell for cell in table.row(-1) if cell] == ["```"]:
        table = table.take(slice(-1))
    if not len(table.rows):
        raise DataError(f"{table.source} has a header but no rows under it.")
    return table
