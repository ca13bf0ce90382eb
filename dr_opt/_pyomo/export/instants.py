"""What stands for each variable, constant and Expression of a plant at each instant of a window."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import ExpressionReplacementVisitor

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Bools, Component, Floats
from dr_opt._model.compiled import Compiled
from dr_opt._model.dynamics import Dynamics
from dr_opt._pyomo.clock import Clock, formula_of
from dr_opt._pyomo.export.grid import Instant, TimeGrid
from dr_opt._pyomo.export.mirror import Mirror
from dr_opt._pyomo.export.objective import new_block, set_constant, shown_by
from dr_opt._pyomo.integrals import integrated_over, trapezoids
from dr_opt._pyomo.naming import Series
from dr_opt._pyomo.rates import GIVEN_RATE
from dr_opt._pyomo.source import pyomo_source
from dr_opt._pyomo.translate import RUNNING_INTEGRAL


class Quantities:
    """Builds the window's variables as they are needed.

    A variable with a time index has a twin at each point of the grid, and one in `block.before`
    just before each sample. One without has a twin that holds its latest value, and its earlier
    values, if they may differ, are in `block.earlier`.

    Args:
        constants: Twice (samples, constants): at each sample, and in the interval after it.
        steps: (samples - 1, carried), whether a carried unknown may step at the later sample.
    """

    def __init__(
        self, compiled: Compiled, grid: TimeGrid, constants: tuple[Floats, Floats], steps: Bools
    ) -> None:
        self.compiled, self.grid, self._constants = compiled, grid, np.stack(constants)
        self.source = pyomo_source(compiled)
        self.mirror = Mirror(self.source.naming, grid.time_set())
        self.block = new_block(self.mirror.model)
        for name in ("before", "earlier", "bias", "error", "derived"):
            self.block.add_component(name, pyo.Var(pyo.Any, dense=False))
        self.variables: dict[tuple[int, Instant], Component] = {}
        """Each variable once, by its unknown and the instant that it belongs to."""
        dynamics = self._dynamics = compiled.part(Dynamics)
        self.steps = dict(zip(dynamics.carried.tolist(), steps.T, strict=True))
        self._states, self._free = set(dynamics.states.tolist()), set(dynamics.free.tolist())
        self.expressions = self.source.expressions
        self._biases = {position: tag for tag, position in compiled.biases.items()}
        self._sensors = {int(position): i for i, position in enumerate(compiled.sensors.read)}
        self._formulas: dict[int, Any] = {}
        self._named: dict[tuple[str, Instant], Component] = {}

    def unknown(self, position: int, instant: Instant) -> Component:
        """The variable for an unknown, or the expression for a helper (a slack has none)."""
        name = self.compiled.names[position]
        if self.is_variable(position):
            return self._variable(position, self._owner(position, instant))
        if name in self.expressions or name.startswith(GIVEN_RATE):
            return self.named(name.removeprefix(GIVEN_RATE), instant)
        return shown_by(self.compiled, self._sensors[position], lambda n: self.named(n, instant))

    def is_variable(self, position: int) -> bool:
        compiled = self.compiled
        own = position in self._biases or position in compiled.errors
        own = own or position in compiled.derived or position in compiled.sensors.added.errors
        return own or position < len(compiled.members)

    def named(self, name: str, instant: Instant) -> Component:
        """The variable, constant or Expression of this name."""
        compiled = self.compiled
        if name in compiled.unknowns and name not in self.expressions:
            return self.unknown(compiled.unknowns[name], instant)
        if (name, instant) not in self._named:
            make = self._expression if name in self.expressions else self._constant
            self._named[name, instant] = make(name, instant)
        return self._named[name, instant]

    def symbol(self, instant: Instant, vector: int, position: int) -> Component:
        """An entry of the compiled equations' unknowns, constants or time: vector 0, 1 or 2."""
        if vector == 0:
            return self.unknown(position, instant)
        if vector == 1:
            return float(self._constants[int(not instant.is_sample), instant.sample, position])
        return instant.time

    def rewrite(self, expression: Any, at: float | None, instant: Instant) -> Component:
        """An expression of the user's model, written for the time `at`, at an instant."""
        return _Rewriter(lambda node: self._leaf(node, at, instant)).walk_expression(expression)

    def complete(self) -> None:
        """Add the constants and Expressions that no equation has asked for, for users to read."""
        compiled = self.compiled
        names = [name for name in compiled.constants if " at time " not in name]
        for instant in self.grid.instants:
            for name in names:
                self.named(name, instant)
            for name in self.expressions:
                with suppress(KeyError, ModelError):  # it need not be of this window
                    self.named(name, instant)

    def _leaf(self, node: Component, at: float | None, instant: Instant) -> Component:
        if isinstance(node, Clock):
            return instant.time
        if not node.is_component_type():
            return self.rewrite(node.expr, at, instant) if node.is_named_expression_type() else node
        compiled = self.compiled
        name, time = self.source.naming.split(node)
        if time not in (None, at):
            if node.is_named_expression_type():
                return pyo.value(node)
            if (label := f"{name} at time {time}") in compiled.unknowns:
                return self.unknown(compiled.unknowns[label], instant)
            return float(self._constants[0, 0, compiled.constants[label]])
        if any(node is one for one in self.source.followed):
            return self.rewrite(self._formula(node), at, instant)
        if name in self.expressions or name in compiled.unknowns or name in compiled.constants:
            return self.named(name, instant)
        return pyo.value(node)

    def _formula(self, member: Component) -> Any:
        if id(member) not in self._formulas:
            timed = self.compiled.dynamic
            self._formulas[id(member)] = (
                formula_of(self.source.naming, member, [member]) if timed else None
            )
        return self._formulas[id(member)]

    def _expression(self, name: str, instant: Instant) -> Component:
        series = self.expressions[name]
        at, member = next(reversed(series.items()))
        if name in self.source.naming.unnamed:
            return self.rewrite(member, at, instant)
        over = integrated_over(member)
        if over is not None and over is self.source.naming.time:
            written = self.unknown(self.compiled.unknowns[RUNNING_INTEGRAL + name], instant)
        else:
            formula = self._formula(member) if over is None else trapezoids(member)
            written = self.rewrite(member.expr if formula is None else formula, at, instant)
        if not self.has_place(series, instant):
            return written
        twin = self.mirror.member(member, instant.label)
        twin.set_value(written)
        return twin

    def _constant(self, name: str, instant: Instant) -> Component:
        position = self.compiled.constants[name]
        series, values = self.source.sources[position], self._constants[..., position]
        value = float(values[int(not instant.is_sample), instant.sample])
        constant = None in series and (values == value).all()
        if not (constant or self.has_place(series, instant)):
            return value
        twin = self.mirror.member(next(iter(series.values())), instant.label)
        set_constant(twin, value)
        return twin

    def has_place(self, series: Series, instant: Instant) -> bool:
        """Whether the twin of a member stands for this instant."""
        return instant == self.grid.samples[-1] if None in series else not instant.before

    def _owner(self, position: int, instant: Instant) -> Instant:
        """The instant whose variable serves for this one too."""
        samples = self.grid.samples
        if position in self._states:
            joined = instant.before and not self.steps[position][instant.sample]
            return samples[instant.sample + 1] if joined else instant
        if position not in self._free:
            return instant if self._dynamics.varying[position] else samples[instant.sample]
        if self.compiled.timed[position] and position < len(self.compiled.members):
            return samples[instant.sample] if instant.before else instant
        return samples[instant.sample if self.steps[position].any() else -1]

    def _variable(self, position: int, instant: Instant) -> Component:
        if (position, instant) not in self.variables:
            self.variables[position, instant] = self._new_variable(position, instant)
        return self.variables[position, instant]

    def _new_variable(self, position: int, instant: Instant) -> Component:
        compiled, block = self.compiled, self.block
        series = self.source.members[position] if position < len(compiled.members) else None
        if series is not None and self.has_place(series, instant):
            return self.mirror.member(next(iter(series.values())), instant.label)
        if instant.before:
            return block.before[compiled.names[position], instant.label]
        if position in compiled.derived:
            return block.derived[compiled.names[position], instant.label]
        if position in compiled.errors:
            return block.error[compiled.errors[position], instant.label]
        if position in self._biases and instant == self.grid.samples[-1]:
            return block.bias[self._biases[position]]
        return block.earlier[compiled.names[position], instant.label]


class _Rewriter(ExpressionReplacementVisitor):  # type: ignore[misc]
    """Replaces each leaf and each named Expression by what a function gives for it."""

    def __init__(self, replace: Any) -> None:
        super().__init__()
        self._replace = replace

    def beforeChild(self, node: Any, child: Any, child_idx: int) -> tuple[bool, Any]:
        if not hasattr(child, "is_expression_type"):
            return False, child
        if child.is_expression_type() and not child.is_named_expression_type():
            return True, None
        return False, self._replace(child)
