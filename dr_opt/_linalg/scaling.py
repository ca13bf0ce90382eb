"""The one scaling: typical sizes of variables and equations, whatever their units.

All arrays have a row for each of r points, and Jacobians are rows of entries in a `Pattern`.
"""

import numpy as np

from dr_opt._base.tolerances import HUGE, NEGLIGIBLE, RANK
from dr_opt._base.types import Floats
from dr_opt._linalg.pattern import Pattern

_WAVES = 40
"""Sizes spread through this many equations in a row; beyond that, values serve."""


def variable_sizes(
    pattern: Pattern,
    jacobian: Floats,
    known: Floats,
    values: Floats,
    bounds: tuple[Floats, Floats] | None = None,
    terms: Floats | None = None,
) -> Floats:
    """(r, n) A positive size for each variable, from readings, equations, values and bounds.

    Args:
        known: The sizes that readings give, and zero for the other variables.
        values: The point at which the Jacobian was evaluated.
        bounds: The lower and the upper bounds.
        terms: See `spread_scales`.

    No size is below its value. None that is deduced exceeds the bounds, or is so large that the
    value is negligible beside it, unless that value is round-off. Nor does it then dwarf all other
    terms of an equation, which would hide them from decisions on rank.
    """
    values = np.abs(values)
    ceiling = np.inf if bounds is None else np.maximum(np.abs(bounds[0]), np.abs(bounds[1]))
    ceiling = np.where(ceiling > 0, ceiling, np.inf)
    sizes = np.maximum(spread_scales(pattern, jacobian, known, terms, values, ceiling), values)
    doubtful, jacobian = (known == 0) & (values < NEGLIGIBLE * sizes), np.abs(jacobian)
    for _ in range(_WAVES if doubtful.any() else 0):
        limit = np.maximum(_matching_the_rest(pattern, jacobian, sizes, terms), values)
        if not (dwarfing := doubtful & (limit < NEGLIGIBLE * sizes)).any():
            break
        sizes = np.where(dwarfing, limit, sizes)
    return np.where(sizes > 1 / HUGE, sizes, np.minimum(ceiling, 1.0))


def _matching_the_rest(
    pattern: Pattern, jacobian: Floats, sizes: Floats, constants: Floats | None
) -> Floats:
    """(r, n) The least size at which each variable matches the other terms of an equation."""
    with np.errstate(all="ignore"):
        terms = jacobian * sizes[:, pattern.columns]
        largest = pattern.row_maximum(terms)[:, pattern.rows]
        alone = (terms == largest) & (pattern.row_sum(1.0 * (terms == largest)) == 1)[
            :, pattern.rows
        ]
        rest = pattern.row_maximum(np.where(alone, 0.0, terms))
        rest = np.maximum(rest, 0.0 if constants is None else np.abs(constants) * (rest > 0))
        ratios = np.where(alone, rest[:, pattern.rows], largest) / jacobian
    return pattern.column_minimum(np.where(ratios > 0, ratios, np.inf))


def spread_scales(
    pattern: Pattern,
    jacobian: Floats,
    known: Floats,
    terms: Floats | None = None,
    values: Floats | None = None,
    ceiling: Floats | float = np.inf,
) -> Floats:
    """(r, n) Sizes for the variables whose `known` size is zero, deduced from the equations.

    A variable is as large as it must be to match the largest known term of an equation that
    holds it, and the smallest such demand counts. Sizes spread outward from the known ones; those
    that they never reach stay zero. `terms` (r, m) are the equations' constant terms, which set a
    size only where nothing else does.

    A slight coefficient demands an absurd size. So a demand beside which the magnitude in `values`
    is negligible waits until no other is left, and is then limited by that value.
    """
    scale, jacobian = known.copy(), np.abs(jacobian)
    for _ in range(_WAVES):
        if scale.all():
            break
        sizes = pattern.row_maximum(jacobian * scale[:, pattern.columns])
        least = demand(pattern, jacobian, sizes)
        reached = np.isfinite(least) & (scale == 0)
        if terms is not None and (stuck := ~reached.any(axis=1)).any():
            least[stuck] = demand(pattern, jacobian[stuck], np.abs(terms[stuck]))
            reached = np.isfinite(least) & (scale == 0)
        if not reached.any():
            break
        least = np.minimum(least, ceiling)
        if values is not None:
            absurd = reached & (values > 0) & (values < NEGLIGIBLE * least)
            reached &= ~absurd | ~(reached & ~absurd).any(axis=1, keepdims=True)
            least = np.where(absurd & (values > RANK * least), values / NEGLIGIBLE, least)
            least = np.maximum(least, values)
        scale[reached] = least[reached]
    return scale


def demand(pattern: Pattern, jacobian: Floats, sizes: Floats) -> Floats:
    """(r, n) The least size at which each variable matches the size of one of its equations."""
    with np.errstate(all="ignore"):
        ratios = sizes[:, pattern.rows] / jacobian
    return pattern.column_minimum(np.where(ratios > 0, ratios, np.inf))


def balance_sizes(pattern: Pattern, jacobian: Floats, scale: Floats) -> Floats:
    """(r, n) The size of the largest balance that holds each variable, in that variable's unit.

    So that a slight coefficient does not inflate it, it is at most that of the largest variable.
    """
    jacobian, sizes = np.abs(jacobian), scale[:, pattern.columns]
    terms, largest = (
        pattern.row_maximum(one)[:, pattern.rows] for one in (jacobian * sizes, sizes)
    )
    matching = np.minimum(terms / np.where(jacobian > 0, jacobian, np.inf), largest)
    return np.maximum(-pattern.column_minimum(-matching), scale)


def equation_sizes(pattern: Pattern, jacobian: Floats, scale: Floats) -> Floats:
    """(r, m) The size of each equation's largest term; one where it has no variable."""
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = pattern.row_maximum(np.abs(jacobian) * scale[:, pattern.columns])
    return np.where((sizes > 0) & np.isfinite(sizes), sizes, 1.0)
