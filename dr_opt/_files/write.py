"""Writing any result as CSV, xlsx or JSON."""

import datetime as dt
import io
import json
import math
import os
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import numpy as np
import pandas as pd

from dr_opt import __version__
from dr_opt._base.atomic import atomic_write
from dr_opt._base.errors import DataError
from dr_opt._files.guard import claim_output

FORMAT_VERSION = 1
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_575, 16_384
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
Tables = Mapping[str, pd.DataFrame]


class Tabular(Protocol):
    """A result that can be written."""

    def tables(self) -> Tables:
        """Its tables by name, the main one first."""


def write_result(result: Tabular | pd.DataFrame | Tables, path: str | os.PathLike[str]) -> None:
    """Write a result, a DataFrame or a dict of them as CSV, xlsx or JSON, by the path's ending.

    CSV holds the main table; xlsx and JSON hold all of them and the summary. The file is replaced
    whole or not at all, and never if it was read as an input.

    Args:
        result: What a job returned, a DataFrame, or a dict of DataFrames by name.
        path: A file that ends in .csv, .xlsx or .json.

    Raises:
        DataError: `result` is none of those, or the file cannot or must not be written.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> result = dr.reconcile(plant, {"F1": 101.9, "F2": 64.5, "F3": 36.2})
        >>> dr.write_result(result, "water.xlsx")
    """
    writer = _WRITERS.get(Path(path).suffix.lower())
    if writer is None:
        raise DataError(f"Cannot write {path}: its name must end in .csv, .xlsx or .json.")
    tables = _tables_of(result)
    if writer is _write_xlsx and hasattr(type(result), "verdict"):
        from dr_opt._files.site.result_book import arranged  # spares a plain frame Pyomo

        tables = arranged(result, tables)
    summary: Any = getattr(type(result), "summary", lambda _: {})(result)
    claim_output(path)
    with atomic_write(path) as file:
        writer(file, tables, _plain(summary))


def _tables_of(result: Any) -> Tables:
    if isinstance(result, pd.DataFrame):
        return {"table": result}
    tables = result.tables() if hasattr(result, "tables") else result
    parts = list(tables.values()) if isinstance(tables, Mapping) else []
    if parts and all(isinstance(part, pd.DataFrame) for part in parts):
        return dict(tables)
    raise DataError(f"Cannot write a {type(result).__name__}: give a result or a DataFrame.")


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """A table with its labels as ordinary columns, unless they only count the rows."""
    table = table.set_axis(
        [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in table.columns], axis=1
    )
    if table.index.names == [None]:
        if isinstance(table.index, pd.RangeIndex):
            return table
        table = table.rename_axis("time" if table.index.dtype.kind in "Mf" else "name")
    return table.reset_index(allow_duplicates=True)


def _plain(value: Any) -> Any:
    """A value in the types of JSON. What is not a finite number is None."""
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else None
    if value is None or value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, str | int):
        return value
    if isinstance(value, np.integer | np.bool_):
        return value.item()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    return value.isoformat() if isinstance(value, dt.date) else str(value)


def _cell(value: Any) -> Any:
    """A value for one cell of a spreadsheet."""
    if isinstance(value, list | tuple):
        return "; ".join(str(_cell(item)) for item in value)
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    plain = _plain(value)
    return json.dumps(plain, ensure_ascii=False) if isinstance(plain, dict | list) else plain


def _inert(value: Any) -> Any:
    """CSV cannot mark text as such; a leading apostrophe keeps it from being run as a formula."""
    cell = _cell(value)
    risky = isinstance(cell, str) and _FORMULA.match(cell) and cell not in ("-", "-inf")
    return f"'{cell}" if risky else cell


def _write_csv(file: BinaryIO, tables: Tables, _summary: Any) -> None:
    table = _flat(next(iter(tables.values())))
    words = [column for column, kind in enumerate(table.dtypes) if kind.kind == "O"]
    for column in words:
        table.isetitem(column, [_inert(cell) for cell in table.iloc[:, column].tolist()])
    header = [_inert(name) for name in table.columns]
    labels = [header, *(table.iloc[:, column].tolist() for column in words)]
    # Excel needs the byte-order mark to see UTF-8; programs that do not expect one are spared it.
    plain = all(str(label).isascii() for column in labels for label in column)
    table.to_csv(file, header=header, index=False, encoding="utf-8" if plain else "utf-8-sig")


def _write_json(file: BinaryIO, tables: Tables, summary: Any) -> None:
    head = {"format": "dr_opt result", "version": FORMAT_VERSION, "dr_opt": __version__}
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    text = io.TextIOWrapper(file, encoding="utf-8", newline="\n")
    text.write(encode(head | {"summary": summary})[:-1] + ',\n"tables": {')
    for number, (name, table) in enumerate(tables.items()):
        flat = _flat(table)
        text.write(f"{',' if number else ''}\n{encode(str(name))}: [")
        names = _distinct(flat.columns.tolist())
        for count, row in enumerate(flat.itertuples(index=False, name=None)):
            record = dict(zip(names, map(_plain, row), strict=True))
            text.write(f"{',' if count else ''}\n  {encode(record)}")
        text.write("\n]")
    text.write("}}\n")
    text.detach()


def _distinct(names: list[str]) -> list[str]:
    """Names numbered from their second use on, so that no key hides another."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} {seen[name]}")
    return distinct


def _write_xlsx(file: BinaryIO, tables: Tables, summary: Any) -> None:
    import openpyxl
    from openpyxl.writer.excel import ExcelWriter

    facts = summary | {"dr_opt": __version__, "format version": FORMAT_VERSION}
    about = pd.DataFrame({"item": list(facts), "value": pd.Series(facts.values(), dtype=object)})
    sheets = [(str(name), _flat(table)) for name, table in [*tables.items(), ("summary", about)]]
    for name, table in sheets:
        if len(table) > _SHEET_ROWS or table.shape[1] > _SHEET_COLUMNS:
            raise DataError(f"The table {name!r} is too large for a sheet. Write CSV or JSON.")
    book = openpyxl.Workbook(write_only=True)
    try:
        for name, table in sheets:
            _fill(book.create_sheet(re.sub(r"[\\/?*:\[\]]", " ", name)[:31]), table)
        book.active = next((i for i, (name, _) in enumerate(sheets) if name == "verdict"), 0)
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            ExcelWriter(book, archive).write_data()
    except BaseException:
        for sheet in book.worksheets:
            _abandon(sheet)
        raise


def _abandon(sheet: Any) -> None:
    """Close a sheet's temporary file, or it would fail again, noisily, when it is collected."""
    for finish in ("_rows.close", "_writer.close", "_writer.cleanup"):
        with suppress(Exception):
            attrgetter(finish)(sheet)()


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def typed(value: Any) -> Any:
        if isinstance(value, dt.datetime) and value is not pd.NaT and value.tzinfo is None:
            return value
        content = _cell(value)
        if not isinstance(content, str):
            return content
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", content))
        cell.data_type = "s"  # or else =SUM(A1) would be a formula and #N/A an error
        return cell

    header = [typed(name) for name in table.columns]
    for column, cell in enumerate(header):
        cell.font = Font(bold=True)
        shown = [cell.value, *table.iloc[:100, column].tolist()]
        widest = max(12 if isinstance(value, float) else len(str(value)) for value in shown)
        sheet.column_dimensions[get_column_letter(column + 1)].width = (
            min(widest, 60 if len(header) > 1 else 200) + 2
        )
    sheet.freeze_panes = "B2" if len(header) > 1 else "A2"
    sheet.append(header)
    for row in table.itertuples(index=False, name=None):
        sheet.append([typed(value) for value in row])


_WRITERS: dict[str, Callable[[BinaryIO, Tables, Any], None]] = {
    ".csv": _write_csv,
    ".xlsx": _write_xlsx,
    ".json": _write_json,
}
