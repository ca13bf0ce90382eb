"""Delimited text as a grid of cells, whatever its encoding and separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dr_opt._base.errors import DataError
from dr_opt._base.types import Ints
from dr_opt._files.guard import check_size
from dr_opt._files.words import option

TEXT = np.dtypes.StringDType()
"""Holds a short cell in 16 bytes, a quarter of what a Python string takes."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SEPARATORS = "\t;|,"
_BLOCK_ROWS = 500


def read_text(
    content: bytes, source: str, encoding: str | None, skip: int = 0
) -> tuple[NDArray[Any], Ints, str]:
    """The cells, how many each row really had, and the separator; `skip` lines are blanked."""
    content = _as_utf8(content, source, encoding).replace(b"\0", b"")
    if skip:
        *above, content = re.split(rb"\r\n|\r|\n", content + b"\n", maxsplit=skip)
        content = b"\n" * len(above) + content
    head = content[:1_000_000].decode(errors="ignore").splitlines()[skip : skip + 200]
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t ]*', head[0], re.IGNORECASE) if head else None
    separator = declared[1] if declared else _separator(head)
    lines = max(content.count(b"\n"), content.count(b"\r"))
    check_size(source, cells=lines + (content.count(separator.encode()) if separator != " " else 0))
    stream = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    cells, lengths = _grid(_rows(stream, separator, source), source)
    if declared:
        cells[skip] = ""
    return cells, lengths, separator


def _as_utf8(content: bytes, source: str, encoding: str | None) -> bytes:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if marked is None and encoding is None and content.isascii() and b"\0" not in content[:4]:
        return content
    chosen = marked or encoding or _guess_encoding(content, source)
    try:
        return content.decode(chosen).encode()
    except LookupError:
        raise DataError(f"encoding={encoding!r} is not known. Try 'cp1252' or 'utf-8'.") from None
    except UnicodeError as error:
        raise _unknown_encoding(source, content, getattr(error, "start", 0), chosen) from None


def _guess_encoding(content: bytes, source: str) -> str:
    """UTF-8 where it fits, else Western Windows text, where accents stand among plain letters."""
    start = content[:200]
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(start) / 4:
            return name
    try:
        content.decode()
    except UnicodeDecodeError as error:
        if re.search(rb"[\x00-\x08]", start):
            raise DataError(f"{source} is not a table. Use CSV, TSV, xlsx or Parquet.") from None
        if re.search(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]", content):
            raise _unknown_encoding(source, content, error.start, "UTF-8 or Western") from None
        return "cp1252"
    return "utf-8"


def _unknown_encoding(source: str, content: bytes, position: int, tried: str) -> DataError:
    line = content.count(b"\n", 0, position) + 1
    return DataError(
        f"{source}, row {line} is not {tried} text. Save the file as UTF-8, "
        f"or name its code page, as in {option('encoding', 'cp1251')}."
    )


def _separator(lines: list[str]) -> str:
    """The one that cuts most lines, and most evenly. The comma loses ties: it may be decimal."""

    def score(separator: str) -> int:
        counts = Counter(line.count(separator) for line in bare if separator in line)
        return counts.total() + max(counts.values(), default=0)

    bare = [re.sub(r'"[^"]*"', "", line).strip(" ") for line in lines]
    best = max(_SEPARATORS, key=score)
    if score(best):
        return best
    return " " if score(" ") > sum(map(bool, bare)) + 1 else ","


def _rows(lines: Iterable[str], separator: str, source: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    last = 0
    try:
        for row in reader:
            # A stray quotation mark would swallow the rows after it into one cell.
            if reader.line_num > last + 1 and any(_holds_rows(cell, separator) for cell in row):
                raise csv.Error("a quotation mark is not closed")
            last = reader.line_num
            yield row
    except csv.Error as error:
        raise DataError(f"{source}, row {last + 1} cannot be read: {error}.") from None


def _holds_rows(cell: str, separator: str) -> bool:
    return any(re.search(re.escape(separator) + r"-?\d", line) for line in cell.splitlines()[1:])


def _grid(rows: Iterator[list[str]], source: str) -> tuple[NDArray[Any], Ints]:
    blocks: list[NDArray[Any]] = []
    lengths: list[int] = []
    width = 0
    while block := list(islice(rows, _BLOCK_ROWS)):
        lengths += map(len, block)
        width = max(width, *map(len, block))
        check_size(source, cells=len(lengths) * width)
        even = [row if len(row) == width else row + [""] * (width - len(row)) for row in block]
        blocks.append(np.strings.strip(np.array(even, dtype=TEXT)))
    cells = np.zeros((len(lengths), width), dtype=TEXT, order="F")
    while blocks:
        last, start = blocks.pop(), len(blocks) * _BLOCK_ROWS
        cells[start : start + len(last), : last.shape[1]] = last
    return cells, np.array(lengths, dtype=np.intp)
