"""The zero-order hold: an input keeps its last value until the data give another."""

from collections.abc import Iterable, Mapping

import pandas as pd

from dr_opt._base.errors import DataError, suggestion
from dr_opt._base.types import Floats
from dr_opt._model.readings import Columns


def held(given: Iterable[float], before: Iterable[float]) -> list[float]:
    """Return the inputs after a sample: those given, and the earlier ones where these are NaN."""
    return [new if new == new else old for new, old in zip(given, before, strict=True)]


def held_over_rows(columns: Columns, inputs: Floats, where: str) -> Floats:
    """Fill the gaps in (samples, inputs). The first row, described by `where`, must have none."""
    table = pd.DataFrame(inputs)
    if table.iloc[0].isna().any():
        raise columns.missing_inputs(inputs[0], where)
    return table.ffill().to_numpy(dtype=float)


def moved_inputs(columns: Columns, moves: Mapping[str, float]) -> list[float]:
    """Lay a controller's moves out as a row of inputs, with NaN for each that it leaves alone."""
    for label in moves.keys() - columns.inputs:
        raise DataError(f"{label!r} is not an input. {suggestion(label, columns.inputs)}")
    return columns.row(moves)[columns.split :]
