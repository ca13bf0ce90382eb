"""Sorts a model's variables and parameters into unknowns and constants."""

from collections.abc import Collection

import casadi as ca

from dr_opt._base.errors import ModelError, listing
from dr_opt._base.types import Component, Symbolic
from dr_opt._pyomo.discretisation import is_rate
from dr_opt._pyomo.naming import Naming, Series, components


class Symbols:
    """The unknowns of a model by position, and its constants as they are met.

    A constant is a mutable Param, a fixed variable or an input. `free` names constants that are
    to be unknowns all the same, as the parameters of a fit are.
    """

    def __init__(
        self,
        naming: Naming,
        variables: dict[str, Series],
        parameters: dict[str, Series],
        inputs: Collection[str],
        free: Collection[str],
    ) -> None:
        self.naming = naming
        self.inputs = inputs
        self.series = {**parameters, **variables}
        self.unknowns: dict[str, int] = {}
        self.constants: dict[str, int] = {}
        self.sources: list[Series] = []
        self.constant_symbols: list[Symbolic] = []
        self.helpers: dict[str, Symbolic] = {}
        """The symbols of helpers that the equations use before these have their positions."""
        self.first_values: dict[str, int] = {}
        """For the helper that holds an unknown's value at the start, that unknown."""
        self.place: dict[int, tuple[int, float | None]] = {}
        """For the id of each unknown member: its position and its time."""
        for name in inputs:
            self.constant(name, self.series[name])
        live = {id(one) for one in components(naming.model, ("Var",), active=True)}
        for name, series in variables.items():
            if name not in free and _shelved(series, live):
                continue
            if name in free or not (name in inputs or self._is_fixed(name, series)):
                self._add_unknown(name, series)
            else:
                self.constant(name, series)
        for name in free:
            if name not in variables:
                self._add_unknown(name, parameters[name])
        self.vector = ca.SX.sym("x", len(self.unknowns))
        self.time = ca.SX.sym("t")

    def constant(self, name: str, series: Series) -> Symbolic:
        """The symbol of a constant, made on first use."""
        if name not in self.constants:
            if name not in self.inputs and not last(series).is_fixed():
                raise _integer(name)
            self.constants[name] = len(self.sources)
            self.sources.append(series)
            self.constant_symbols.append(ca.SX.sym(name))
        return self.constant_symbols[self.constants[name]]

    def helper(self, name: str) -> Symbolic:
        """The symbol of a helper, made on first use."""
        if name not in self.helpers:
            self.helpers[name] = ca.SX.sym(name)
        return self.helpers[name]

    def rates(self) -> dict[int, str]:
        """For the position of each time derivative, the name of its state."""
        found: dict[int, str] = {}
        if self.naming.time is None:
            return found
        for name, position in self.unknowns.items():
            state = self.state_of(name)
            if state is not None:
                found[position] = state
        return found

    def state_of(self, name: str) -> str | None:
        """The name of the variable of which this is the time derivative, if it is one."""
        member = first(self.series[name])
        component = member.parent_component()
        if not is_rate(component, self.naming.time):
            return None
        orders = component.get_continuousset_list()
        state = component.get_state_var()
        if len(orders) > 1:
            lower = [
                one
                for one in components(self.naming.model, ("Var", "DerivativeVar"))
                if is_rate(one, self.naming.time)
                and one.get_state_var() is state
                and list(map(id, one.get_continuousset_list())) == list(map(id, orders[1:]))
            ]
            if not lower or any(one is not self.naming.time for one in orders):
                raise ModelError(
                    f"{name} is a higher derivative of {state.name}. Declare the one below it too, "
                    "as a DerivativeVar in time alone."
                )
            state = lower[0]
        return self.naming.split(state[member.index()])[0]

    def _is_fixed(self, name: str, series: Series) -> bool:
        fixed = [time for time, member in series.items() if member.fixed]
        if 0 < len(fixed) < len(series) and fixed != [self.naming.start]:
            raise ModelError(
                f"{name} is fixed at time {listing(fixed)} but not throughout. Fix it at the first "
                "time point for an initial value, or at every point for a constant."
            )
        return len(fixed) == len(series)

    def _add_unknown(self, name: str, series: Series) -> None:
        position = self.unknowns[name] = len(self.unknowns)
        for time, member in series.items():
            if member.is_variable_type() and not member.is_continuous():
                raise _integer(name)
            self.place[id(member)] = position, time


def _integer(name: str) -> ModelError:
    return ModelError(
        f"{name} is an integer or binary variable, and only continuous ones can be estimated. "
        "Fix it at its known value, or give it the domain Reals."
    )


def _shelved(series: Series, live: set[int]) -> bool:
    """Whether this is a fixed or integer variable of a deactivated block, needed only if used."""
    member = last(series)
    if id(member.parent_component()) in live or member.parent_component().ctype.__name__ != "Var":
        return False
    return all(one.fixed for one in series.values()) or not member.is_continuous()


def first(series: Series) -> Component:
    """The member at the first time point."""
    return next(iter(series.values()))


def last(series: Series) -> Component:
    """The member at the last time point."""
    return next(reversed(series.values()))
