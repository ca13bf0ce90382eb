"""Between workbooks and the page's grid, in which every cell is text."""

import datetime as dt
import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from dr_opt._app.tasks.task import Mistake, Model, Task
from dr_opt._base.errors import DataError
from dr_opt._files.table import as_label
from dr_opt._files.text import read_text
from dr_opt._files.workbook import Percent, read_sheets

Sheets = list[tuple[str, list[list[str]]]]
WORKBOOK = "flowsheet.xlsx"
MOST_CELLS = 200_000
"""As many as a browser can be relied on to keep through a reload."""
_STAMP = re.compile(r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d)?")
_COMMA_NUMBER = re.compile(r"[-+]?[\d.]*\d,\d[\d.,]* ?%?")


def read_grid(path: Path, name: str, encoding: str | None = None) -> Sheets:
    """The visible sheets of a workbook, or a text table as the sheet `Streams`."""
    content = path.read_bytes()
    if content.startswith(b"PK\x03\x04"):
        found = {title: load(None) for title, load in read_sheets(content, name, None).items()}
    elif content.startswith((b"\xd0\xcf\x11\xe0", b"PAR1")):
        raise DataError(f"{name} cannot be put in the grid. Save it as xlsx or CSV.")
    else:
        found = {"Streams": read_text(content, name, encoding)[0]}
    if not (count := sum(cells.size for cells in found.values())):
        raise DataError(f"{name} is empty.")
    if count > MOST_CELLS:
        raise DataError(
            f"{name} has {count:,} cells, and the grid takes {MOST_CELLS:,}. Open a history in the "
            "History view, and give a flowsheet of this size to dr-opt reconcile."
        )
    return as_text({title: cells.tolist() for title, cells in found.items()})


def as_text(sheets: Mapping[str, Iterable[Iterable[object]]]) -> Sheets:
    """Sheets of cells as a spreadsheet would show them, but with every digit."""
    return [(title, [list(map(_shown, row)) for row in rows]) for title, rows in sheets.items()]


def write_grid(task: Task, path: Path) -> Path:
    """Write the page's sheets as a workbook, in which no cell is a formula."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets_of(task):
        sheet, typed = book.create_sheet(title), _typing(rows)
        for row, texts in enumerate(rows, 1):
            for column, text in ((i, text) for i, text in enumerate(texts, 1) if text):
                value = typed(ILLEGAL_CHARACTERS_RE.sub(" ", text).strip())
                cell = sheet.cell(
                    row, column, float(value) if isinstance(value, Percent) else value
                )
                if isinstance(value, str):
                    cell.data_type = "s"
                elif isinstance(value, Percent):
                    cell.number_format = "0.0###%"
                size = sheet.column_dimensions[cell.column_letter]
                size.width = max(size.width, min(len(text), 28) + 2)
    book.save(path)
    return path


def sheets_of(task: Task) -> Sheets:
    """The page's sheets."""
    if not task.arguments["sheets"]:
        raise Mistake("There is no flowsheet in the grid. Load or type one in the Balance view.")
    return [(title, rows) for title, rows in task.arguments["sheets"]]


def flowsheet_model(task: Task) -> Model:
    """The plant in the grid, read from the very file that the user downloads."""
    path = write_grid(task, task.folder / WORKBOOK)
    try:
        return task.host.flowsheet(path)
    except DataError as error:
        if error.sheet is None:
            raise
        row, column = (number and number - 1 for number in (error.row, error.column))
        raise Mistake(
            str(error), cell={"sheet": error.sheet, "row": row, "column": column}
        ) from None


def _shown(cell: object) -> str:
    if isinstance(cell, dt.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else as_label(cell)


def _typing(rows: list[list[str]]) -> Callable[[str], Any]:
    """What a spreadsheet would make of a text, if it would then show the same text.

    Beside 12,5 the cell 1.234 may be over a thousand, so such a sheet stays text for the reader.
    """
    if any(_COMMA_NUMBER.fullmatch(text.strip()) for row in rows for text in row):
        return str

    def typed(text: str) -> Any:
        with suppress(ValueError):
            if _STAMP.fullmatch(text):
                return dt.datetime.fromisoformat(text)
            number = Percent(float(text[:-1]) / 100) if text.endswith("%") else float(text)
            if math.isfinite(number) and as_label(number) == text:
                return number
        return text

    return typed
