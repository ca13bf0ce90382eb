"""The 95 % range of each noise level: where the profile of the deviance has risen by 3.84."""

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._tuning.scoring import UNFELT, Filter, Maximum, maximise

RISE = 3.8415
_QUADRATIC = 0.2
"""Up to this relative error of a variance, the profile is a parabola in the sigma to within about
2 % of an end: the cubic term is of the order of that error's square."""
_FURTHEST = 1e6
"""A level that can be so many times larger, or smaller, has no limit on that side. One whose
effect is round-off is tried only to the root of this, where it would near the widest priors."""


def covariance(information: Floats) -> Floats:
    """Of the relative errors of the variances; huge along what the data do not separate."""
    norms = np.sqrt(np.maximum(information.diagonal(), 1e-24))
    scaled = information / np.outer(norms, norms) + 1e-8 * np.eye(len(norms))
    return np.asarray(np.linalg.inv(scaled) / np.outer(norms, norms))


def level_range(run: Filter, best: Maximum, j: int) -> tuple[float, float]:
    """Return the ends of one level's range: zero or infinite where the data set no limit."""
    spread = covariance(best.information)
    if (error := spread[j, j] ** 0.5) < _QUADRATIC:
        half = RISE**0.5 * error / 2
        return best.levels[j] * np.exp(-half), best.levels[j] * np.exp(half)
    # In the quadratic model, the other variances follow this one along a straight line.
    follow = spread[:, j] / spread[j, j]
    return _end(run, best, j, follow, -1), _end(run, best, j, follow, 1)


def _end(run: Filter, best: Maximum, j: int, follow: Floats, side: int) -> float:
    """Follow a line until the deviance has risen, bend it to the best other levels, and go on."""
    others, inside = np.arange(len(follow)) != j, 0.0
    furthest = np.log(_FURTHEST) / (1 if best.information[j, j] > UNFELT**4 else 2)
    for _ in range(5):
        inside = _crossing(run, best, follow, side, inside, furthest)
        if inside == np.inf:
            return 0.0 if side < 0 else np.inf
        change = np.expm1(2 * side * inside)
        levels = _along(best, follow, change)
        if not others.any():
            break
        bent = maximise(run, levels, others, gain=0.1, limit=4)
        if bent.deviance > best.deviance + 0.9 * RISE:
            break
        follow = ((bent.levels / best.levels) ** 2 - 1) / change
    return float(levels[j])


def _along(best: Maximum, follow: Floats, change: float) -> Floats:
    least = np.where(np.isclose(follow, 1), _FURTHEST**-2, UNFELT**2)
    return np.asarray(best.levels * np.sqrt(np.maximum(1 + follow * change, least)))


def _crossing(
    run: Filter, best: Maximum, follow: Floats, side: int, inside: float, furthest: float
) -> float:
    """The logarithm of the factor at which the deviance along the line has risen by `RISE`."""

    def risen(distance: float) -> bool:
        levels = _along(best, follow, np.expm1(2 * side * distance))
        return run(levels).deviance() > best.deviance + RISE

    width = 0.25
    while not risen(inside + width):
        inside, width = inside + width, min(2 * width, 2.0)
        if inside + width > furthest:
            return np.inf
    while width > 0.02:
        width /= 2
        inside += 0.0 if risen(inside + width) else width
    return inside + width / 2
