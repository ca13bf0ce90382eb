"""Reads the current numbers of a Pyomo model, for the equations that were compiled from it."""

import math
from collections.abc import Callable
from itertools import compress
from operator import attrgetter
from typing import Any

import numpy as np
from pyomo.core import Param

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Bools, Component, Floats
from dr_opt._model.compiled import Compiled
from dr_opt._pyomo.builder import EquationBuilder
from dr_opt._pyomo.deferred import resolved
from dr_opt._pyomo.implied import is_matrix
from dr_opt._pyomo.naming import Series, components
from dr_opt._pyomo.symbols import first, last

_VALUE = attrgetter("_value")


class PyomoSource:
    """The `Source` of a plant declared in Pyomo.

    Attributes:
        members: The Pyomo members behind each of the model's own unknowns.
        sources: The members behind each constant.
        expressions: The members of each Expression, and each unnamed expression at every time.
        followed: The members of Params that were read as formulas in time.
        statements: For the `always` and the `initial` equations, each in Pyomo's terms; None for
            one that only defines a helper.
    """

    def __init__(self, system: EquationBuilder) -> None:
        self.naming, self.members = system.naming, system.members
        self.expressions = system.expressions
        self.sources, self.followed = system.symbols.sources, system.translator.followed
        self.statements = {
            "always": [relation.statement for relation in system.relations],
            "initial": [relation.statement for relation in system.initial],
        }
        self._unknowns, self._constants = list(system.unknowns), list(system.symbols.constants)
        del self._constants[len(self.sources) :]  # the rest are helpers
        self._inputs = len(system.symbols.inputs)
        self._compared = list(self.followed)
        self._states, self._objects = self._structure()  # held, so that no id is used again

    def keep_initial(self, needed: Bools) -> None:
        """Drop the other initial conditions, for as long as no fixed start gets a new value."""
        stated = self.statements["initial"]
        self._compared += [
            one.left
            for one in stated
            if one is not None and one.owner is not None and one.right is None
        ]
        self.statements["initial"] = list(compress(stated, needed))
        self._states, self._objects = self._structure()

    def constants(self) -> Floats:
        named = list(zip(self._constants, self.sources, strict=True))[self._inputs :]
        return np.array([_constant(*pair) for pair in named], dtype=float)

    def inputs(self) -> Floats:
        rows = [
            (_value(one), *(one.bounds if one.is_variable_type() else (None, None)))
            for one in map(last, self.sources[: self._inputs])
        ]
        return np.array(rows, dtype=float).reshape(-1, 3)

    def guesses(self) -> Floats:
        return np.array([_guess(series) for series in self.members], dtype=float)

    def bounds(self) -> Floats:
        pairs = list(map(_bounds, self._unknowns, self.members))
        return np.array(pairs, dtype=float).reshape(-1, 2)

    def watch(self) -> Callable[[], bool]:
        parameters = self.naming.model.component_objects(Param, active=None)
        fixed = [one for series in self.sources for one in series.values()]
        values = fixed + [m for one in parameters if one.mutable for m in list(one._data.values())]
        free = [one for series in self.members for one in series.values()]
        variables = [one for one in free + fixed if one.is_variable_type()]
        seen = _marks(variables, values)

        def changed() -> bool:
            try:
                return seen != _marks(variables, values)
            except Exception:  # Pyomo refuses to compare a bound that is an expression
                return True

        return changed

    def restructured(self) -> bool:
        states, objects = self._structure()
        return states != self._states or list(map(id, objects)) != list(map(id, self._objects))

    def export(self, compiled: Compiled, data: Any) -> Component:
        from dr_opt._pyomo.export.whole import export

        return export(compiled, data)

    def _structure(self) -> tuple[list[object], list[Component]]:
        """Return which variables are fixed, and the active components and their expressions.

        The values of the `followed` Params count too: overwriting them ends their formula.
        """
        model = self.naming.model
        states: list[object] = [member._value for member in self._compared]
        objects: list[Component] = []
        for component in components(model, ("Var", "DerivativeVar", "Expression")):
            members = component._data.values()
            objects.append(component)
            if component.ctype.__name__ == "Expression":
                objects += [member.expr for member in members]
            else:
                states += [member.fixed for member in members]
                objects += [member._domain for member in members]
        for component in model.component_objects(active=True):
            if component.ctype.__name__ == "Arc" or is_matrix(component):
                states += [one.active for one in component.values()]
            elif component.ctype.__name__ == "Constraint":
                objects += [one.expr for one in component._data.values() if one.active]
            objects.append(component)
        return states, objects


def pyomo_source(compiled: Compiled) -> PyomoSource:
    """Return the Pyomo objects behind the compiled equations."""
    source = resolved(compiled.source)
    assert isinstance(source, PyomoSource)
    return source


def _marks(variables: list[Component], values: list[Component]) -> list[object]:
    marks: list[object] = [(one._lb, one._ub, one._domain, one._fixed) for one in variables]
    marks += map(_VALUE, values)
    return marks


def _value(member: Component) -> float | None:
    value = member._value
    return None if value is None or isinstance(value, type | str) else float(value)


def _guess(series: Series) -> float:
    for member in (first(series), last(series)):
        if (value := _value(member)) is not None:
            return value
    return math.nan


def _constant(name: str, series: Series) -> float:
    value = _value(last(series))
    if value is None or not math.isfinite(value):
        raise ModelError(f"{name} is a constant of the model but has no finite value. Give it one.")
    if len(series) > 1 and any(_value(member) != value for member in series.values()):
        raise ModelError(
            f"{name} has different values at different time points, so it is not known between "
            "them. List it among the plant's `inputs` and give its values in the data."
        )
    return value


def _bounds(name: str, series: Series) -> tuple[float | None, float | None]:
    member = last(series)
    variable = member.is_variable_type()
    pair = member.bounds if variable else member.parent_component().domain.bounds()
    others = series.values() if variable and len(series) > 1 else ()
    if any(other.bounds != pair and not other.fixed for other in others):
        raise ModelError(f"The bounds of {name} differ between time points. Use one pair.")
    return pair[0], pair[1]
