"""A sample whose readings come with sigmas of their own, or several at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError
from dr_opt._base.limits import Limit
from dr_opt._base.types import Floats
from dr_opt._model.compiled import Compiled
from dr_opt._model.intake import Timed
from dr_opt._model.readings import Columns, Readings, as_dict, finite_or_nan
from dr_opt._model.screening import Screened
from dr_opt._model.sensors import Sensors
from dr_opt._model.steady_rows import aligned

_SEVERAL = list, tuple, np.ndarray


class Sample(list[float]):
    """A row as `Columns` gives it, and what else is known of its readings.

    Attributes:
        share, least: By sensor: a reading y has the sigma max(share * |y|, least).
        timed: The readings that have been taken out of the row, to be placed at their own times.
        restarts: The counters in the row that restart.
        limits: By sensor, the readings that are only limits. The row has their values.
        restated: Whether it has limits, or any sigma that is not the meter's own.
    """

    def __init__(self, row: Sequence[float], sensors: Sensors) -> None:
        super().__init__(row)
        self.share, self.least = sensors.share.copy(), sensors.least.copy()
        self.timed: list[Timed] = []
        self.restarts: list[int] = []
        self.limits: dict[int, Limit] = {}
        self.restated = False

    def sigma(self, readings: Floats) -> Floats:
        """Return the standard deviation of each reading; NaN where there is none."""
        return np.maximum(self.share * np.abs(readings), self.least)


def read_sample(columns: Columns, readings: Readings, screened: Screened) -> list[float]:
    """Return one sample as a row, which is a `Sample` if it has sigmas, replicates or limits.

    Replicates are replaced by their weighted mean, with the sigma of that mean: least squares gives
    the same values and sigmas from it. If their errors persist, they are one and the same error.
    """
    try:
        row = columns.row(readings, screened=screened)
    except DataError:
        given = as_dict(readings)
        if not any(label in columns.sigmas or _several(one) for label, one in given.items()):
            raise
        screened.lost.clear()
        row = _with_sigmas(columns, given, screened)
    if not screened.limits:
        return row
    sample = row if isinstance(row, Sample) else Sample(row, columns.sensors)
    sample.restated = True
    for (_, i), limit in screened.limits.items():
        if not columns.sensors.total[i]:
            sample[i], sample.limits[i] = limit.value, limit
            sigma = max(sample.share[i] * abs(limit.value), sample.least[i])
            sample.share[i], sample.least[i] = sample.share[i] * (sigma == 0), sigma
    return sample


def _with_sigmas(columns: Columns, given: dict[str, Any], screened: Screened) -> Sample:
    sensors = columns.sensors
    stated = {columns.sigmas[label]: given.pop(label) for label in given.keys() & columns.sigmas}
    lists = {
        sensors.position[tag]: given.pop(tag)
        for tag in list(given)
        if tag in sensors.position and tag not in columns.inputs and _several(given[tag])
    }
    sample = Sample(columns.row(given, screened=screened), sensors)
    sample.restated = True
    for i in sorted({*stated, *lists}):
        tag, values = sensors.tags[i], np.array([sample[i]])
        if i in lists:
            values = np.array([columns.row({tag: one}, screened=screened)[i] for one in lists[i]])
        if not np.isnan(values).all() and screened.limits.pop((0, i), None) is not None:
            screened.lost.append((tag, "a limit among replicates"))
        _merge(sample, sensors, i, values, stated.get(i))
    return sample


def by_time(columns: Columns, frame: pd.DataFrame) -> list[tuple[Any, dict[str, Any]]]:
    """Return each distinct time of a checked frame, and its readings as lists."""
    inputs = [label for label in frame.columns if label in columns.inputs]
    found = []
    for time, rows in frame.groupby(level=0, sort=False):
        sample: dict[str, Any] = {str(label): column.tolist() for label, column in rows.items()}
        for label in inputs:
            if len(values := rows[label].dropna().unique()) > 1:
                raise conflicting_input(label, time)
            sample[label] = values[0] if len(values) else np.nan
        found.append((time, sample))
    return found


def conflicting_input(label: str, time: object) -> DataError:
    """The error for rows of one time that disagree on an input."""
    return DataError(
        f"The input {label} has two values at time {time}. Readings may be repeated, but an input "
        "has one value at a time. Keep one."
    )


def stated_sigmas(columns: Columns, frame: pd.DataFrame) -> tuple[pd.DataFrame, Floats | None]:
    """Return a frame without its columns of sigmas, and those by sensor, NaN where not given."""
    labels = [label for label in getattr(frame, "columns", ()) if label in columns.sigmas]
    if not labels:
        return frame, None
    stated = np.full((len(frame), columns.split), np.nan)
    for label in labels:
        tag = columns.sensors.tags[columns.sigmas[label]]
        if [columns.sigmas[other] for other in labels].count(columns.sigmas[label]) > 1:
            raise DataError(f"The data have two columns for the sigma of {tag}. Keep one.")
        cells = {f" in row {k} ({row})": one for k, (row, one) in enumerate(frame[label].items())}
        stated[:, columns.sigmas[label]] = _sigmas(tag, cells)
    return frame.drop(columns=labels), stated


def steady_rows(compiled: Compiled, frame: pd.DataFrame, screened: Screened) -> Floats:
    """Return the rows of a steady-state history as `Columns.parts` takes them."""
    columns, sensors = compiled.columns, compiled.sensors
    plain, stated = stated_sigmas(columns, frame)
    rows = columns.rows(plain, screened)
    if sensors.timed:
        times = np.arange(len(rows), dtype=float)
        if sensors.delay.any() or sensors.total.any():
            times = compiled.timebase().increasing(frame.index, repeats=True)
        readings, sigmas = aligned(sensors, times, rows[:, : columns.split], stated, screened)
        rows[:, : columns.split] = readings
        stated = sigmas if sensors.total.any() or not np.isnan(sigmas).all() else None
    return rows if stated is None else np.hstack([rows, stated])


def _several(value: object) -> bool:
    return isinstance(value, _SEVERAL) and np.ndim(np.array(value, dtype=object)) == 1


def _sigmas(tag: str, cells: Mapping[str, Any]) -> list[float]:
    """The cells are by where they stand."""
    found = [finite_or_nan(f"The sigma of {tag}", cell, where) for where, cell in cells.items()]
    for where, sigma in zip(cells, found, strict=True):
        if sigma <= 0:
            raise DataError(
                f"The sigma of {tag} is {sigma:g}{where}. Give a number above zero, or leave it "
                "blank for the meter's own."
            )
    return found


def _merge(sample: Sample, sensors: Sensors, i: int, values: Floats, stated: Any) -> None:
    tag = sensors.tags[i]
    cells = stated if _several(stated) else [stated] * len(values)
    if len(cells) != len(values):
        raise DataError(f"{tag} has {len(values)} readings and {len(cells)} sigmas. Give one each.")
    sigma = np.array(_sigmas(tag, {f" (reading {k + 1})": one for k, one in enumerate(cells)}))
    new = ~np.isnan(values) & (np.diff(values, prepend=np.nan) != 0 if sensors.held[i] else True)
    if not new.any():
        return
    values, sigma = values[new], sigma[new]
    count = 1 if sensors.persistence[i] else len(values)
    if np.isnan(sigma).all():
        sample[i] = float(values.mean())
        sample.share[i], sample.least[i] = np.array([sample.share[i], sample.least[i]]) / count**0.5
        return
    declared = max(sample.share[i] * np.abs(values).mean(), sample.least[i])
    if not (sigma := np.where(np.isnan(sigma), declared, sigma)).all():
        raise sensors.zero_sigma(np.where(np.arange(len(sample.least)) == i, 0.0, 1.0))
    sample[i] = float(np.average(values, weights=sigma**-2))
    sample.share[i], sample.least[i] = 0.0, (count * np.mean(sigma**-2)) ** -0.5
