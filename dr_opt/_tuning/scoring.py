"""The maximum of a likelihood over noise levels, by Fisher's method of scoring.

Each step is taken in the variances, on which a covariance depends linearly. In their logarithms a
level that is far too small would lie on a plateau, and never be found.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from dr_opt._base.types import Bools, Floats
from dr_opt._tuning.record import Innovations

Filter = Callable[[Floats], Innovations]

_DIFFERENCE = 1e-3
"""The relative step of a difference. The wide priors leave a round-off of 1e-10 in an innovation,
so a level whose effect is a millionth of the others' still shows."""
UNFELT = 1e-2
"""A variance below this share of its own standard error is as good as zero, and falls no more."""
_LEAST, _MOST = 1e-2, 1e4
"""The factors by which one step may change a variance."""
_RIDGE = 1e-3
"""Keeps a step out of the directions that the data do not separate."""


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where the scoring ended. `information` is Fisher's, for relative changes of the variances."""

    levels: Floats
    deviance: float
    information: Floats
    converged: bool


def maximise(
    run: Filter, start: Floats, free: Bools | None = None, gain: float = 1e-3, limit: int = 60
) -> Maximum:
    """Move the `free` levels until a step promises to lower the deviance by less than `gain`."""
    free = np.ones(len(start), dtype=bool) if free is None else free
    levels, here = start, run(start)
    for _ in range(limit):
        design, misfit = _linearised(run, levels, here, free)
        information, deviance = design.T @ design, here.deviance()
        step = _step(design, misfit)
        promised = float(design @ step @ (2 * misfit - design @ step))
        if promised < gain:
            return Maximum(levels, deviance, information, True)
        for share in 0.5 ** np.arange(12):
            trial = levels * (1 + step) ** (share / 2)
            if (there := run(trial)).deviance() < deviance:
                break
            trial = levels * np.sqrt(1 + share * step)
            if share < 1 and (there := run(trial)).deviance() < deviance:
                break
        else:
            return Maximum(levels, deviance, information, promised < 1)
        levels, here = trial, there
    return Maximum(levels, here.deviance(), information, False)


def _linearised(
    run: Filter, levels: Floats, here: Innovations, free: Bools
) -> tuple[Floats, Floats]:
    """A and b, such that the score is A'b and the information A'A (Harvey 1989, section 3.4.6).

    An error v with the sigma s has the score -v dv / s² + (v² / s² - 1) ds / s, and the
    information (dv / s)² + 2 (ds / s)². Both are reduced to a square by a QR factorisation.
    """
    z, columns = here.errors / here.sigmas, np.zeros((2 * len(here.errors), len(levels) + 1))
    for j in np.flatnonzero(free):
        moved = levels.copy()
        moved[j] *= np.sqrt(1 + _DIFFERENCE)
        there = run(moved)
        of_errors = (here.errors - there.errors) / here.sigmas
        of_sigmas = np.sqrt(2) * np.log(there.sigmas / here.sigmas)
        columns[:, j] = np.concatenate([of_errors, of_sigmas]) / _DIFFERENCE
    columns[:, -1] = np.concatenate([z, (z * z - 1) / np.sqrt(2)])
    square = np.asarray(np.linalg.qr(np.nan_to_num(columns), mode="r"))
    return square[:-1, :-1], square[:-1, -1]


def _step(design: Floats, misfit: Floats) -> Floats:
    """The relative changes of the variances that maximise the quadratic model, within limits."""
    norms, step = np.linalg.norm(design, axis=0), np.zeros(design.shape[1])
    if (felt := norms > _DIFFERENCE**2).any():
        norms = norms[felt]
        lower = np.clip(UNFELT / norms, _LEAST, 1.0) - 1
        matrix = np.vstack([design[:, felt] / norms, _RIDGE * np.eye(len(norms))])
        wanted = np.append(misfit, np.zeros(len(norms)))
        found = lsq_linear(matrix, wanted, (lower * norms, _MOST * norms), method="bvls")
        step[felt] = found.x / norms
    return step
