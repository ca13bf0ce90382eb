"""The distributions that the tests need."""

from typing import Any

import numpy as np

from dr_opt._base.types import Floats

ALPHA = 0.05
"""The level of the global test."""


def chi_square_tail(statistic: Any, degrees: Any) -> Floats:
    """The chance of a statistic at least this large; NaN where there is nothing to test."""
    from scipy.special import chdtrc

    return np.where(np.greater(degrees, 0), chdtrc(np.maximum(degrees, 1), statistic), np.nan)


def normal_quantile(chance: float) -> float:
    """The number that a standard normal one stays below with this chance."""
    from scipy.special import ndtri

    return float(ndtri(chance))


def critical_z(alpha: float, tests: int) -> float:
    """The |z| that any of so many tests exceeds with a chance of at most alpha (Šidák)."""
    return -normal_quantile(-np.expm1(np.log1p(-alpha) / max(tests, 1)) / 2)
