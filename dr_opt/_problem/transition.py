"""What it takes to carry one stage to the next by the model alone."""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from dr_opt._base.types import Symbolic
from dr_opt._linalg.algebra import Matrix
from dr_opt._linalg.implicit import Calculus, Implicit, Traced
from dr_opt._linalg.tracing import Compiler
from dr_opt._model.compiled import Compiled
from dr_opt._model.switches import Switches
from dr_opt._problem.collocation import POINTS, interpolation
from dr_opt._problem.columns import LENGTH, TIME, StageColumns
from dr_opt._problem.stage import Stage

_HALVES = interpolation(np.concatenate([POINTS, 1 + POINTS]) / 2)
"""Gives the changes at the collocation points of an element's two halves."""


class Transition:
    """Get it with `compiled.part(Transition)`. Its parts are built when first used.

    It can go to another process without its model. Its three programs take an algebra, a stage's
    point and its data.
    """

    def __init__(self, compiled: Compiled) -> None:
        self._compiled, self.columns = compiled, StageColumns(compiled)
        switches = compiled.part(Switches)
        self.kinds, self.root_owners = switches.kinds, switches.root_owners

    def __getstate__(self) -> dict[str, Any]:
        built = ["node", *["element"] * bool(self.columns.states)]
        built += ["guards", "margins", "selection", "mismatch"] * self.columns.switching
        kept = ["columns", "kinds", "root_owners", *built]
        return {name: getattr(self, name) for name in kept}

    @cached_property
    def compiler(self) -> Compiler:
        """Compiles the programs whose equations are small enough to be faster that way."""
        return Compiler(Traced())

    @cached_property
    def node(self) -> Implicit:
        """The equations at a node, solved for the determined unknowns."""
        return self._compiled.part(Stage).node

    @cached_property
    def element(self) -> Implicit:
        """The collocation equations, solved for the interior."""
        return self._compiled.part(Stage).element

    def node_step(self, ops: Calculus, point: Matrix, data: Matrix) -> tuple[Matrix]:
        """Newton's step for the determined unknowns."""
        return (ops.follow(self.node, point, data, ops.zeros(self.columns.carried, 1))[0],)

    def element_step(self, ops: Calculus, point: Matrix, data: Matrix) -> tuple[Matrix]:
        """Newton's step for the interior."""
        return (ops.follow(self.element, point, data, ops.zeros(self.columns.carried, 1))[0],)

    def local_error(self, ops: Calculus, point: Matrix, data: Matrix) -> tuple[Matrix]:
        """How far from the whole element two of half its length end (step doubling).

        Each half is linearised about the whole element's polynomial.
        """
        columns, count = self.columns, len(self.columns.inner)
        first, rest = point[columns.inner.tolist(), :], point[columns.states : columns.size, :]
        changes = ops.beside(
            *(point[j : j + count, :] - first for j in range(columns.size, columns.width, count))
        )
        values = changes @ ops.constant(_HALVES.T)
        values = [first, *(first + values[:, j : j + 1] for j in range(6))]
        error, half = ops.zeros(columns.carried, 1), data[LENGTH : LENGTH + 1, :] / 2
        for k, saltation in enumerate((data[columns.saltation, :], 0 * data[columns.saltation, :])):
            begin, *interior = values[3 * k : 3 * k + 4]
            about = ops.above(begin[: columns.states, :], rest, *interior)
            given = ops.above(
                data[TIME : TIME + 1, :] + k * half,
                half,
                data[LENGTH + 1 : columns.saltation.start, :],
                saltation,
                data[columns.saltation.stop :, :],
            )
            end = ops.follow(self.element, about, given, error)[1][: columns.states, :]
            held = ops.zeros(columns.carried - columns.states, 1)
            error = ops.above(end - interior[2][: columns.states, :], held)
        return (error[: columns.states, :],)

    @cached_property
    def guards(self) -> Implicit:
        """The node again. Its outputs are the guards, their margins and the states' rates."""
        stage, margins = self._compiled.part(Stage), self._compiled.part(Switches).margins()

        def outputs(point: Symbolic) -> Symbolic:
            return ca.vertcat(*margins(*stage.at_node(point))[:2], point[stage.rates.tolist(), 0])

        return stage.about_node(outputs)

    @cached_property
    def margins(self) -> Symbolic:
        """(point, data) -> the results of `Collocation.margins`."""
        stage = self._compiled.part(Stage)
        point = stage.point
        arguments = stage.in_element(point[: stage.carried, 0], point[stage.size :, 0])
        return ca.Function("margins", [point, stage.data], stage.collocation.margins(*arguments))

    @cached_property
    def selection(self) -> Symbolic:
        """(point, data, scale, [span, within an element]) -> as `Switches.selection`."""
        stage = self._compiled.part(Stage)
        scale, rest = ca.SX.sym("scale", stage.width), ca.SX.sym("rest", 2)
        chosen = self._compiled.part(Switches).selection()(
            *stage.at_node(stage.point), scale[stage.column.tolist(), 0], rest[0], rest[1]
        )
        return ca.Function(
            "selection", [stage.point, stage.data, scale, rest], [chosen], {"cse": True}
        )

    @cached_property
    def mismatch(self) -> Symbolic:
        """The same arguments -> whether a mode or a value of the node's regime would change."""
        arguments, count = self.selection.sx_in(), 2 * len(self.kinds)
        regime = arguments[1][self.columns.node_regime, 0]
        changes = self.selection(*arguments)[:count, 0] != regime[:count, 0]
        return ca.Function("mismatch", arguments, [ca.densify(ca.sum1(changes))], {"cse": True})
