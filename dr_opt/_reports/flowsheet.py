"""The plant drawn with its suspects marked: whole if it fits a page, else the parts around them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from dr_opt._base.errors import listing
from dr_opt._model.site import COLD, DUTY, HEAT_LOSS, HOT, POWER, VOLUME, WET_MASS, name_at
from dr_opt._pyomo.flowsheet import Flowsheet
from dr_opt._pyomo.plant import Plant, compiled_form
from dr_opt._reports.drawing import SIGNS, TANK, Box, Drawing
from dr_opt._reports.markup import Html, tag
from dr_opt._reports.network import BalanceGraph, equation_network, flow_network
from dr_opt._reports.page import ALERT, CAUTION, Page, note
from dr_opt._results.rounding import rounded

_WHOLE, _EXCERPT, _MOST_EXCERPTS = 110, 14, 6
"""The most links between a quantity and a balance in a drawing of the whole, and in a part."""
_LEGIBLE = 0.62
_INFERRED = "Streams and directions are inferred from the equations that only add and subtract."
_NO_STREAMS = "Too few of the equations are plain sums of flows for streams to be drawn."
_JOINED = "A line joins each equation, in a dark box, to the variables in it."


@dataclass(frozen=True)
class Marks:
    """The tones of meters, by tag, and of balances, by name; the most suspect first."""

    meters: Mapping[str, str] = field(default_factory=dict)
    balances: Mapping[str, str] = field(default_factory=dict)
    meaning: Mapping[str, str] = field(default_factory=dict)
    """What each tone says."""


def add_flowsheet(
    page: Page, plant: Plant, estimates: pd.DataFrame, marks: Marks, shown: str
) -> None:
    """Add the drawings. `estimates` has `value` and `sigma` by name, and `shown` says which."""
    key = key_to(marks, estimates, shown)
    flows = Diagram(plant, flow_network(plant), estimates, marks)
    listed, missed = isinstance(plant, Flowsheet), flows.unplaced()
    telling = listed or flows.meters_placed() > min(len(plant.meters) / 2, 5)
    if telling and flows.network.balances:
        elsewhere = f"Marked, but on no stream: {listing(missed)}." * bool(missed)
        page.add("Flowsheet", flows.figures(), note(*key, elsewhere, _INFERRED * (not listed)))
        if not missed:
            return
    whole = Diagram(plant, equation_network(plant), estimates, marks)
    if whole.network.balances and telling:
        page.add("Equations", whole.figures(missed), note(_JOINED))
    elif whole.network.balances and (figures := whole.figures()):
        page.add("Flowsheet", figures, note(*key, _NO_STREAMS, _JOINED))


def key_to(marks: Marks, estimates: pd.DataFrame, shown: str) -> list[str]:
    """The sentences that explain a drawing."""
    used = {*marks.meters.values(), *marks.balances.values()}
    key = [f"{SIGNS[tone]}{text}." for tone, text in marks.meaning.items() if tone in used]
    spread = ", ± one sigma" * bool(estimates["sigma"].any())
    key.append(f"Numbers are {shown}{spread}. A dashed box has no meter.")
    return key


class Diagram:
    """One network, with the estimates and the marks at their places."""

    def __init__(
        self, plant: Plant, network: BalanceGraph, estimates: pd.DataFrame, marks: Marks
    ) -> None:
        compiled = compiled_form(plant)
        names = {i: name for name, i in compiled.reported.items()}
        targets = zip(compiled.sensors.tags, compiled.sensors.target.tolist(), strict=False)
        self.reads = {label: names[i] for label, i in targets}
        self.network, self.estimates, self.marks = network, estimates, marks

    @cached_property
    def tags(self) -> dict[str | None, list[str]]:
        """The meters at each quantity."""
        found: dict[str | None, list[str]] = {}
        for label, name in self.reads.items():
            found.setdefault(self.network.place(name), []).append(label)
        return found

    def meters_placed(self) -> int:
        return len(self.reads) - len(self.tags.get(None, []))

    def unplaced(self) -> list[str]:
        """What is marked but has no place here."""
        return [name for name in [*self.marks.meters, *self.marks.balances] if not self._at(name)]

    def figures(self, wanted: Iterable[str] = ()) -> list[Html]:
        """The whole, or else the parts around `wanted` or around all that is marked."""
        network = self.network
        links = sum(map(len, network.balances.values()))
        if links <= _WHOLE:
            whole = self._draw(list(network.quantities), list(network.balances))
            if whole.scale >= _LEGIBLE or links <= 2 * _EXCERPT:
                return [tag("figure", tag("div", whole.svg("The plant")))]
        tones = {**self.marks.meters, **self.marks.balances}
        marked = sorted(wanted or tones, key=lambda name: tones[name] != ALERT)
        centres = {name: at for name in marked if (at := self._at(name))}
        if not centres and not network.flows:
            return []
        if not centres:
            first = next(iter(network.quantities))
            centres = {first: [first]}
        return self._excerpts(centres)

    def _excerpts(self, centres: dict[str, list[str]]) -> list[Html]:
        figures: list[Html] = []
        drawn: set[str] = set()
        left = []
        for name, start in centres.items():
            if drawn.issuperset(start):
                continue
            if len(figures) == _MOST_EXCERPTS:
                left.append(name)
                continue
            quantities, balances = self._around(start)
            drawn.update(quantities)
            caption = f"The part around {name}."
            drawing = self._draw(quantities, balances).svg(caption)
            figures.append(tag("figure", tag("div", drawing), tag("figcaption", caption)))
        size = (
            f"{len(self.network.quantities):,} {'streams' if self.network.flows else 'variables'}"
        )
        rest = f"Marked, but not drawn: {listing(left)}." * bool(left)
        return [note(f"With {size}, the plant is too large to draw whole.", rest), *figures]

    def _at(self, name: str) -> list[str]:
        """The quantities at which a meter or a balance is found."""
        network = self.network
        if name in self.marks.balances:
            return list(network.balances.get(network.balance_place(name) or "", {}))[:4]
        place = network.place(self.reads[name])
        return [] if place is None else [place]

    def _around(self, start: list[str]) -> tuple[list[str], list[str]]:
        """The nearest quantities, each with its balances, a few from each balance in turn."""
        network = self.network
        chosen: dict[str, list[str]] = {}
        queue = [iter(start)]
        for waiting in queue:
            name = next((one for one in waiting if one not in chosen), None)
            if name is None:
                continue
            balances = network.quantities[name][: 3 if chosen else 8]
            if chosen and sum(map(len, chosen.values())) + len(balances) > _EXCERPT:
                break
            chosen[name] = balances
            queue += [waiting, *(iter(network.balances[one]) for one in balances)]
        return list(chosen), list(dict.fromkeys(one for some in chosen.values() for one in some))

    def _draw(self, quantities: list[str], balances: list[str]) -> Drawing:
        boxes = {name: self._box(name) for name in quantities if name not in self.network.stocks}
        return Drawing(self.network, boxes, {name: self._unit(name, boxes) for name in balances})

    def _unit(self, name: str, drawn: Mapping[str, Box]) -> Box:
        """A tank has its stocks written in it, and any unit its duty, power, heat loss and leak."""
        network, marked = self.network, self.marks.balances
        stocks = [one for one, tank in network.stocks.items() if tank == name]
        more = sum(one not in drawn for one in network.balances[name]) - len(stocks)
        tones = [tone for one, tone in marked.items() if network.balance_place(one) == name]
        details = [f"{one.removeprefix(name).strip()} {self._estimate(one)}" for one in stocks]
        for kind in (DUTY, POWER, HEAT_LOSS, "leak") if network.flows else ():
            owners = name_at(kind, name), name_at(kind, re.sub(f" ({HOT}|{COLD})$", "", name))
            if value := next(filter(None, map(self._estimate, owners)), ""):
                details.append(f"{kind.replace('_', ' ')} {value}")
        gauges = self._suspects_first([one for s in stocks[::-1] for one in self.tags.get(s, [])])
        for gauge in gauges:
            if tone := self.marks.meters.get(gauge):
                tones.append(tone)
                details.append(SIGNS[tone] + gauge)
        details += [f"+ {more:,} more"] * bool(more)
        return Box(name, tuple(details), worst(tones), TANK if stocks else "unit", gauges)

    def _estimate(self, name: str) -> str:
        if name not in self.estimates.index:
            return ""
        value, sigma = self.estimates.loc[[name], ["value", "sigma"]].to_numpy()[0]
        spread = f" ± {rounded(sigma, sigma)}" if sigma > 1e-9 * abs(value) else ""
        return "unknown" if pd.isna(value) else rounded(value, sigma) + spread

    def _box(self, name: str) -> Box:
        tags, tones = self.tags.get(name, []), self.marks.meters
        details = list(filter(None, [self._estimate(name)]))
        weighed = name, name_at(VOLUME, name), name_at(WET_MASS, name)
        own = [one for one in tags if self.reads[one] in weighed]
        named = [one for one in tags if one in tones] or own
        if named != [name]:
            details += [SIGNS.get(tones.get(one, ""), "") + one for one in named[:3]]
            details += [f"and {len(named) - 3} more"] * (len(named) > 3)
        tone = worst(tones[one] for one in tags if one in tones)
        meters = self._suspects_first(list(dict.fromkeys([*own, *tags])))
        kinds = ["unmeasured"] * (not own) + ["loss"] * (name in self.network.losses)
        return Box(name, tuple(details), tone, " ".join(kinds), meters)

    def _suspects_first(self, tags: list[str]) -> tuple[str, ...]:
        tones = self.marks.meters
        return tuple(sorted(tags, key=lambda one: (tones.get(one) != ALERT, one not in tones)))


def worst(tones: Iterable[str]) -> str:
    """The gravest of these tones, or none."""
    return min(tones, key=(ALERT, CAUTION).index, default="")
