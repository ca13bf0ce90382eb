"""Balances that hold only in some operating modes."""

from collections.abc import Mapping

from dr_opt._base.errors import ModelError
from dr_opt._model.declaration import Declaration
from dr_opt._model.operating import condition_of, mode_input
from dr_opt._pyomo.builder import EquationBuilder
from dr_opt._pyomo.lookup import resolve


def mode_inputs(declared: Declaration) -> dict[str, str]:
    """Give the input that stands for each column of `modes` and `running`, and that column."""
    conditions = [*declared.modes.values(), *filter(None, [declared.running])]
    return {mode_input(one): condition_of(one)[0] for one in conditions}


def add_modes(system: EquationBuilder, modes: Mapping[str, str]) -> list[int]:
    """Give each such balance a free term that counts only outside its mode, and list the terms."""
    conditions = {
        name: modes[given]
        for given in sorted(modes, key=lambda name: name in system.balances)
        for name in resolve(
            given, system.balances, "`modes` names the active constraint", system.naming
        )
    }
    terms: list[int] = []
    for relation in system.relations:
        if condition := conditions.get(relation.name):
            terms.append(system.add_unknown(f"the free term of {relation.name} ({len(terms)})"))
            state, row = system.symbol_of(mode_input(condition)), relation.row
            free = (1 - state if condition_of(condition)[1] else state) * system.symbol(terms[-1])
            row.rest = -free if row.rest is None else row.rest - free
    for name in sorted(conditions.keys() - {one.name for one in system.relations}):
        raise ModelError(f"`modes` names {name}, which is an initial condition. Name a balance.")
    return terms
