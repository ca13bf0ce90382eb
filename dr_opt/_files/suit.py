"""Checking a history against the plant that it is meant for."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, ModelError, listing
from dr_opt._base.types import Floats
from dr_opt._files.times import SECONDS, unix_ticks
from dr_opt._files.words import fold, note, option
from dr_opt._model.meter import Meter, range_of
from dr_opt._model.samples import Sample, by_time, read_sample
from dr_opt._model.screening import Screen, Screened
from dr_opt._model.timebase import seconds_in
from dr_opt._pyomo.flowsheet import site_of
from dr_opt._pyomo.plant import Plant, compiled_form
from dr_opt._pyomo.source import pyomo_source
from dr_opt._pyomo.symbols import last
from dr_opt._pyomo.units import conversion, differ, differ_in_basis

_STUCK_AFTER = 100


def columns_of(plant: Plant) -> list[str]:
    """The tags and inputs that a plant takes from the data."""
    inputs = compiled_form(plant).inputs.values()
    return list(dict.fromkeys([*plant.tags, *inputs]))


def optional_tags(plant: Plant) -> frozenset[str]:
    """The meters whose absence from the data is not worth a remark."""
    site = site_of(plant)
    return site.optional if site else frozenset()


def sigma_labels(plant: Plant, labels: list[str]) -> list[str]:
    """Those of a file's labels that give a meter's sigma for each row, such as 'FI-1 sigma'."""
    return sorted(compiled_form(plant).columns.sigmas.keys() & set(labels))


def stepped_tags(plant: Plant) -> list[str]:
    """The tags whose readings must not be blended: held results and counters."""
    return [m.tag for m in plant.meters if m.held or m.total]


def screens_of(plant: Plant) -> Callable[[str], Screen]:
    """What judges the numbers of each tag, by its meter's range and the plant's stand-ins."""
    inputs, stand_ins = plant.inputs.values(), compiled_form(plant).declared.stand_ins
    spans = {meter.tag: range_of(meter) for meter in plant.meters if meter.tag not in inputs}
    return lambda tag: Screen(spans.get(tag), stand_ins)


def suit_plant(
    frame: pd.DataFrame, plant: Plant, source: str, *, plain_times: bool
) -> pd.DataFrame:
    """The frame with its times in the plant's unit, once its units and meters have been checked."""
    suit_times(frame, plant, source, plain=plain_times)
    units = frame.attrs.get("units", {})
    if frame.isna().to_numpy().all():
        raise DataError(
            f"{source} has no usable reading of {listing(frame.columns)}. Check that the tags head "
            f"its columns. If it has quality flags, name the good one: {option('good', 'OK')}."
        )
    for position, meter in enumerate(plant.meters):
        if meter.tag in units:
            _check_unit(plant, position, meter, units[meter.tag], source)
    if len(frame) > 1:
        _report_dead_meters(frame.loc[:, frame.columns.isin(plant.tags)], source)
    return frame


def with_replicates_pooled(frame: pd.DataFrame, plant: Plant) -> pd.DataFrame:
    """The frame with one row a time, since a steady-state history solves each row alone.

    Replicates become their weighted mean, with its sigma in a column beside the tag.
    """
    columns, rows, screened = compiled_form(plant).columns, {}, Screened()
    tags = columns.sensors.tags
    for time, given in by_time(columns, frame):
        screened.limits.clear()
        sample = read_sample(columns, given, screened)
        assert isinstance(sample, Sample)
        read = np.array(sample[: columns.split])
        row: dict[str, object] = {label: given[label] for label in given.keys() & columns.inputs}
        sigmas = sample.sigma(read)
        sigmas[sigmas == columns.sensors.sigma(read)] = np.nan
        for i, tag in enumerate(tags):
            if tag in given and tag not in row:
                row[tag] = str(sample.limits[i]) if i in sample.limits else read[i]
                row[f"{tag} sigma"] = sigmas[i]
        rows[time] = row
    screened.limits.clear()
    screened.warn(tags)
    pooled = pd.DataFrame(list(rows.values()), frame.index.unique())
    pooled.attrs = frame.attrs
    return pooled


def suit_times(frame: pd.DataFrame, plant: Plant, source: str, *, plain: bool) -> None:
    """Put a frame's times into the plant's unit. `plain` vouches that they are no dates."""
    if frame.index.name != "time" and plant.dynamic:
        raise DataError(
            f"{source} has no column of times, and the plant is dynamic. Head that column 'time', "
            f"or name it with {option('time', 'COLUMN')}. If the rows are evenly spaced, give the "
            f"time between them as {option('interval', '4s')}."
        )
    units = frame.attrs.get("units", {})
    if units.get("time") and plant.time_unit:
        frame.index = frame.index * SECONDS[units["time"]] / seconds_in(plant.time_unit)
        units["time"] = plant.time_unit
    elif plant.time_unit and not plain and frame.index.dtype.kind == "f":
        _refuse_unix_time(frame.index.to_numpy(), plant.time_unit, source)


def _refuse_unix_time(times: Floats, unit: str, source: str) -> None:
    """Seconds since 1970, taken for a plant's minutes, would slow its dynamics sixty times."""
    if unix_ticks(times) not in (None, 1 / seconds_in(unit)):
        raise DataError(
            f"{source}: the time {times[0]:.0f} may be Unix time, but the plant counts in {unit}. "
            f"Head that column 'timestamp' if so, or else give {option('dates', 'number')}."
        )


def _check_unit(plant: Plant, position: int, meter: Meter, unit: str, source: str) -> None:
    """A sigma is in its meter's unit, so readings in another are not simply converted."""
    if meter.unit is not None and fold(unit) == fold(str(meter.unit)):
        return
    contradiction = DataError(
        f"{source} gives {meter.tag} in {unit}, but the plant reads it in {meter.unit}. "
        "Convert the readings, or correct whichever unit is wrong."
    )
    if differ_in_basis(unit, str(meter.unit)):
        raise contradiction
    compiled = compiled_form(plant)
    target = compiled.sensors.target[position]
    members = pyomo_source(compiled).members
    if target < len(members) and last(members[target]).get_units() is not None:
        member = last(members[target])
        try:
            same = np.allclose(
                conversion(replace(meter, unit=unit), member), conversion(meter, member), atol=0
            )
        except ModelError:
            same = None
        if same:
            return
        meter = replace(meter, unit=meter.unit or member.get_units())
        if same is not None:
            raise DataError(
                f"{source} gives {meter.tag} in {unit}, but the plant reads it in {meter.unit}. "
                f"Give that meter unit={unit!r}, and its sigma in {unit}."
            )
    elif meter.unit is not None and differ(unit, str(meter.unit)):
        raise contradiction
    if meter.unit is not None:
        note(f"{source} gives {meter.tag} in {unit}; it was taken as it stands, for {meter.unit}.")


def _report_dead_meters(frame: pd.DataFrame, source: str) -> None:
    counts, lowest, highest = frame.count(), frame.min(), frame.max()
    if len(empty := frame.columns[counts == 0]):
        note(f"{source} has no reading at all of {listing(empty, 20)}.")
    stuck = frame.columns[(counts >= _STUCK_AFTER) & (lowest == highest)]
    if len(stuck):
        note(
            f"{source}: {listing(f'{tag} (at {lowest[tag]:g})' for tag in stuck)} never changes "
            f"and may be stuck. It was used; to leave it out, give {option('ignore', stuck[0])}."
        )
