"""The nearest point within bounds, after Lawson and Hanson's least distance programming."""

import numpy as np

from dr_opt._base.types import Bools, Floats

_FEW, _PATIENCE = 20, 5
"""The bounds that hold one row are tried on all the rest, unless few are left, or that has been
all but useless so many times."""


def into_bounds(x: Floats, factor: Floats, lower: Floats, upper: Floats) -> Floats:
    """Each row of x moved by `factor @ z`, for the shortest z that brings it within the bounds.

    A row stays as it is if no z does.
    """
    from scipy.optimize import nnls

    length = np.linalg.norm(factor, axis=1)
    low, high = (np.flatnonzero(np.isfinite(bound) & (length > 0)) for bound in (lower, upper))
    which, sign = np.concatenate([low, high]), np.repeat([1.0, -1.0], [len(low), len(high)])
    normals = factor[which] * (sign / length[which])[:, None]
    needs = (np.concatenate([lower[low], upper[high]]) - x[:, which]) * sign / length[which]
    worst = needs.max(axis=1, initial=0.0)
    system = np.vstack([normals.T, np.zeros(len(which))])
    last, z = np.eye(len(system))[-1], np.zeros((len(x), factor.shape[1]))
    pending, patience = np.flatnonzero(worst > 0), _PATIENCE
    while len(pending):
        row, pending = pending[0], pending[1:]
        system[-1] = needs[row] / worst[row]
        try:
            pulls = nnls(system, last)[0]
        except RuntimeError:
            continue
        left = system @ pulls - last
        if left[-1] < -1e-9:
            z[row] = -worst[row] * left[:-1] / left[-1]
            if patience and len(pending) > _FEW:
                moves, optimal = _with_active(normals, needs[pending], pulls > 0)
                z[pending[optimal]] = moves[optimal]
                patience -= int(optimal.mean() < 0.01)
                pending = pending[~optimal]
    return np.asarray(x + z @ factor.T)


def _with_active(normals: Floats, needs: Floats, active: Bools) -> tuple[Floats, Bools]:
    """For each row, the shortest z that meets these bounds exactly, and whether it is optimal."""
    inverse = np.linalg.pinv(normals[active])
    z = needs[:, active] @ inverse.T
    spare, leeway = z @ normals.T - needs, 1e-12 * needs.max(axis=1, keepdims=True)
    fits = (spare >= -leeway).all(axis=1) & (spare[:, active] <= leeway).all(axis=1)
    return z, fits & (z @ inverse >= 0).all(axis=1)
