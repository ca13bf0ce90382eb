"""Converts a model's quantity into the unit of its meter."""

import re

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Component
from dr_opt._model.meter import Meter

_SPELLINGS = {"°C": "degC", "°F": "degF", "%": "percent"}


def conversion(meter: Meter, member: Component) -> tuple[float, float]:
    """(factor, offset) such that the meter reads `factor * value + offset`."""
    if meter.unit is None or not _has_units(member):
        return 1.0, 0.0
    import pint
    from pyomo.core.base.units_container import UnitsError, units

    registry = units.pint_registry
    try:
        own = str(units.get_units(member))
    except UnitsError as error:
        raise ModelError(f"The units of what {meter.tag!r} reads are unclear: {error}") from error
    try:
        target = registry.Unit(_spelt(str(meter.unit)))
        zero, far = (registry.Quantity(x, own).to(target).magnitude for x in (0.0, 1e6))
    except pint.DimensionalityError as error:
        raise ModelError(
            f"{meter.tag!r} reads in {meter.unit}, which cannot be converted to the model's {own}. "
            "Correct the unit, or meter an Expression that makes the conversion."
        ) from error
    except Exception as error:  # pint's parser raises many kinds
        raise ModelError(
            f"The unit {str(meter.unit)!r} of {meter.tag!r} is not known. "
            "Write it as in 'kg/h', 'm**3/s' or 'degC'."
        ) from error
    return (far - zero) / 1e6, zero


def differ(one: str, other: str) -> bool:
    """Whether both are known units of one kind, in which a quantity has different numbers."""
    from pyomo.core.base.units_container import units

    registry = units.pint_registry
    try:
        source, target = (registry.Unit(_spelt(unit)) for unit in (one, other))
        return bool(abs(registry.Quantity(1.0, source).to(target).magnitude - 1) > 1e-9)
    except Exception:  # pint's parser raises many kinds
        return False


def _has_units(member: Component) -> bool:
    from pyomo.core.base.units_container import _PyomoUnit

    pending = [member]
    while pending:
        node = pending.pop()
        if isinstance(node, _PyomoUnit) or getattr(node, "get_units", lambda: None)() is not None:
            return True
        pending.extend(getattr(node, "args", ()))
    return False


def _spelt(unit: str) -> str:
    """A unit as pint spells it: engineers write m3 for m**3."""

    return re.sub(r"\b(c?m|dm|mm|ft|in|s)([23])\b", r"\1**\2", _SPELLINGS.get(unit.strip(), unit))
