"""Columns that say whether a valve is open or a unit runs."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError
from dr_opt._base.limits import Limit
from dr_opt._base.types import Bools, Floats
from dr_opt._model.screening import Screen, Screened

STOPPED = "stopped"
"""The status of a sample at which the plant does not run."""


class Stopped(DataError):
    """There is nothing to estimate, since the plant does not run."""


@dataclass(frozen=True)
class Running:
    """The column that says whether the plant runs, and its state while the plant does.

    Attributes:
        place: That of the column in a row.
        blanked: The sensors whose readings mean nothing during a stop: all meters but counters.
        held: Whether a gap in the column stands for its last state.
    """

    column: str
    state: int
    place: int
    blanked: list[int]
    held: bool

    def stopped(self, rows: Floats) -> Bools:
        """Mark the rows at which the plant does not run."""
        states = rows[:, self.place]
        if self.held:
            states = np.asarray(pd.Series(states).ffill(), np.float64)
        return np.asarray(states == 1 - self.state)

    def blank(self, rows: Floats, screened: Screened) -> None:
        """Take the readings of the stopped rows out, limits too."""
        stopped = self.stopped(rows)
        rows[np.ix_(np.flatnonzero(stopped), np.array(self.blanked, np.intp))] = np.nan
        screened.limits = {
            cell: one for cell, one in screened.limits.items() if not stopped[cell[0]]
        }

    def error(self) -> Stopped:
        """Say why a sample has no estimate."""
        return Stopped(
            f"The plant is stopped ({self.column} is {1 - self.state}), so no reading was used."
        )


class ModeScreen(Screen):
    """Lets only 0 and 1 pass."""

    def __init__(self, label: str) -> None:
        super().__init__((0.0, 0.0), ())
        self._label = label

    def unusual(self, values: Floats) -> Bools:
        """Mark the numbers that `judged` must see."""
        return np.asarray((values != 0) & (values != 1))

    def judged(self, value: float) -> float | Limit | str:
        """Return a state as it is, or why a stand-in is none."""
        if value in (0, 1) or math.isnan(value):
            return value
        if value in self.stand_ins:
            return super().judged(value)
        raise DataError(
            f"{self._label} is {value:g}, but it gives an operating mode. "
            "Write 1 or 0, True or False, or Open or Closed."
        )


def condition_of(text: str) -> tuple[str, int]:
    """Read "XV-1" or "not XV-1" as the column, and the state in which the condition holds."""
    return (text[4:].strip(), 0) if text.startswith("not ") else (text, 1)


def mode_input(condition: str) -> str:
    """Name the input that stands for the column of a condition."""
    return f"mode[{condition_of(condition)[0]}]"
