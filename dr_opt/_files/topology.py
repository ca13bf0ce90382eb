"""The streams and nodes of a flowsheet table, checked for slips that would change its balances."""

import re
from operator import eq

import pandas as pd

from dr_opt._base.errors import DataError, listing
from dr_opt._files.declarations import distinct_labels
from dr_opt._files.history_layout import is_summary
from dr_opt._files.numbers import is_number
from dr_opt._files.table import Table
from dr_opt._files.words import fold, note

STREAM = ("stream", "streamname", "streamid", "streamno", "name", "tag")
FROM = ("from", "fromnode", "fromunit", "source", "origin")
TO = ("to", "tonode", "tounit", "destination", "target")
_DASHES = ("-", "–", "—")


def _columns(table: Table) -> list[int]:
    return [column for column in map(table.find, (STREAM, FROM, TO)) if column is not None]


def only_streams(table: Table) -> Table:
    """The table without a row of units above or of totals below."""
    stream, *ends = _columns(table)
    first, last = table.row(0), table.row(-1)
    if len(table.rows) > 1 and not any(last[end] for end in ends) and any(map(is_summary, last)):
        note(f"{table.where(-1)} was left out: it is a summary, not a stream.")
        table = table.take(slice(-1))
    named = any(fold(first[c]) and not re.fullmatch(r"[(\[].*", first[c]) for c in (stream, *ends))
    if len(table.rows) > 1 and not named and not any(map(is_number, first)):
        return table.below_units()
    return table


def read_streams(table: Table) -> pd.DataFrame:
    """The node that each stream comes `from` and goes `to`; the outside is ''."""
    stream, *ends = _columns(table)
    labels = distinct_labels(table, stream)
    starts, stops = (["" if n in _DASHES else n for n in table.labels(end)] for end in ends)
    loops = list(map(eq, starts, stops))
    if any(loops):
        row = loops.index(True)
        start = starts[row]
        why = f"runs from {start!r} to itself" if start else "has neither a 'from' nor a 'to'"
        raise DataError(f"{table.where(row, ends[1])}: stream {labels[row]!r} {why}.")
    index = pd.Index(labels, name="stream")
    return pd.DataFrame({"from": starts, "to": stops}, index=index)


def check_nodes(table: Table, paths: pd.DataFrame) -> None:
    """A node with no way in or no way out forces its flows to zero, and is mostly a misspelling.

    `paths` are the table's streams, followed by any stocks and losses.
    """
    sources, sinks = (set(paths[end].drop_duplicates().tolist()) for end in ("from", "to"))
    dead_ends = sorted((sources ^ sinks) - {""})
    if not dead_ends:
        return
    starts, stops = paths["from"].tolist(), paths["to"].tolist()
    spellings: dict[str, list[str]] = {}
    for node in sorted({*starts, *stops} - {""}):
        spellings.setdefault(fold(node), []).append(node)
    for node in dead_ends:
        if others := [other for other in spellings[fold(node)] if other != node]:
            row = starts.index(node) if node in starts else stops.index(node)
            cell = table.where(row, table.find(FROM if node in starts else TO))
            raise DataError(
                f"{cell}: {node!r} and {others[0]!r} look like one node. "
                "Spell them alike, or more differently."
            )
    note(
        f"{table.source}: streams only enter or only leave {listing(dead_ends)}, so their flows "
        "must add up to zero there. Check the spelling, and leave a cell blank for the outside."
    )
