"""A site as its workbook describes it: plain arrays and records, from which a model is built."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dr_opt._base.errors import listing
from dr_opt._base.types import Bools, Floats
from dr_opt._model.formula import Formula

FLOW, ASSAY = "flow", "assay"
VOLUME, DENSITY, WET_MASS, MOISTURE = "volume", "density", "wet_mass", "moisture"
TEMPERATURE, PRESSURE, QUALITY = "temperature", "pressure", "quality"
HEAT_CAPACITY, ENTHALPY = "heat_capacity", "enthalpy"
DUTY, POWER, HEAT_LOSS, LOSS_SHARE, EXTENT = "duty", "power", "heat_loss", "loss_share", "extent"

OPENING, CLOSING, LOSS = "opening", "closing", "loss"
TANK, SPLITTER, REACTOR, EXCHANGER, MILL = "tank", "splitter", "reactor", "exchanger", "mill"
HOT, COLD = "hot", "cold"
SIZE = "size"
"""The group of fractions that a mill changes."""
WHOLE = 100.0
"""What a group of assays adds up to."""


def name_at(label: str, place: str) -> str:
    """Return the name of a quantity in a stream or a unit, or of its balance at a node."""
    return f"{label}[{place}]" if label else place


def part_of(unit: str, part: str) -> str:
    """Return the label of a tank's stock, a unit's loss or an exchanger's side."""
    return f"{unit} {part}"


@dataclass(frozen=True, eq=False)
class Quantity:
    """One column of numbers, such as the flow or an assay, at the places that have it.

    Attributes:
        label: What its names begin with: nothing for the flow, and else the assay or the kind.
        values: As given; NaN where not.
        exact: Where the value is no reading, but known.
        least, most: The bounds; NaN where there is none.
    """

    kind: str
    label: str
    places: list[str]
    values: Floats
    exact: Bools
    least: Floats
    most: Floats

    @classmethod
    def unmeasured(cls, kind: str, label: str, places: list[str]) -> "Quantity":
        blank = np.full(len(places), np.nan)
        return cls(kind, label, places, blank, np.zeros(len(places), dtype=bool), blank, blank)

    @property
    def names(self) -> list[str]:
        return [name_at(self.label, one) for one in self.places] if self.label else self.places

    @cached_property
    def known(self) -> dict[str, float]:
        """The exact values, by place."""
        return {self.places[i]: float(self.values[i]) for i in np.flatnonzero(self.exact).tolist()}

    def take(self, keep: Bools) -> "Quantity":
        """Return it at some of its places."""
        places = [self.places[i] for i in np.flatnonzero(keep).tolist()]
        return Quantity(self.kind, self.label, places, *(one[keep] for one in self._arrays()))

    def joined(self, other: "Quantity") -> "Quantity":
        """Return it with the places of another after its own."""
        arrays: list[Any] = [
            np.append(*pair) for pair in zip(self._arrays(), other._arrays(), strict=True)
        ]
        return Quantity(self.kind, self.label, self.places + other.places, *arrays)

    def covering(self, places: list[str]) -> "Quantity":
        """Return it with those of these places that it lacks, unmeasured."""
        own = set(self.places)
        lacking = [one for one in places if one not in own]
        return self.joined(self.unmeasured(self.kind, self.label, lacking)) if lacking else self

    def _arrays(self) -> list[Any]:
        return [self.values, self.exact, self.least, self.most]


@dataclass(frozen=True)
class Assay:
    """How an assay is related to the others.

    Attributes:
        group: With the others of this group and of the same `within`, it adds up to 100.
        within: The assay of which it is a percentage; '' for the whole stream.
        part_of: The assay that it adds up to with its like, as those of size fractions do.
        elements: The atoms in a molecule.
    """

    group: str = ""
    within: str = ""
    part_of: str = ""
    elements: dict[str, float] = field(default_factory=dict)
    molar_mass: float = np.nan


class Reaction(NamedTuple):
    """By assay, the amount that one unit of extent makes, and the heat that it takes up."""

    name: str
    unit: str
    yields: dict[str, float]
    heat: float


class State(NamedTuple):
    """A stream's fluid, and its phase: liquid, vapour, wet, or saturated and one of the first."""

    fluid: str
    phase: str


@dataclass(frozen=True, eq=False)
class Site:
    """Streams between units, and what is known of them.

    Attributes:
        paths: By label, the nodes `from` and `to` of each stream; '' is the outside. An opening
            stock enters its tank from there, and a closing stock or a loss goes there.
        quantities: The flow, which every path has, and then the others.
        types: The type of each unit that has one.
        mixed: The losses that have the composition and the enthalpy of all that enters their unit.
        capacities: For each stream that has a heat capacity, the stream that holds the value.
        factors: By kind, what converts a volume times a density, or a wet mass, to a flow, and a
            duty to a flow times an enthalpy.
        celsius, bar: The factor and the offset that take a temperature and a pressure to these.
        period: The length of a period, in the flows' unit of time. It is 1 if the flows are amounts
            in a period, and NaN if they are rates and the length is not known.
        molar: Whether flows are in moles.
        results: The formulas of the figures to report, by name, and `result_units` their units.
        assumed: By tag, the readings that stand for every period unless the data have their own.
        totals_by: The calendar's span over which totals are taken; '' for the whole history.
    """

    paths: pd.DataFrame
    quantities: list[Quantity]
    types: dict[str, str] = field(default_factory=dict)
    mixed: frozenset[str] = frozenset()
    assays: dict[str, Assay] = field(default_factory=dict)
    reactions: list[Reaction] = field(default_factory=list)
    states: dict[str, State] = field(default_factory=dict)
    capacities: dict[str, str] = field(default_factory=dict)
    factors: dict[str, float] = field(default_factory=dict)
    celsius: tuple[float, float] = (1.0, 0.0)
    bar: tuple[float, float] = (1.0, 0.0)
    period: float = 1.0
    molar: bool = False
    results: dict[str, Formula] = field(default_factory=dict)
    result_units: dict[str, str] = field(default_factory=dict)
    assumed: dict[str, float] = field(default_factory=dict)
    totals_by: str = ""

    @cached_property
    def sides(self) -> dict[str, tuple[list[str], list[str]]]:
        """For each node, the paths that enter it and those that leave."""
        sides: dict[str, tuple[list[str], list[str]]] = {}
        columns = self.paths.index, self.paths["from"], self.paths["to"]
        for label, start, end in zip(*(one.tolist() for one in columns), strict=True):
            sides.setdefault(start, ([], []))[1].append(label)
            sides.setdefault(end, ([], []))[0].append(label)
        sides.pop("", None)
        return sides

    @cached_property
    def stocks(self) -> dict[str, str]:
        """For the label of each opening stock, that of the closing stock."""
        tanks = (unit for unit, kind in self.types.items() if kind == TANK)
        return {part_of(tank, OPENING): part_of(tank, CLOSING) for tank in tanks}

    @cached_property
    def weights(self) -> dict[str, float]:
        """What each stock is multiplied by in a balance, to stand beside the flows."""
        return dict.fromkeys([*self.stocks, *self.stocks.values()], 1 / self.period)

    @cached_property
    def carried(self) -> dict[str, str]:
        """For each name that belongs to an opening stock, the same of the closing stock."""
        return {
            name_at(one.label, opening): name_at(one.label, closing)
            for one in (self.quantities if self.stocks else ())
            for opening, closing in self.stocks.items()
            if opening in one.places and closing in one.places
        }

    @cached_property
    def optional(self) -> frozenset[str]:
        """The tags that a history need not have: the assumed values, and the opening stocks."""
        return frozenset([*self.assumed, *self.carried])

    @cached_property
    def exchangers(self) -> dict[str, str]:
        """For each side of an exchanger, the exchanger."""
        units = (unit for unit, kind in self.types.items() if kind == EXCHANGER)
        return {part_of(unit, side): unit for unit in units for side in (HOT, COLD)}

    @cached_property
    def _warm(self) -> frozenset[str]:
        return self.mixed.union(self.quantity(ENTHALPY).places)

    def lacks_heat_balance(self, node: str) -> str:
        """Return why a node has no heat balance, or '' if it has one."""
        if cold := [one for side in self.sides[node] for one in side if one not in self._warm]:
            return f"{listing(cold, 3)} has no heat capacity, and no fluid and phase"
        heats = [one.heat for one in self.reactions if one.unit == node]
        if self.types.get(node) == REACTOR and (not heats or np.isnan(heats).any()):
            return "it needs the heat of each of its reactions"
        return ""

    @property
    def is_plain(self) -> bool:
        """Whether it is streams and assays alone, so that nothing ties its periods together."""
        simple = all(one.kind in (FLOW, ASSAY) for one in self.quantities)
        return simple and not (self.types or self.mixed or self.results or self.assays)

    def quantity(self, kind: str) -> Quantity:
        """Return the quantity of this kind, which has no places if the site lacks it."""
        found = (one for one in self.quantities if one.kind == kind)
        return next(found, None) or Quantity.unmeasured(kind, kind, [])

    def nesting(self, assay: str) -> list[str]:
        """Return an assay, the one that it is within, and so on outward."""
        within = self.assays[assay].within if assay in self.assays else ""
        return [assay, *self.nesting(within)] if within else [assay]
