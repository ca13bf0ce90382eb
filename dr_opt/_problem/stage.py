"""One stage of a window: a node, at which meters may be read, and the element that follows it.

A stage's unknowns are one row of numbers, its *point*: the carried unknowns at the node, the
determined ones, then the element's interior. All else that it needs is another row, its *data*.
A node is a sample, or lies between two, to shorten an element or to take a late reading.
"""

from functools import cached_property
from itertools import pairwise

import casadi as ca
import numpy as np

from dr_opt._base.types import Floats, Ints, Symbolic
from dr_opt._linalg.implicit import Implicit
from dr_opt._linalg.whitening import Whitening
from dr_opt._model.compiled import Compiled
from dr_opt._model.dynamics import Dynamics
from dr_opt._problem.collocation import POINTS, Collocation, interpolation

TIME, LENGTH, SAMPLE, FRESH, SPAN, UNSOLVED = range(6)
"""The first columns of the data: the node's time, the length of the element after it, whether it
is a sample, whether independent unknowns take new values at it, the time over which drift has
gathered, and whether its readings still await a solve."""


class Stage:
    """The columns of points and data, and the equations between them."""

    def __init__(self, compiled: Compiled) -> None:
        self.compiled = compiled
        self.dynamics = dynamics = compiled.part(Dynamics)
        self.collocation = compiled.part(Collocation)
        self.whitening = Whitening(compiled.sensors.correlation)
        order = np.concatenate([dynamics.carried, dynamics.determined])
        self.source: Ints = np.concatenate([order, *[self.collocation.inner] * 3])
        """The unknown in each column of a point."""
        self.column: Ints = np.argsort(order)
        """The column of each unknown at the node."""
        self.states, self.carried = len(dynamics.states), len(dynamics.carried)
        self.size, self.width = len(order), len(self.source)
        self.inner = self.column[self.collocation.inner]
        self.read = self.column[compiled.sensors.read]
        self.correlated = len(self.whitening.rows) > len(self.read)
        self.nonlinear = compiled.equations.nonlinear[self.source]
        self.nonlinear[: self.size] |= compiled.initial.nonlinear[order]
        self.linear = not self.nonlinear.any()
        self.noisy = (dynamics.drift > 0) | dynamics.jumps | dynamics.independent
        self._lay_out_data()
        self.point, self.data = ca.SX.sym("point", self.width), ca.SX.sym("data", self.data_width)
        self._pivots = self._node_pivots()

    def _lay_out_data(self) -> None:
        sensors, inputs = len(self.read), len(self.compiled.inputs)
        widths = [len(self.compiled.constants), inputs, sensors, sensors, sensors]
        widths += [len(self.whitening.rows), self.carried, self.carried]
        ends = np.cumsum([UNSOLVED + 1, *widths]).tolist()
        (
            self.constants,  # inputs first
            self.held,  # the inputs over the element
            self.readings,  # zero where there is none
            self.sigma,  # NaN where there is none
            self.robust,  # the weight of each reading
            self.whitener,
            self.noise,  # what each carried unknown gains at the node, jumps included
            self.jump,
        ) = map(slice, ends, ends[1:])
        self.inputs = slice(ends[0], ends[0] + inputs)
        self.data_width: int = ends[-1]

    def node_equations(self, point: Symbolic) -> Symbolic:
        return self.dynamics.function(*self._at_node(point))

    def misfits(self, point: Symbolic) -> Symbolic:
        """The whitened errors of the readings."""
        errors = point[self.read.tolist(), 0] - self.data[self.readings, 0]
        if errors.numel() == 0:
            return ca.SX(0, 1)
        return self.whitening.symbolic(self.data[self.whitener, 0]) @ errors

    def element_equations(
        self, carried: Symbolic, interior: Symbolic, start: float = 0.0, share: float = 1.0
    ) -> tuple[Symbolic, Symbolic]:
        """The residuals, and the carried unknowns at the end, of the element or a part of it."""
        data = self.data
        constants = ca.vertcat(data[self.held, 0], data[self.inputs.stop : self.constants.stop, 0])
        time, length = data[TIME] + start * data[LENGTH], share * data[LENGTH]
        residuals, end = self.collocation.function(carried, interior, constants, time, length)
        return residuals, end

    def opening_equations(self, point: Symbolic) -> tuple[Symbolic, Symbolic]:
        """The whitened errors of priors on determined unknowns, and the initial conditions."""
        errors = [
            (point[int(self.column[i])] - value) / sigma
            for i, (value, sigma) in self.compiled.prior.items()
            if self.column[i] >= self.carried
        ]
        return ca.vertcat(ca.SX(0, 1), *errors), self.compiled.initial.function(
            *self._at_node(point)
        )

    @cached_property
    def node(self) -> Implicit:
        """Solves for the determined unknowns; its outputs are the misfits."""
        return self._about_node(opening=False)

    @cached_property
    def opening(self) -> Implicit:
        """The same, with the opening equations as outputs."""
        return self._about_node(opening=True)

    @cached_property
    def element(self) -> Implicit:
        """Solves for the interior; its outputs are the carried unknowns at the end."""
        return self._about_element(self.point[: self.carried, 0], self.point[self.size :, 0])

    @cached_property
    def halves(self) -> list[Implicit]:
        """The element's two halves, about its polynomial; outputs: how far from it each ends."""
        first = self.point[self.inner.tolist(), 0]
        changes = ca.reshape(self.point[self.size :, 0], -1, 3) - ca.repmat(first, 1, 3)
        held, systems = self.point[self.states : self.carried, 0], []
        # No equation holds at an element's start, so a switch just after it needs a short piece.
        edges = (0.0, 0.01, 0.5, 1.0) if self.compiled.equations.switching else (0.0, 0.5, 1.0)
        for start, stop in pairwise(edges):
            shares = np.concatenate([[start], start + POINTS * (stop - start)])
            values = ca.repmat(first, 1, 4) + changes @ interpolation(shares).T
            begin, end = (ca.vertcat(values[: self.states, j], held) for j in (0, 3))
            systems.append(
                self._about_element(begin, ca.vec(values[:, 1:]), start, stop - start, end)
            )
        return systems

    def at_rest(self, point: Floats) -> None:
        """Fill a point's interior with the values at its node."""
        point[self.size :] = point[self.column[self.source[self.size :]]]

    def _at_node(self, point: Symbolic) -> tuple[Symbolic, Symbolic, Symbolic]:
        return point[self.column.tolist(), 0], self.data[self.constants, 0], self.data[TIME]

    def _about_node(self, opening: bool) -> Implicit:
        u, s = ca.SX.sym("u", self.size - self.carried), ca.SX.sym("s", self.carried)
        moved = self.point[: self.size, 0] + ca.vertcat(s, u)
        outputs = ca.vertcat(*self.opening_equations(moved)) if opening else self.misfits(moved)
        columns = np.arange(self.carried, self.size)
        equations = self.node_equations(moved)
        return Implicit((self.point, self.data), (u, s), equations, outputs, columns, self._pivots)

    def _about_element(
        self,
        carried: Symbolic,
        interior: Symbolic,
        start: float = 0.0,
        share: float = 1.0,
        expected: Symbolic = 0.0,
    ) -> Implicit:
        u, s = ca.SX.sym("u", self.width - self.size), ca.SX.sym("s", self.carried)
        equations, end = self.element_equations(carried + s, interior + u, start, share)
        columns, pivots = np.arange(self.size, self.width), self._element_pivots()
        return Implicit((self.point, self.data), (u, s), equations, end - expected, columns, pivots)

    def _node_pivots(self) -> list[int] | None:
        """The equation for each determined unknown, if they can be solved one after another."""
        count = self.size - self.carried
        if count == 0:
            return []
        unknowns = self.point[self.carried : self.size, 0]
        pattern = ca.jacobian_sparsity(self.node_equations(self.point), unknowns)
        blocks, rows, columns, *_ = pattern.btf()
        return [rows[i] for i in np.argsort(columns)] if blocks == count else None

    def _element_pivots(self) -> list[int] | None:
        if self._pivots is None:
            return None
        dynamics = self.dynamics
        row = dict(zip(dynamics.determined.tolist(), self._pivots, strict=True))
        for rate in dynamics.rates.tolist():
            row.setdefault(rate, len(row))
        solved = [*dynamics.rates.tolist(), *dynamics.algebraic.tolist()] if self.states else []
        return [j * len(solved) + row[unknown] for j in range(3) for unknown in solved]
