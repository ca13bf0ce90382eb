"""Tables as a terminal and a notebook show them."""

import html
from typing import cast

import pandas as pd

from dr_opt._results.rounding import aligned, as_texts

MOST_ROWS = 60
_ENDS = 10
"""A longer table shows so many rows at each end."""
_FIGURE_SPACE = "\u2007"


def shown(when: object) -> str:
    """A row's label, without the time of day if that is midnight."""
    return str(when).removesuffix(" 00:00:00")


def _written(table: pd.DataFrame, rows: int, space: str) -> pd.DataFrame:
    """The table with its numbers as text. Of a long one, the ends and one row to be hidden."""
    ends = min(_ENDS, rows // 2)
    shown = table.iloc[[*range(ends + 1), *range(-ends, 0)]] if len(table) > rows else table
    shown = shown.copy()
    for position, texts in as_texts(shown).items():
        shown.isetitem(position, aligned(texts, space))
    return shown


def table_text(table: pd.DataFrame, rows: int = MOST_ROWS) -> str:
    """A table in plain text, with its middle left out when it is long."""
    # pandas strips spaces from cells, but not this one.
    shown, long = _written(table, rows, "\0"), len(table) > rows
    shown = shown.rename_axis(index=None).rename_axis(columns=cast(str, table.index.name))
    text = shown.to_string(max_rows=len(shown) - 1 if long else None, na_rep="-")
    lines = [line.replace("\0", " ").rstrip() for line in text.splitlines()]
    return "\n".join(lines + [f"[{len(table)} rows]"] * long)


def sections_text(verdict: list[str], tables: dict[str, pd.DataFrame]) -> str:
    """A verdict followed by titled tables."""
    parts = [f"{title}\n{table_text(table)}" for title, table in tables.items() if len(table)]
    return "\n\n".join(["\n".join(verdict), *parts])


def sections_html(verdict: list[str], tables: dict[str, pd.DataFrame]) -> str:
    """The same for a notebook. Labels stay text."""
    parts = [f"<p>{html.escape(line)}</p>" for line in verdict]
    for title, table in tables.items():
        if len(table):
            shown, long = _written(table, MOST_ROWS, "\0"), len(table) > MOST_ROWS
            body = shown.to_html(max_rows=len(shown) - 1 if long else None, na_rep="-")
            body = body.replace("\0", _FIGURE_SPACE) + f"<p>{len(table)} rows</p>" * long
            parts.append(f"<h4>{html.escape(title)}</h4>{body}")
    return "\n".join(parts)
