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
