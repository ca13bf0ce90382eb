"""Checks the user's runs and turns them into arrays, or simulates some."""

from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, listing, suggestion
from dr_opt._base.types import Floats
from dr_opt._estimators.network.examples import TrainingRun, joined
from dr_opt._model.compiled import Compiled
from dr_opt._model.hold import held_forward
from dr_opt._pyomo.lookup import resolve_all

JITTER = 0.2
"""The share of the interval by which a sample may be early or late."""
Pair = tuple[pd.DataFrame, pd.DataFrame]


def check_count(argument: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{argument}={value!r} cannot be used: give a whole number from {least}.")


def as_pairs(runs: Any) -> list[Pair]:
    """The readings and the truth of each run."""
    if hasattr(runs, "readings") and hasattr(runs, "truth"):
        return [(runs.readings, runs.truth)]
    if isinstance(runs, tuple | list) and runs:
        if len(runs) == 2 and all(isinstance(frame, pd.DataFrame) for frame in runs):
            return [(runs[0], runs[1])]
        return [pair for run in runs for pair in as_pairs(run)]
    raise DataError(
        "Give the runs as a Simulation, a pair of frames (readings, truth), or a list of those."
    )


def chosen_names(compiled: Compiled, names: Iterable[str] | None) -> list[str]:
    """The names asked for, or else those that the meters read."""
    if names is None:
        reported = {position: name for name, position in compiled.reported.items()}
        targets = compiled.sensors.target[: len(compiled.sensors.tags)]
        found = [reported[int(target)] for target in targets]
    else:
        found = resolve_all(names, compiled.reported, "`names` has", compiled.naming)
    if not found or not compiled.sensors.tags:
        raise DataError("A neural filter needs a meter to read and a name to estimate.")
    return list(dict.fromkeys(found))


def as_runs(
    compiled: Compiled, pairs: list[Pair], names: list[str]
) -> tuple[list[TrainingRun], float]:
    """The runs on an even grid, on which a missing row is a gap; and its interval."""
    rows = [compiled.columns.rows(readings) for readings, _ in pairs]
    steps = [np.diff(compiled.timebase().increasing(readings.index)) for readings, _ in pairs]
    if min(map(len, steps)) == 0:
        raise DataError("A run has a single sample. Give runs over time.")
    interval, runs = float(np.median(np.concatenate(steps))), []
    for (readings, truth), row, step in zip(pairs, rows, steps, strict=True):
        places = _places(step / interval, readings.index, interval)
        grid = np.full((places[-1] + 1, row.shape[1] + len(names)), np.nan)
        grid[places] = np.c_[row, _truth(truth, readings.index, names)]
        y, _, u, x = np.hsplit(
            grid, [len(compiled.sensors.tags), compiled.columns.split, row.shape[1]]
        )
        if np.isnan(u[0]).any():
            raise compiled.columns.missing_inputs(u[0], "at the start of a run")
        runs.append(TrainingRun(y, held_forward(u), x))
    _check_variety(joined(runs), compiled.sensors.tags, names)
    return runs, interval


def _places(steps: Floats, index: "pd.Index[Any]", interval: float) -> Any:
    whole = np.rint(steps).clip(1)
    uneven = np.abs(steps - whole) > JITTER
    if uneven.any() or whole.sum() > 2 * len(steps):
        row = uneven.argmax() if uneven.any() else whole.argmax()
        raise DataError(
            f"A neural filter needs even sampling. Most samples are {interval:g} apart, but "
            f"{index[int(row) + 1]} follows {index[int(row)]}. Resample, or split the run there."
        )
    return np.r_[0, np.cumsum(whole)].astype(int)


def _truth(truth: pd.DataFrame, index: "pd.Index[Any]", names: list[str]) -> Floats:
    if not truth.index.equals(index):
        raise DataError("A run's readings and truth have different times. Give both one index.")
    for name in names:
        if list(truth.columns).count(name) != 1:
            raise DataError(
                f"The truth needs one column {name!r}, named as in the model. "
                f"{suggestion(name, map(str, truth.columns))} Or choose others with names=."
            )
    try:
        values: Floats = truth[names].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"The truth holds something other than numbers ({error}).") from error
    if np.isinf(values).any():
        raise DataError("The truth holds an infinite value. Use NaN where it is not known.")
    return values


def _check_variety(run: TrainingRun, tags: list[str], names: list[str]) -> None:
    counts = (~np.isnan(run.y[~np.isnan(run.x).any(axis=1)])).sum(axis=0)
    if rare := [tag for tag, count in zip(tags, counts, strict=True) if count < 10]:
        raise DataError(
            f"The runs have under 10 readings of {listing(rare)} beside true values. Give more, "
            "or train on a plant without those meters."
        )
    flat = np.nanstd(run.x, axis=0) <= 1e-7 * np.abs(np.nanmean(run.x, axis=0))
    if flat.any():
        raise DataError(
            f"{listing(np.array(names)[flat])} never varies in the runs, so the network would "
            "learn a constant and call it exact. Let it vary, or leave it out of names=."
        )


def random_steps(
    ranges: Mapping[str, Any], samples: int, hold: int, random: np.random.Generator
) -> dict[str, Any]:
    """For each (low, high), levels that cover it evenly, in random order and for random times."""
    if not isinstance(ranges, Mapping):
        raise DataError("Give the ranges as a dict, such as {'R': (2, 7)}.")
    count, inputs = max(2, samples // hold), dict(ranges)
    for name, span in ranges.items():
        if isinstance(span, Real):
            continue
        pair = isinstance(span, tuple | list) and len(span) == 2
        if not pair or not all(isinstance(end, Real) for end in span) or not span[0] < span[1]:
            raise DataError(f"The range of {name} is {span!r}. Give (low, high), or one number.")
        ends = np.cumsum(random.uniform(0.3, 1.7, count))
        which = np.searchsorted(ends, np.arange(samples) * ends[-1] / samples)
        inputs[name] = random.permutation(np.linspace(span[0], span[1], count))[which]
    return inputs
