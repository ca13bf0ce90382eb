"""Converts a model's quantity into the unit of its meter."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import islice, permutations
from typing import Any

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Component
from dr_opt._model.meter import Meter
from dr_opt._model.timebase import seconds_in
from dr_opt._pyomo.plant_units import ATMOSPHERE, PlantUnit

_ORDERS = 24
"""Every order of an exchanger's four temperatures."""
_FAR = 1e6
"""A value far enough from zero that the offset of a scale costs its factor no digits."""


def conversion(
    meter: Meter, member: Component, time_unit: str | None = None
) -> tuple[float, float]:
    """(factor, offset) such that the meter reads `factor * value + offset`.

    A difference of temperatures or of pressures has no offset. A counter reads the integral of
    that, over the model's `time_unit`.
    """
    if meter.unit is None or not has_units(member):
        return 1.0, 0.0
    import pint
    from pyomo.core.base.units_container import UnitsError, units

    try:
        own = str(units.get_units(member))
    except UnitsError as error:
        raise ModelError(f"The units of what {meter.tag!r} reads are unclear: {error}") from error
    if meter.total:
        if time_unit is None:
            raise ModelError(
                f"{meter.tag!r} counts in {meter.unit}, so the plant must say what its unit of "
                "time is: add time_unit='s' (or 'min', 'h', 'd') to Plant."
            )
        own = f"{own} * s"
    try:
        given = meter.unit
        unit = PlantUnit.of(given, own) if isinstance(given, str) else PlantUnit(str(given))
        factor, offset = _scale(PlantUnit(own), unit)
    except ModelError as error:
        raise ModelError(f"{meter.tag!r}: {error}") from None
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
    if meter.total:
        return factor * seconds_in(time_unit), 0.0
    if offset and ("Δ" in own or "delta_" in own or _is_difference(member)):
        return factor, 0.0
    return factor, offset


def differ(one: str, other: str) -> bool:
    """Whether both are known units of one kind, in which a quantity has different numbers."""
    try:
        factor, offset = _scale(PlantUnit.of(one), PlantUnit.of(other))
    except Exception:  # pint's parser raises many kinds
        return False
    return abs(factor - 1) > 1e-9 or abs(offset) > 1e-9 or differ_in_basis(one, other)


def scale_between(written: Sequence[str], wanted: str) -> tuple[float, float] | None:
    """(factor, offset) that take a product of numbers in these units to `wanted`, if any do."""
    try:
        first, *rest = map(PlantUnit.of, written)
        product = PlantUnit(" * ".join(f"({one.text})" for one in (first, *rest)))
        return _scale(product if rest else first, PlantUnit.of(wanted))
    except Exception:  # pint's parser raises many kinds
        return None


def differ_in_basis(one: str, other: str) -> bool:
    """Whether these are shares of different things, as wt% and mol% are."""
    try:
        return len({PlantUnit.of(one).basis, PlantUnit.of(other).basis} - {""}) > 1
    except ModelError:
        return False


def _scale(source: PlantUnit, target: PlantUnit) -> tuple[float, float]:
    """(factor, offset) such that x in `source` is `factor * x + offset` in `target`."""
    (size, zero), (step, origin) = _size_and_zero(source), _size_and_zero(target)
    factor = (size.to(step.units) / step).magnitude
    return float(factor), float(((zero - origin).to(step.units) / step).magnitude)


def _size_and_zero(unit: PlantUnit) -> tuple[Any, Any]:
    """The size of one step of a scale, and where the scale starts, as absolute quantities."""
    from pyomo.core.base.units_container import units

    quantity = units.pint_registry.Quantity
    try:  # as a unit, degC stays a scale, and within a product it means a step
        zero, far = (quantity(x, units.pint_registry.Unit(unit.text)) for x in (0.0, _FAR))
    except ValueError:  # it holds a number
        zero, far = (x * quantity(unit.text) for x in (0.0, _FAR))
    if far.check("[temperature]"):
        zero, far = zero.to("K"), far.to("K")
    size = (far - zero) / _FAR
    return size, quantity(ATMOSPHERE, "Pa") if unit.gauge else zero


def _is_difference(member: Component) -> bool:
    """Whether a temperature or a pressure does not depend on where its scale starts.

    That holds for an expression, such as T2 - T1 or a log mean, that stays the same when all the
    quantities of its kind in it rise together; and for a variable that may be negative, as no
    absolute one can.
    """
    from pyomo.core.base.units_container import units
    from pyomo.core.expr import identify_mutable_parameters, identify_variables, replace_expressions
    from pyomo.environ import value

    if member.is_variable_type():
        return member.lb is not None and member.lb < 0
    if not member.is_expression_type():
        return False
    registry = units.pint_registry
    own = registry.Unit(str(units.get_units(member)))
    leaves = [*identify_variables(member), *identify_mutable_parameters(member)]
    steps = {}
    for leaf in leaves:
        if hasattr(leaf, "parent_component"):
            one = registry.Quantity(1.0, str(units.get_units(leaf)))
            alike = one.dimensionality == own.dimensionality
            steps[id(leaf)] = 1 / one.to(own).magnitude if alike else 0.0
    if sum(map(bool, steps.values())) < 2:
        return False
    # Only an order of the values that suits the expression keeps its logarithms defined.
    for order in islice(permutations(range(len(steps))), _ORDERS):
        found = []
        for shift in (0.0, 1.0):
            at = {
                key: step * (10 + (n + 1) ** 1.5 + shift) if step else 1 / (n + 2)
                for n, (key, step) in zip(order, steps.items(), strict=True)
            }
            with suppress(ArithmeticError, ValueError, TypeError):
                found.append(value(replace_expressions(member, at), exception=False))
        if len(found) == 2 and None not in found:
            return bool(abs(found[1] - found[0]) < 1e-9)
    return False


def has_units(member: Component) -> bool:
    from pyomo.core.base.units_container import _PyomoUnit

    pending = [member]
    while pending:
        node = pending.pop()
        if isinstance(node, _PyomoUnit) or getattr(node, "get_units", lambda: None)() is not None:
            return True
        pending.extend(getattr(node, "args", ()))
    return False
