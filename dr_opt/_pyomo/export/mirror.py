"""The user's components again, over another grid in time.

A clone would not do: its ContinuousSet keeps the points that it was declared with, and expanding
it would call the user's rules, which may reach back into the original model.
"""

from collections.abc import Sequence
from typing import Any

import pyomo.core as pyo

from dr_opt._base.types import Component
from dr_opt._pyomo.clock import index_of, with_time
from dr_opt._pyomo.naming import Naming, components


class Mirror:
    """A new model whose components are made as they are asked for, empty, under the same names."""

    def __init__(self, naming: Naming, time: Component) -> None:
        self._naming, self._time = naming, time
        self.model = pyo.ConcreteModel(naming.model.local_name)
        self._made: dict[tuple[int, str], Component] = {}
        if naming.time is not None:
            self._component(naming.time, None)
        for source in components(naming.model, ("Set", "RangeSet", "Param")):
            if naming.split(source)[1] is None and _is_plain_data(naming, source):
                self._component(source, None)

    def member(self, source: Component, time: float | None) -> Component:
        """The twin of a variable, Param, Expression or block, at this time if it has one."""
        component, index = self.slot(source, time)
        if component.ctype is pyo.Expression and index not in component._data:
            component[index] = 0.0
        return component[index]

    def slot(self, source: Component, time: float | None) -> tuple[Component, Any]:
        """The component and the index at which a member's twin belongs."""
        component = source.parent_component()
        position = self._naming.position(component)
        index = source.index() if position is None else with_time(index_of(source), position, time)
        return self._component(component, time), index

    def _component(self, source: Component, time: float | None) -> Component:
        parent = source.parent_block()
        host = self.model if parent is self._naming.model else self.member(parent, time)
        key = id(host), source.local_name
        if key not in self._made:
            self._made[key] = self._time if source is self._naming.time else self._empty(source)
            host.add_component(source.local_name, self._made[key])
        return self._made[key]

    def _empty(self, source: Component) -> Component:
        kind = source.ctype.__name__
        if kind in ("Set", "RangeSet"):
            return pyo.Set(initialize=list(source))
        sets = self._index_sets(source)
        if kind in ("Var", "DerivativeVar"):
            return pyo.Var(*sets, dense=not sets, units=source.get_units())
        if kind == "Param" and source.mutable:
            return pyo.Param(*sets, mutable=True, within=pyo.Any, units=source.get_units())
        if kind == "Param":
            return pyo.Param(*sets, initialize=source.extract_values(), within=pyo.Any)
        if kind == "Block":
            return pyo.Block(*sets, dense=not sets)
        return getattr(pyo, "Expression" if kind == "Integral" else kind)(*sets)

    def _index_sets(self, source: Component) -> Sequence[Any]:
        if not source.is_indexed():
            return ()
        return [
            self._time if one is self._naming.time else list(one) if one.isfinite() else pyo.Any
            for one in source.index_set().subsets(expand_all_set_operators=False)
        ]


def _is_plain_data(naming: Naming, source: Component) -> bool:
    """Whether a Set or a Param can be copied as it is, for the user's own additions to use."""
    if source.ctype is pyo.Param:
        finite = source.index_set().isfinite() and len(source) > 0
        return bool(finite and not source.mutable and naming.position(source) is None)
    if source.is_indexed() or not source.isfinite():
        return False
    return all(one is not naming.time for one in source.subsets(expand_all_set_operators=False))
