"""A steady-state problem, on a clone of the user's model."""

from functools import cached_property

import pyomo.core as pyo
from pyomo.core.expr import replace_expressions
from scipy import sparse

from dr_opt._base.types import Component, Floats, Ints
from dr_opt._model.compiled import Compiled
from dr_opt._pyomo.constraints import comparisons
from dr_opt._pyomo.export.objective import (
    Term,
    add_objective,
    new_block,
    prior_label,
    sensor_labels,
    set_constant,
    shown_by,
)
from dr_opt._pyomo.implied import Implied, cloned
from dr_opt._pyomo.source import pyomo_source
from dr_opt._pyomo.unnamed import on_clone


class SteadyCopy:
    """The clone, with these constants, and a variable for each bias and each balance's error.

    Attributes:
        variables: By position, the unknowns that are variables of the clone.
        constraints: The active constraints, by name.
    """

    def __init__(self, compiled: Compiled, constants: Floats) -> None:
        self.compiled = compiled
        source = self._source = pyomo_source(compiled)
        self._twins: dict[int, Component] = {}
        self.model = cloned(source.naming.model, self._twins)
        self.block = new_block(self.model)
        for series, value in zip(source.sources, constants, strict=True):
            set_constant(self._twins[id(series[None])], value)
        self.variables = {i: self._twins[id(one[None])] for i, one in enumerate(source.members)}
        self.constraints = {
            name: self._constraint(one[None]) for name, one in source.naming.balances().items()
        }
        self._add_biases()
        self._add_errors()

    def quantity(self, name: str) -> Component:
        """The variable, constant or named Expression behind a name."""
        compiled = self.compiled
        if name in compiled.constants:
            return self._twins[id(self._source.sources[compiled.constants[name]][None])]
        variable = self.variables.get(compiled.unknowns[name])
        return self._expressions[name] if variable is None else variable

    @cached_property
    def unknowns(self) -> dict[int, Component]:
        """By position, every unknown but the slacks, in terms of the clone's variables."""
        compiled, sensors = self.compiled, self.compiled.sensors
        found = {
            position: self.quantity(name)
            for name, position in compiled.reported.items()
            if position < len(compiled.unknowns)
        }
        found |= self.variables
        for sensor, position in enumerate(sensors.read.tolist()):
            if position not in found:
                found[position] = shown_by(compiled, sensor, self.quantity)
        return found

    def weigh(
        self, used: Ints, readings: Floats, sigma: Floats, correlation: sparse.csr_array
    ) -> None:
        """Add the objective, for the sensors in `used` followed by the plant's priors."""
        compiled = self.compiled
        tags = sensor_labels(compiled)
        known = [(tags[i], int(compiled.sensors.read[i])) for i in used]
        known += [(prior_label(compiled, position), position) for position in compiled.prior]
        terms = [
            Term(label, self.unknowns[position], value, spread)
            for (label, position), value, spread in zip(known, readings, sigma, strict=True)
        ]
        add_objective(self.block, terms, correlation)

    @cached_property
    def _expressions(self) -> dict[str, Component]:
        named = self._source.expressions
        return {name: on_clone(series[None], self._twins) for name, series in named.items()}

    def _constraint(self, member: Component) -> Component:
        """The twin of a constraint. An implied one is written out, in place of its origin."""
        if not isinstance(member, Implied):
            return self._twins[id(member)]
        if self.block.component("implied") is None:
            self.block.implied = pyo.Constraint(pyo.Any)
        self._twins[id(member.origin)].deactivate()
        self.block.implied[member.name] = tuple(
            None if side is None else replace_expressions(side, self._twins) for side in member.expr
        )
        return self.block.implied[member.name]

    def _add_biases(self) -> None:
        if biases := self.compiled.biases:
            self.block.bias = pyo.Var(list(biases), initialize=0.0)
            self.variables |= {position: self.block.bias[tag] for tag, position in biases.items()}

    def _add_errors(self) -> None:
        if errors := self.compiled.errors:
            self.block.error = pyo.Var(list(errors.values()), initialize=0.0)
        for position, name in errors.items():
            self.variables[position] = self.block.error[name]
            [(left, right, _)] = comparisons(self.constraints[name].expr)
            self.constraints[name].set_value(left - right == self.block.error[name])
