"""Tells time from length, and finds what a `pyomo.dae` transformation added along time.

A set that is discretised in length is plain algebra. Along time, the data decide the grid, so the
transformation's own equations are set aside and the model is read as it was written.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pyomo.core.expr import identify_variables

from dr_opt._base.errors import ModelError, listing
from dr_opt._base.types import Component
from dr_opt._pyomo.objects import find, is_unnamed, members

_TIME_NAMES = ("t", "time")
"""Without leading underscores: an IDAES flowsheet calls its set `_time`."""


def time_set(model: Component, sets: Sequence[Component], read: Iterable[Any]) -> Component:
    """Return which of a model's ContinuousSets is time, or None if it is at steady state.

    That is the one that is not discretised. If all are, it is the one that is called `t` or `time`,
    or else the one along which a meter reads; `read` is what the meters read. A set at two of
    whose points one quantity is metered is a length, whatever its name.
    """
    open_sets = [one for one in sets if not one.get_discretization_info()]
    if len(open_sets) > 1:
        raise ModelError(
            f"The model has several ContinuousSets ({listing(one.name for one in open_sets)}). "
            "Discretise all but time, with a dae transformation and its `wrt`."
        )
    if open_sets or not sets:
        return open_sets[0] if open_sets else None
    metered = [_members(model, of) for of in read]
    sets = [one for one in sets if not _read_at_two_points(one, metered)]
    named = [one for one in sets if one.local_name.lstrip("_").lower() in _TIME_NAMES]
    along = [one for one in sets if any(len(_points(one, some)) > 1 for some in metered)]
    found = named or along
    if len(found) > 1:
        raise ModelError(
            f"Any of {listing(one.name for one in found)} may be time. Call the one that is `time`."
        )
    return found[0] if found else None


def is_rate(component: Component, time: Component) -> bool:
    """Return whether this is a derivative in time, which a transformation turns into a Var."""
    if not hasattr(component, "get_state_var"):
        return False
    return any(one is time for one in component.get_continuousset_list())


def added_along(time: Component, variables: Iterable[Component]) -> set[int]:
    """Return the ids of the constraints that discretised these variables in time."""
    if time is None or not time.get_discretization_info():
        return set()
    added: list[Component] = []
    for variable in variables:
        block = variable.parent_block()
        if is_rate(variable, time):
            continuity = f"{variable.get_state_var().local_name}_{time.local_name}_cont_eq"
            added += map(block.component, (variable.local_name + "_disc_eq", continuity))
        fewer_points = variable.local_name + "_interpolation_constraints"
        for host in (block, block.model()):
            if (found := host.component(fewer_points)) is not None and len(found):
                first = next(iter(found.values()))
                added += [found] * (len(_points(time, identify_variables(first.expr))) > 1)
    return {id(one) for one in added if one is not None}


def place_of(chosen: Component, component: Component) -> int | None:
    """Return where a set stands in a component's index, if it does."""
    place = 0
    if component.is_indexed():
        for subset in component.index_set().subsets(expand_all_set_operators=False):
            if subset is chosen:
                return place
            place += subset.dimen if isinstance(subset.dimen, int) else 1
    return None


def _members(model: Component, of: Any) -> list[Component]:
    """Return the members that a meter reads, as far as they can be told without knowing time."""
    try:
        found = members(find(model, of) if isinstance(of, str) else of)
    except ModelError:  # looking the meter up says what is wrong with it
        return []
    return [one for one in found if not is_unnamed(one)]


def _path(member: Component) -> Iterator[tuple[Component, tuple[Any, ...]]]:
    """Yield the component and the index of a member, and of each block around it."""
    while member is not None and member.parent_component() is not None:
        index = member.index()
        yield member.parent_component(), index if isinstance(index, tuple) else (index,)
        member = member.parent_block()


def _split(chosen: Component, member: Component) -> tuple[tuple[Any, ...], Any]:
    """Return what identifies a member apart from its point of a set, and that point or None."""
    rest: list[Any] = []
    point = None
    for component, index in _path(member):
        if (place := place_of(chosen, component)) is not None:
            point, index = index[place], index[:place] + index[place + 1 :]
        rest.append((component.local_name, index))
    return tuple(rest), point


def _points(chosen: Component, some: Iterable[Component]) -> set[float]:
    return {_split(chosen, member)[1] for member in some} - {None}


def _read_at_two_points(chosen: Component, metered: list[list[Component]]) -> bool:
    places = {_split(chosen, some[0]) for some in metered if len(some) == 1}
    return len({quantity for quantity, _ in places}) < len(places)
