"""Notices a column that a historian has filled between readings, by holding or by interpolation.

Such a column seems far quieter than its meter is. Coarse rounding also makes a column repeat itself
and run straight, but its changes are then of a few steps of the last digit.
"""

from typing import Literal

import numpy as np

from dr_opt._base.types import Floats

Filling = Literal["held", "interpolated"]

_FEWEST = 15
"""With fewer readings, a filled column cannot be told from a set point that is moved at times."""
_DIGITS = 4
"""Noise whose median change is so many steps of the last digit repeats in 7 % of rows or fewer."""
_SINGLE = float(np.finfo(np.float32).eps)
"""Many historians store single precision."""


def fresh_readings(column: Floats) -> tuple[Floats, Filling | None]:
    """Return a column with NaN wherever it was only filled in, and how it was filled, if at all."""
    rows = np.flatnonzero(~np.isnan(column))
    values = column[rows]
    if len(distinct := np.unique(values)) < _FEWEST:
        return column, None
    digit, fresh = float(np.diff(distinct).min()), np.full(len(column), np.nan)
    kind: Filling = "held"
    if (found := _without_repeats(values, digit)) is None:
        kind, found = "interpolated", _corners(values, digit)
    if found is None:
        return column, None
    fresh[rows] = found
    return fresh, kind


def _without_repeats(values: Floats, digit: float) -> Floats | None:
    """The first of each run, if most numbers are repeated and rounding does not explain that."""
    new = np.diff(values, prepend=np.nan) != 0
    runs = np.diff(np.flatnonzero(new))
    if np.median(runs) < 2 or np.median(np.abs(np.diff(values[new]))) < _DIGITS * digit:
        return None
    return np.where(new, values, np.nan)


def _corners(values: Floats, digit: float) -> Floats | None:
    """The corners of a broken line, if a third of the rows lie on it and the corners are sharp."""
    bends = np.diff(values, 2)
    blur = 2 * digit + 2 * _SINGLE * np.abs(values).max()
    bent = np.abs(bends) > blur
    sloping = np.diff(values)[1:] != 0
    if bent.sum() < _FEWEST or 3 * (~bent & sloping).sum() < sloping.sum():
        return None
    if np.median(np.abs(bends[bent])) < _DIGITS * blur:
        return None
    corners = np.where(np.pad(bent, 1), values, np.nan)
    # A corner between two rows bends both, in the ratio of its distances from them.
    around = np.pad(bent, 1)
    pairs = np.flatnonzero(~around[:-3] & bent[:-1] & bent[1:] & ~around[3:])
    k = pairs[bends[pairs] * bends[pairs + 1] > 0]
    share = bends[k + 1] / (bends[k] + bends[k + 1])
    corners[k + 1], corners[k + 2] = values[k + 1] + share * (values[k + 1] - values[k]), np.nan
    return corners
