"""Reads `pyomo.dae.Integral`, whose stored sum holds only on the points that it was made with."""

from typing import Any

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Component
from dr_opt._pyomo.clock import Clock, index_of
from dr_opt._pyomo.naming import Naming


def integrated_over(member: Component) -> Component:
    """Return the ContinuousSet of an Integral, or None for any other named expression."""
    component = member.parent_component() if member.is_component_type() else None
    over = getattr(component, "get_continuousset", None)
    return over() if over else None


def trapezoids(member: Component) -> Any:
    """Return the trapezoidal sum of an Integral in length, on the points that its set has now."""
    return member.parent_component()._rule(member.parent_block(), member.index())


def integrand(naming: Naming, member: Component) -> Any:
    """Return what an Integral in time adds up, written for the last time point."""
    component = member.parent_component()
    index = index_of(member) if component.is_indexed() else ()
    clock = Clock(naming.time.last(), naming.start)
    try:
        rule = component._rule._fcn.__globals__["rule"]  # Pyomo keeps it only in its wrapper
        form = rule(member.parent_block(), *index[: component.loc], clock, *index[component.loc :])
    except Exception as error:  # the rule is the user's code, and may fail in any way
        raise _unfollowable(member) from error
    if clock.read:
        raise _unfollowable(member)
    return form


def _unfollowable(member: Component) -> ModelError:
    return ModelError(
        f"The integrand of {member.name} cannot be followed between the points of the "
        "ContinuousSet. Declare a state that starts at zero and has the integrand as its rate."
    )
