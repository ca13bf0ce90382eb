"""The sheet Units: tanks, splitters, reactors, exchangers and mills, and losses and duties."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, suggestion
from dr_opt._files import declarations
from dr_opt._files.site.book import Book
from dr_opt._files.site.cells import choice, factor, is_rate, specific_energy, texts
from dr_opt._files.site.columns import DeclaredMeters, Numbers, QuantityColumns, beside, named
from dr_opt._files.table import Table, filled
from dr_opt._files.words import fold
from dr_opt._model import site
from dr_opt._model.site import CLOSING, COLD, EXCHANGER, HOT, LOSS, OPENING, TANK, Quantity, part_of

_UNIT, _TYPE = ("unit", "units", "unitname", "node", "name"), ("type", "kind", "unittype")
_PARTS = {
    OPENING: ("opening", "openingstock"),
    CLOSING: ("closing", "closingstock"),
    LOSS: ("loss", "losses"),
}
_OWN = {
    site.LOSS_SHARE: ("lossshare",),
    site.DUTY: ("duty",),
    site.POWER: ("power",),
    site.HEAT_LOSS: ("heatloss",),
}
_ANY = [*_TYPE, *(word for words in (_PARTS | _OWN).values() for word in words)]
_LAYOUT = declarations.layout("the column unit, and one such as type, loss or duty", _UNIT, _ANY)
_TYPES = {
    **dict.fromkeys(("", "node", "mixer", "separator", "turbine", "boiler", "other"), ""),
    **{one: one for one in (TANK, site.SPLITTER, site.REACTOR, EXCHANGER, site.MILL)},
    "stockpile": TANK,
    "heat exchanger": EXCHANGER,
}


@dataclass
class Units:
    """What the sheet says.

    Attributes:
        paths: The `from` and `to` of each stock and loss that has no row among the streams.
        flows: Their amounts.
        quantities: The duties, powers, heat losses and shares that are lost.
        factors: What converts each of the first three to a flow times kJ/kg.
        estimates: The names of the losses, whose values are assumed and not read.
    """

    types: dict[str, str] = field(default_factory=dict)
    paths: dict[str, tuple[str, str]] = field(default_factory=dict)
    flows: list[Quantity] = field(default_factory=list)
    quantities: list[Quantity] = field(default_factory=list)
    factors: dict[str, float] = field(default_factory=dict)
    estimates: list[str] = field(default_factory=list)
    table: Table | None = None
    rows: dict[str, int] = field(default_factory=dict)

    def where(self, unit: str, kind: str = "type") -> str:
        """Return a unit's cell in the column of a kind of quantity, or of its type."""
        assert self.table is not None
        column = self.table.find((_PARTS | _OWN).get(kind, _TYPE))
        return self.table.where(self.rows[unit], column)


def read_units(
    book: Book,
    streams: pd.DataFrame,
    flow_unit: str,
    molar: bool,
    into: DeclaredMeters,
    decimal: str | None,
) -> Units:
    """Return the units, and add their meters. `flow_unit` is that in the heading of the flows."""
    table = book.table("Units", _LAYOUT)
    if table is None:
        return Units()
    key, kind = table.find(_UNIT), table.find(_TYPE)
    assert key is not None
    labels = declarations.distinct_labels(table, key)
    types = [choice(t, _TYPES, table.where(row, kind)) for row, t in enumerate(texts(table, kind))]
    _check_names(table, key, labels, types, streams)
    units = Units({n: t for n, t in zip(labels, types, strict=True) if t}, table=table)
    units.rows = {label: row for row, label in enumerate(labels)}
    columns = _columns(table)
    numbers = Numbers(table, list(columns.values()), decimal)
    used = {key, kind, *(column for one in columns.values() for column in one.all)}
    declarations.report_unused(table, used)
    for name, one in columns.items():
        given = one.given(table)
        _check_types(units, name, [labels[row] for row in np.flatnonzero(given)])
        if name in _OWN and given.any():
            units.quantities.append(numbers.read(one, labels, given, into))
            units.factors[name] = _heat_factor(table, one, flow_unit, molar)
        elif name in _PARTS:
            places = [part_of(label, name) for label in labels]
            listed = np.isin(places, streams.index)
            for row in np.flatnonzero(listed & filled(table.columns[one.value])).tolist():
                raise DataError(
                    f"{table.where(row, one.value)}: {places[row]} has a row among the streams. "
                    "Give its amount there."
                )
            _check_unit(table, one, flow_unit)
            units.flows.append(numbers.read(one, places, given & ~listed, into))
    _add_paths(units, streams)
    return units


def _columns(table: Table) -> dict[str, QuantityColumns]:
    """A stock takes `stock sigma` and the like, unless it has its own. The tag is the closing's."""
    found = {kind: named(table, kind, words) for kind, words in (_PARTS | _OWN).items()}
    shared = beside(table, "stock")
    for part in _PARTS:
        own = found[part]
        if own is None and part != LOSS and shared:
            raise DataError(
                f"{table.heading(next(iter(shared.values())))} needs the columns 'opening' and "
                "'closing' beside it, though they may be blank."
            )
        if own is not None:
            common = {k: v for k, v in shared.items() if k != "tag" or part == CLOSING}
            aspects = own.beside if part == LOSS else common | own.beside
            found[part] = replace(own, kind=site.FLOW, label="", beside=aspects)
    return {kind: one for kind, one in found.items() if one is not None}


def _check_names(
    table: Table, key: int, labels: list[str], types: list[str], streams: pd.DataFrame
) -> None:
    nodes = dict.fromkeys(filter(None, [*streams["from"].tolist(), *streams["to"].tolist()]))
    for row, (label, kind) in enumerate(zip(labels, types, strict=True)):
        sides = [part_of(label, side) for side in (HOT, COLD)]
        if kind == EXCHANGER and (label in nodes or not all(one in nodes for one in sides)):
            raise DataError(
                f"{table.where(row, key)}: an exchanger's streams must run to and from its sides, "
                f"{sides[0]!r} and {sides[1]!r}, and none to {label!r} itself."
            )
        if kind != EXCHANGER and label not in nodes:
            raise DataError(
                f"{table.where(row, key)}: no stream enters or leaves {label!r}. "
                + suggestion(label, nodes)
            )


def _check_types(units: Units, kind: str, having: list[str]) -> None:
    for unit in having:
        if kind in (OPENING, CLOSING) and units.types.setdefault(unit, TANK) != TANK:
            raise DataError(f"{units.where(unit, kind)}: only a tank has stock. Correct the type.")
        if kind not in (site.DUTY, site.HEAT_LOSS) and units.types.get(unit) == EXCHANGER:
            raise DataError(
                f"{units.where(unit, kind)}: that belongs to one side of the exchanger. Give it "
                f"in a row for {part_of(unit, HOT)!r} or {part_of(unit, COLD)!r}."
            )


def _check_unit(table: Table, columns: QuantityColumns, flow_unit: str) -> None:
    """A loss is in the unit of the flows, and a stock in that or in the amount that it counts."""
    unit = table.unit(columns.value)
    stock = columns.value != table.find(_PARTS[LOSS])
    wanted = flow_unit.partition("/")[0].strip() if stock else flow_unit
    if unit and wanted and not (stock and is_rate(wanted)) and fold(unit) != fold(wanted):
        raise DataError(
            f"{table.heading(columns.value)} is in {unit}, and the flows are in {flow_unit}. "
            f"Give it in {wanted}."
        )


def _heat_factor(table: Table, columns: QuantityColumns, flow_unit: str, molar: bool) -> float:
    unit, where = table.unit(columns.value), table.heading(columns.value)
    if columns.kind == site.LOSS_SHARE:
        if unit:
            raise DataError(f"{where}: give the share as a plain fraction, such as 0.002.")
        return 1.0
    if unit and not flow_unit:
        raise DataError(f"{where} has a unit, so give that of the flows too, as in 'value (t/h)'.")
    return 1 / factor([flow_unit, specific_energy(molar)], unit, where) if unit else 1.0


def _add_paths(units: Units, streams: pd.DataFrame) -> None:
    """Add the stocks and the losses, unless they are listed as streams, and so have assays."""
    given = {place for one in units.flows for place in one.places}
    shares = [u for one in units.quantities if one.kind == site.LOSS_SHARE for u in one.places]
    for unit in units.rows:
        ends = {part_of(unit, OPENING): ("", unit), part_of(unit, CLOSING): (unit, "")}
        if units.types.get(unit) != TANK:
            ends = {}
        if sum(label in streams.index for label in ends) == 1:
            raise DataError(
                f"{units.where(unit)}: only one of the stocks of {unit} has a row among the "
                "streams. Give both a row there, or neither."
            )
        loss = part_of(unit, LOSS)
        if loss in given and unit in shares:
            raise DataError(f"{units.where(unit, LOSS)}: give a loss or a loss share, not both.")
        if loss in given or unit in shares:
            ends[loss] = unit, ""
        for label, pair in ends.items():
            if label not in streams.index:
                units.paths[label] = pair
            elif tuple(streams.loc[label]) != pair:
                start, end = (repr(one) if one else "the outside" for one in pair)
                raise DataError(
                    f"{units.where(unit)}: the stream {label!r} must run from {start} to {end}."
                )
        units.estimates += [loss] * (loss in given)
    lost = (one for one in units.quantities if one.kind in (site.LOSS_SHARE, site.HEAT_LOSS))
    units.estimates += [name for one in lost for name in one.names]
