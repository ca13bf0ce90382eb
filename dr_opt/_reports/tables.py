"""Tables on a page. A long one shows its first rows, and a box that searches all of them."""

import html
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._reports.markup import Html, join, printable, tag
from dr_opt._results.rounding import figures, rounded

WHOLE, FIRST = 100, 30
"""A table of up to `WHOLE` rows is shown whole; a longer one starts with `FIRST`."""
MOST_SEARCHED, MOST_COLUMNS = 50_000, 14
NOTHING = "–"


def cell(value: Any) -> str:
    """Any value as a reader would write it."""
    if isinstance(value, list | tuple):
        return ", ".join(map(cell, value)) or NOTHING
    if isinstance(value, Mapping):
        return ", ".join(f"{key}: {cell(item)}" for key, item in value.items()) or NOTHING
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if value is None or value is pd.NaT or value is pd.NA:
        return NOTHING
    return figures(float(value)) if isinstance(value, float | np.floating) else str(value)


def by_sigma(table: pd.DataFrame, sigma: str, *columns: str) -> pd.DataFrame:
    """The table with a column of sigmas, and those that it qualifies, rounded to suit it."""
    sigmas = table[sigma].tolist()
    texts = {name: list(map(rounded, table[name].tolist(), sigmas)) for name in (sigma, *columns)}
    return table.assign(**texts)


def decimals(column: "pd.Series[Any]", places: int, unit: str = "") -> list[str]:
    """A column with a fixed number of decimals."""
    return [
        f"{round(value, places) + 0.0:.{places}f}{unit}" if abs(value) < 1e6 else figures(value, 3)
        for value in column.tolist()
    ]


def table(frame: pd.DataFrame, marks: Mapping[Any, str] | None = None) -> Html:
    """A frame, with the CSS class in `marks` on the rows that it names."""
    shown = frame.iloc[:MOST_SEARCHED, :MOST_COLUMNS]
    columns = [shown.index.tolist(), *(column.tolist() for _, column in shown.items())]
    cells = [[printable(cell(value)) for value in column] for column in columns]
    kinds = [None, *("number" if _numeric(column) else None for column in cells[1:])]
    titles = [", ".join(str(name) for name in frame.index.names if name), *map(cell, shown)]
    rows = list(zip([(marks or {}).get(key, "") for key in shown.index], *cells, strict=True))
    long = len(frame) > WHOLE
    head = [tag("th", title, class_=kind) for title, kind in zip(titles, kinds, strict=True)]
    body = [_row(row, kinds) for row in (rows[:FIRST] if long else rows)]
    grid = tag("table", tag("thead", tag("tr", head)), tag("tbody", body))
    parts = [tag("div", grid, class_="scroll")]
    if long:
        parts = [_search_box(len(frame)), *parts, _every_row(rows)]
    if shown.shape != frame.shape:
        note = (
            f"This page holds {len(shown):,} of {len(frame):,} rows and {shown.shape[1]} of "
            f"{frame.shape[1]:,} columns. For all of them, write the result as xlsx or JSON."
        )
        parts.append(tag("p", note, class_="note"))
    return tag("div", parts, class_="long" if long else "short")


def _numeric(column: list[str]) -> bool:
    try:
        numbers = [text.split()[0] for text in column[:WHOLE] if text.strip(f" {NOTHING}")]
        return bool([float(text.replace(",", "")) for text in numbers])
    except ValueError:
        return False


def _row(row: tuple[str, ...], kinds: list[str | None]) -> Html:
    cells = [tag("td", text, class_=kind) for text, kind in zip(row[1:], kinds, strict=True)]
    return join([tag("tr", cells, class_=row[0] or None), Html("\n")])


def _search_box(count: int) -> Html:
    box = tag("input", type="search", placeholder="Search all rows", aria_label="Search", hidden="")
    return tag("p", tag("span", f"The first {FIRST} of {count:,} rows."), box, class_="search")


def _every_row(rows: list[tuple[str, ...]]) -> Html:
    """As plain text, which costs a browser nothing until it is searched."""
    return tag("pre", Html(html.escape("\n".join(map("\t".join, rows)), quote=False)), hidden="")
