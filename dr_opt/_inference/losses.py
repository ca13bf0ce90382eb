"""Robust losses, as the weights of iteratively reweighted least squares.

A reading with the standardised residual r counts as if its sigma were sigma / sqrt(weight(r)).
The constants give 95 % of the efficiency of least squares when errors are normal.
"""

import numpy as np

from dr_opt._base.tolerances import LEAST_WEIGHT
from dr_opt._base.types import Floats

HUBER = 1.345
BIWEIGHT = 4.685
DISCOUNTED = 0.5
"""A reading whose weight is below this is reported as discounted."""


def weights(loss: str, residuals: Floats) -> Floats:
    """The weight of each standardised residual."""
    size = np.abs(residuals)
    if loss == "huber":
        return np.maximum(HUBER / np.maximum(size, HUBER), LEAST_WEIGHT)
    if loss == "biweight":
        return np.asarray(np.maximum((1 - np.minimum(size / BIWEIGHT, 1) ** 2) ** 2, LEAST_WEIGHT))
    return np.ones_like(size)


def consistency(loss: str) -> float:
    """The mean of weight(r) r² for a standard normal r, which scales an objective to chi-square."""
    grid = np.linspace(-8, 8, 4001)
    density = np.exp(-(grid**2) / 2)
    return float(np.average(weights(loss, grid) * grid**2, weights=density))


def biweight_loss(residuals: Floats) -> Floats:
    """Tukey's loss, which is r² for a small residual and constant for a large one."""
    return np.asarray(BIWEIGHT**2 / 3 * (1 - (1 - np.minimum((residuals / BIWEIGHT) ** 2, 1)) ** 3))
