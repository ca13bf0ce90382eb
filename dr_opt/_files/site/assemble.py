"""From the sheets of a workbook to the description of a site, and its meters."""

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError
from dr_opt._files.site import energy
from dr_opt._files.site.book import Book
from dr_opt._files.site.cells import is_rate
from dr_opt._files.site.columns import DeclaredMeters
from dr_opt._files.site.components import complete_assays, read_components
from dr_opt._files.site.reactions import read_reactions
from dr_opt._files.site.results import with_results
from dr_opt._files.site.settings import Settings, read_settings
from dr_opt._files.site.streams import LAYOUT, Streams, read_stream_sheet
from dr_opt._files.site.units import Units, read_units
from dr_opt._files.topology import check_nodes, only_streams
from dr_opt._model import site as kinds
from dr_opt._model.meter import Meter, noise_of, systematic_of
from dr_opt._model.site import ASSAY, DUTY, ENTHALPY, EXTENT, LOSS, Quantity, Site, part_of

_PROPERTIES = (kinds.DENSITY, kinds.MOISTURE, kinds.HEAT_CAPACITY)
"""What is often assumed once, and not read in each period."""


@dataclass(frozen=True)
class Described:
    """All that a workbook says of one period. Nothing in it needs Pyomo."""

    site: Site
    meters: list[Meter]
    readings: dict[str, float]
    correlations: dict[tuple[str, str], float]
    prior: dict[str, tuple[float, float]]
    settings: Settings


def describe(book: Book, decimal: str | None, forward_only: bool) -> Described:
    """Read every sheet but that of the periods."""
    table, instruments = only_streams(book.main(LAYOUT)), DeclaredMeters()
    settings, components = read_settings(book, decimal), read_components(book, decimal)
    molar = settings.basis == "mole"
    streams = read_stream_sheet(table, components, molar, instruments, decimal)
    units = read_units(book, streams.ends, streams.unit, molar, instruments, decimal)
    added = pd.DataFrame(list(units.paths.values()), list(units.paths), ["from", "to"])
    paths = pd.concat([streams.ends, added]).rename_axis("stream") if units.paths else streams.ends
    check_nodes(table, paths)
    flow, *others = streams.quantities
    flow = reduce(Quantity.joined, units.flows, flow).covering(list(units.paths))
    if forward_only or settings.forward_only:
        flow = _forward(flow)
    assays = complete_assays(
        components,
        [q for q in others if q.kind == ASSAY],
        paths.index.tolist() if units.paths else flow.places,
    )
    if molar and streams.states:
        raise DataError(f"{table.source}: a fluid's enthalpy is per kg, so the basis must be mass.")
    site = Site(
        paths,
        [flow, *assays, *(one for one in others if one.kind != ASSAY), *units.quantities],
        types=units.types,
        mixed=frozenset(units.paths.keys() & {part_of(unit, LOSS) for unit in units.rows}),
        assays=components.assays,
        reactions=read_reactions(book, units, components, molar, decimal),
        states=streams.states,
        capacities=streams.capacities,
        factors=streams.factors | units.factors,
        period=_period(streams, units, settings),
        molar=molar,
        totals_by=settings.totals_by,
    )
    if streams.thermal:
        site = energy.with_scales(site, table, streams.thermal)
    if streams.thermal or units.quantities:
        energy.check_heat_balances(site, units, table.source)
    site = with_results(_with_unknowns(site), book)
    _check_names(site, table.source)
    _check_meters(site, instruments)
    prior = _priors(units, instruments)
    meters, readings = list(instruments.meters.values()), instruments.readings
    properties = {name for one in site.quantities if one.kind in _PROPERTIES for name in one.names}
    assumed = {m.tag: readings[m.tag] for m in meters if m.of in properties and m.tag in readings}
    site = replace(site, assumed=assumed)
    return Described(site, meters, readings, streams.correlations, prior, settings)


def _forward(flow: Quantity) -> Quantity:
    """Return the flow with a least of 0, wherever no bound or exact value says otherwise."""
    free = np.isnan(flow.least) & ~flow.exact & ~(flow.most < 0)
    return replace(flow, least=np.where(free, 0.0, flow.least))


def _period(streams: Streams, units: Units, settings: Settings) -> float:
    """A stock is an amount, so beside flows that are rates it needs the length of a period."""
    if not math.isnan(settings.period_length):
        return settings.period_length
    table = streams.table
    amounts = map(table.find, (["volume", "volumeflow"], ["wetmass", "wetflow"]))
    unit = streams.unit or next((table.unit(one) for one in amounts if one is not None), "")
    if not is_rate(unit):
        return 1.0
    for tank in (name for name, kind in units.types.items() if kind == kinds.TANK):
        raise DataError(
            f"{units.where(tank)}: the flows are in {unit}, and a stock is an amount. On the sheet "
            "Settings give the 'period length' in the flows' unit of time, such as 24 for t/h and "
            "a day."
        )
    return math.nan


def _with_unknowns(site: Site) -> Site:
    """Return the site with what its balances need besides: extents, duties, a loss's enthalpy."""
    if not (site.types or site.mixed):
        return site
    warm = [node for node in site.sides if not site.lacks_heat_balance(node)]
    exchangers = [site.exchangers[node] for node in warm if node in site.exchangers]
    needed = {
        ENTHALPY: [loss for node in warm if (loss := part_of(node, LOSS)) in site.mixed],
        DUTY: list(dict.fromkeys(exchangers)),
        EXTENT: [one.name for one in site.reactions],
    }
    whole = [site.quantity(kind).covering(places) for kind, places in needed.items()]
    rest = [one for one in site.quantities if one.kind not in needed]
    return replace(site, quantities=[*rest, *(one for one in whole if one.places)])


def _check_names(site: Site, source: str) -> None:
    if len(site.quantities) == 1:
        return
    seen: set[str] = set()
    balances = {f"{q.label}[{node}]" for q in site.quantities[1:] for node in site.sides}
    clashes = balances.intersection(site.sides)
    for names in (one.names for one in site.quantities):
        clashes |= seen.intersection(names)
        seen.update(names)
    for name in sorted(clashes):
        raise DataError(f"{source}: {name} is also the name of an assay. Rename it.")


def _check_meters(site: Site, instruments: DeclaredMeters) -> None:
    """A tank's gauge has one calibration for both stocks, which two meters could not share."""
    stocks = {*site.carried, *site.carried.values()}
    for meter in instruments.meters.values() if stocks else ():
        if meter.systematic is not None and meter.of in stocks:
            raise DataError(
                f"{instruments.where(meter.of, 'systematic')}: a stock cannot have a systematic "
                "error. That of a gauge mostly cancels between opening and closing; leave it out."
            )


def _priors(units: Units, instruments: DeclaredMeters) -> dict[str, tuple[float, float]]:
    """Take the estimated losses out of the meters: they are known beforehand, for every period."""
    prior = {}
    for name in units.estimates:
        meter = instruments.meters.get(name)
        if meter is None or name not in instruments.readings:
            continue
        value = instruments.readings.pop(name)
        (share, least), (gain, offset) = noise_of(meter), systematic_of(meter)
        sigma = math.hypot(max(share * abs(value), least), gain * abs(value) + offset)
        if not sigma:
            where = instruments.where(name, "sigma")
            raise DataError(f"{where}: a percentage of 0 is no sigma. Give a number.")
        prior[name] = value, sigma
        del instruments.meters[name]
    return prior
