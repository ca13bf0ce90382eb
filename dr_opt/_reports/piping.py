"""A flowsheet drawn from its own units and Arcs, with each meter at its stream or its unit."""

import pandas as pd

from dr_opt._base.errors import listing
from dr_opt._model.compiled import Compiled
from dr_opt._pyomo.piping import Piping, unit_symbol
from dr_opt._pyomo.plant import Plant, compiled_form
from dr_opt._pyomo.source import pyomo_source
from dr_opt._pyomo.symbols import last
from dr_opt._reports.drawing import SIGNS, Box, Drawing
from dr_opt._reports.flowsheet import Diagram, Marks, add_flowsheet, key_to, worst
from dr_opt._reports.network import IN, OUT, BalanceGraph
from dr_opt._reports.page import Page, note
from dr_opt._results.rounding import rounded

Scale = tuple[float, float, str]
"""The factor and the offset into a meter's unit, and that unit."""
_MOST_METERS, _MOST_OTHERS, _LINE = 6, 3, 30
_SOURCE = "It is drawn from the model's ports and Arcs."


def add_drawing(
    page: Page, plant: Plant, estimates: pd.DataFrame, marks: Marks, shown: str
) -> None:
    """Draw the model's units and Arcs, or if no Arcs connect it, as `add_flowsheet` does."""
    piping = compiled_form(plant).part(_piping)
    if not piping.is_connected:
        add_flowsheet(page, plant, estimates, marks, shown)
        return
    sheet = _PipingSheet(plant, piping, estimates, marks)
    missed = sheet.unplaced()
    elsewhere = f"Marked, but on no stream or unit: {listing(missed)}." * bool(missed)
    page.add(
        "Flowsheet", sheet.figures(), note(*key_to(marks, estimates, shown), _SOURCE, elsewhere)
    )


def _piping(compiled: Compiled) -> Piping:
    return Piping(pyomo_source(compiled).naming)


class _PipingSheet(Diagram):
    def __init__(self, plant: Plant, piping: Piping, estimates: pd.DataFrame, marks: Marks) -> None:
        compiled, self._piping = compiled_form(plant), piping
        naming = pyomo_source(compiled).naming
        self._members = naming.members("Var", "Expression")
        sensors = compiled.sensors
        self._scales = {
            meter.tag: (float(sensors.factor[i]), float(sensors.offset[i]), str(meter.unit))
            for i, meter in enumerate(plant.meters)
            if meter.unit is not None and not meter.total
        }
        balances: dict[str, dict[str, int]] = {unit: {} for unit in piping.units}
        for label, stream in piping.streams.items():
            for unit, side in (stream.source, OUT), (stream.destination, IN):
                if unit:
                    balances[unit][label] = side
        places = {name: at for name in compiled.foremost() if (at := piping.stream_of(name))}
        units = {name: at for name in marks.balances if (at := piping.unit_of(name))}
        super().__init__(plant, BalanceGraph(balances, True, places, units), estimates, marks)
        stems = (f"{one.rpartition('.')[0]}." for one in piping.units)
        self._prefix = next((s for s in stems if all(u.startswith(s) for u in piping.units)), "")

    def _at(self, name: str) -> list[str]:
        unit = self._piping.unit_of(self.reads.get(name, name))
        return super()._at(name) or list(self.network.balances.get(unit or "", {}))[:4]

    def _draw(self, quantities: list[str], balances: list[str]) -> Drawing:
        units = {}
        for unit in balances:
            tags = [
                t for t in self.tags.get(None, []) if self._piping.unit_of(self.reads[t]) == unit
            ]
            marked = [one for one, at in self.network.balance_places.items() if at == unit]
            more = sum(one not in quantities for one in self.network.balances[unit])
            lines = *self._metered(tags), *[f"+ {more:,} more"] * bool(more)
            tone = worst([*self._tones(tags), *(self.marks.balances[one] for one in marked)])
            units[unit] = Box(
                unit.removeprefix(self._prefix), lines, tone, "unit", self._suspects_first(tags)
            )
        return Drawing(self.network, {name: self._box(name) for name in quantities}, units)

    def _box(self, name: str) -> Box:
        """A line for each meter, and then for the rest of the stream's state that is estimated."""
        tags, stream = self.tags.get(name, []), self._piping.streams[name]
        lines, read = self._metered(tags), {self.reads[one] for one in tags}
        words = self._piping.words
        rest = [
            (word, one)
            for word, one in stream.state.items()
            if one in self.estimates.index and word not in {words.get(each) for each in read}
        ]
        lines += [line for pair in rest[:_MOST_OTHERS] for line in self._lines(*pair)]
        kind = "" if tags else "unmeasured"
        unit = self._piping.unit_of(name)
        title = name.removeprefix(f"{unit}." if unit else self._prefix)
        return Box(title, tuple(lines), worst(self._tones(tags)), kind, self._suspects_first(tags))

    def _tones(self, tags: list[str]) -> list[str]:
        return [self.marks.meters[one] for one in tags if one in self.marks.meters]

    def _metered(self, tags: list[str]) -> list[str]:
        tones, lines = self.marks.meters, []
        for one in sorted(tags, key=lambda one: one not in tones)[:_MOST_METERS]:
            label = SIGNS.get(tones.get(one, ""), "") + one
            lines += self._lines(label, self.reads[one], self._scales.get(one))
        return lines + [f"and {len(tags) - _MOST_METERS} more"] * (len(tags) > _MOST_METERS)

    def _lines(self, label: str, name: str, scale: Scale | None = None) -> list[str]:
        """A label and its estimate, on two lines if one would cut the number."""
        value, sigma = self.estimates.reindex([name])[["value", "sigma"]].to_numpy()[0]
        own = unit_symbol(last(self._members[name])) if name in self._members else ""
        factor, offset, unit = scale or (1.0, 0.0, own)
        value, sigma = factor * value + offset, abs(factor) * sigma
        spread = f" ± {rounded(sigma, sigma)}" if sigma > 1e-9 * abs(value) else ""
        text = "unknown" if pd.isna(value) else f"{rounded(value, sigma)}{spread} {unit}".strip()
        return [f"{label}: {text}"] if len(label + text) + 2 <= _LINE else [f"{label}:", text]
