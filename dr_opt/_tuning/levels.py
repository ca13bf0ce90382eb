"""The noise levels that can be tuned: their labels, their starts, and a plant that has them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, ModelError, suggestion
from dr_opt._base.types import Floats, Name
from dr_opt._model.compiled import Compiled
from dr_opt._model.meter import Meter, positive
from dr_opt._pyomo.lookup import by_name, resolve, spelled
from dr_opt._pyomo.objects import listed
from dr_opt._pyomo.plant import Plant, compiled_form

Names: TypeAlias = Name | Iterable[Name] | Mapping[Name, float]
_LABEL = re.compile(r"(drift|sigma|uncertain)\[(.+)\]")
_MAD_OF_DIFFERENCE = 0.954
"""The median size of the difference of two normal errors, in their sigma."""


def split_label(label: str) -> tuple[str, str]:
    """Return the kind and the name in a label such as `drift[x]`."""
    if not (match := _LABEL.fullmatch(label)):
        raise DataError(f"{label!r} is none of drift[NAME], sigma[TAG] and uncertain[BALANCE].")
    return match[1], match[2]


def stated_sigma(meter: Meter) -> tuple[float, str]:
    """Return the number in a meter's sigma, and what follows it: "%" for a percentage."""
    number, percent, rest = str(meter.sigma).partition("%")
    return float(number), percent + rest


def declared_levels(plant: Plant) -> dict[str, float]:
    """Return every noise level of a plant by its label, with indexed names spelt out."""
    compiled = compiled_form(plant)
    errors = compiled.sensors.least[len(plant.meters) :].tolist()
    return {
        **{f"drift[{compiled.names[i]}]": d for i, d in compiled.drift.items()},
        **{f"sigma[{meter.tag}]": stated_sigma(meter)[0] for meter in plant.meters},
        **{f"uncertain[{b}]": s for b, s in zip(compiled.errors.values(), errors, strict=False)},
    }


def with_levels(plant: Plant, levels: Mapping[str, float]) -> Plant:
    """Return the plant with these noise levels. A percentage stays one, and keeps its floor."""
    given: dict[str, dict[str, float]] = {"drift": {}, "sigma": {}, "uncertain": {}}
    for label, value in (declared_levels(plant) | dict(levels)).items():
        kind, name = split_label(label)
        given[kind][name] = float(value)
    for tag in given["sigma"].keys() - set(plant.tags):
        raise ModelError(f"The plant has no meter {tag!r}. {suggestion(tag, plant.tags)}")

    def changed(meter: Meter) -> Meter:
        if f"sigma[{meter.tag}]" not in levels:
            return meter
        value, unit = given["sigma"][meter.tag], stated_sigma(meter)[1]
        if unit:
            return replace(meter, sigma=f"{value!r}{unit}")
        return replace(meter, sigma=value, floor=None)

    meters = list(map(changed, plant.meters))
    return plant.replace(meters=meters, drift=given["drift"], uncertain=given["uncertain"])


def chosen_levels(
    plant: Plant, data: pd.DataFrame, drift: Names | None, sigmas: Names, uncertain: Names
) -> dict[str, float]:
    """Return the start of each level that is to be tuned, by label."""
    compiled, declared = compiled_form(plant), declared_levels(plant)
    readings = compiled.columns.rows(data)[:, : len(plant.tags)]
    starts: dict[str, float] = {}
    if drift is None:
        starts = {label: d for label, d in declared.items() if label.startswith("drift[") and d}
    for given, start in _named("drift", () if drift is None else drift, compiled).items():
        trial = compiled_form(with_levels(plant, {f"drift[{given}]": 1.0}))
        for name in resolve(given, trial.names, "`drift` names", trial.naming):
            size = abs(np.nan_to_num(trial.guesses()[trial.unknowns[name]])) or 1.0
            span = np.ptp(compiled.timebase().increasing(data.index.unique()))
            label = f"drift[{name}]"
            starts[label] = start or declared.get(label) or 0.1 * size / float(span) ** 0.5
    for tag, start in _named("sigmas", sigmas).items():
        if tag not in plant.tags:
            raise ModelError(f"`sigmas` names no meter: {tag!r}. {suggestion(tag, plant.tags)}")
        meter, own = plant.meters[plant.tags.index(tag)], readings[:, plant.tags.index(tag)]
        starts[f"sigma[{tag}]"] = start or _scatter(meter, own[~np.isnan(own)])
    for given, start in _named("uncertain", uncertain, compiled).items():
        balances = compiled_form(with_levels(plant, {f"uncertain[{given}]": 1.0})).errors.values()
        for name in resolve(given, list(balances), "`uncertain` names", compiled.naming):
            label = f"uncertain[{name}]"
            starts[label] = start or declared.get(label) or float(compiled.sensors.least.max() or 1)
    if not starts:
        raise DataError(
            "There is nothing to tune: the plant has no drift, and nothing else was named. "
            "Name drifts, the tags of meters whose sigmas to estimate, or uncertain balances."
        )
    return starts


def _named(argument: str, given: Any, compiled: Compiled | None = None) -> dict[str, float | None]:
    """Return the starts by name, or without `compiled` by tag."""
    if compiled is not None:
        spell = by_name if isinstance(given, Mapping) else spelled
        given = spell(given, compiled.unknowns, f"`{argument}` names", compiled.naming)
    if isinstance(given, Mapping):
        return {name: positive(one, f"The start of {name!r}") for name, one in given.items()}
    names = listed(given)
    if not all(isinstance(name, str) for name in names):
        raise DataError(f"`{argument}` must be a list of names, as text, not {given!r}.")
    return dict.fromkeys(names)


def _scatter(meter: Meter, readings: Floats) -> float:
    """A start for a sigma, from successive readings: too small a one would make them all wild."""
    if len(readings) < 3 or not np.ptp(readings):
        raise DataError(
            f"{meter.tag} has {len(np.unique(readings))} different reading(s) in the data, which "
            "cannot show its sigma. Leave it out of the sigmas to tune."
        )
    changes, (declared, unit) = np.abs(np.diff(readings)), stated_sigma(meter)
    scatter = float(np.median(changes[changes > 0])) / _MAD_OF_DIFFERENCE
    if unit == "%":
        return 100 * scatter / float(np.abs(readings).mean())
    return declared if unit else scatter
