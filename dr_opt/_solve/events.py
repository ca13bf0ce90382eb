"""Finds on which side of each switch an element lies, and where it reaches the next.

An element is solved with its switches held. If a guard then changes sign along its polynomial, the
element is cut there by Brent's method. If that is at its very start, the other side is tried, and
if the plant is driven back from both sides, it slides.
"""

from collections.abc import Callable

import numpy as np

from dr_opt._base.tolerances import BOUNDARY_LAYER, SQRT_EPSILON
from dr_opt._base.types import Bools, Floats
from dr_opt._linalg.implicit import Direct
from dr_opt._linalg.native import Native
from dr_opt._model.switches import HELD, KINK, ROUNDING, SLIDING, SURFACE
from dr_opt._problem.collocation import PROBES
from dr_opt._problem.columns import LENGTH, TIME
from dr_opt._problem.transition import Transition

_SHORTENINGS = 6
"""So many cuts to one probe's length bring an element down to a boundary layer."""

Solve = Callable[[Floats, Floats], bool]
"""Solves a part of a stage's point in place, given its data."""


class EventLocator:
    """`node` and `element` solve those parts of a stage under the regime in its data."""

    def __init__(self, transition: Transition, direct: Direct, node: Solve, element: Solve) -> None:
        self._transition, self._columns, self._direct = transition, transition.columns, direct
        self._node, self._element, self._count = node, element, len(transition.kinds)
        self._select, self._margins = Native(transition.selection), Native(transition.margins)
        self._mismatch = Native(transition.mismatch)
        self.span = 1.0
        """The length of the interval, beside which a timed switch's boundary layer is thin."""
        self.crossed: int | None = None
        """The guard at which the last element ended."""
        self.failure = ""
        """Why the last element could not be solved, if a root is to blame."""

    def begin(self, point: Floats, data: Floats, span: float) -> None:
        """Bring the regime at the start of an interval up to date."""
        self.span, self.failure = span, ""
        if self._count:
            self.settle(point, data)
        else:
            data[self._columns.node_regime] = self.regimes(point[None], data[None])[0]

    def settle(self, point: Floats, data: Floats, within: bool = False) -> bool:
        """Solve a node, and choose its regime. A switch in a branch waits for the one round it."""
        regime, modes, solved = data[self._columns.node_regime], slice(2 * self._count), False
        for _ in range(self._count + 3):
            chosen = self._select(point, data, self._direct.scale, np.array([self.span, within]))[0]
            same = (chosen[modes] == regime[modes]).all()
            regime[:] = np.nan_to_num(chosen)
            if solved and same:
                break
            if not (solved := self._node(point, data)):
                return False
        return True

    def element(self, point: Floats, data: Floats, crossed: int | None) -> bool:
        """Solve the element after a settled node, up to its first event, and set its regime."""
        columns, count = self._columns, self._count
        if not count:  # there are only roots
            data[columns.element_regime] = data[columns.node_regime]
            return self._element(point, data)
        start, given = point.copy(), data.copy()
        given[columns.inputs] = data[columns.held]
        self.crossed, self.failure, data[columns.saltation] = None, "", 0.0
        if not self.settle(start, given, within=True):
            return False
        if crossed is None and (self._transition.kinds != SURFACE).any():
            crossed = self._being_crossed(start, given)
        before, first, tried = (start.copy(), given.copy()), crossed, set[tuple[float, ...]]()
        for _ in range(3 * count + _SHORTENINGS):
            if crossed is not None and not self._switch(start, given, crossed, tried):
                return False
            data[columns.element_regime] = given[columns.node_regime]
            if not self._element(point, data):
                return False
            margins = self._along(point, data, (start, given))
            crossed, inside, outside = _first_crossing(margins)
            if crossed is None or inside is not None:
                break
            if self._returns(start, given, crossed, outside * data[LENGTH]):
                data[LENGTH], crossed = outside * data[LENGTH], None
            else:
                first = crossed if first is None else first
        else:
            return False
        if first is not None and data[columns.saltation].size:
            self._add_saltation(data, first, before, (start, given))
            if not self._element(point, data):
                return False
        for _ in range(count):  # a shorter element has closer probes, which may see another guard
            if crossed is None:
                break
            if inside is None:
                return False
            self._cut(point, data, crossed, PROBES[inside], margins[crossed, inside], outside)
            if not self._element(point, data):
                return False
            margins = self._along(point, data, (start, given))
            crossed, inside, outside = _first_crossing(margins)
        return True

    def in_domain(self, point: Floats, data: Floats) -> bool:
        """Whether a solved element ends with the argument of no root clearly below zero."""
        for root in np.flatnonzero(self._margins(point, data)[1] < 0):
            owner = self._transition.root_owners[root]
            self.failure = f"{owner} takes a root of a negative number"
            return False
        return True

    def regimes(self, points: Floats, data: Floats) -> Floats:
        """For each node, the regime that fits its point as it stands."""
        rest = np.array([[self.span, 0.0]])
        return np.nan_to_num(self._select.rows(points, data, self._direct.scale[None], rest)[0])

    def wrong_nodes(self, points: Floats, data: Floats, slack: float = 1.0) -> Bools:
        """For each node, whether its regime does not fit its point, by over `slack` bands."""
        data, count = data.copy(), self._count
        if not count:
            return np.zeros(len(data), dtype=bool)
        regime = data[:, self._columns.node_regime]
        regime[:, 2 * count : 3 * count] *= np.where(regime[:, :count] == HELD, slack, 1.0)
        rest = np.array([[self.span, 0.0]])
        return self._mismatch.rows(points, data, self._direct.scale[None], rest)[0][:, 0] > 0

    def wrong_elements(self, points: Floats, data: Floats) -> Bools:
        """For each element, whether it holds an event, or has lost the one at its start."""
        guards, roots, moved = self._margins.rows(points, data)
        lowest = _lowest(guards.reshape(len(points), self._count, len(PROBES)))[0]
        unset = (data[:, self._columns.element_regime][:, : self._count] == 0).any(axis=1)
        crossed = (lowest < -1).any(axis=(1, 2)) | (np.abs(moved[:, 0]) > 1)
        return np.asarray(crossed | unset | (roots < 0).any(axis=1))

    def _at_node(self, point: Floats, data: Floats) -> Floats:
        return self._direct.linearise(self._transition.guards, point[:, None], data[:, None])[1]

    def _along(self, point: Floats, data: Floats, node: tuple[Floats, Floats]) -> Floats:
        """(guards, PROBES) The margins along a solved element, the first from its node."""
        count = self._count
        margins = self._margins(point, data)[0].reshape(count, len(PROBES)).copy()
        if (held := data[self._columns.element_regime][:count] == HELD).any():
            margins[held, 0] = self._at_node(*node)[count : 2 * count, 0][held]
        return margins

    def _speed(self, point: Floats, data: Floats, row: int) -> float:
        """The time derivative of a guard or a margin, by its row in `Transition.guards`."""
        now, later = self._at_node(point, data), data.copy()
        later[TIME] += (delay := BOUNDARY_LAYER * self.span)
        by_states = now[row, 1 : 1 + self._columns.states] @ now[2 * self._count :, 0]
        return float(by_states + (self._at_node(point, later)[row, 0] - now[row, 0]) / delay)

    def _being_crossed(self, point: Floats, data: Floats) -> int | None:
        """A guard that is crossed right at a node; the plant may be back by the first probe."""
        margins = self._at_node(point, data)[self._count : 2 * self._count, 0]
        for guard in np.flatnonzero((margins <= 1) & (self._transition.kinds != SURFACE)).tolist():
            if self._speed(point, data, self._count + guard) * self.span < -len(PROBES):
                return int(guard)
        return None

    def _returns(self, point: Floats, data: Floats, guard: int, length: float) -> bool:
        """Whether the plant leaves a guard on the side held, so that it came back in this time."""
        held = data[self._columns.node_regime][guard] == HELD
        return bool(held and self._speed(point, data, self._count + guard) * length > len(PROBES))

    def _switch(
        self, point: Floats, data: Floats, guard: int, tried: set[tuple[float, ...]]
    ) -> bool:
        """Put a guard on its next untried side, and solve the node again."""
        regime, count = data[self._columns.node_regime], self._count
        mode, value, kind = regime[guard], regime[count + guard], self._transition.kinds[guard]
        g = self._at_node(point, data)[guard, 0]
        if kind == ROUNDING:
            options = [(HELD, value + (1 if g - value > 0.5 else -1))]
        else:
            side = float(g > 0) if mode == SLIDING else 1 - value
            options = [(HELD, side), (HELD, 1 - side), *[(SLIDING, 0.0)] * int(kind == SURFACE)]
        tried.add((guard, mode, value))
        for option in options:
            if (guard, *option) not in tried:
                regime[guard], regime[count + guard] = option
                return self.settle(point, data, within=True)
        return False

    def _cut(
        self, point: Floats, data: Floats, guard: int, inside: float, margin: float, outside: float
    ) -> None:
        """Shorten an element to the guard's zero, which its polynomial puts between two shares."""
        from scipy.optimize import brentq

        whole = float(data[LENGTH])

        def margin_at(share: float) -> float:
            if share == 0:
                return margin
            data[LENGTH] = share * whole
            solved = self._element(point, data)
            return self._margins(point, data)[0][(guard + 1) * len(PROBES) - 1] if solved else -1.0

        share, self.crossed = outside, None
        if margin_at(outside) <= 0:
            share = inside if margin_at(inside) > 0 else 0.0
            limits = (share, outside) if share == inside else (0.0, inside)
            share = max(brentq(margin_at, *limits, xtol=SQRT_EPSILON**1.5), SQRT_EPSILON)
            self.crossed = guard
        data[LENGTH] = share * whole

    def _add_saltation(self, data: Floats, guard: int, *sides: tuple[Floats, Floats]) -> None:
        """Store how the states answer to a shift of the event between these two solved nodes.

        On entering or leaving a boundary layer, the layer's own equation does that.
        """
        columns, count, (point, given) = self._columns, self._count, sides[0]
        modes = [side[1][columns.node_regime][guard] for side in sides]
        if SLIDING in modes or self._transition.kinds[guard] == KINK:
            return
        before, after = (self._at_node(*side) for side in sides)
        rates, gradient = before[2 * count :, 0], before[guard, 1:]
        speed = self._speed(point, given, guard)
        band = given[columns.node_regime][2 * count + guard]
        if gradient.any() and abs(speed) * self.span > band:  # else it grazes the guard
            offset = gradient @ point[: columns.carried] - before[guard, 0]
            jump = (after[2 * count :, 0] - rates) * band / speed
            data[columns.saltation] = np.concatenate([jump, gradient / band, [offset / band]])


def _lowest(margins: Floats) -> tuple[Floats, Floats]:
    """The least margin near each probe, and its share of the element.

    A parabola through each three finds a dip that lies between the probes, as in a short dose.
    """
    left, middle, right = margins[..., :-2], margins[..., 1:-1], margins[..., 2:]
    with np.errstate(all="ignore"):
        offset = (left - right) / (2 * (left - 2 * middle + right))
        vertex = middle - (left - right) * offset / 4
        dips = (
            (np.abs(offset) < 1) & (vertex < -1) & (np.minimum(np.minimum(left, right), middle) > 1)
        )
    lowest, shares = margins.copy(), np.broadcast_to(PROBES, margins.shape).copy()
    lowest[..., 1:-1][dips] = vertex[dips]
    shares[..., 1:-1][dips] += offset[dips] * PROBES[1]
    return lowest, shares


def _first_crossing(margins: Floats) -> tuple[int | None, int | None, float]:
    """The guard that is crossed first, the last probe clearly before that, and a share beyond it.

    There is no such probe if the element starts on the guard. Of two guards that are crossed
    between the same probes, the first is found by linear interpolation.
    """
    lowest, shares = _lowest(margins)
    found: list[tuple[float, int, int | None, float]] = []
    for guard in np.flatnonzero((lowest < -1).any(axis=1)).tolist():
        probe = int(np.argmax(lowest[guard] < -1))
        beyond = float(shares[guard, probe])
        clear = np.flatnonzero((margins[guard] > 1) & (beyond > PROBES))
        if not len(clear):
            return guard, None, beyond
        last, height = int(clear[-1]), margins[guard, clear[-1]]
        zero = PROBES[last] + (beyond - PROBES[last]) * height / (height - lowest[guard, probe])
        found.append((zero, guard, last, beyond))
    return min(found)[1:] if found else (None, None, 1.0)
