"""The nearest point within bounds, after Lawson and Hanson's least distance programming."""

import numpy as np

from dr_opt._base.types import Floats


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
    for row in np.flatnonzero(worst > 0):
        system[-1] = needs[row] / worst[row]
        try:
            left = system @ nnls(system, last)[0] - last
        except RuntimeError:
            continue
        if left[-1] < -1e-9:
            z[row] = -worst[row] * left[:-1] / left[-1]
    return np.asarray(x + z @ factor.T)
