"""Writes values into the variables of a user's model."""

from collections.abc import Callable, Collection

import numpy as np
from pyomo.core.base.block import BlockData

from dr_opt._base.errors import ModelError, listing
from dr_opt._base.types import Component, Floats
from dr_opt._pyomo.lock import PYOMO_LOCK
from dr_opt._pyomo.naming import Naming, Series, components
from dr_opt._pyomo.symbols import last

Course = Callable[[str, Floats | None], Floats]
"""Gives a name's values at these time points; for None, the one value that holds at all."""


def load_values(
    naming: Naming, model: Component, names: Collection[str], inputs: Collection[str], at: Course
) -> list[str]:
    """Set the variables and Params among `names`, and return those for which `at` gave a NaN.

    `model` is a clone of the named one, or None for that itself. If it does not suit, nothing is
    set. A constant, which is fixed throughout and none of the `inputs`, keeps one value in time.
    """
    with PYOMO_LOCK:
        own = {name: series for name, series in _settable(naming).items() if name in names}
        targets = own if model is None or model is naming.model else _twins(naming, model, own)
        changes: list[tuple[Component, float]] = []
        left = []
        for name, series in targets.items():
            fixed = all(member.is_fixed() for member in series.values())
            constant = None in series or (fixed and name not in inputs)
            values = at(name, None if constant else np.array(list(series), dtype=float))
            changes += zip(series.values(), np.broadcast_to(values, len(series)), strict=True)
            left += [name] * bool(np.isnan(values).any())
        for member, value in changes:
            if not np.isnan(value):
                set_value(member, float(value))
        return left


def set_value(member: Component, value: float) -> None:
    """Set a Param, or a variable, whose bound an estimate may pass by round-off."""
    if member.is_variable_type():
        member.set_value(value, skip_validation=True)
    else:
        member.set_value(value)


def _settable(naming: Naming) -> dict[str, Series]:
    mutable = [one for one in components(naming.model, ("Param",)) if one.mutable]
    return naming.members_of(mutable) | naming.members("Var", "DerivativeVar")


def _twins(naming: Naming, model: Component, own: dict[str, Series]) -> dict[str, Series]:
    """Return the members of a clone that have these names."""
    advice = "Give the plant's own model, or a clone of it."
    if not isinstance(model, BlockData):
        raise ModelError(f"Estimates cannot be loaded into a {type(model).__name__}. {advice}")
    found = _settable(naming.on(model))
    if missing := [name for name in own if name not in found]:
        raise ModelError(f"The model has no {listing(missing, 4)}, so nothing was loaded. {advice}")
    if other := [name for name in own if _unit(own[name]) != _unit(found[name])]:
        raise ModelError(
            f"The model has {listing(other, 4)} in other units, so nothing was loaded. {advice}"
        )
    return {name: found[name] for name in own}


def _unit(series: Series) -> str:
    return str(last(series).parent_component().get_units())
