"""Tables as a terminal and a notebook show them."""

import html
from typing import Any, cast

import pandas as pd

MOST_ROWS = 60


def number(value: Any) -> str:
    """A table cell: six significant digits, and a dash for what is not known."""
    return "-" if pd.isna(value) else f"{value:.6g}"


def table_text(table: pd.DataFrame, rows: int = MOST_ROWS) -> str:
    """A table in plain text, with its middle left out when it is long."""
    shown = table.rename_axis(index=None).rename_axis(columns=cast(str, table.index.name))
    text = shown.to_string(max_rows=rows, min_rows=min(rows, 20), float_format=number, na_rep="-")
    return text + (f"\n[{len(table)} rows]" if len(table) > rows else "")


def sections_text(verdict: list[str], tables: dict[str, pd.DataFrame]) -> str:
    """A verdict followed by titled tables."""
    parts = [f"{title}\n{table_text(table)}" for title, table in tables.items() if len(table)]
    return "\n\n".join(["\n".join(verdict), *parts])


def sections_html(verdict: list[str], tables: dict[str, pd.DataFrame]) -> str:
    """The same for a notebook. Labels stay text."""
    parts = [f"<p>{html.escape(line)}</p>" for line in verdict]
    for title, table in tables.items():
        if len(table):
            body = table.to_html(max_rows=MOST_ROWS, float_format=number, na_rep="-")
            parts.append(f"<h4>{html.escape(title)}</h4>{body}")
    return "\n".join(parts)
