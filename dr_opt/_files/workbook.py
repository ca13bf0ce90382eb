"""The sheets of an xlsx workbook as grids of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dr_opt._base.errors import DataError, Error, suggestion
from dr_opt._files.guard import check_size

HEAD_ROWS = 100
"""How far down a table's header may stand."""

_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_MERGED = re.compile(rb'<mergeCell ref="(\w+:\w+)"')
Loader = Callable[[int | None], NDArray[Any]]
"""Gives a sheet's first so many rows, or with None all of them."""


class Percent(float):
    """A number shown as a percentage. Typing 2% into a spreadsheet stores 0.02."""


def read_sheets(content: bytes, source: str, sheet: str | None) -> dict[str, Loader]:
    """The sheet asked for, or else every visible one, by name."""
    import openpyxl

    with _as_data_error(source):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(f"{source}, unpacked,", size=sum(p.file_size for p in archive.infolist()))
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    pages = {page.title: page for page in book.worksheets}
    if sheet is None:
        names = [name for name, page in pages.items() if page.sheet_state == "visible"]
    else:
        names = [name for name in pages if name.strip().casefold() == str(sheet).strip().casefold()]
        if not names:
            raise DataError(f"{source} has no sheet {sheet!r}. {suggestion(sheet, pages)}")
    return {name: partial(_cells, pages[name], source) for name in names}


@contextmanager
def _as_data_error(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and charts that openpyxl leaves out
            yield
    except (Error, MemoryError):
        raise
    except Exception as error:  # a damaged archive fails in any number of ways
        raise DataError(
            f"{source} cannot be read as a workbook ({error}). Save it again as xlsx or CSV."
        ) from error


def _cells(page: Any, source: str, limit: int | None) -> NDArray[Any]:
    page.reset_dimensions()  # some programs write them wrongly
    with _as_data_error(source):
        rows = [_values(row) for row in page.iter_rows(max_row=limit)]
    while rows and not rows[-1]:
        rows.pop()
    width = max(map(len, rows), default=0)
    check_size(source, cells=len(rows) * width)
    cells = np.full((len(rows), width), "", dtype=object)
    for number, row in enumerate(rows):
        cells[number, : len(row)] = row
    if limit is None:
        _mend(cells, page, source)
    return cells


def _values(row: tuple[Any, ...]) -> list[object]:
    values = [_value(cell) for cell in row]
    while values and values[-1] == "":
        values.pop()
    return values


def _value(cell: Any) -> object:
    value = cell.value
    if value is None or isinstance(value, str):
        return (value or "").strip()
    if cell.data_type == "n" and "%" in (form := cell.number_format):
        only_a_label = re.search(r'"[^"]*%|\\%', form)
        return value if only_a_label else Percent(value)
    return value


def _mend(cells: NDArray[Any], page: Any, source: str) -> None:
    """Deal with cells that openpyxl gives as blank although a spreadsheet would show something."""
    from openpyxl.utils import range_boundaries

    with page._get_source() as file:
        xml = file.read()
    if b"<f" in xml and (formula := _UNCALCULATED.search(xml)):
        raise DataError(
            f"{source}, cell {formula[1].decode()} holds a formula that was never calculated. "
            "Open the workbook in a spreadsheet program and save it."
        )
    for merged in _MERGED.findall(xml):
        left, top, _, bottom = range_boundaries(merged.decode())
        if top <= len(cells) and left <= cells.shape[1]:
            cells[top:bottom, left - 1] = cells[top - 1, left - 1]
