"""Evidence that a fit has stopped at a poor local optimum.

None of it changes when every sigma is multiplied by one factor.
"""

from enum import IntEnum

import numpy as np
from scipy.special import ndtri

from dr_opt._base.statistics import ALPHA
from dr_opt._base.tolerances import IDENTIFIABLE, NEGLIGIBLE, POORLY_EXPLAINED, WELL_EXPLAINED
from dr_opt._base.types import Bools, Floats
from dr_opt._linalg.rank import truncated_svd
from dr_opt._solve.fit.local import FitSolution
from dr_opt._solve.fit.reduced import Linearisation


class Doubt(IntEnum):
    """How strong the evidence is."""

    NONE = 0
    WEAK = 1
    """An imperfect model leaves the same signs at its best optimum."""
    STRONG = 2


def doubt(solution: FitSolution) -> Doubt:
    """Judge an optimum by the pattern left in its residuals, and by the rank of its Jacobian."""
    problem, values = solution.problem, solution.values
    lower, upper = problem.lower[problem.outer], problem.upper[problem.outer]
    free, share = lower < upper, _unexplained(solution)
    if not free.any():
        return Doubt.NONE
    if share > POORLY_EXPLAINED or _degenerate(solution.point(), free):
        return Doubt.STRONG
    on_bound = (free & ((values <= lower) | (values >= upper))).any()
    weak = share > WELL_EXPLAINED or on_bound or solution.grid_error > 1
    return Doubt.WEAK if weak else Doubt.NONE


def _degenerate(point: Linearisation, free: Bools) -> bool:
    """Whether the data fix fewer combinations of the parameters here than at other values."""
    space = point.space
    start = space.problem.start[space.outer]

    def rank(at: Linearisation) -> int:
        size = np.maximum(np.abs(at.z[space.outer]), np.abs(start))
        felt = at.norms * size > NEGLIGIBLE**2 * point.objective**0.5
        columns = at.slopes * felt / np.where(felt, at.norms, 1.0)
        return int(truncated_svd(columns[:, free], IDENTIFIABLE).rank)

    if (here := rank(point)) == free.sum():
        return False
    z = point.z.copy()
    moved = np.where(start != 0, start, z[space.outer])
    moved = moved * np.random.default_rng(0).uniform(0.7, 1.3, len(free))
    z[space.outer] = np.clip(moved, space.lower[space.outer], space.upper[space.outer])
    other = space.settle(z)
    return other is None or rank(other) != here or not here


def _unexplained(solution: FitSolution) -> float:
    """The largest share of a meter's variance that is left in residuals other than white noise."""
    problem, shares, series = solution.problem, [], []
    for sensor in np.unique(problem.sensor[problem.metered]):
        own = problem.sensor == sensor
        readings, sigma = problem.readings[own], problem.sigma[own]
        fitted = solution.z[problem.read[own]]
        residuals = (fitted - readings) / sigma
        series.append(
            [residuals[np.argsort(key, kind="stable")] for key in (problem.node[own], fitted)]
        )
        centred = (readings - np.average(readings, weights=sigma**-2)) / sigma
        spread = centred @ centred + NEGLIGIBLE**2 * np.sum((readings / sigma) ** 2)
        shares.append(residuals @ residuals / spread if spread > 0 else 0.0)
    # A meter with too few readings for a test of its own is judged with all the others.
    pooled = _white([*map(np.concatenate, zip(*series, strict=True))], ALPHA / 2)
    verdicts = (_white(orders, ALPHA / (2 * len(series))) for orders in series)
    white = [pooled if verdict is None else verdict for verdict in verdicts]
    return float(
        max((share for share, noise in zip(shares, white, strict=True) if not noise), default=0.0)
    )


def _white(orders: list[Floats], level: float) -> bool | None:
    """Whether neighbouring residuals are uncorrelated in each order, by a one-sided test.

    The autocorrelation of n independent errors has a variance of about 1 / n. With so few that a
    correlation of one half would pass, there is no verdict.
    """
    critical = -ndtri(level) / len(orders[0]) ** 0.5
    if critical >= 0.5:
        return None
    return all(one[1:] @ one[:-1] <= critical * one @ one for one in orders)
