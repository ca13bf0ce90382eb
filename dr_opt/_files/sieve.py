"""Telling the readings in a table from its other cells: words, states and flagged numbers."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError
from dr_opt._base.limits import Limit
from dr_opt._base.types import Bools, Floats
from dr_opt._files.numbers import is_infinite, means_no_reading
from dr_opt._files.states import state_of
from dr_opt._files.table import Table, as_label, filled
from dr_opt._files.words import keyword
from dr_opt._model.screening import Screen

Flagged = dict[int, Bools]
"""For each column of flags, the rows that it passes."""


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


@dataclass(kw_only=True)
class Sieve:
    """Blanks the cells that are no readings, and keeps count of them by tag and cause."""

    table: Table
    clock: list[int]
    metered: list[str]
    """The tags that a meter reads and that are no inputs."""
    screens: Callable[[str], Screen] | None = None
    """Given if readings are to be blended, which would hide stand-ins and saturated ones."""
    sides: dict[int, Floats] = field(default_factory=dict)
    """For each column of the table that has limits, the side of each cell."""
    breaks: dict[str, "pd.Index[Any]"] = field(default_factory=dict)
    """The times at which each tag was logged as bad."""
    missing: dict[str, Counter[str]] = field(default_factory=dict)

    def _screen(
        self, values: Floats, column: int, flagged: Flagged, tags: Any, times: "pd.Index[Any]"
    ) -> None:
        """Blank the readings of bad quality, and count them and the cells that are no numbers."""
        worded = filled(self.table.columns[column]) & np.isnan(values)
        if worded.any():
            self._read_states(values, worded, column, tags)
            worded &= np.isnan(values)
        bad = np.zeros(len(values), dtype=bool)
        for flags, passed in flagged.items():
            heading = keyword(self.table.names[flags])
            why = "questionable " if heading == "questionable" else "quality "
            self._count(~passed & ~bad & ~np.isnan(values), flags, tags, why)
            bad |= ~passed
        self._refuse_slips(worded & ~bad, column, tags)
        self._count(worded, column, tags, "")
        values[bad] = np.nan
        if self.screens:
            bad |= self._unblendable(values, column, tags, self.screens)
        lost = np.flatnonzero(bad | worded)
        for tag, rows in pd.Series(lost).groupby(tags[lost]) if len(lost) else ():
            self.breaks[str(tag)] = times[rows.to_numpy()]

    def _unblendable(
        self, values: Floats, column: int, tags: Any, screens: Callable[[str], Screen]
    ) -> Bools:
        """Mark saturated readings as limits. Blank the stand-ins, and give their rows."""
        lost = np.zeros(len(values), dtype=bool)
        for tag, rows in pd.Series(values).groupby(tags).indices.items():
            screen = screens(str(tag))
            for row in np.asarray(rows)[screen.unusual(values[rows])].tolist():
                if column in self.sides and self.sides[column][row]:
                    continue
                judged = screen.judged(values[row])
                if isinstance(judged, Limit):
                    sides = self.sides.setdefault(column, np.zeros(len(values)))
                    sides[row], values[row] = judged
                else:
                    lost[row] = True
        self._count(lost, column, tags, "")
        values[lost] = np.nan
        return lost

    def _read_states(self, values: Floats, worded: Bools, column: int, tags: Any) -> None:
        """Words such as Open and Closed are 1 and 0, in a tag that has no other numbers."""
        rows = np.flatnonzero(worded)
        cells = list(zip(tags[rows], self.table.columns[column][rows].tolist(), strict=True))
        states = {
            (tag, cell): state
            for tag, cell in set(cells)
            if (state := state_of(as_label(cell), metered=tag in self.metered)) is not None
        }
        if states:
            analogue = set(tags[~np.isnan(values) & (values != 0) & (values != 1)].tolist())
            values[rows] = [
                np.nan if cell[0] in analogue else states.get(cell, np.nan) for cell in cells
            ]

    def _refuse_slips(self, worded: Bools, column: int, tags: Any) -> None:
        """Infinity is never a reading. Nor is `6O.8` a gap, in one set that someone has typed."""
        cells = self.table.columns[column]
        typed = not self.clock and len(set(tags.tolist())) == len(cells)
        for position in np.flatnonzero(worded).tolist():
            text = as_label(cells[position])
            if is_infinite(text) or (typed and _has_digit(text) and not means_no_reading(text)):
                raise DataError(
                    f"{self.table.where(position)}: {tags[position]} reads {text!r}, which is not "
                    "a finite number. Correct it, or leave the cell blank."
                )

    def _count(self, lost: Bools, column: int, tags: Any, prefix: str) -> None:
        cells = self.table.columns[column][lost].tolist()
        for (tag, cell), count in Counter(zip(tags[lost], cells, strict=True)).items():
            self.missing.setdefault(tag, Counter())[prefix + repr(as_label(cell)[:30])] += count
