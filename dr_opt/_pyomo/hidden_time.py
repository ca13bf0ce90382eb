"""Refuses a dependence on time that Pyomo has turned into plain numbers.

Where those numbers differ from one time point to the next, comparing the equations shows it. A
pulse or a daily cycle is the same at both ends of the time set, and would pass for a constant.
"""

import logging
import math
from contextlib import suppress
from typing import Any

from pyomo.common.log import LoggingIntercept
from pyomo.core.base.block import BlockData, IndexedBlock
from pyomo.core.expr.numvalue import value

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Component
from dr_opt._pyomo.clock import Clock, contains_clock, index_of, rule_at, with_time
from dr_opt._pyomo.implied import cloned
from dr_opt._pyomo.naming import Naming, components
from dr_opt._pyomo.symbols import Symbols, first

_PROBES = [(0.6180339887 * i) % 1 for i in range(1, 41)]
"""Shares of the time set's span, at which a rule is tried."""
_WHOLE_TIMES = 1000
"""How many whole numbers are tried too: a rule that looks time up in a dict knows no others."""


def refuse_hidden_time(naming: Naming) -> None:
    """Look at the rules of the time-indexed blocks, and of the Params that are not mutable."""
    if naming.time is None:
        return
    for component in components(naming.model, ("Param", "Block"), active=True):
        position = naming.position(component)
        if position is None:
            continue
        if type(component) is IndexedBlock:
            if _block_uses_time(naming, component, position):
                raise ModelError(
                    f"The rule of the block {component.name} uses time as a number, which cannot "
                    "be followed. Put the formula in an Expression indexed by time, and use that."
                )
        elif not getattr(component, "mutable", True) and _any_moves(naming, component, position):
            raise ModelError(
                f"The Param {component.name} changes with time, but Pyomo has built it into the "
                "equations as a plain number. Make it an Expression, or declare it with "
                "mutable=True and list it among the plant's `inputs`."
            )


def refuse_profiles(symbols: Symbols) -> None:
    """Look at the rules behind the fixed variables and mutable Params that count as constants."""
    naming = symbols.naming
    for name, series in zip(symbols.constants, symbols.sources, strict=False):
        if name in symbols.inputs or None in series:
            continue
        component, index = first(series).parent_component(), index_of(first(series))
        position = naming.position(component)
        if position is None or not _moves(naming, component, index, position):
            continue
        ruled = [_ruled_value(component, index, position, time) for time in naming.time]
        if ruled == [member._value for member in series.values()]:  # else it was overwritten
            raise ModelError(
                f"The rule of {name} changes with time between the points of the ContinuousSet, so "
                "it is no constant. List it among the plant's `inputs` and give its values in the "
                "data, or make it an Expression in t."
            )


def _any_moves(naming: Naming, component: Component, position: int) -> bool:
    indices = (index if isinstance(index, tuple) else (index,) for index in component)
    return any(
        _moves(naming, component, index, position)
        for index in indices
        if index[position] == naming.start
    )


def _moves(naming: Naming, component: Component, index: tuple[Any, ...], position: int) -> bool:
    """Whether a rule that gives the same at every time point differs between them."""
    ends = [_ruled_value(component, index, position, time) for time in naming.time]
    if all(one is None for one in ends):
        return False
    start, end = naming.start, naming.time.last()
    times = [start + share * (end - start) for share in _PROBES]
    times += range(math.ceil(start), math.floor(end))[:_WHOLE_TIMES]
    between = [_ruled_value(component, index, position, time) for time in times]
    size = max(abs(one) for one in ends + between if one is not None)
    return _spread(ends) <= 1e-10 * size < _spread(ends + between)


def _spread(numbers: list[float | None]) -> float:
    known = [number for number in numbers if number is not None]
    return max(known) - min(known) if known else 0.0


def _ruled_value(
    component: Component, index: tuple[Any, ...], position: int, time: float
) -> float | None:
    try:
        return float(value(rule_at(component, index, position, time), exception=False))
    except Exception:  # the rule is the user's code, and need not cover this time
        return None


def _block_uses_time(naming: Naming, component: Component, position: int) -> bool:
    """Fills a spare block, in a clone of the model, with a stand-in for time."""
    if component._rule is None:
        return False
    twins: dict[int, Component] = {}
    clone = cloned(naming.model, twins)
    member = list(component.values())[-1]
    clock = Clock(index_of(member)[position], naming.start)
    spare = BlockData(twins[id(component)])
    spare._index = member.index()
    with suppress(Exception), LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        component._rule(spare, with_time(index_of(member), position, clock))
    del clone
    written = components(spare, ("Constraint", "Expression"))
    return clock.read or any(contains_clock(one.expr) for some in written for one in some.values())
