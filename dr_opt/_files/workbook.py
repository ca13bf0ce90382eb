"""The sheets of an xlsx workbook as grids of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice, product
from string import ascii_uppercase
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


def sheets_in_memory(sheets: Mapping[str, Iterable[Sequence[object]]]) -> dict[str, Loader]:
    """Sheets that are given as rows of cells. None and NaN are blank."""
    loaders: dict[str, Loader] = {}
    for name, given in sheets.items():
        rows = list(given) if isinstance(given, Iterable) else [given]
        if not all(isinstance(row, list | tuple | np.ndarray) for row in rows):
            raise DataError(f"Give the sheet {name!r} as a list of rows, each a list of cells.")
        cells = _grid([_trimmed(list(map(_typed, row))) for row in rows], str(name))
        loaders[str(name)] = partial(_first_rows, cells)
    return loaders


def column_letters(count: int) -> tuple[str, ...]:
    """A, B, ... Z, AA, AB and so on."""
    spelt = chain.from_iterable(product(ascii_uppercase, repeat=n) for n in range(1, 7))
    return tuple(map("".join, islice(spelt, count)))


def _first_rows(cells: NDArray[Any], limit: int | None) -> NDArray[Any]:
    return cells[:limit]


def _typed(cell: object) -> object:
    if cell is None or (isinstance(cell, float) and np.isnan(cell)):
        return ""
    return cell.strip() if isinstance(cell, str) else cell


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
        rows = [_trimmed(list(map(_value, row))) for row in page.iter_rows(max_row=limit)]
    cells = _grid(rows, source)
    if limit is None:
        _mend(cells, page, source)
    return cells


def _grid(rows: list[list[object]], source: str) -> NDArray[Any]:
    while rows and not rows[-1]:
        rows.pop()
    width = max(map(len, rows), default=0)
    check_size(source, cells=len(rows) * width)
    cells = np.full((len(rows), width), "", dtype=object)
    for number, row in enumerate(rows):
        cells[number, : len(row)] = row
    return cells


def _trimmed(values: list[object]) -> list[object]:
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
            f"{source}, sheet {page.title!r}, cell {formula[1].decode()} holds a formula that was "
            "never calculated. Open the workbook in a spreadsheet program and save it."
        )
    for merged in _MERGED.findall(xml):
        left, top, _, bottom = range_boundaries(merged.decode())
        if top <= len(cells) and left <= cells.shape[1]:
            cells[top:bottom, left - 1] = cells[top - 1, left - 1]
