"""The equations of one stage, in terms of its point and its data."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from dr_opt._base.types import Floats, Symbolic
from dr_opt._linalg.implicit import Implicit
from dr_opt._model.compiled import Compiled
from dr_opt._model.dynamics import Dynamics
from dr_opt._model.meter_unknowns import gauss_markov
from dr_opt._model.switches import Switches
from dr_opt._problem.collocation import Collocation
from dr_opt._problem.columns import FRESH, LENGTH, SPAN, TIME, StageColumns


class Stage(StageColumns):
    """Get it with `compiled.part(Stage)`."""

    def __init__(self, compiled: Compiled) -> None:
        super().__init__(compiled)
        self.compiled, self.dynamics = compiled, compiled.part(Dynamics)
        self.collocation = compiled.part(Collocation)
        self.point, self.data = ca.SX.sym("point", self.width), ca.SX.sym("data", self.data_width)
        self._independent = self.dynamics.independent[:, None].astype(float)
        self._pivots = self._node_pivots()

    def node_equations(self, point: Symbolic) -> Symbolic:
        """The residuals of the plant's equations at the node."""
        return self.compiled.part(Switches).at_node(*self.at_node(point))

    def misfits(self, point: Symbolic) -> Symbolic:
        """The whitened errors of the readings."""
        errors = point[self.read.tolist(), 0] - self.data[self.readings, 0]
        if errors.numel() == 0:
            return ca.SX(0, 1)
        if len(self.persistent):
            sigma = self.data[self.sigma, 0]
            lasting = ca.sparsify(ca.DM(self.mixing)) @ point[self.persistent.tolist(), 0]
            errors += ca.if_else(sigma > 0, sigma, 0) * lasting
        return self.whitening.symbolic(self.data[self.whitener, 0]) @ errors

    @cached_property
    def mixing(self) -> Floats:
        """Turns the independent persistent errors into the sensors' correlated ones, in sigmas."""
        sensors = self.compiled.sensors
        own = list(sensors.added.persistent)
        mixing = np.zeros((len(self.read), len(own)))
        mixing[own] = np.linalg.cholesky(sensors.correlation[own][:, own].toarray())
        return mixing

    def retention(self, data: Any) -> Any:
        """For each carried unknown, the share of its arriving value that it keeps at a node.

        The data are a column of numbers or of symbols. An independent unknown keeps nothing at a
        fresh node; those of meters are in `MeterUnknowns`.
        """
        maths = ca if isinstance(data, ca.SX) else np
        kept = 1 - data[FRESH, 0] * (ca.SX(self._independent) if maths is ca else self._independent)
        for i, time in zip(self.persistent.tolist(), self.persistence.tolist(), strict=True):
            kept[i, 0] = gauss_markov(data[SPAN, 0], time, maths)[0]
        for k, i in enumerate(self.integrals.tolist()):
            kept[i, 0] = 1 - data[self.restarts.start + k, 0]
        return kept

    def element_equations(self, carried: Symbolic, interior: Symbolic) -> tuple[Symbolic, Symbolic]:
        """The residuals of the element, and the carried unknowns at its end."""
        residuals, end = self.collocation.function(*self.in_element(carried, interior))
        return residuals, end

    def in_element(self, carried: Symbolic, interior: Symbolic) -> list[Symbolic]:
        """The arguments of `Collocation`."""
        data = self.data
        constants = ca.vertcat(data[self.held, 0], data[self.inputs.stop : self.constants.stop, 0])
        return [carried, interior, constants, data[TIME], data[LENGTH], data[self.events, 0]]

    def opening_equations(self, point: Symbolic) -> tuple[Symbolic, Symbolic]:
        """The whitened errors of priors on determined unknowns, and the initial conditions."""
        errors = [
            (point[int(self.column[i])] - value) / sigma
            for i, (value, sigma) in self.compiled.prior.items()
            if self.column[i] >= self.carried
        ]
        return ca.vertcat(ca.SX(0, 1), *errors), self.compiled.initial.function(
            *self.at_node(point)[:3]
        )

    @cached_property
    def node(self) -> Implicit:
        """Solves for the determined unknowns; its outputs are the misfits."""
        return self.about_node(self.misfits)

    @cached_property
    def opening(self) -> Implicit:
        """The same, with the opening equations as outputs."""
        return self.about_node(lambda point: ca.vertcat(*self.opening_equations(point)))

    @cached_property
    def element(self) -> Implicit:
        """Solves for the interior; its outputs are the carried unknowns at the end."""
        u, s = ca.SX.sym("u", self.width - self.size), ca.SX.sym("s", self.carried)
        carried, interior = self.point[: self.carried, 0], self.point[self.size :, 0]
        equations, end = self.element_equations(carried + s, interior + u)
        columns, pivots = np.arange(self.size, self.width), self._element_pivots()
        return Implicit((self.point, self.data), (u, s), equations, end, columns, pivots)

    def at_node(self, point: Symbolic) -> list[Symbolic]:
        """The arguments of `Switches` at the node."""
        data = self.data
        return [
            point[self.column.tolist(), 0],
            data[self.constants, 0],
            data[TIME],
            data[self.node_regime, 0],
        ]

    def about_node(self, of_point: Callable[[Symbolic], Symbolic]) -> Implicit:
        """The node's equations, solved for the determined unknowns, with these outputs."""
        u, s = ca.SX.sym("u", self.size - self.carried), ca.SX.sym("s", self.carried)
        moved = self.point[: self.size, 0] + ca.vertcat(s, u)
        outputs = of_point(moved)
        columns = np.arange(self.carried, self.size)
        equations = self.node_equations(moved)
        return Implicit((self.point, self.data), (u, s), equations, outputs, columns, self._pivots)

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
