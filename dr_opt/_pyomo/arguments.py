"""Turns the Pyomo objects among a plant's arguments into names, which hold for a clone too."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from dr_opt._base.errors import ModelError, listing
from dr_opt._base.types import Component
from dr_opt._model.declaration import Declaration, Unnamed, checked_meters
from dr_opt._model.meter import Meter
from dr_opt._pyomo.lookup import spelled
from dr_opt._pyomo.naming import Labeller, Naming
from dr_opt._pyomo.objects import display_unit, is_object, is_tag, is_unnamed, listed, untagged
from dr_opt._pyomo.unnamed import plant_naming

_LISTS = ("inputs", "jumps", "outputs", "ramps")
_DICTS = ("inputs", "uncertain", "drift", "prior", "dead_times", "modes", "persistence")


def declare(model: Component, meters: Any, labeller: Labeller, **given: Any) -> Declaration:
    """Return the checked declaration of a plant with these arguments."""
    meters = [m if type(m.of) is str else _without_tag(m) for m in checked_meters(meters)]
    given["outputs"] = _outputs(given["outputs"])
    speller = _Speller(model, labeller, meters, given["outputs"])
    for argument, value in given.items():
        if argument in _DICTS and hasattr(value, "items") and not is_object(value):
            if argument != "inputs" or isinstance(value, Mapping):
                given[argument] = speller.entries(argument, value)
        elif argument in _LISTS and value is not None:
            given[argument] = [n for one in listed(value) for n in speller.names(argument, one)]
    return Declaration.checked(model, meters, **given)


class _Speller:
    """Leaves text as it is, and reads the model only if it meets an object."""

    def __init__(
        self, model: Component, labeller: Labeller, meters: list[Meter], outputs: list[Any]
    ) -> None:
        self._arguments = model, labeller, meters, outputs

    @cached_property
    def _naming(self) -> Naming:
        return plant_naming(*self._arguments)

    def names(self, argument: str, given: Any) -> list[Any]:
        if not is_object(given):
            return [given]
        return spelled(given, (), f"`{argument}` names", self._naming)

    def entries(self, argument: str, given: Any) -> dict[Any, Any]:
        """Return the entries by name. A member's own entry overrides that of its component."""
        found: dict[Any, Any] = {}
        for key, value in given.items():
            names = self.names(argument, key)
            if argument == "inputs" and len(names) > 1 and value is not None:
                raise ModelError(
                    f"{key} stands for {len(names)} inputs ({listing(names)}). "
                    "Give each a column of its own."
                )
            if argument == "dead_times" and isinstance(value, tuple | list):
                value = tuple(name for one in value for name in self.names(argument, one))
            found |= {name: value for name in names if len(names) == 1 or name not in found}
        return found


def _without_tag(meter: Meter) -> Meter:
    """Return a meter on a `ModelTag` as one on its expression, in the unit that the tag shows."""
    if not is_tag(meter.of):
        return meter
    unit = display_unit(meter.of) if meter.unit is None else meter.unit
    return replace(meter, of=untagged(meter.of), unit=unit)


def _outputs(given: Any) -> list[Any]:
    """Return the outputs, with a name for each unnamed expression: its key, or else its text."""
    if given is None:
        return []
    if isinstance(given, Mapping):
        pairs = [(key, one) if is_object(one) else (None, key) for key, one in given.items()]
    else:
        pairs = [(None, one) for one in listed(given)]
    named = [(key, untagged(one)) for key, one in pairs]
    return [Unnamed(str(key or one), one) if is_unnamed(one) else one for key, one in named]
