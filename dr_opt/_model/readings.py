"""Checks the user's readings and turns them into arrays."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, listing, suggestion
from dr_opt._base.limits import Limit, parse_limit
from dr_opt._base.states import STATES
from dr_opt._base.types import Floats
from dr_opt._model.meter import range_of
from dr_opt._model.operating import ModeScreen, Running, condition_of
from dr_opt._model.screening import Screen, Screened

if TYPE_CHECKING:
    from dr_opt._model.compiled import Compiled

Readings: TypeAlias = "Mapping[str, float | str | None] | pd.Series[Any]"


class Columns:
    """Where each tag and input goes in one row: the sensors first, then the inputs."""

    def __init__(self, compiled: "Compiled") -> None:
        self.sensors = sensors = compiled.sensors
        self.split = len(sensors.read)
        self.inputs = list(compiled.inputs.values())
        self.places = sensors.position.copy() if self.inputs else sensors.position
        self._copies: list[tuple[int, int]] = []
        """For each input whose column has an earlier place, that place and its own."""
        for place, column in enumerate(self.inputs, self.split):
            if self.places.setdefault(column, place) != place:
                self._copies.append((self.places[column], place))
        self.blank: list[float] = [*sensors.unread.tolist(), *[math.nan] * len(self.inputs)]
        self._tags, declared = sensors.tags, compiled.declared
        ranged = (one for one in declared.meters if one.range is not None)
        spans = {one.tag: range_of(one) for one in ranged if one.tag not in self.inputs}
        screens = {span: Screen(span, declared.stand_ins) for span in {None, *spans.values()}}
        self._usual, self._screens = screens[None], {tag: screens[spans[tag]] for tag in spans}
        for condition in filter(None, [*declared.modes.values(), declared.running]):
            self._screens[condition_of(condition)[0]] = ModeScreen(condition_of(condition)[0])
        self.running: Running | None = None
        if declared.running:
            column, state = condition_of(declared.running)
            blanked = [i for i, one in enumerate(declared.meters) if not one.total]
            self.running = Running(column, state, self._last(column), blanked, compiled.dynamic)

    @cached_property
    def sigmas(self) -> dict[str, int]:
        """By each label that a column of sigmas may have, its meter."""
        return {
            label: i
            for i, tag in enumerate(self.sensors.tags)
            for label in (f"{tag} sigma", f"{tag}_sigma", f"{tag}.sigma", f"sigma[{tag}]")
            if label not in self.places
        }

    def parts(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """The readings and the inputs in rows, and the sigmas of the readings' random errors.

        Rows may go on with a sigma for each sensor, NaN where the meter's own holds.
        """
        readings, inputs = rows[..., : self.split], rows[..., self.split : len(self.blank)]
        sigma, stated = self.sensors.sigma(readings), rows[..., len(self.blank) :]
        if stated.size:
            sigma = np.where(np.isnan(stated + readings), sigma, stated)
        return readings, inputs, sigma

    def row(
        self, readings: Readings, where: str = "", screened: Screened | None = None
    ) -> list[float]:
        """One sample's readings and inputs; NaN where not given.

        Limits and stand-ins are NaN too. They are added to `screened`, or else warned of.
        """
        found = screened or Screened()
        if type(readings) is not dict:
            readings = as_dict(readings)
        row = self.blank.copy()
        for label, value in readings.items():
            place = self.places.get(label)
            if place is None:
                raise self._unknown(label)
            screen = self._screens.get(label, self._usual)
            plain = type(value) is float and screen.low < value < screen.high
            if not plain or value in screen.stand_ins:
                value = self._screened(label, value, where, 0, found)
            row[place] = value
        for first, place in self._copies:
            row[place] = row[first]
        if screened is None:
            found.warn(self._tags)
        return row

    def rows(self, frame: pd.DataFrame, screened: Screened | None = None) -> Floats:
        """Every row of a frame, as `row` gives them."""
        found = screened or Screened()
        if not isinstance(frame, pd.DataFrame):
            raise DataError(
                f"Expected a DataFrame with a row a sample, not {type(frame).__name__}."
            )
        if len(frame) == 0:
            raise DataError("The data have no rows.")
        _refuse_repeats(frame.columns)
        rows = np.tile(self.blank, (len(frame), 1))
        for label, column in frame.items():
            if label not in self.places:
                raise self._unknown(label)
            rows[:, self.places[str(label)]] = self._numbers(str(label), column, found)
        for first, place in self._copies:
            rows[:, place] = rows[:, first]
        if self.running:
            self.running.blank(rows, found)
        if screened is None:
            found.warn(self._tags)
        return rows

    def missing_inputs(self, values: Any, where: str) -> DataError:
        """The error for inputs that are NaN among `values` and have no earlier value."""
        names = [name for name, x in zip(self.inputs, values, strict=True) if math.isnan(x)]
        return DataError(f"The input {listing(names)} has no value {where}. Give it in the data.")

    def _last(self, column: str) -> int:
        """The last place of an input's column."""
        return self.split + len(self.inputs) - 1 - self.inputs[::-1].index(column)

    def _numbers(self, label: str, column: "pd.Series[Any]", found: Screened) -> Floats:
        values, odd = np.full(len(column), np.nan), np.ones(len(column), dtype=bool)
        if pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
            odd = self._screens.get(label, self._usual).unusual(values)
        if odd.any():
            for k, (row, cell) in zip(
                np.flatnonzero(odd).tolist(), column[odd].items(), strict=True
            ):
                values[k] = self._screened(label, cell, f" in row {row}", k, found)
        return values

    def _screened(self, label: str, cell: Any, where: str, row: int, found: Screened) -> float:
        """The number in a cell; NaN for a limit or a stand-in, which is added to `found`."""
        if isinstance(cell, str) and label in self.inputs:
            cell = STATES.get(cell.strip().lower(), cell)
        screen = self._screens.get(label, self._usual)
        judged = parse_limit(cell) or screen.judged(finite_or_nan(label, cell, where))
        if isinstance(judged, str):
            found.lost.append((label, judged))
        elif not isinstance(judged, Limit):
            return judged
        elif label in self.inputs:
            raise DataError(f"The input {label} is {cell!r}{where}. An input needs its value.")
        else:
            found.limits[row, self.places[label]] = judged
        return math.nan

    def _unknown(self, label: object) -> DataError:
        if label in self.sigmas:
            return DataError(
                f"{label!r} gives a sigma for each row, which this job cannot take. Leave it out, "
                "and give the meter a typical sigma."
            )
        return DataError(
            f"{label!r} is not a tag or an input of this plant. {suggestion(label, self.places)} "
            "If the plant has no such meter, leave it out of the data."
        )


def as_dict(readings: Any) -> dict[str, Any]:
    """One sample's readings as a new dict."""
    if isinstance(readings, pd.DataFrame):
        raise DataError("Expected one set of readings. For a frame, use reconcile_history or run.")
    if not hasattr(readings, "items"):
        raise DataError(
            f"Readings map tags to numbers: give a dict, not {type(readings).__name__}."
        )
    if isinstance(readings, pd.Series):
        _refuse_repeats(readings.index)
        return dict(zip(readings.index.tolist(), readings.tolist(), strict=True))
    return dict(readings.items())


def _refuse_repeats(labels: "pd.Index[Any]") -> None:
    if labels.has_duplicates:
        raise DataError(f"{listing(labels[labels.duplicated()])} is in the data twice. Keep one.")


def finite_or_nan(label: str, value: Any, where: str) -> float:
    """A reading as a number; NaN for a blank."""
    if value is None or value is pd.NA:
        return math.nan
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.inf
    if math.isinf(number):
        raise DataError(
            f"{label} reads {value!r}{where}, which is not a finite number. "
            "Correct it, or use NaN for a missing reading."
        )
    return number


def _numbers(label: str, column: "pd.Series[Any]") -> Floats:
    if pd.api.types.is_numeric_dtype(column):
        values: Floats = column.to_numpy(dtype=float, na_value=np.nan)
        if not np.isinf(values).any():
            return values
    return np.array(
        [finite_or_nan(label, value, f" in row {row}") for row, value in column.items()]
    )
