"""Integrates the model across an interval, and so chooses its mesh, for windows, fits and runs.

Each element is solved by Newton's method, ends at the first event in it, and is kept if two of half
its length end at the same states (Hairer, Nørsett and Wanner 1993, section II.4).
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from dr_opt._base.tolerances import EPSILON, NEGLIGIBLE
from dr_opt._base.types import Floats
from dr_opt._linalg.implicit import Direct, Implicit
from dr_opt._linalg.quick import largest
from dr_opt._linalg.tracing import BoundCall
from dr_opt._problem.columns import LENGTH, TIME
from dr_opt._problem.transition import Transition
from dr_opt._solve.events import EventLocator
from dr_opt._solve.gauss_newton import DampedDescent, at_most_doubling, gauss_newton

_NEWTON_STEPS = 30
_ORDER = 5
"""The error in an interval falls with this power of the length of its elements."""
_MOVED = 1.0
"""Eigenvalues, in units of the interval, are not found again while their matrix has changed by less
than this, if they lay as far from mattering. Those of a normal matrix move no further than it."""


class Accuracy(NamedTuple):
    """What is asked of the mesh of one interval."""

    allowed: Callable[[Floats, float], Floats]
    """The error allowed in each state, given them and the element's share of the interval."""
    first: float = math.inf
    """The length to try first."""
    longest: float = math.inf
    elements: float = math.inf
    """The most elements, events aside. The first quarter may be of any length; the rest are
    kept, whatever their error, if they are as short as the number allows."""
    attempts: int = 2000
    """How many elements may be tried."""


class Crossing(NamedTuple):
    """The stages of an interval. The point after the last is `point[columns.ending]`."""

    points: list[Floats]
    data: list[Floats]
    excess: Floats | float
    """The sum of the errors, by state, of the elements that were kept though too long."""
    length: float
    """What to try first in a similar interval."""


class Integrator:
    """`direct.scale` gives the size of each column of a point, and may change between calls.

    Newton's method ends within the share `tolerance` of those sizes.
    """

    def __init__(self, transition: Transition, direct: Direct, tolerance: float = 1e-5) -> None:
        self._transition, self._direct, self._tolerance = transition, direct, tolerance
        self._columns = columns = transition.columns
        self._point, self._data = np.zeros(columns.width), np.zeros(columns.data_width)
        self._step, self._error = np.zeros(columns.width), np.zeros(columns.states)
        self._node, self._interior = slice(columns.carried, columns.size), slice(columns.size, None)
        self._linear_node = not columns.nonlinear[self._node].any()
        self._calm: Floats | None = None
        """The last Jacobian that was found to have no fast oscillation."""
        self.events: EventLocator | None = None
        if columns.switching:
            # A step from the foot of a root is short, though the solution is not near.
            self._tolerance = min(tolerance, EPSILON**0.5)
            self.events = EventLocator(transition, direct, self._solve_node, self._solve_element)

    def settle(self, point: Floats, data: Floats) -> bool:
        """Solve for the determined unknowns at a node; they change only if that succeeds."""
        return self.events.settle(point, data) if self.events else self._solve_node(point, data)

    def across(self, point: Floats, data: Floats, end: float, asked: Accuracy) -> Crossing | None:
        """The stages from a node to a later time; None if the model cannot be followed there."""
        columns, events, point, data = self._columns, self.events, point.copy(), data.copy()
        end = float(end)
        span, length, crossed = end - data.item(TIME), min(asked.first, asked.longest), None
        found, again, ratio = Crossing([], [], 0.0, length), None, 0.0
        if events:
            events.begin(point, data, span)
        for _ in range(asked.attempts):
            left = end - data.item(TIME)
            spare = asked.elements - len(found.points)
            shortest = left / max(spare, 1) if spare < 0.75 * asked.elements else 0.0
            length = max(length, shortest) if ratio < math.inf else length
            data[LENGTH] = tried = left / max(math.ceil(left / length - NEGLIGIBLE), 1)
            solved = (
                events.element(point, data, crossed) if events else self._solve_element(point, data)
            )
            taken, ratio = data.item(LENGTH), math.inf
            if solved:
                error = self.local_error(point, data)
                allowed = asked.allowed(point[columns.ending[: columns.states]], taken / span)
                ratio = largest(error / allowed)
            factor = min(max(0.9 * (ratio + EPSILON) ** (-1 / _ORDER), 0.2), 4.0)
            if not (ratio <= 1 or (ratio < math.inf and taken <= shortest * (1 + NEGLIGIBLE))):
                length = taken * (factor if ratio < math.inf else 0.25)
                if length < 64 * EPSILON * max(abs(data[TIME]), EPSILON * span):
                    return None
                continue
            if events and not events.in_domain(point, data):
                return None
            if taken == tried:
                length = min(max(taken * factor, taken), asked.longest)
            again = length if again is None else again
            found.points.append(point)
            found.data.append(data)
            if ratio > 1:
                found = found._replace(excess=found.excess + error)
            if taken >= left * (1 - 64 * EPSILON):
                return Crossing(found.points, found.data, found.excess, again)
            crossed = events.crossed if events else None
            point, data = point[columns.ending], columns.between(data, data[TIME] + taken)
            if not (events.settle(point, data, True) if events else self.settle(point, data)):
                return None
        return None

    def local_error(self, point: Floats, data: Floats) -> Floats:
        """The size of the error that a solved element adds to each state."""
        self._point[:], self._data[:] = point, data
        self._local_error()
        return np.abs(self._error)

    def longest_element(self, point: Floats, data: Floats, span: float) -> float:
        """Half the period of the fastest oscillation that outlasts an interval.

        Longer elements damp it away, whole and halved alike, which hides the error. It is
        infinite if it would be longer than the interval.
        """
        columns = self._columns
        moves = self._direct.linearise(self._transition.node, point[:, None], data[:, None])[0]
        moves = np.vstack([np.eye(columns.carried), moves[:, 1:]])
        scale = self._direct.scale[: columns.states]
        slopes = np.nan_to_num(
            moves[columns.rates, : columns.states] * (span * scale / scale[:, None])
        )
        if self._calm is not None and np.linalg.norm(slopes - self._calm, np.inf) < _MOVED:
            return math.inf
        modes = np.linalg.eigvals(slopes)
        angle, nearly = (
            np.abs(modes.imag[modes.real > math.log(NEGLIGIBLE) - margin]).max(initial=0.0)
            for margin in (0.0, _MOVED)
        )
        self._calm = slopes if nearly < math.pi - _MOVED else None
        return span * math.pi / angle if angle > math.pi else math.inf

    @cached_property
    def _node_step(self) -> BoundCall:
        return self._bound(
            self._transition.node_step, self._transition.node, self._step[self._node]
        )

    @cached_property
    def _element_step(self) -> BoundCall:
        transition = self._transition
        return self._bound(transition.element_step, transition.element, self._step[self._interior])

    @cached_property
    def _local_error(self) -> BoundCall:
        return self._bound(self._transition.local_error, self._transition.element, self._error)

    def _bound(self, program: Callable[..., Any], system: Implicit, result: Floats) -> BoundCall:
        binder = self._direct if system.compiled is None else self._transition.compiler
        return binder.bind(program, [self._point[:, None], self._data[:, None]], [result[:, None]])

    def _solve_node(self, point: Floats, data: Floats) -> bool:
        return self._newton(self._node_step, self._node, point, data, self._linear_node)

    def _solve_element(self, point: Floats, data: Floats) -> bool:
        self._columns.at_rest(point)
        return self._newton(self._element_step, self._interior, point, data, self._columns.linear)

    def _newton(
        self, run: BoundCall, part: slice, point: Floats, data: Floats, linear: bool
    ) -> bool:
        x, step, scale = self._point[part], self._step[part], self._direct.scale[part]
        if len(x) == 0:
            return True
        self._point[:], self._data[:] = point, data
        if linear:
            run()
            if solved := largest(abs(step)) < math.inf:
                point[part] = x + step
            return solved
        tolerance = self._tolerance

        def direction(_: Floats) -> tuple[Floats, float]:
            run()
            return step, largest(abs(step / scale)) / tolerance

        damping = partial(at_most_doubling, scale=scale, nonlinear=self._columns.nonlinear[part])
        descent = DampedDescent("Newton", x, direction, damping, scale, undamped=0.1 / tolerance)
        if converged := gauss_newton(descent, _NEWTON_STEPS).converged:
            point[part] = x
        return converged
