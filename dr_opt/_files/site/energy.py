"""The columns that give a stream its enthalpy, and the units that have a heat balance."""

import re
from dataclasses import replace

import numpy as np

from dr_opt._base.errors import DataError, ModelError, listing
from dr_opt._base.types import Bools
from dr_opt._files.site.cells import choice, scale, specific_energy, texts
from dr_opt._files.site.columns import QuantityColumns, named
from dr_opt._files.site.units import Units
from dr_opt._files.table import Table
from dr_opt._files.words import fold, note
from dr_opt._model.site import (
    DUTY,
    ENTHALPY,
    EXCHANGER,
    HEAT_CAPACITY,
    HEAT_LOSS,
    POWER,
    PRESSURE,
    QUALITY,
    TEMPERATURE,
    Site,
    State,
)
from dr_opt._pyomo.fluid import Fluid

FLUID, PHASE = ("fluid",), ("phase",)
_WORDS = {
    TEMPERATURE: ("temperature", "temp", "t"),
    PRESSURE: ("pressure", "press", "p"),
    HEAT_CAPACITY: ("heatcapacity", "specificheat", "cp"),
    QUALITY: ("quality", "dryness"),
    ENTHALPY: ("enthalpy", "specificenthalpy"),
}
_PHASES = {one: one for one in ("liquid", "vapour", "wet", "saturated liquid", "saturated vapour")}
_PHASES |= {"vapor": "vapour", "gas": "vapour", "saturated vapor": "saturated vapour"}
_DEGREES = {"": "degC", "C": "degC", "F": "degF"}


def energy_columns(table: Table, molar: bool) -> list[QuantityColumns]:
    """Return them if a temperature and its sigma stand beside a heat capacity, or a fluid and its
    phase. Otherwise a temperature is an assay like any other, or a remark."""
    capacity = table.find(_WORDS[HEAT_CAPACITY][:2]) is not None
    if not (capacity or (table.find(FLUID) is not None and table.find(PHASE) is not None)):
        return []
    words = {
        kind: some[:2] if table.find(some[:2]) is not None else some
        for kind, some in _WORDS.items()
    }
    if table.find(PHASE) is None:  # P is then phosphorus
        words[PRESSURE] = words[PRESSURE][:2]
    found = {kind: named(table, kind, some) for kind, some in words.items()}
    if (temperature := found[TEMPERATURE]) is None or not temperature.spreads:
        return []
    specific = specific_energy(molar)
    for kind, wanted in ((HEAT_CAPACITY, f"{specific}/K"), (ENTHALPY, specific), (QUALITY, "")):
        unit = "" if (one := found[kind]) is None else table.unit(one.value)
        spelt = re.sub("(deg)?c$", "k", fold(unit))
        if one and unit and not (wanted and spelt == fold(wanted)):
            raise DataError(f"{table.heading(one.value)}: give it in {wanted or 'parts of 1'}.")
    return [one for one in found.values() if one is not None]


def read_capacities(
    table: Table, labels: list[str], columns: dict[str, QuantityColumns]
) -> dict[str, str]:
    """Return, for each stream that has a heat capacity, the stream that gives it.

    Streams of one `fluid` share the first one's, and with it its error, unless they give another.
    """
    if HEAT_CAPACITY not in columns:
        return {}
    values = table.labels(columns[HEAT_CAPACITY].value)
    fluids, phases = (list(map(fold, texts(table, table.find(one)))) for one in (FLUID, PHASE))
    first: dict[tuple[str, str], str] = {}
    for label, fluid, value in zip(labels, fluids, values, strict=True):
        if fluid and value:
            first.setdefault((fluid, value), label)
            first.setdefault((fluid, ""), label)
    rows = zip(labels, fluids, values, phases, strict=True)
    return {
        label: first.get((fluid, value), label)
        for label, fluid, value, phase in rows
        if value or (not phase and (fluid, "") in first)
    }


def read_states(
    table: Table, labels: list[str], columns: dict[str, QuantityColumns], capacities: dict[str, str]
) -> dict[str, State]:
    """Return the fluid and the phase of each stream that has them."""
    fluid, phase, states = table.find(FLUID), table.find(PHASE), {}
    nothing = np.zeros(len(labels), dtype=bool)
    given = {k: columns[k].given(table) if k in columns else nothing for k in _WORDS}
    for row, (name, word) in enumerate(zip(texts(table, fluid), texts(table, phase), strict=True)):
        if not fold(name) or (labels[row] in capacities and not word):
            continue
        if labels[row] in capacities:
            raise DataError(
                f"{table.where(row, columns[HEAT_CAPACITY].value)}: give {labels[row]} a heat "
                "capacity, or a fluid and its phase, but not both."
            )
        state = State(
            _fluid(name, table.where(row, fluid)), choice(word, _PHASES, table.where(row, phase))
        )
        fixed = given[PRESSURE][row] or (
            state.phase not in ("liquid", "vapour") and given[TEMPERATURE][row]
        )
        if not fixed:
            raise DataError(
                f"{table.where(row, columns[PRESSURE].value if PRESSURE in columns else phase)}: "
                f"{labels[row]} needs a pressure. For a liquid a rough one, with a sigma of 0, "
                "will do. Put ? for one that is to be estimated."
            )
        if given[QUALITY][row] and state.phase != "wet":
            where = table.where(row, columns[QUALITY].value)
            raise DataError(f"{where}: only a stream whose phase is 'wet' has a quality.")
        states[labels[row]] = state
    return states


def _fluid(name: str, where: str) -> str:
    name = "Water" if fold(name) in ("water", "steam", "condensate", "h2o") else name
    try:
        Fluid(name)
    except ModelError as error:
        raise DataError(f"{where}: {error}") from error
    return name


def having(
    table: Table,
    labels: list[str],
    columns: dict[str, QuantityColumns],
    states: dict[str, State],
    capacities: dict[str, str],
) -> dict[str, Bools]:
    """Return, for each quantity of the heat balances, the streams that have it."""
    nothing = np.zeros(len(labels), dtype=bool)
    rows = {k: columns[k].given(table) if k in columns else nothing for k in _WORDS}
    phases = np.array([states[one].phase if one in states else "" for one in labels])
    rows[HEAT_CAPACITY] = np.isin(labels, list(capacities.values()))
    stated = (phases != "") | np.isin(labels, list(capacities))
    rows[TEMPERATURE], rows[ENTHALPY] = rows[TEMPERATURE] | stated, rows[ENTHALPY] | stated
    rows[PRESSURE], rows[QUALITY] = rows[PRESSURE] | (phases != ""), phases == "wet"
    return rows


def with_scales(site: Site, table: Table, columns: dict[str, QuantityColumns]) -> Site:
    """Return the site with the units of its temperatures and pressures."""
    column = columns[TEMPERATURE].value
    unit = _DEGREES.get(table.unit(column), table.unit(column))
    site = replace(site, celsius=scale([unit], "degC", table.heading(column)))
    if PRESSURE not in columns:
        return site
    column = columns[PRESSURE].value
    return replace(site, bar=scale([table.unit(column) or "bar"], "bar", table.heading(column)))


def check_heat_balances(site: Site, units: Units, source: str) -> None:
    """Refuse a duty that no heat balance would hold, and report the units that lack one."""
    needing = {
        unit: kind for kind in (DUTY, POWER, HEAT_LOSS) for unit in site.quantity(kind).places
    }
    warm, partial = {*site.quantity(ENTHALPY).places} - site.mixed, []
    for node, (enters, leaves) in site.sides.items():
        unit = site.exchangers.get(node, node)
        if not (reason := site.lacks_heat_balance(node)):
            continue
        if node in needing or unit in needing:
            wanting = node if node in needing else unit
            raise DataError(
                f"{units.where(wanting, needing[wanting])}: {node} has no heat balance, since "
                f"{reason}."
            )
        if warm.intersection([*enters, *leaves]) or site.types.get(unit) == EXCHANGER:
            partial.append(f"{node} ({reason})")
    if partial:
        note(f"{source}: these units have no heat balance: {listing(partial)}.")
