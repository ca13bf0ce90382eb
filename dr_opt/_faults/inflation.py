"""How much more the sums of a series of tests vary than those of independent standard numbers.

That is the spectrum at low frequency, or the long-run variance. Errors that persist, slow swings in
hold-up and understated sigmas raise it.
"""

import numpy as np

from dr_opt._base.statistics import chi_square_tail
from dr_opt._base.types import Bools, Floats
from dr_opt._faults.levels import normal_tails

_SPIKE = 6.0
_FEWEST = 6
"""Fewer cosines than this say nothing of a spectrum."""
_SLOW_SHARES = np.array([0.0, 0.01, 0.03, 0.1, 0.3, 0.6, 0.9, 1.0])
"""The shares of the variance that may be persistent; the rest is white."""
_SLOWEST = 0.1
"""What lasts longer than this share of the history is a lasting fault, and not noise."""


def spikes(z: Floats) -> Bools:
    """Return the rows in which some z (rows, candidates; NaN if untested) leaves its neighbours."""
    from scipy.ndimage import median_filter

    found = np.zeros(len(z), dtype=bool)
    for column in z.T:
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows) >= 7:
            away = np.abs(column[rows] - median_filter(column[rows], 7, mode="mirror"))
            found[rows[away > _SPIKE * max(1.0, 1.7 * float(np.median(away)))]] = True
    return found


def declared_inflation(persistence: float, times: Floats) -> float:
    """Return the variance of a sum of errors with the correlation exp(-dt / persistence), over
    that of independent ones: 1 + 2 Σ (1 - k / n) exp(-k dt / persistence), at the usual dt."""
    if len(times) < 2 or not persistence:
        return 1.0
    lags = np.arange(1, len(times))
    correlations = np.exp(-lags * np.median(np.diff(times)) / persistence)
    return float(1 + 2 * (1 - lags / len(times)) @ correlations)


def rough_inflation(z: Floats) -> float:
    """Return a first estimate for all candidates, which the faults in z hardly disturb.

    It comes from the differences between the means of neighbouring blocks, of which a step
    changes only one or two.
    """
    ratios, count = [], 0
    for column in z.T:
        series = column[~np.isnan(column)]
        length = int(len(series) ** 0.5)
        if length >= 3:
            means = series[: len(series) // length * length].reshape(-1, length).mean(axis=1)
            squares = np.diff(means) ** 2 * length / 2
            ratios.append(np.mean(squares[squares <= 25 * np.median(squares)]))
            count = max(count, len(squares))
    ratio = float(np.median(ratios)) if ratios else 1.0
    return ratio if ratio > 1 + 2 / max(count, 1) ** 0.5 else 1.0


def residual_inflation(
    z: Floats, fitted: int, critical: float, alpha: float
) -> tuple[Floats, Floats]:
    """Return the factors on each candidate's variance and on its hurdle, from residuals z.

    The second is larger, as Student's t is than z, because the first is only an estimate. Both are
    1 unless some band of low frequencies has more power than declared, at the level alpha.

    Args:
        z: (rows, candidates) NaN where untested.
        fitted: The number of changes taken out. They absorb about so many of the slowest cosines.
        critical: The |z| whose chance the widened hurdle must keep.
        alpha: The level of the test for more power than declared.
    """
    from scipy.fft import dct

    series = [column[~np.isnan(column)] for column in z.T]
    powers = {
        one: dct(values, norm="ortho")[1 + fitted :] ** 2
        for one, values in enumerate(series)
        if len(values) > _FEWEST + fitted
    }
    chances = {one: _chance_of_power(power) for one, power in powers.items()}
    variance, hurdle = np.ones((2, len(series)))
    if min(chances.values(), default=1.0) * len(chances) < alpha:
        for one in (one for one, chance in chances.items() if chance < alpha):
            variance[one], hurdle[one] = _long_run(powers[one], len(series[one]), critical)
    return np.maximum(variance, 1.0), np.maximum(hurdle, np.maximum(variance, 1.0))


def swings(course: Floats) -> bool:
    """Return whether a fault goes to one side, to the other and back, as hold-up does."""
    sides = np.sign(course[np.abs(course) > np.abs(course).max() / 4])
    return bool(np.count_nonzero(np.diff(sides)) >= 2)


def _chance_of_power(power: Floats) -> float:
    """Return the least p-value of the lowest 4, 16, 64, ... cosines, by Bonferroni's rule."""
    counts = np.unique(np.minimum(4 ** np.arange(1, 12), len(power)))
    return float(chi_square_tail(np.cumsum(power)[counts - 1], counts).min() * len(counts))


def _long_run(power: Floats, rows: int, critical: float) -> tuple[float, float]:
    """Return the two factors for white noise plus a first-order autoregression.

    Whittle's likelihood of the cosines weighs a grid of correlation times and shares. For each, the
    scale is unknown too, so a sum over its estimated sigma has Student's distribution.
    """
    from scipy.optimize import brentq
    from scipy.special import stdtr

    rho = np.exp(-1 / np.geomspace(0.5, max(_SLOWEST * rows, 1.0), 12))[:, None]
    frequencies = np.pi * np.append(0, np.arange(rows - len(power), rows)) / rows
    slow = (1 - rho**2) / (1 - 2 * rho * np.cos(frequencies) + rho**2)
    spectra = (1 + _SLOW_SHARES[:, None, None] * (slow - 1)).reshape(-1, len(frequencies))
    scale = (power / spectra[:, 1:]).mean(axis=1)
    likelihood = -(len(power) * np.log(scale) + np.log(spectra[:, 1:]).sum(axis=1)) / 2
    weights, variances = np.exp(likelihood - likelihood.max()), scale * spectra[:, 0]
    weights /= weights.sum()

    def excess(log_factor: float) -> float:
        tails = 2 * stdtr(len(power), -critical * np.sqrt(np.exp(log_factor) / variances))
        return float(weights @ tails - normal_tails(critical))

    low, high = np.log(variances.min()) - 1, np.log(variances.max()) + critical**2
    return float(weights @ variances), float(np.exp(brentq(excess, low, high, xtol=1e-3)))
