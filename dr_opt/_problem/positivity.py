"""Finds, for a window or a fit, the lower bounds that only keep a trace positive."""

import numpy as np

from dr_opt._base.tolerances import NEGLIGIBLE, SQRT_EPSILON
from dr_opt._base.types import Bools, Floats
from dr_opt._linalg.scaling import balance_sizes, spread_scales
from dr_opt._model.compiled import Compiled


def relaxed_lower(
    compiled: Compiled,
    lower: Floats,
    varying: Bools,
    known: Floats,
    at: tuple[Floats, Floats, float],
) -> Floats:
    """The lower bounds, with zero in place of each that only keeps a trace positive.

    Modellers write 1e-12 or 1e-8 for "positive". Such a bound is real only if the readings give its
    variable a balance in which the bound is more than round-off. The balances are sized with the
    traces at zero, since a trace's own value says nothing. Under a logarithm or in a divisor, a
    variable keeps a negligible share of its bound.

    Args:
        varying: The unknowns that may be relaxed. A constant may well be that small.
        known: The sizes that readings give, and zero for the other unknowns.
        at: The unknowns, the constants and the time at which to linearise.
    """
    slight = varying & (lower > 0) & (lower <= SQRT_EPSILON)
    slight &= (known == 0) | (lower <= NEGLIGIBLE * known)
    if not slight.any():
        return lower
    (x, constants, time), pattern = at, compiled.equations.pattern
    trace = slight & (known == 0)
    jacobian = compiled.equations.linearise((x * ~trace)[None], constants[None], time)[1]
    finite = np.isfinite(jacobian)
    jacobian, sizes = np.where(finite, jacobian, 0.0), known[None].copy()
    rates, states = list(compiled.rates), list(compiled.rates.values())
    for _ in range(len(rates) + 1):  # a state gives its size to its rate, and that to other states
        sized = np.count_nonzero(sizes)
        sizes[:, rates] = np.where(sizes[:, rates] > 0, sizes[:, rates], sizes[:, states])
        sizes = spread_scales(pattern, jacobian, sizes)
        if np.count_nonzero(sizes) == sized:
            break
    balance = balance_sizes(pattern, jacobian, sizes)[0]
    slight &= (balance == 0) | (lower <= SQRT_EPSILON * balance)
    singular = np.isin(np.arange(len(lower)), pattern.columns[~finite[0]])
    return np.where(slight, singular * NEGLIGIBLE * lower, lower)
