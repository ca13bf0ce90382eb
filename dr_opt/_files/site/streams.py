"""The sheet Streams: which columns hold what, and their numbers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, listing
from dr_opt._files import declarations
from dr_opt._files.declarations import CORRELATION, PARTNER, UNIT
from dr_opt._files.history_layout import VALUE
from dr_opt._files.site import energy
from dr_opt._files.site.cells import factor
from dr_opt._files.site.columns import (
    DeclaredMeters,
    Numbers,
    QuantityColumns,
    assay_columns,
    beside,
    named,
    refuse_percent_format,
    without,
)
from dr_opt._files.site.components import Components
from dr_opt._files.table import Table, filled
from dr_opt._files.topology import FROM, STREAM, TO, read_streams
from dr_opt._files.words import fold, note, split_unit
from dr_opt._model.site import (
    ASSAY,
    DENSITY,
    FLOW,
    MOISTURE,
    QUALITY,
    VOLUME,
    WET_MASS,
    Quantity,
    State,
)

LAYOUT = declarations.layout("the columns stream, from, to, value and sigma", STREAM, FROM, TO)
_FLOW = (*VALUE, "flow", "flowrate", "massflow", "mass", "drymass")
_PAIRS = {
    (VOLUME, DENSITY): (("volume", "volumeflow"), ("density",)),
    (WET_MASS, MOISTURE): (("wetmass", "wetflow"), ("moisture",)),
}


@dataclass(frozen=True)
class Streams:
    """What the sheet says.

    Attributes:
        ends: By label, the nodes `from` and `to`.
        quantities: The flow, and then the others.
        thermal: By kind, the columns for the heat balances.
        unit: That in the heading of the flows, or ''.
    """

    table: Table
    ends: pd.DataFrame
    quantities: list[Quantity]
    thermal: dict[str, QuantityColumns]
    states: dict[str, State]
    capacities: dict[str, str]
    factors: dict[str, float]
    unit: str
    correlations: dict[tuple[str, str], float]


def read_stream_sheet(
    table: Table, components: Components, molar: bool, into: DeclaredMeters, decimal: str | None
) -> Streams:
    """Return the streams and their quantities, and add their meters."""
    pairs = _pairs(table)
    if len(table.names) == 3 or (pairs and table.find(_FLOW) is None):
        blank = np.full(len(table.rows), np.nan)  # as for use with a meter list
        table = replace(table, names=[*table.names, "value"], columns=[*table.columns, blank])
    ends, flow = read_streams(table), _flow(table)
    labels, thermal = (
        ends.index.tolist(),
        {one.kind: one for one in energy.energy_columns(table, molar)},
    )
    others = [*(one for pair in pairs for one in pair), *thermal.values()]
    words = [STREAM, FROM, TO, *([energy.FLUID, energy.PHASE] if thermal else [])]
    taken = {column for one in (flow, *others) for column in one.all}
    taken.update(column for column in map(table.find, words) if column is not None)
    assays = assay_columns(table, taken, components.labels)
    for one in [*assays, *others]:
        if one.kind in (MOISTURE, QUALITY) or (one.kind == ASSAY and components.assays):
            refuse_percent_format(table, one)
    capacities = energy.read_capacities(table, labels, thermal)
    states = energy.read_states(table, labels, thermal, capacities) if thermal else {}
    rows = energy.having(table, labels, thermal, states, capacities) if thermal else {}
    for amount, ratio in pairs:
        rows[amount.kind] = amount.given(table)
        rows[ratio.kind] = rows[amount.kind] | ratio.given(table)
        for row in np.flatnonzero(rows[amount.kind] & ~ratio.given(table)).tolist():
            raise DataError(
                f"{table.where(row, ratio.value)}: {labels[row]} needs its {ratio.kind}. Put ? for "
                "one that is to be estimated."
            )
    numbers, everywhere = (
        Numbers(table, [flow, *assays, *others], decimal),
        np.ones(len(labels), bool),
    )
    quantities = [
        numbers.read(one, labels, rows.get(one.kind, everywhere), into)
        for one in (flow, *assays, *others)
    ]
    for kind in (kind for kind in rows if all(one.kind != kind for one in others)):
        quantities.append(Quantity.unmeasured(kind, kind, labels).take(rows[kind]))
    rest = without(table, taken)
    declarations.report_unused(table, {*taken, *map(rest.find, (UNIT, CORRELATION, PARTNER))})
    unit = _flow_unit(table, flow, rest.find(UNIT))
    factors = {pair[0].kind: _factor(table, pair, unit) for pair in pairs}
    tags = {str(meter.of): tag for tag, meter in into.meters.items() if tag != meter.of}
    correlations = {
        (tags.get(one, one), tags.get(other, other)): size
        for (one, other), size in declarations.read_correlations(rest, labels).items()
    }
    quantities = [one for one in quantities if one.places]
    return Streams(
        table, ends, quantities, thermal, states, capacities, factors, unit, correlations
    )


def _flow(table: Table) -> QuantityColumns:
    value = table.find(_FLOW)
    if value is None:
        raise DataError(f"{table.source} needs a column 'value'. It has {listing(table.names)}.")
    plain, own = beside(table, ""), beside(table, split_unit(table.names[value])[0])
    if plain.keys() & {"sigma", "half_width"}:
        own = {k: column for k, column in own.items() if k not in ("sigma", "half_width")}
    flow = QuantityColumns(FLOW, "", value, own | plain)
    if not flow.spreads and filled(table.columns[value]).any():
        raise DataError(f"{table.source} needs a column 'sigma'. It has {listing(table.names)}.")
    return flow


def _pairs(table: Table) -> list[tuple[QuantityColumns, QuantityColumns]]:
    """Return the volume with its density, and the wet mass with its moisture, if both are there."""
    found = []
    for kinds, words in _PAIRS.items():
        amount, ratio = (named(table, *one) for one in zip(kinds, words, strict=True))
        if amount and amount.spreads and ratio:
            found.append((amount, ratio))
        elif amount and amount.spreads:
            note(
                f"{table.heading(amount.value)} has no column {kinds[1]!r} beside it, so it "
                "counts as an assay."
            )
    return found


def _flow_unit(table: Table, flow: QuantityColumns, column: int | None) -> str:
    units = {} if column is None else {fold(unit): unit for unit in table.labels(column)}
    units.pop("", None)
    if column is not None and len(units) > 1:
        raise DataError(
            f"{table.heading(column)} has flows in several units ({listing(units.values())}), "
            "which cannot be added. Give all of them in one."
        )
    return table.unit(flow.value) or next(iter(units.values()), "")


def _factor(table: Table, pair: tuple[QuantityColumns, QuantityColumns], flow_unit: str) -> float:
    """Return what converts a volume times its density, or a wet mass, to the unit of the flows."""
    amount, ratio = pair
    if ratio.kind == MOISTURE and "%" not in (table.unit(ratio.value) or "%"):
        raise DataError(f"{table.heading(ratio.value)}: give it in % of the wet mass.")
    units = [table.unit(one.value) for one in (pair if ratio.kind == DENSITY else [amount])]
    if all(units) and flow_unit:
        return factor(units, flow_unit, table.heading(amount.value))
    if ratio.kind == DENSITY and units[1]:
        raise DataError(
            f"{table.heading(ratio.value)} has a unit, so give those of the volumes and the flows "
            "too, as in 'volume (m3)' and 'value (t)'."
        )
    return 1.0
