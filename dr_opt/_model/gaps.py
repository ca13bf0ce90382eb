"""The blank rows that stand for a gap in a record.

A free signal is held through an interval, and drift is added at its end. That is fair for the usual
interval, and far too sure for one that is many times as long.
"""

import math

import numpy as np

from dr_opt._base.types import Floats

GAP = 5 * (1 + 1e-9)
"""An interval of more than so many usual ones is a gap. The margin is for round-off."""
FEWEST_INTERVALS = 3
"""It takes so many for their median to ignore one odd interval."""
_EVEN = 500
"""So many blank rows before the end of a gap have the usual spacing."""
_GROWTH = 1.05
"""Each earlier one is this much further from the end. No signal is then held for over 5 % of the
time since, and a gap of a million intervals takes under 700 rows."""


def blank_times(start: float, end: float, usual: float) -> Floats:
    """Return the times of the blank rows between two rows; none unless they leave a gap."""
    if not end - start > GAP * usual:
        return np.empty(0)
    count = round((end - start) / usual)
    ages = np.arange(1.0, min(count, _EVEN))
    if count > _EVEN:
        further = math.ceil(math.log(count / _EVEN, _GROWTH))
        ages = np.append(ages, np.geomspace(_EVEN, count, further + 1)[:-1])
    return np.asarray(end - (end - start) / count * ages[::-1])
