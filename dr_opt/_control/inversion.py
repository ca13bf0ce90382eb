"""Finds the inputs, within their limits, that give the outputs the rates asked for."""

from typing import NamedTuple

import numpy as np

from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._control.response import Answer, Response

_ITERATIONS = 60
_RETREATS = 20
_UNDAMPED = 12
_TOLERANCE = 1e-9
_SIGNIFICANT = 2.0
"""How many of its own sigmas a gain must be from zero for its sign to count as known."""
_DEPENDENT = 1e-9


class Limits(NamedTuple):
    """Fixed limits, and those that are another entry of the point."""

    low: Floats
    high: Floats
    ties: tuple[tuple[int, int, int], ...] = ()
    """(loop, 0 for a lower or 1 for an upper limit, place), each after those that it leans on."""

    def at(self, point: Floats, handles: Ints, values: Floats) -> tuple[Floats, Floats]:
        """The limits if the handles took these values. A fixed limit wins over a tie."""
        if not self.ties:
            return self.low, self.high
        point, (low, high) = point.copy(), (self.low.tolist(), self.high.tolist())
        point[handles] = np.minimum(np.maximum(values, self.low), self.high)
        for i, side, place in self.ties:
            (low, high)[side][i] = min(max(low[i], point[place]), high[i])
            point[handles[i]] = min(max(point[handles[i]], low[i]), high[i])
        return np.array(low), np.array(high)

    def clip(self, point: Floats, handles: Ints, values: Floats) -> Floats:
        low, high = self.at(point, handles, values)
        return np.minimum(np.maximum(values, low), high)


class Move(NamedTuple):
    """By loop."""

    value: Floats
    """Of the handle. A loop that is singular or unsolved keeps the value that it had."""
    output: Floats
    shortfall: Floats
    """The rate asked for less the rate reached, where a limit is in the way; else zero."""
    gain: Floats
    """Of the rate on the handle; zero for a loop that could not be moved."""
    singular: Bools
    unsolved: Bools


def invert(
    response: Response,
    point: Floats,
    sigmas: Floats,
    demand: tuple[Floats, Floats],
    limits: Limits,
    idle: Bools,
) -> Move:
    """Solve `rate = demand[0] - demand[1] * output` for the handles of loops that are not idle.

    Newton's method, in which a loop that would cross a limit stays on it and the others make up
    for that. The handles in `point` are left as they were.
    """
    handles, point = response.handles, point.copy()
    value = before = start = limits.clip(point, handles, point[handles])
    singular = np.zeros(len(start), dtype=bool)
    with np.errstate(all="ignore"):
        for iteration in range(_ITERATIONS):
            point[handles] = value
            answer, lost = _evaluate(response, point, sigmas, limits, before, ~(idle | singular))
            gap, gain = demand[0] - demand[1] * answer.value - answer.rate, answer.gain.diagonal()
            if iteration == 0 or not response.linear:
                singular |= _singular(answer, ~(idle | lost | singular))
            held, last, value = idle | singular | lost, value, point[handles]
            alone = np.where(held, start, value + gap / gain)
            low, high = limits.at(point, handles, value)
            allowed = np.minimum(np.maximum(alone, low), high)
            limited = (allowed != alone) & ~held
            step = _step(answer.gain, gap, held | limited, allowed - value)
            new = limits.clip(point, handles, np.where(held | limited, allowed, value + step))
            size = np.abs(value) + np.abs(start) + np.where(held, 0, np.abs(answer.rate / gain))
            change = np.where(held | limited, allowed - last, step)
            moving = ~(np.abs(change) <= _TOLERANCE * size)
            if response.linear and not limited.any() and (new == value + step).all():
                moving[:] = False  # no limit is in the way, so one step is exact
            if not moving.any():
                break
            damped = iteration >= _UNDAMPED and iteration % 3 == 0
            before, value = value, (value + new) / 2 if damped else new
    unsolved = moving | lost
    final = limits.clip(point, handles, np.where(unsolved, start, new))
    shortfall = np.where(limited & ~unsolved, gap, 0.0)
    return Move(
        final, answer.value.copy(), shortfall, np.where(held, 0.0, gain), singular, unsolved
    )


def _evaluate(
    response: Response, point: Floats, sigmas: Floats, limits: Limits, before: Floats, active: Bools
) -> tuple[Answer, Bools]:
    """The response, and the loops for which the model has no value or no slope.

    The handle of such a loop is first moved just inside its limit, then back towards `before`.
    """
    for attempt in range(_RETREATS):
        answer = response(point, sigmas)
        lost = active & ~np.isfinite(answer.rate + answer.gain.diagonal())
        if not lost.any():
            break
        value = point[response.handles]
        room = _TOLERANCE * np.minimum(limits.high - limits.low, 1 + np.abs(value))
        inside = value + room * (value == limits.low) - room * (value == limits.high)
        point[response.handles[lost]] = ((value + before) / 2 if attempt else inside)[lost]
    return answer, lost


def _singular(answer: Answer, active: Bools) -> Bools:
    """The loops whose gain has no known sign, or whose handles cannot be told apart."""
    gain = answer.gain.diagonal()
    singular = active & ~(np.abs(gain) > _SIGNIFICANT * np.fmax(answer.doubt, 0))
    rest = np.flatnonzero(active & ~singular)
    if len(rest) > 1:
        coupling = answer.gain[np.ix_(rest, rest)] / gain[rest, None]
        if not np.isfinite(coupling).all():
            singular[rest] = ~np.isfinite(coupling).all(axis=1)
        elif abs(np.linalg.det(coupling)) < _DEPENDENT:
            # The minors, unlike singular values, do not depend on the loops' units.
            minors = [np.delete(np.delete(coupling, i, 0), i, 1) for i in range(len(rest))]
            involved = np.abs(np.linalg.det(np.array(minors))) >= _DEPENDENT
            singular[rest] = involved if involved.any() else True
    return singular


def _step(gain: Floats, gap: Floats, fixed: Bools, given: Floats) -> Floats:
    """The Newton step in which the `fixed` handles move by what is `given`."""
    scale = gain.diagonal()
    right = np.where(fixed, given, gap / scale)
    if len(gap) == 1:
        return right
    matrix = np.where(fixed[:, None], np.eye(len(gap)), gain / scale[:, None])
    try:
        return np.where(fixed, given, np.linalg.solve(matrix, right))
    except np.linalg.LinAlgError:
        return right
