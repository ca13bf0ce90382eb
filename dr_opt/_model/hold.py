"""The zero-order hold: an input keeps its last value until the data give another."""

from collections.abc import Iterable, Mapping

import numpy as np

from dr_opt._base.errors import DataError, suggestion
from dr_opt._base.types import Floats
from dr_opt._model.readings import Columns


def held(given: Iterable[float], before: Iterable[float]) -> list[float]:
    """Return the inputs after a sample: those given, and the earlier ones where these are NaN."""
    return [new if new == new else old for new, old in zip(given, before, strict=True)]


def held_forward(values: Floats) -> Floats:
    """Fill each gap in a column of (samples, inputs) with the last value above it, if any."""
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(rows, axis=0), axis=0)


def moved_inputs(columns: Columns, moves: Mapping[str, float]) -> list[float]:
    """Lay a controller's moves out as a row of inputs, with NaN for each that it leaves alone."""
    for label in moves.keys() - columns.inputs:
        raise DataError(f"{label!r} is not an input. {suggestion(label, columns.inputs)}")
    return columns.row(moves)[columns.split :]
