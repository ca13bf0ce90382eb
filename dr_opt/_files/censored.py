"""Carrying a laboratory's `<0.01` through a reader as a limit, and never as a plain number.

The frame holds the limit's number until the end. Two more frames, of 1 and 0, mark the numbers that
are upper and lower limits, and are sorted, merged and put on a grid in the same way. A mean or an
interpolation that holds an upper limit is an upper limit itself; one that holds both kinds says
nothing.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.limits import AT_LEAST, AT_MOST, Limit, split_limit
from dr_opt._base.types import Floats
from dr_opt._files.numbers import is_number, read_numbers
from dr_opt._files.table import Table, filled
from dr_opt._files.words import clean

SIDES = (AT_MOST, AT_LEAST)


def limit_in(cell: object) -> tuple[int, str] | None:
    """The side of a limit, and its number as it is written; None for any other cell."""
    parts = split_limit(clean(cell)) if isinstance(cell, str) else None
    return parts if parts and is_number(parts[1]) else None


def read_with_limits(
    table: Table, columns: Sequence[int], decimal: str | None, allowed: dict[int, Any]
) -> tuple[list[Floats], dict[int, Floats]]:
    """The numbers in these columns, and for each column that has limits, the side of each cell.

    `allowed` marks, for the columns that may hold limits, the rows that may.
    """
    numbers = read_numbers(table, columns, decimal)
    bare, sides = list(table.columns), {}
    for column, values in zip(columns, numbers, strict=True):
        cells = table.columns[column]
        if column not in allowed or not np.isnan(values).any():
            continue
        for row in np.flatnonzero(np.isnan(values) & filled(cells) & allowed[column]).tolist():
            if limit := limit_in(cells[row]):
                if column not in sides:
                    bare[column], sides[column] = cells.copy(), np.zeros(len(cells))
                sides[column][row], bare[column][row] = limit
    if sides:
        numbers = read_numbers(replace(table, columns=bare), columns, decimal)
    return numbers, sides


def marks(values: Floats, sides: Floats | None, side: int) -> Floats:
    """1 for a limit on this side, 0 for any other number, and NaN for none."""
    return np.where(np.isnan(values), np.nan, 0.0 if sides is None else sides == side)


def with_limits(frame: pd.DataFrame, below: pd.DataFrame, above: pd.DataFrame) -> pd.DataFrame:
    """The frame with text such as '<0.01' where it is marked."""
    for tag in frame.columns:
        at_most, at_least = below[tag].to_numpy() > 0, above[tag].to_numpy() > 0
        if (at_most | at_least).any():
            cells = frame[tag].to_numpy().astype(object)
            for row in np.flatnonzero(at_most != at_least).tolist():
                cells[row] = str(Limit(AT_MOST if at_most[row] else AT_LEAST, float(cells[row])))
            cells[at_most & at_least] = np.nan
            frame[tag] = pd.Series(cells, frame.index, dtype=object)
    return frame
