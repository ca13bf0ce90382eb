"""What estimators are tried on: readings, and what their estimates are scored against."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, listing
from dr_opt._base.types import Floats
from dr_opt._model.compiled import Compiled
from dr_opt._pyomo.lookup import resolve_all
from dr_opt._studies.lag import Step, steps_in

FOLDS = 5
"""One reading in so many is held out at a time."""


@dataclass(frozen=True, eq=False)
class Trial:
    """One run's data.

    Attributes:
        given: What an estimator is told.
        targets: By row and scored name: the truth, or the readings held out; NaN where unscored.
        raw: By name, the errors that there are without an estimator; none for an unmetered name.
        reads: For a target that is a reading: the name behind it, its factor and its offset.
        steps: The sudden steps in the truth.
    """

    given: pd.DataFrame
    targets: pd.DataFrame
    raw: dict[str, Floats]
    reads: dict[str, tuple[str, float, float]] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)

    def errors(self, values: pd.DataFrame) -> Floats:
        """Estimate less target, by row and scored name; NaN where either is missing."""
        if not self.reads:
            estimates = values.reindex(columns=self.targets.columns).to_numpy(dtype=float)
            return np.asarray(estimates - self.targets.to_numpy())
        names, factors, offsets = zip(*self.reads.values(), strict=True)
        biases = values.reindex(columns=[f"bias[{tag}]" for tag in self.reads], fill_value=0.0)
        read = values.reindex(columns=list(names)).to_numpy(dtype=float) * factors + offsets
        return np.asarray(read + biases.to_numpy(dtype=float) - self.targets.to_numpy())


def simulated_trial(
    compiled: Compiled, simulation: Any, names: Iterable[str] | None, skip: int | None
) -> Trial:
    """Scored against the truth, by default for all that the meters read."""
    given, truth = (getattr(simulation, part, None) for part in ("readings", "truth"))
    if not (isinstance(given, pd.DataFrame) and isinstance(truth, pd.DataFrame)):
        raise DataError(
            f"Cannot compare horizons on a {type(simulation).__name__}. Give a frame of readings, "
            "what dr.simulate returned, or a function that simulates the plant for a seed."
        )
    if not given.index.equals(truth.index):
        raise DataError("The readings and the truth of a simulation must have the same times.")
    first, reads = first_scored(len(given), skip), _reads(compiled)
    readings = _readings(compiled, given)
    metered = [name for name, *_ in reads.values() if name in compiled.unknowns]
    scored = _chosen(compiled, names, compiled.reported) or [
        name for name in metered if name in truth
    ]
    if not scored or (absent := [name for name in scored if name not in truth]):
        raise DataError(
            f"The simulation's truth lacks {listing(absent) if scored else 'all that is metered'}. "
            "Give `names` that both it and the plant have."
        )
    raw: dict[str, Floats] = {}
    for tag, (name, factor, offset) in reads.items():
        if name in truth:
            errors = ((readings[tag] - offset) / factor - truth[name]).iloc[first:].dropna()
            raw[name] = np.concatenate([raw.get(name, []), errors])
    targets = truth[list(dict.fromkeys(scored))].astype(float)
    targets.iloc[:first] = np.nan
    moving = [compiled.names[i] for i in [*compiled.jumps, *compiled.drift]]
    followed = [
        n for n in dict.fromkeys([*scored, *moving]) if n in truth and n in compiled.unknowns
    ]
    steps = [step for n in followed for step in steps_in(truth[n], raw.get(n)) if step.row >= first]
    return Trial(given, targets, raw, steps=steps)


def held_out_trial(
    compiled: Compiled,
    frame: pd.DataFrame,
    seed: int,
    names: Iterable[str] | None,
    skip: int | None,
) -> Trial:
    """Scored against readings that the estimator is not given.

    The seeds 0 to 4 hold out each reading once. The yardstick is the last reading that was given.
    """
    first, reads = first_scored(len(frame), skip), _reads(compiled)
    readings = _readings(compiled, frame)
    if wanted := _chosen(compiled, names, {**compiled.reported, **reads}):
        reads = {tag: read for tag, read in reads.items() if tag in wanted or read[0] in wanted}
        if unread := set(wanted) - set(reads) - {name for name, *_ in reads.values()}:
            raise DataError(
                f"No meter reads {listing(sorted(unread))}, and on real data only readings can be "
                "scored. Name metered quantities, or give a simulation."
            )
    random = np.random.default_rng(seed // FOLDS)
    hidden = np.zeros(readings.shape, dtype=bool)
    for column, tag in enumerate(readings):
        rows = np.flatnonzero(readings[tag].notna())[1:]
        hidden[random.permutation(rows[rows >= first])[seed % FOLDS :: FOLDS], column] = True
    kept, targets = readings.mask(hidden), readings.where(hidden)
    reads = {tag: read for tag, read in reads.items() if targets[tag].count()}
    if not reads:
        raise DataError("The data hold too few readings for some to be held out. Give more rows.")
    raw = {tag: (kept[tag].ffill() - targets[tag]).dropna().to_numpy() for tag in reads}
    given = frame.copy()
    for tag in readings.columns.intersection(frame.columns):
        given[tag] = kept[tag]
    return Trial(given, targets[list(reads)], raw, reads)


def first_scored(rows: int, skip: int | None) -> int:
    """The first samples only show how an estimator starts."""
    first = min(10, rows // 4) if skip is None else skip
    if rows - first < FOLDS:
        raise DataError(
            f"Too few rows to compare horizons on: {rows}, less {first} skipped at the start. "
            f"Give a history with at least {FOLDS} rows to score."
        )
    return first


def _chosen(compiled: Compiled, names: Iterable[str] | None, known: dict[str, Any]) -> list[str]:
    return resolve_all(names or (), known, "The study is to score", compiled.naming)


def _reads(compiled: Compiled) -> dict[str, tuple[str, float, float]]:
    sensors, names = compiled.sensors, {i: name for name, i in compiled.reported.items()}
    return {
        tag: (names[int(sensors.target[i])], float(sensors.factor[i]), float(sensors.offset[i]))
        for i, tag in enumerate(sensors.tags)
    }


def _readings(compiled: Compiled, frame: pd.DataFrame) -> pd.DataFrame:
    """By tag, checked as an estimator would check them."""
    tags = compiled.sensors.tags
    return pd.DataFrame(compiled.columns.rows(frame)[:, : len(tags)], frame.index, tags)
