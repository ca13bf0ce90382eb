"""Puts one row of estimates, or a course in time, into a model: `result.load()`."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, ResultWarning, SolveError, listing
from dr_opt._base.types import Component, Floats
from dr_opt._model.compiled import Compiled
from dr_opt._pyomo.loading import Course, load_values
from dr_opt._pyomo.source import pyomo_source

_SAME_TIME = 1e-6
"""Pyomo rounds the points that a discretisation adds to six decimals."""


def load_row(form: Compiled | None, model: Component, values: Mapping[Any, float]) -> None:
    """Load one value for each name, at every time point that the model has."""
    _load(_known(form), model, values, lambda name, _: np.array(values.get(name, np.nan)))


def load_rows(form: Compiled | None, model: Component, values: pd.DataFrame) -> None:
    """Load the course of a dynamic plant, and the last row of a steady one.

    Between two rows an input is held, unless it ramps, and all else is interpolated linearly.
    """
    form = _known(form)
    times = form.timebase().increasing(values.index) if form.dynamic else np.zeros(0)
    held = set(form.inputs) - {list(form.inputs)[one.input] for one in form.courses.ramps}

    def course(name: str, points: Floats | None) -> Floats:
        if name not in values:
            return np.array(np.nan)
        column = values[name].to_numpy(dtype=float)
        return column[-1:] if points is None else _between(times, column, points, name in held)

    _load(form, model, values.columns, course)


def row_at(index: "pd.Index[Any]", at: Any) -> int:
    """Return the position of the row with this label."""
    try:
        rows = np.atleast_1d(np.arange(len(index))[index.get_loc(at)])
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        rows = np.zeros(0, dtype=int)
    if len(rows) != 1:
        raise DataError(
            f"at={at!r} is the label of {len(rows) or 'no'} rows. Give that of one, "
            f"such as {index.tolist()[-1]!r}."
        )
    return int(rows[0])


def no_estimate(when: Any, status: str, message: str) -> SolveError:
    """Return the error for loading what was not solved."""
    said = f"There is no estimate at {when} (status {status!r}), so nothing was loaded."
    return SolveError(f"{said} {message}".strip())


def _between(times: Floats, column: Floats, points: Floats, held: bool) -> Floats:
    """Return the values at these points; NaN outside the run, and beside a row that has none."""
    before = np.maximum(np.searchsorted(times, points + _SAME_TIME, side="right") - 1, 0)
    on_a_row = np.abs(points - times[before]) <= _SAME_TIME
    inside = (times[0] < points) & (points < times[-1])
    between = column[before] if held else np.interp(points, times, column)
    return np.where(on_a_row, column[before], np.where(inside, between, np.nan))


def _known(form: Compiled | None) -> Compiled:
    if form is None:
        raise DataError(
            "This result does not know its plant, as after pickling, so it cannot be loaded. "
            "Load it where it was made."
        )
    return form


def _load(form: Compiled, model: Component, names: Collection[str], course: Course) -> None:
    naming = pyomo_source(form).naming
    if left := load_values(naming, model, {*names, *form.inputs}, form.inputs, course):
        where = " at some or all of the model's time points" * form.dynamic
        warnings.warn(
            f"There is no estimate of {listing(left, 5)}{where}. The model keeps the values that "
            "it had there: they, and whatever is computed from them, are NOT estimates.",
            ResultWarning,
            stacklevel=4,
        )
