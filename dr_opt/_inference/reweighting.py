"""Iteratively reweighted least squares (Holland and Welsch 1977), for every job."""

from collections.abc import Callable

import numpy as np

from dr_opt._base.tolerances import UNSETTLED
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._inference.losses import weights

_MOST_SOLVES = 200
_FARTHEST = 30.0
"""The longest extrapolation, in steps."""


def reweight(
    loss: str,
    solve: Callable[[Floats, Ints], Floats],
    residuals: Floats,
    metered: Bools,
    used: Floats | None,
    tolerance: float,
) -> Bools:
    """Solve r independent problems again and again, until their weights and residuals agree.

    Convergence is linear, and slow where two readings contend. So after every two solves the
    residuals are extrapolated (Varadhan and Roland 2008).

    Args:
        solve: Solves some of the problems under the given weights, keeps their answers, and
            returns their residuals; NaN for one that fails.
        residuals: (r, k) Those of the start, in sigmas.
        metered: (k) Which readings the loss applies to. The others have a weight of one.
        used: (r, k) The weights that gave the start, if they are known.
        tolerance: The change in any weighted residual, in sigmas, at which to stop.

    Returns:
        Whether each problem settled. One that did not has no estimate, and the caller must fail
        with the message of `unsettled`.
    """
    residuals, live = residuals.copy(), np.arange(len(residuals))
    path, change = [residuals.copy()], np.full(len(residuals), np.inf)
    for count in range(_MOST_SOLVES):
        if used is not None:
            wanted = weights(loss, residuals[live])
            change[live] = np.abs((wanted - used) * residuals[live] * metered).max(1, initial=0.0)
            live = live[change[live] > tolerance]
            if not len(live):
                break
        if len(path) == 3:
            path = [_extrapolated(*path) if count % 8 != 2 else path[-1]]
        used = np.where(metered, weights(loss, path[-1][live]), 1.0)
        residuals[live] = solve(used, live)
        path.append(residuals.copy())
    return np.asarray(change < UNSETTLED)


def unsettled(loss: str) -> str:
    """What the user is told of weights that did not settle."""
    return f"The weights of loss={loss!r} did not settle. Try another loss."


def _extrapolated(first: Floats, second: Floats, third: Floats) -> Floats:
    step, bend = second - first, third - 2 * second + first
    ratio = np.linalg.norm(step, axis=1) / (
        np.linalg.norm(bend, axis=1) + np.finfo(float).tiny ** 0.5
    )
    reach = np.clip(ratio, 1.0, _FARTHEST)[:, None]
    return np.asarray(first + 2 * reach * step + reach**2 * bend)
