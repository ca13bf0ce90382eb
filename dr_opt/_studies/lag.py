"""Sudden steps in the truth of a simulation, and how long an estimate takes to follow them."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dr_opt._base.types import Floats

COVERED = 0.9
"""A step has been followed once the estimate has covered this share of it."""


@dataclass(frozen=True)
class Step:
    """A change of `size` between the row before and `row`; `truth` runs on to the next step."""

    name: str
    row: int
    size: float
    truth: Floats

    def lag(self, values: pd.DataFrame) -> float:
        """In samples; 0 if it is followed at once, infinite if not before the next or the end."""
        if self.name not in values:
            return math.nan
        estimates = values[self.name].to_numpy(dtype=float)[self.row :][: len(self.truth)]
        followed = np.flatnonzero((self.truth - estimates) / self.size <= 1 - COVERED)
        return float(followed[0]) if len(followed) else math.inf


def steps_in(truth: "pd.Series[float]", noise: Floats | None = None) -> list[Step]:
    """The changes that dwarf those beside them and the usual ones, and exceed the meter's noise."""
    values: Floats = np.asarray(truth, dtype=np.float64)
    changes = np.diff(values, prepend=values[0])
    sizes = np.abs(changes)
    beside = np.maximum(np.roll(sizes, 1), np.roll(sizes, -1))
    least = max(8 * float(np.median(sizes)), 1e-6 * float(np.abs(values).max()))
    if noise is not None and len(noise):
        least = max(least, float(noise.std()))
    rows = [
        row
        for row in np.flatnonzero((sizes > 5 * beside) & (sizes > least)).tolist()
        if 1 < row < len(values) - 1
    ]
    return [
        Step(str(truth.name), row, float(changes[row]), values[row:end])
        for row, end in zip(rows, [*rows[1:], len(values)], strict=False)
    ]
