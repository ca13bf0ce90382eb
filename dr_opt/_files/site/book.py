"""The sheets of a site's workbook, and the cell that a mistake is in."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from dr_opt._base.errors import DataError, suggestion
from dr_opt._files.table import (
    Layout,
    Sheet,
    Source,
    Table,
    filled,
    fitting_sheet,
    head_of,
    is_workbook,
    parse_table,
    read_content,
    read_table,
)
from dr_opt._files.words import fold, note
from dr_opt._files.workbook import HEAD_ROWS, Loader, read_sheets, sheets_in_memory

Sheets = Mapping[str, Iterable[Sequence[object]]]
"""A workbook in memory: by the name of each sheet, its rows of cells."""

_CELL = re.compile(r"(?:, row \d+)?(?:, column .*? \(|, )cell ([A-Z]+)(\d+)")
_ROW = re.compile(r", row (\d+)")


class Book:
    """A workbook, or a single table that stands for its sheet of streams."""

    def __init__(self, source: Source | Sheets, sheet: str | None, encoding: str | None) -> None:
        self._source, self._asked, self._encoding = source, sheet, encoding
        self._sheets: dict[str, Loader] = {}
        self._content: bytes | None = None
        self._main = ""
        self.name = "the table"
        if isinstance(source, Mapping):
            self.name, self._sheets = "the workbook", sheets_in_memory(source)
        elif isinstance(source, str | os.PathLike):
            self.name, self._content = str(source), read_content(Path(source))
            if is_workbook(self._content):
                self._sheets = read_sheets(self._content, self.name, None)

    def main(self, layout: Layout) -> Table:
        """Return the table of streams: on the sheet asked for, or else on the one that has it."""
        if self._sheets or isinstance(self._source, Mapping):
            self._main = self._main_sheet(layout)
            return read_table(self._opened(self._main), layout, None, None)
        if self._content is not None:
            return parse_table(self._content, self.name, layout, self._asked, self._encoding)
        return read_table(self._source, layout, self._asked, self._encoding)

    def sheet(self, title: str) -> Sheet | None:
        """Return the sheet of this title, in any case and with or without its plural's s."""
        name = self._titled(title)
        return None if name is None else self._opened(name)

    def table(self, title: str, layout: Layout) -> Table | None:
        """Return the table on the sheet of this title, unless it has no rows.

        A workbook may have had such a sheet for another purpose, so one without the header is only
        reported.
        """
        sheet = self.sheet(title)
        if sheet is None or not filled(sheet.cells).any():
            return None
        top = layout.find_header(head_of(sheet.cells))
        if top is None:
            note(f"{sheet.source} was NOT used. To be read, it needs {layout.expected}.")
        if top is None or not filled(sheet.cells[top + 1 :]).any():
            return None
        return read_table(sheet, layout, None, None)

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Give each `DataError` the place that its message begins with, as `Table` words it."""
        try:
            yield
        except DataError as error:
            message = str(error)
            places = {self._place(name): name for name in self._sheets} or {self.name: ""}
            for place in filter(message.startswith, places):
                error.sheet = places[place] or None
                if cell := _CELL.match(message, len(place)):
                    digits = enumerate(reversed(cell[1]))
                    error.column = sum((ord(c) - 64) * 26**power for power, c in digits)
                    error.row = int(cell[2])
                elif row := _ROW.match(message, len(place)):
                    error.row = int(row[1])
            raise

    def _main_sheet(self, layout: Layout) -> str:
        if self._asked is None:
            name = self._titled("Streams")
            if name and layout.find_header(head_of(self._sheets[name](HEAD_ROWS))) is not None:
                return name
            try:
                return fitting_sheet(self._sheets, self.name, layout)
            except DataError:
                if name is None:
                    raise
                return name
        if self._content is not None:  # it may be hidden
            self._sheets |= read_sheets(self._content, self.name, self._asked)
        for name in self._sheets:
            if name.strip().casefold() == str(self._asked).strip().casefold():
                return name
        hint = suggestion(self._asked, self._sheets)
        raise DataError(f"{self.name} has no sheet {self._asked!r}. {hint}")

    def _titled(self, title: str) -> str | None:
        spellings = fold(title), fold(title).removesuffix("s")
        return next((n for n in self._sheets if fold(n) in spellings and n != self._main), None)

    def _opened(self, name: str) -> Sheet:
        return Sheet(self._place(name), self._sheets[name](None))

    def _place(self, name: str) -> str:
        return f"{self.name}, sheet {name!r}"
