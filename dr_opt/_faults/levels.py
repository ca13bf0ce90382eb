"""Significance levels and critical values."""

from collections.abc import Callable

import numpy as np

from dr_opt._base.errors import DataError
from dr_opt._base.types import Floats
from dr_opt._model.meter import is_number


def check_chance(argument: str, value: float) -> None:
    """Refuse a probability that is not strictly between 0 and 1."""
    if not is_number(value) or not 0 < value < 1:
        raise DataError(f"{argument}={value!r} cannot be used: give a number between 0 and 1.")


def normal_tails(z: Floats | float) -> Floats:
    """The chance that a standard normal number lies further from zero than z."""
    from scipy.special import ndtr

    return np.asarray(2 * ndtr(-np.abs(z)))


def critical_scan(alpha: float, tests: int, rows: int) -> float:
    """The same when each test takes the largest |z| over every starting row.

    The standardised sum is an Ornstein-Uhlenbeck process in the logarithm of its length.
    """

    def chance(z: float) -> float:
        crossings = z * np.exp(-z * z / 2) / np.sqrt(2 * np.pi) * np.log(rows)
        return float(max(tests, 1) * (normal_tails(z) + crossings))

    return falls_to(chance, alpha, 1.0, 40.0)


def falls_to(function: Callable[[float], float], value: float, low: float, high: float) -> float:
    """Where a falling function reaches a value, by bisection."""
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) > value else (low, middle)
    return high
