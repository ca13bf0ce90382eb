"""A dynamic plant's equations with their switches held, so that they are smooth between events.

A *guard* g is a function whose sign decides a comparison, a `min`, `max` or `abs`, or whose whole
part is taken. A *regime* is a row of numbers that says on which side of each guard the plant is.
Where both sides drive the plant towards g = 0 it slides (Filippov 1988): within a thin boundary
layer, the condition takes the value between 0 and 1 that keeps it there.

A root has an infinite slope where its argument vanishes, as when a tank runs empty. Just above
zero it is continued by a parabola, and below by a straight line. That keeps it concave, so that
Newton's method cannot cycle.
"""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from dr_opt._base.tolerances import BOUNDARY_LAYER, EPSILON
from dr_opt._base.types import Symbolic
from dr_opt._model.compiled import Compiled
from dr_opt._model.dynamics import Dynamics
from dr_opt._model.expression_graph import rebuilt

AS_WRITTEN, HELD, SLIDING = range(3)
"""The modes of a guard. A regime of zeros leaves the equations as they are written."""

KINK, ROUNDING, TIMED, SURFACE = range(4)
"""The kinds of guard. The last two are comparisons; the plant can slide on a surface."""

_COMPARISONS, _ROUNDINGS = (ca.OP_LT, ca.OP_LE), (ca.OP_FLOOR, ca.OP_CEIL)
_KINKS, _ROOTS = (ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX), (ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW)
_LOGIC: dict[int, Callable[..., Symbolic]] = {
    ca.OP_AND: lambda a, b: a * b,
    ca.OP_OR: lambda a, b: a + b - a * b,
    ca.OP_NOT: lambda a: 1 - a,
}
_FINITE = {
    *(ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_NEG, ca.OP_SQ, ca.OP_TWICE, ca.OP_IF_ELSE_ZERO),
    *(ca.OP_SIN, ca.OP_COS, ca.OP_TANH, ca.OP_ATAN, ca.OP_EQ, ca.OP_NE),
    *_COMPARISONS + _ROUNDINGS + _KINKS + tuple(_LOGIC),
}
_OVERSHOOT = 100.0
"""In boundary layers, how far below zero collocation may leave the argument of a root."""


def layer_margin(depth: Symbolic) -> Symbolic:
    """The margin of a guard that slides at g = depth * band; it ends where |depth| is one."""
    return (1 - ca.fabs(depth)) / BOUNDARY_LAYER**0.5


class Guard(NamedTuple):
    """One switch: its function, what it gives as written, and its part of the regime."""

    operation: int
    function: Symbolic
    written: Symbolic
    mode: Symbolic
    value: Symbolic
    band: Symbolic
    """Half the width of the boundary layer."""
    counts: Symbolic = 1
    """Whether it lies in a branch that is taken."""

    def margin(self) -> Symbolic:
        """In bands, how far the plant is from leaving the side or the layer that it is in."""
        g = self.function
        if self.operation in _ROUNDINGS:
            margin = ca.fmin(g - self.value, self.value + 1 - g) / self.band
        else:
            held = (2 * self.value - 1) * g / self.band
            margin = ca.if_else(self.mode == SLIDING, layer_margin(g / self.band), held)
        return ca.if_else(self.counts, margin, ca.inf)


class Switches:
    """Get it with `compiled.part(Switches)`. A plant without states keeps its equations.

    Attributes:
        at_node, within: (x, c, t, regime) -> the residuals of `Dynamics.rows`, at a node and at a
            collocation point.
        regime: The modes, values and bands of the guards, then the band of each root.
    """

    def __init__(self, compiled: Compiled) -> None:
        self._equations = equations = compiled.equations
        dynamics = compiled.part(Dynamics)
        x, c, t = equations.x, equations.c, equations.t
        moving = [*dynamics.states.tolist(), *dynamics.determined.tolist()]
        self._moving, self._inside = x[moving, 0], ca.SX.sym("inside")
        instant = [*dynamics.determined.tolist(), *dynamics.carried[dynamics.independent].tolist()]
        self._instant = ca.vertcat(x[instant, 0], c[: len(compiled.inputs), 0], t)
        self.guards: list[Guard] = []
        self._roots: list[tuple[Symbolic, Symbolic, Symbolic]] = []
        residuals = equations.residual[dynamics.rows.tolist(), 0]
        if len(dynamics.states) and _may_switch(equations.function):
            residuals = self._rewritten(residuals)
        parts = [[one[field] for one in self.guards] for field in (3, 4, 5)]
        self.regime = _column([*parts[0], *parts[1], *parts[2], *(r[1] for r in self._roots)])
        self.arguments = [x, c, t, self.regime]
        self.at_node, self.within = (
            self._function("dynamics", [residuals], inside) for inside in (0, 1)
        )
        self.root_owners = [
            compiled.equations.names[dynamics.rows[np.argmax(_depend(residuals, band))]]
            for _, band, _ in self._roots
        ]
        """For each root, an equation that holds it."""
        self.kinds = np.array([self._kind(one) for one in self.guards], dtype=np.intp)
        self.has_roots = bool(self._roots)
        self.on_unknowns = np.array([ca.depends_on(one.function, x) for one in self.guards], bool)

    @property
    def jumps_with_unknowns(self) -> bool:
        """Whether the equations are discontinuous at an event that the unknowns can move."""
        return bool(((self.kinds != KINK) & self.on_unknowns).any())

    def margins(self) -> Symbolic:
        """(x, c, t, regime) -> the guards, their margins, and the margins of the roots.

        A margin below -1 means that the regime is wrong there.
        """
        roots = [ca.if_else(counts, x / band + _OVERSHOOT, 0) for x, band, counts in self._roots]
        guards = [one.function for one in self.guards], [one.margin() for one in self.guards]
        return self._function("margins", [*map(_column, (*guards, roots))], 1)

    def selection(self) -> Symbolic:
        """(x, c, t, regime, scale of x, span of time, within) -> the regime that fits a point.

        A guard keeps its mode while the point is in its boundary layer. But one on time alone is
        as written at a node, which is not `within` an element.
        """
        x, t = self._equations.x, self._equations.t
        scale, span = ca.SX.sym("scale", x.numel()), ca.SX.sym("span")
        within = ca.SX.sym("within")

        def band(g: Symbolic) -> Symbolic:
            rates = ca.fabs(ca.jacobian(g, ca.vertcat(x, t)))
            size = BOUNDARY_LAYER * (rates @ ca.vertcat(scale, span))
            blur = 16 * EPSILON * (ca.fabs(g) + rates[-1] * ca.fabs(t))
            return ca.fmax(size + blur, EPSILON**4)

        modes, values = [], []
        for one, on_unknowns in zip(self.guards, self.on_unknowns, strict=True):
            near = ca.if_else(one.mode == SLIDING, ca.fabs(one.function) <= 2 * one.band, 0)
            kept = (one.mode != AS_WRITTEN) * ca.logic_or(near, one.margin() >= -1)
            kept *= 1 if on_unknowns else within
            modes.append(ca.if_else(kept, one.mode, HELD))
            values.append(ca.if_else(kept, one.value, one.written))
        bands = [ca.if_else(o.mode == SLIDING, o.band, band(o.function)) for o in self.guards]
        chosen = _column([*modes, *values, *bands, *(band(root[0]) for root in self._roots)])
        chosen = ca.substitute(chosen, self._inside, ca.SX(0))
        return ca.Function(
            "selection", [*self.arguments, scale, span, within], [ca.densify(chosen)]
        )

    def _function(self, name: str, results: list[Symbolic], inside: int) -> Symbolic:
        if self._roots:
            results = ca.substitute(results, [self._inside], [ca.SX(inside)])
        return ca.Function(name, self.arguments, results)

    def _kind(self, guard: Guard) -> int:
        if guard.operation in _COMPARISONS:
            return SURFACE if ca.depends_on(guard.function, self._moving) else TIMED
        return ROUNDING if guard.operation in _ROUNDINGS else KINK

    def _rewritten(self, residuals: Symbolic) -> Symbolic:
        """The residuals with each switch replaced. A guard counts only where its branch does."""
        rows, counts = rebuilt(residuals.elements(), self._replaced, self._finite)
        self.guards = [one._replace(counts=counts(one.counts)) for one in self.guards]
        self._roots = [(x, band, counts(node)) for x, band, node in self._roots]
        return _column(rows)

    def _finite(self, node: Symbolic) -> bool:
        if node.op() in _ROOTS:
            return self._power(node.op(), [node.dep(i) for i in range(node.n_dep())]) > 0
        if node.op() == ca.OP_DIV:
            return bool(node.dep(1).is_constant())
        return node.op() in _FINITE

    def _power(self, operation: int, parts: list[Symbolic]) -> float:
        """The exponent, if this is a root of something that moves; else zero."""
        power = ca.SX(0.5) if operation == ca.OP_SQRT else parts[1]
        root = power.is_constant() and 0 < float(power) < 1
        return float(power) if root and ca.depends_on(parts[0], self._moving) else 0.0

    def _replaced(self, operation: int, parts: list[Symbolic]) -> Symbolic:
        if operation in _LOGIC:
            return _LOGIC[operation](*parts)
        written = (ca.SX.unary if len(parts) == 1 else ca.SX.binary)(operation, *parts)
        if operation in _ROOTS and (power := self._power(operation, parts)):
            return self._root(parts[0], power)
        if operation in _COMPARISONS + _ROUNDINGS + _KINKS:
            g = parts[-1] - parts[0] if len(parts) == 2 else parts[0]
            if ca.depends_on(g, ca.vertcat(self._moving, self._equations.t)):
                guard, node = self._guarded(operation, g, parts, written)
                self.guards.append(guard._replace(counts=node))
                return node
        return written

    def _guarded(
        self, operation: int, g: Symbolic, parts: list[Symbolic], written: Symbolic
    ) -> tuple[Guard, Symbolic]:
        mode, value, band = (ca.SX.sym(name) for name in ("mode", "value", "band"))
        if operation in _KINKS:
            # A kink is held only in its boundary layer, so that its slope at a node is one-sided.
            above = ca.if_else(ca.fabs(g) < band, value, g >= 0)
            sides = {ca.OP_FABS: [-g, g], ca.OP_FMAX: parts, ca.OP_FMIN: parts[::-1]}[operation]
            return Guard(operation, g, g >= 0, mode, value, band), ca.if_else(
                above, sides[1], sides[0]
            )
        sign = -1 if operation == ca.OP_CEIL else 1
        guard = Guard(operation, sign * g, sign * written, mode, value, band)
        if self._kind(guard) == SURFACE:
            layer = (mode == SLIDING) / ca.fmax(band, EPSILON**4)
            value = ca.if_else(mode == SLIDING, (1 + layer * g) / 2, value)
        return guard, ca.if_else(mode == AS_WRITTEN, written, sign * value)

    def _root(self, x: Symbolic, power: float) -> Symbolic:
        band = ca.SX.sym("band")
        edge = ca.fmax(band, EPSILON**4)
        u = ca.fmin(x / edge, 1)
        root = ca.sqrt if power == 0.5 else lambda base: base**power
        near = root(edge) * ((2 - power) * u - (1 - power) * ca.fmax(u, 0) ** 2)
        at_node = ca.if_else(x > 0, near, 0)
        # Noise may carry the estimate of a state below zero, but nothing else may go there.
        if ca.depends_on(x, self._instant):
            at_node += ca.if_else(x < -_OVERSHOOT * band, np.nan, 0)
        below = ca.if_else(ca.logic_and(self._inside, band > 0), near, at_node)
        node = ca.if_else(x > edge, root(ca.fmax(x, edge)), below)
        self._roots.append((x, band, node))
        return node


def _may_switch(function: Symbolic) -> bool:
    found = set(map(function.instruction_id, range(function.n_instructions())))
    return not found.isdisjoint(_COMPARISONS + _ROUNDINGS + _KINKS + _ROOTS)


def _depend(residuals: Symbolic, symbol: Symbolic) -> list[bool]:
    return list(ca.which_depends(residuals, symbol, 1, True))


def _column(entries: list[Symbolic]) -> Symbolic:
    return ca.vertcat(ca.SX(0, 1), *entries)
