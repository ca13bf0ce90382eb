"""Expressions that a plant meters or reports, though they are no components of its model."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any

from pyomo.core.expr import replace_expressions

from dr_opt._base.errors import ModelError, listing
from dr_opt._base.types import Component
from dr_opt._model.declaration import Unnamed
from dr_opt._model.meter import Meter
from dr_opt._pyomo.deferred import resolved
from dr_opt._pyomo.naming import Labeller, Naming, Series
from dr_opt._pyomo.objects import find, is_unnamed, leaves


def plant_naming(
    model: Component, labeller: Labeller, meters: Iterable[Meter], outputs: Iterable[Any]
) -> Naming:
    """Return the names of a model, and of the unnamed expressions in its meters and outputs.

    One that is metered, and is no output, takes its meter's tag if the model leaves that free.
    """
    model = resolved(model)
    naming = Naming(model, labeller, [meter.of for meter in meters])
    for one in outputs:
        if isinstance(one, Unnamed):
            if find(model, one.name) is not None or one.name in naming.unnamed:
                raise ModelError(f"The name {one.name!r} in `outputs` is taken. Choose another.")
            naming.unnamed[one.name] = one.expression
    for meter in meters:
        of = meter.of
        if isinstance(of, str) and "." in of:  # a port may hold an unnamed expression
            of = find(model, of)
        if is_unnamed(of) and not naming.names_of(of):
            taken = find(model, meter.tag) is not None or meter.tag in naming.unnamed
            naming.unnamed[str(of) if taken else meter.tag] = of
    return naming


def unnamed_series(naming: Naming, quantities: Mapping[str, Series]) -> dict[str, Series]:
    """Return each unnamed expression at every time point. It was written for any one of them."""
    found: dict[str, Series] = {}
    for name, expression in naming.unnamed.items():
        places = {id(leaf): naming.split(leaf) for leaf in leaves(expression)}
        timed = {key: quantities.get(one) for key, (one, at) in places.items() if at is not None}
        times = sorted({at for _, at in places.values() if at is not None})
        if len(times) > 1 or None in timed.values():
            raise ModelError(
                f"The expression {name} cannot be followed in time: it is written for the time "
                f"points {listing(times)}. Write it for one, or as an Expression indexed by time."
            )
        series = {key: one for key, one in timed.items() if one}
        found[name] = {
            at: _substituted(expression, {key: one[at] for key, one in series.items()})
            for at in (naming.time if series else [None])
            if all(at in one for one in series.values())
        }
    return found


def on_clone(given: Any, twins: dict[Any, Component]) -> Any:
    """Return an expression, or outputs, on the clone whose making filled `twins`."""
    return deepcopy(given, twins)


def _substituted(expression: Component, twins: dict[int, Component]) -> Component:
    return replace_expressions(
        expression, twins, descend_into_named_expressions=False, remove_named_expressions=False
    )
