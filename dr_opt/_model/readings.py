"""Checks the user's readings and turns them into arrays."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, listing, suggestion
from dr_opt._base.types import Floats

if TYPE_CHECKING:
    from dr_opt._model.compiled import Compiled

Readings: TypeAlias = "Mapping[str, float | None] | pd.Series[Any]"


class Columns:
    """Where each tag and input goes in one row: the sensors first, then the inputs."""

    def __init__(self, compiled: "Compiled") -> None:
        sensors = compiled.sensors
        self.split = len(sensors.read)
        self.inputs = list(compiled.inputs.values())
        self.places: dict[str, list[int]] = {tag: [i] for i, tag in enumerate(sensors.tags)}
        for i, column in enumerate(self.inputs):
            self.places.setdefault(column, []).append(self.split + i)
        self.blank: list[float] = [*sensors.unread.tolist(), *[math.nan] * len(self.inputs)]

    def row(self, readings: Readings, where: str = "") -> list[float]:
        """One sample's readings and inputs; NaN where not given."""
        if type(readings) is not dict:
            readings = _as_dict(readings)
        row = self.blank.copy()
        for label, value in readings.items():
            places = self.places.get(label)
            if places is None:
                raise self._unknown(label)
            if type(value) is not float or value in (math.inf, -math.inf):
                value = _number(label, value, where)
            for place in places:
                row[place] = value
        return row

    def rows(self, frame: pd.DataFrame) -> Floats:
        """Every row of a frame, as `row` gives them."""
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
            rows[:, self.places[str(label)]] = _numbers(str(label), column)[:, None]
        return rows

    def missing_inputs(self, values: Any, where: str) -> DataError:
        """The error for inputs that are NaN among `values` and have no earlier value."""
        names = [name for name, x in zip(self.inputs, values, strict=True) if math.isnan(x)]
        return DataError(f"The input {listing(names)} has no value {where}. Give it in the data.")

    def _unknown(self, label: object) -> DataError:
        return DataError(
            f"{label!r} is not a tag or an input of this plant. {suggestion(label, self.places)} "
            "If the plant has no such meter, leave it out of the data."
        )


def _as_dict(readings: Any) -> dict[str, Any]:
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


def _number(label: str, value: Any, where: str) -> float:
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
    return np.array([_number(label, value, f" in row {row}") for row, value in column.items()])
