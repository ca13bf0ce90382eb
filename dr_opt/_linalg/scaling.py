"""Typical sizes of variables and equations, whatever their units."""

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._linalg.pattern import Pattern

_WAVES = 40


def spread_scales(
    pattern: Pattern, jacobian: Floats, known: Floats, terms: Floats | None = None
) -> Floats:
    """(r, n) Sizes for the variables whose `known` size is zero, deduced from the equations.

    A variable is as large as it must be to match the largest known term of an equation that
    holds it, and the smallest such demand counts. Sizes spread outward from the known ones; those
    that they never reach stay zero. `terms` (r, m) are the equations' constant terms, which set a
    size only where nothing else does.
    """
    scale, jacobian = known.copy(), np.abs(jacobian)
    for _ in range(_WAVES):
        if scale.all():
            break
        sizes = pattern.row_maximum(jacobian * scale[:, pattern.columns])
        least = demand(pattern, jacobian, sizes)
        if terms is not None and not (np.isfinite(least) & (scale == 0)).any():
            least = demand(pattern, jacobian, np.abs(terms))
        reached = np.isfinite(least) & (scale == 0)
        if not reached.any():
            break
        scale[reached] = least[reached]
    return scale


def demand(pattern: Pattern, jacobian: Floats, sizes: Floats) -> Floats:
    """(r, n) The least size at which each variable matches the size of one of its equations."""
    with np.errstate(all="ignore"):
        ratios = sizes[:, pattern.rows] / jacobian
    return pattern.column_minimum(np.where(ratios > 0, ratios, np.inf))


def equation_sizes(pattern: Pattern, jacobian: Floats, scale: Floats) -> Floats:
    """(r, m) The size of each equation's largest term; one where it has no variable."""
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = pattern.row_maximum(np.abs(jacobian) * scale[:, pattern.columns])
    return np.where((sizes > 0) & np.isfinite(sizes), sizes, 1.0)
