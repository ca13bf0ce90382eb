"""Derivatives by finite differences, for functions that bring none of their own."""

from collections.abc import Callable

import numpy as np

from dr_opt._base.types import Floats

Point = tuple[float, ...]


def central_differences(function: Callable[[Point], Floats], x: Point, noise: float) -> Floats:
    """Return the (n, m) derivatives of a function whose m values have the relative error `noise`.

    A relative step of noise^(1/3) balances truncation against round-off, and leaves an error of
    noise^(2/3) (Nocedal and Wright 2006, section 8.1). An argument below one may be small by
    nature, or merely close to zero. In the second case the relative step changes the function so
    little that over half the digits are lost, and the argument's size is taken to be one.
    """
    share, middle, rows = noise ** (1 / 3), function(x), []
    for i, size in enumerate(map(abs, x)):
        row = _quotient(function, x, i, share * (size or 1.0))
        if 0 < size < 1 and np.abs(row).max() * share * size <= noise**0.5 * np.abs(middle).max():
            wider = _quotient(function, x, i, share)
            # It stands only if it agrees with the first to within the round-off of that.
            error = 4 * noise * np.abs(middle).max() / (share * size)
            row = np.where(np.abs(wider - row) <= error, wider, row)
        rows.append(row)
    return np.array(rows)


def _quotient(function: Callable[[Point], Floats], x: Point, i: int, step: float) -> Floats:
    """Return the central quotient, or at the edge of the domain a one-sided one of its order."""

    def at(steps: int) -> Floats:
        return function((*x[:i], x[i] + steps * step, *x[i + 1 :]))

    ahead, behind = at(1), at(-1)
    if np.isfinite(ahead).all() == np.isfinite(behind).all():
        return (ahead - behind) / (2 * step)
    side = 1 if np.isfinite(ahead).all() else -1
    return side * (4 * at(side) - 3 * at(0) - at(2 * side)) / (2 * step)
