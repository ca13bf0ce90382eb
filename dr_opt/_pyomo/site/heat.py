"""A site's enthalpies and heat balances. Enthalpies are in kJ/kg, from about 0 °C."""

from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from dr_opt._base.errors import DataError
from dr_opt._base.types import Component
from dr_opt._model.site import (
    DUTY,
    HEAT_LOSS,
    HOT,
    LOSS,
    POWER,
    PRESSURE,
    SPLITTER,
    TEMPERATURE,
    Site,
    State,
    part_of,
)
from dr_opt._pyomo.fluid import Fluid
from dr_opt._pyomo.site.material import add_equation, outlets_alike, weighted_flow

_OFF_SATURATION = {"liquid": -20.0, "vapour": 50.0}
"""In K, where a solve starts from if a stream has no thermometer."""


def add_enthalpies(m: Component, site: Site) -> None:
    """Tie each stream's enthalpy to its temperature, by a heat capacity or by its fluid."""
    for path, giver in site.capacities.items():
        heat = m.heat_capacity[giver] * _scaled(site.celsius, m.temperature[path])
        add_equation(m, "from_temperature", path, m.enthalpy[path], heat)
    fluid = cache(lambda name: Fluid(name, pressure="bar", temperature="degC", energy="kJ"))
    temperatures, pressures = (
        dict(zip(one.places, one.values.tolist(), strict=True))
        for one in map(site.quantity, (TEMPERATURE, PRESSURE))
    )
    given = [one for one in pressures.values() if not np.isnan(one)]
    typical = _scaled(site.bar, float(np.median(given))) if given else 1.0
    for path, state in site.states.items():
        tables = fluid(state.fluid)
        p, T = _scaled(site.bar, m.pressure[path]), _scaled(site.celsius, m.temperature[path])
        if state.phase not in _OFF_SATURATION:
            add_equation(m, "saturation", path, T, tables.saturation_temperature(p))
        x = m.quality[path] if state.phase == "wet" else None
        add_equation(
            m, "from_temperature", path, m.enthalpy[path], _enthalpy(tables, state, p, T, x)
        )
        read = _scaled(site.bar, pressures[path]), _scaled(site.celsius, temperatures[path])
        with suppress(DataError):  # a wild reading is for the reconciliation to judge
            _initialise(m, site, path, tables, *read, typical)


def _scaled(scale: tuple[float, float], value: Any) -> Any:
    return value if scale == (1, 0) else scale[0] * value + scale[1]


def _enthalpy(tables: Fluid, state: State, p: Any, T: Any, x: Any) -> Any:
    if state.phase in ("liquid", "vapour"):
        return tables.enthalpy(p=p, T=T, phase="liquid" if state.phase == "liquid" else "vapour")
    return tables.enthalpy(
        p=p, x=x if state.phase == "wet" else int(state.phase.endswith("vapour"))
    )


def _initialise(
    m: Component, site: Site, path: str, tables: Fluid, p: float, T: float, typical: float
) -> None:
    """Give a fluid's state values at which the tables exist, for the solves that lack a reading."""
    state = site.states[path]
    if np.isnan(p):
        saturated = state.phase not in _OFF_SATURATION and not np.isnan(T)
        p = tables.saturation_pressure(T) if saturated else typical
    if np.isnan(T):
        T = tables.saturation_temperature(p) + _OFF_SATURATION.get(state.phase, 0.0)
    starts = [
        (m.pressure[path], (p - site.bar[1]) / site.bar[0]),
        (m.temperature[path], (T - site.celsius[1]) / site.celsius[0]),
        (m.enthalpy[path], _enthalpy(tables, state, p, T, 0.9)),
        *([(m.quality[path], 0.9)] if state.phase == "wet" else []),
    ]
    for one, value in starts:
        if not one.fixed:
            one.set_value(value, skip_validation=True)


def add_heat_balances(m: Component, site: Site) -> None:
    """Add `heat_balance[node]`: enthalpy in + duty = enthalpy out + power + losses + reaction."""
    for node, (enters, leaves) in site.sides.items():
        if site.lacks_heat_balance(node):
            continue
        flows = {one: weighted_flow(m, site, one) for one in enters + leaves}
        taken, given = (sum(flows[s] * m.enthalpy[s] for s in side) for side in (enters, leaves))
        if (loss := part_of(node, LOSS)) in site.mixed:
            add_equation(
                m, "same_enthalpy", loss, m.enthalpy[loss] * sum(flows[s] for s in enters), taken
            )
        added, removed = _exchanged(m, site, node)
        if site.types.get(node) == SPLITTER:
            pairs = outlets_alike(site, node)
            if len(enters) == 1 and (
                added or removed
            ):  # the outlets are alike, but unlike the inlet
                pairs = [(one, pairs[0][0]) for one, _ in pairs[1:]]
            for outlet, other in pairs:
                add_equation(m, "same_enthalpy", outlet, m.enthalpy[outlet], m.enthalpy[other])
            if len(enters) == 1 and not (added or removed):
                continue
        add_equation(m, "heat_balance", node, taken + sum(added), given + sum(removed))


def _exchanged(m: Component, site: Site, node: str) -> tuple[list[Any], list[Any]]:
    """Return the heat and work that a node takes in, and those that it gives off."""

    def terms(unit: str, *kinds: str) -> list[Any]:
        having = (kind for kind in kinds if unit in site.quantity(kind).places)
        return [site.factors.get(kind, 1.0) * m.component(kind)[unit] for kind in having]

    added, removed = terms(node, DUTY), terms(node, POWER, HEAT_LOSS)
    removed += [one.heat * m.extent[one.name] for one in site.reactions if one.unit == node]
    if exchanger := site.exchangers.get(node):
        if node == part_of(exchanger, HOT):
            removed += terms(exchanger, DUTY, HEAT_LOSS)
        else:
            added += terms(exchanger, DUTY)
    return added, removed
