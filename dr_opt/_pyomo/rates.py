"""Pairs time derivatives with their states."""

from collections.abc import Collection

import casadi as ca
import numpy as np

from dr_opt._base.errors import ModelError
from dr_opt._pyomo.builder import EquationBuilder
from dr_opt._pyomo.constraints import Statement
from dr_opt._pyomo.symbols import last
from dr_opt._pyomo.translate import AffineRow

GIVEN_RATE = "the rate "
"""Opens the name of the helper that stands for a derivative."""


def pair_rates(system: EquationBuilder, named: Collection[int]) -> dict[int, int]:
    """The state of each derivative. That of a constant is zero; an unused one is left free.

    `named` are the unknowns that the declaration refers to, which count as used.
    """
    if system.naming.time is None:
        return {}
    symbols, names = system.symbols, list(system.unknowns)
    rates = _given_rates(system)
    pairs = symbols.rates()
    states = set(rates.values())
    used = {*_used(system), *named}
    for position, state in reversed(pairs.items()):  # a second derivative comes before the first
        bounded = last(system.members[position]).bounds != (None, None)
        if not (
            bounded or position in used or position in states or names[position] in system.shown
        ):
            continue
        if state in symbols.inputs:
            raise ModelError(
                f"{names[position]} is the derivative of the input {state}, which moves in steps. "
                f"Give {state} a meter or an equation instead."
            )
        if state not in system.unknowns:
            at, rate = next(reversed(system.members[position].items()))
            statement = Statement(rate, 0.0, True, at)
            system.add_equation(f"{state} is fixed", AffineRow({position: 1.0}), statement)
            continue
        states.add(system.unknowns[state])
        rate = _stand_in(system, names[position]) if position in states else position
        rates[rate] = system.unknowns[state]
    return dict(sorted(rates.items(), key=lambda pair: pair[0]))


def _given_rates(system: EquationBuilder) -> dict[int, int]:
    """A derivative that is fixed, or an input, still moves its state."""
    symbols = system.symbols
    return {
        _stand_in(system, name): system.unknowns[str(state)]
        for name in list(symbols.constants)
        if name in symbols.series and (state := symbols.state_of(name)) in system.unknowns
    }


def _stand_in(system: EquationBuilder, name: str) -> int:
    """A helper equal to a derivative that is a constant, or a state in its own right."""
    position = system.add_unknown(GIVEN_RATE + name)
    row = system.row_of(name, -1.0)
    row.terms[position] = 1.0
    system.add_equation(name, row)
    return position


def _used(system: EquationBuilder) -> set[int]:
    """The unknowns that appear in an equation."""
    used = {position for one in system.relations for position in one.row.terms}
    rests = [one.row.rest for one in system.relations if one.row.rest is not None]
    if rests and system.members:
        appears = ca.which_depends(ca.vertcat(*rests), system.symbols.vector)
        used.update(np.flatnonzero(appears).tolist())
    return used
