"""Model inversion: the manipulated variables, within limits, that give the rates asked for."""

from typing import NamedTuple

import numpy as np

from dr_opt._base.tolerances import CONTROL_STEP, SQRT_EPSILON
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._control.lie_derivatives import LieDerivatives, OutputRates
from dr_opt._linalg.rank import numerical_rank
from dr_opt._solve.gauss_newton import Descent, gauss_newton

_ITERATIONS = 60
_RETREATS = 20
_UNDAMPED = 12
"""After this many iterations Newton's method is taken to cycle, and every third step is halved."""
_SIGNIFICANT = 2.0
"""How many of its own sigmas a gain must be from zero for its sign to be known, at 95 %."""


class InputLimits(NamedTuple):
    """The limits of the manipulated variables: fixed ones, and ties to other entries of a point."""

    low: Floats
    high: Floats
    ties: tuple[tuple[int, int, int], ...] = ()
    """(loop, 0 for a lower or 1 for an upper limit, place), each after those it depends on."""

    def at(self, point: Floats, manipulated: Ints, values: Floats) -> tuple[Floats, Floats]:
        """Return the limits that hold at these values. A fixed limit wins over a tie."""
        if not self.ties:
            return self.low, self.high
        point, (low, high) = point.copy(), (self.low.tolist(), self.high.tolist())
        point[manipulated] = np.minimum(np.maximum(values, self.low), self.high)
        for i, side, place in self.ties:
            (low, high)[side][i] = min(max(low[i], point[place]), high[i])
            point[manipulated[i]] = min(max(point[manipulated[i]], low[i]), high[i])
        return np.array(low), np.array(high)

    def clip(self, point: Floats, manipulated: Ints, values: Floats) -> Floats:
        """Project values of the manipulated variables onto their limits."""
        low, high = self.at(point, manipulated, values)
        return np.minimum(np.maximum(values, low), high)


class ControlMove(NamedTuple):
    """The solution of the control law, with an entry for each loop."""

    value: Floats
    """The manipulated variable. A loop that is singular or unsolved keeps the value it had."""
    output: Floats
    shortfall: Floats
    """The rate asked for less the rate reached, where a limit is in the way; else zero."""
    gain: Floats
    """The rate's derivative by the manipulated variable; zero for a loop that cannot be moved."""
    singular: Bools
    unsolved: Bools


def invert(
    derivatives: LieDerivatives,
    point: Floats,
    sigmas: Floats,
    demand: tuple[Floats, Floats],
    limits: InputLimits,
    idle: Bools,
) -> ControlMove:
    """Solve `rate = demand[0] - demand[1] * output` in the loops that are not idle.

    `point` is left as it was. `sigmas` are those of the states.
    """
    newton = ProjectedNewton(derivatives, point.copy(), sigmas, demand, limits, idle)
    with np.errstate(all="ignore"):
        gauss_newton(newton, _ITERATIONS)
    return newton.move()


class ProjectedNewton(Descent):
    """Newton's method, in which a loop that would cross a limit stays on it (an active set).

    The other loops make up for that one. Each loop converges or fails by itself.
    """

    name = "Control law"

    def __init__(
        self,
        derivatives: LieDerivatives,
        point: Floats,
        sigmas: Floats,
        demand: tuple[Floats, Floats],
        limits: InputLimits,
        idle: Bools,
    ) -> None:
        self._derivatives, self._point, self._sigmas = derivatives, point, sigmas
        self._demand, self._limits, self._idle = demand, limits, idle
        self._places = derivatives.manipulated
        self._value = self._before = self._start = self._clip(point[self._places])
        self._singular, self._steps = np.zeros(len(idle), dtype=bool), 0

    def linearise(self) -> float:
        point, places, linear = self._point, self._places, self._derivatives.linear
        point[places] = last = self._value
        self._rates, self._undefined = rates, undefined = self._evaluate()
        gain = rates.gain.diagonal()
        self._gap = gap = self._demand[0] - self._demand[1] * rates.value - rates.rate
        if self._steps == 0 or not linear:
            self._singular |= singular_loops(rates, ~(self._idle | undefined | self._singular))
        self._held = held = self._idle | self._singular | undefined
        self._value = value = point[places]

        alone = np.where(held, self._start, value + gap / gain)
        low, high = self._limits.at(point, places, value)
        allowed = np.minimum(np.maximum(alone, low), high)
        self._limited = (allowed != alone) & ~held
        fixed = held | self._limited
        step = _newton_step(rates.gain, gap, fixed, allowed - value)
        self._new = self._clip(np.where(fixed, allowed, value + step))

        if linear and not self._limited.any() and (self._new == value + step).all():
            self._moving = np.zeros(len(step), dtype=bool)  # one step is exact
            return 0.0
        size = np.abs(value) + np.abs(self._start) + np.where(held, 0, np.abs(rates.rate / gain))
        change = np.abs(np.where(fixed, allowed - last, step))
        self._moving = ~(change <= CONTROL_STEP * size)
        return float(np.max(change / (CONTROL_STEP * size), where=self._moving, initial=0.0))

    def advance(self) -> bool:
        halved = self._steps >= _UNDAMPED and self._steps % 3 == 0
        self._before, self._steps = self._value, self._steps + 1
        self._value = (self._value + self._new) / 2 if halved else self._new
        return True

    def retreat(self) -> bool:
        """Go on with the other loops: `_evaluate` steps back in those that are undefined."""
        return self.advance()

    def move(self) -> ControlMove:
        """Return the last step's end, with each unsolved loop back where it started."""
        unsolved, rates = self._moving | self._undefined, self._rates
        return ControlMove(
            value=self._clip(np.where(unsolved, self._start, self._new)),
            output=rates.value.copy(),
            shortfall=np.where(self._limited & ~unsolved, self._gap, 0.0),
            gain=np.where(self._held, 0.0, rates.gain.diagonal()),
            singular=self._singular,
            unsolved=unsolved,
        )

    def _clip(self, values: Floats) -> Floats:
        return self._limits.clip(self._point, self._places, values)

    def _evaluate(self) -> tuple[OutputRates, Bools]:
        """Return the rates, and the loops in which the model has no value or no derivative.

        Such a loop is first moved just inside its limit, and then back towards its last value.
        """
        point, places, (low, high, _) = self._point, self._places, self._limits
        active = ~(self._idle | self._singular)
        for attempt in range(_RETREATS):
            rates = self._derivatives(point, self._sigmas)
            undefined = active & ~np.isfinite(rates.rate + rates.gain.diagonal())
            if not undefined.any():
                break
            value = point[places]
            room = CONTROL_STEP * np.minimum(high - low, 1 + np.abs(value))
            inside = value + room * (value == low) - room * (value == high)
            retreated = (value + self._before) / 2 if attempt else inside
            point[places[undefined]] = retreated[undefined]
        return rates, undefined


def singular_loops(rates: OutputRates, active: Bools) -> Bools:
    """Find the loops whose gain has no known sign, or that make the decoupling matrix singular."""
    gain = rates.gain.diagonal()
    singular = active & ~(np.abs(gain) > _SIGNIFICANT * np.fmax(rates.gain_sigma, 0))
    rest = np.flatnonzero(active & ~singular)
    if len(rest) > 1:
        coupling = rates.gain[np.ix_(rest, rest)] / gain[rest, None]
        finite = np.isfinite(coupling).all(axis=1)
        singular[rest] = _dependent(coupling) if finite.all() else ~finite
    return singular


def _dependent(coupling: Floats) -> Bools:
    """Find the loops without which a singular matrix of unit diagonal has the same rank."""
    count = len(coupling)
    # The determinant does not depend on the loops' units, and spares the usual step an SVD.
    if abs(np.linalg.det(coupling)) > SQRT_EPSILON or (rank := numerical_rank(coupling)) == count:
        return np.zeros(count, dtype=bool)
    minors = (np.delete(np.delete(coupling, i, 0), i, 1) for i in range(count))
    involved = np.array([numerical_rank(minor) == rank for minor in minors])
    return involved if involved.any() else np.ones(count, dtype=bool)


def _newton_step(gain: Floats, gap: Floats, fixed: Bools, given: Floats) -> Floats:
    """Solve `gain @ step = gap` in the free loops, while the `fixed` move by what is `given`."""
    scale = gain.diagonal()
    right = np.where(fixed, given, gap / scale)
    if len(gap) == 1:
        return right
    matrix = np.where(fixed[:, None], np.eye(len(gap)), gain / scale[:, None])
    try:
        return np.where(fixed, given, np.linalg.solve(matrix, right))
    except np.linalg.LinAlgError:
        return right
