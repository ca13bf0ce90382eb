"""Where the objective, minimised over everything else, rises to a given level."""

import warnings

import numpy as np

from dr_opt._base.errors import ResultWarning
from dr_opt._base.types import Floats, Ints
from dr_opt._solve.fit.local import FitSolution, again

_STEPS, _FAILURES = 60, 8
_ENDLESS = 1e7
"""A limit so many times further than the sigma and the value itself is no limit."""


def rise(solution: FitSolution, entries: Ints, values: Floats) -> float:
    """Of the objective, when these entries of z are held; NaN if it cannot be found."""
    with np.errstate(all="ignore"):
        found = again(solution, solution.problem.holding(entries, values))
    return np.nan if found is None else found.deviance - solution.deviance


@np.errstate(all="ignore")
def limit(solution: FitSolution, entries: Ints, level: float, direction: Floats) -> Floats:
    """The values of `entries`, along `direction`, at which the objective has risen by `level`.

    They stop at a bound, are infinite if it never rises so far, and NaN if the search fails.
    `direction` is the linear guess at the answer.
    """
    problem, centre, moving = solution.problem, solution.z[entries], direction != 0
    lower, upper = problem.lower[entries], problem.upper[entries]
    edge = ((np.where(direction > 0, upper, lower) - centre) / direction)[moving].min()
    own = np.abs(centre / direction)[moving].max()
    inside, outside, near = (0.0, 0.0), (np.inf, np.nan), solution
    share, failures = min(max(own / 2, 1e-6), 1.0) if own else 1.0, 0
    for count in range(_STEPS):
        share = min(share, edge)
        values = np.clip(centre + share * direction, lower, upper)
        found = again(near, problem.holding(entries, values))
        height = np.nan if found is None else _height(solution, found, level)
        if abs(height - 1) < 1e-4 or (height < 1 and share == edge):
            return values
        if found is not None and height < 1:
            inside, near = (share, height), found
        else:
            outside, failures = (share, height), failures + (found is None)
        if inside[0] > _ENDLESS * max(own, 1.0):
            return np.where(moving, np.inf * direction, centre)
        if outside[0] == edge and edge - inside[0] < 1e-2 * edge and np.isnan(outside[1]):
            return np.asarray(np.clip(centre + edge * direction, lower, upper))
        if failures > _FAILURES:
            break
        if outside[0] - inside[0] < 1e-7 * inside[0]:
            return values
        share = _next(inside, outside, bisect=count % 3 == 2 and count > 4)
    return np.full(len(entries), np.nan)


def _height(solution: FitSolution, found: FitSolution, level: float) -> float:
    """One at the level sought, and linear in the distance for a linear model."""
    change = (found.deviance - solution.deviance) / level
    if change < -0.05:
        warnings.warn(
            "The profile came upon a better fit than the one reported, which is therefore only a "
            "local optimum. Fit again with starts=20.",
            ResultWarning,
            stacklevel=2,
        )
    return float(max(change, 0.0) ** 0.5)


def _next(inside: tuple[float, float], outside: tuple[float, float], bisect: bool) -> float:
    (near, low), (far, high) = inside, outside
    if np.isinf(far):
        return near * min(max(low, 1e-3) ** (-1.5 if bisect or low < 0.9 else -1.1), 4.0)
    return near + (far - near) * (0.5 if bisect or np.isnan(high) else (1 - low) / (high - low))
