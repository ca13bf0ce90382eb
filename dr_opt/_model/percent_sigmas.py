"""Sigmas that are a percentage, where readings are pooled.

Weighted by a percentage s of themselves, low readings count for more than high ones, and their
pooled value is low by 2 s² however many there are. A percentage of the estimate has no such bias:
the normal equations are then those of quasi-likelihood (Wedderburn 1974).
"""

from typing import Any

import numpy as np

_LEAST = 0.1
"""An estimate of zero would make a reading exact, so a size is at least this share of the reading.
One that is so far off is still nine times 1 / s sigmas away, and is judged accordingly."""
_SWING = 2.0
"""A first estimate may be spoilt by a gross error in another meter. It is believed within this
factor of what the meter read and of its estimate at the sample before."""


def sound_size(estimate: Any, reading: Any, maths: Any = np) -> Any:
    """Return the magnitude of which a sigma is a percentage. `maths` is NumPy or CasADi."""
    return maths.fmax(maths.fabs(estimate), _LEAST * maths.fabs(reading))


def cautious_size(before: Any, reading: Any, maths: Any = np) -> Any:
    """Return the size for a first estimate. A reading that has dropped out cannot dominate it."""
    return maths.fmax(maths.fabs(before), maths.fabs(reading))


def believed_size(estimate: Any, before: Any, reading: Any, maths: Any = np) -> Any:
    """Return the size from that first estimate, and from the one at the sample before."""
    low = maths.fmin(maths.fabs(before), maths.fabs(reading)) / _SWING
    high = _SWING * cautious_size(before, reading, maths)
    return sound_size(maths.fmin(maths.fmax(maths.fabs(estimate), low), high), reading, maths)
