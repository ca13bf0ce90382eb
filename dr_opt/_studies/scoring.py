"""From the errors of each run to the tables of a horizon study."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.types import Bools, Floats
from dr_opt._studies.trials import Trial

_LEAST_RATIO = 1e-3
"""So that one name known all but exactly does not outweigh the others."""


@dataclass(frozen=True)
class Run:
    """What one estimator made of one trial. `seconds` is of the steps with a full window."""

    errors: Floats
    solved: Bools
    seconds: Floats
    lag: float
    smoothed: Floats | None


Runs = Mapping[str, Sequence[Run]]
"""By estimator, one run for each trial."""


def run_table(trials: Sequence[Trial], runs: Runs) -> pd.DataFrame:
    """By estimator, seed and name: `rms`, `raw`, `cut`, `std_cut`, and perhaps `smoothed_cut`."""
    rows: dict[tuple[str, int, str], dict[str, float]] = {}
    for label, some in runs.items():
        for seed, (trial, run) in enumerate(zip(trials, some, strict=True)):
            for column, name in enumerate(map(str, trial.targets)):
                errors, raw = run.errors[:, column], trial.raw.get(name, np.zeros(0))
                row = rows[label, seed, name] = {"rms": _rms(errors), "raw": _rms(raw)}
                row |= {"cut": _cut(_rms, errors, raw), "std_cut": _cut(_std, errors, raw)}
                if run.smoothed is not None:
                    row["smoothed_cut"] = _cut(_rms, run.smoothed[:, column], raw)
    index = pd.MultiIndex.from_tuples(list(rows), names=["estimator", "seed", "name"])
    return _in_order(pd.DataFrame(list(rows.values()), index))


def error_table(table: pd.DataFrame) -> pd.DataFrame:
    """The means over the seeds, and the standard deviation of the cut among them."""
    groups = table.groupby(level=["estimator", "name"], sort=False)
    errors = groups.mean()
    errors.insert(3, "cut_sd", groups["cut"].std())
    return _in_order(errors)


def score_table(trials: Sequence[Trial], runs: Runs, table: pd.DataFrame) -> pd.DataFrame:
    """By estimator: accuracy over all names, lag, time and failures, with their spreads."""
    # A name that no estimator determines, or a sample at which none does, counts against none.
    table = table[table["rms"].groupby(level=["seed", "name"]).transform("count") > 0]
    metered = table[table["raw"] > 0]
    typical = table["rms"].groupby(level="name").transform("median")
    relative = _by_seed(table["rms"] / table["raw"].where(table["raw"] > 0, typical + 1e-300))
    cuts = 100 * (1 - _by_seed(metered["rms"] / metered["raw"]))
    wanted = [
        np.any([np.isfinite(some[seed].errors) for some in runs.values()], axis=0)
        for seed in range(len(trials))
    ]
    rows = {}
    for label, some in runs.items():
        row = rows[label] = _spread("cut", cuts.get(label, []))
        row["excess"] = _spread("error", relative.get(label, []))["error"]
        row |= _spread("lag", [run.lag for run in some if not math.isnan(run.lag)])
        row |= _spread("median_ms", [1e3 * np.median(run.seconds) for run in some])
        row |= _spread("p95_ms", [1e3 * np.quantile(run.seconds, 0.95) for run in some])
        row["failed"] = 100 * float(np.mean(list(map(_failed, some, wanted))))
    scores = pd.DataFrame.from_dict(rows, orient="index").rename_axis("estimator")
    scores["excess"] = 100 * (scores["excess"] / scores["excess"].min() - 1)
    if "smoothed_cut" in table:
        smoothed = 100 * (1 - _by_seed(1 - metered["smoothed_cut"] / 100))
        scores["smoothed_cut"] = smoothed.groupby(level="estimator").mean()
    return scores


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    """With its labels ranked as they appear, or else pandas warns of an unsorted index."""
    index = table.index
    codes, levels = zip(
        *(pd.factorize(index.get_level_values(n)) for n in range(index.nlevels)), strict=True
    )
    return table.set_axis(pd.MultiIndex(levels, codes, names=index.names))


def _by_seed(ratios: "pd.Series[float]") -> "pd.Series[float]":
    """The geometric mean over the names, in which each counts alike; NaN if one is missing."""
    logs = ratios.clip(lower=_LEAST_RATIO).map(math.log).astype(float)
    groups = logs.groupby(level=["estimator", "seed"])
    return groups.mean().where(groups.count() == groups.size()).map(math.exp).astype(float)


def _spread(name: str, values: Any) -> dict[str, float]:
    numbers = np.asarray(values, dtype=float)
    spread = numbers.std(ddof=1) if len(numbers) > 1 and np.isfinite(numbers).all() else math.nan
    mean = {name: float(numbers.mean()) if len(numbers) else math.nan}
    return mean | {f"{name.removesuffix('_ms')}_sd": float(spread)}


def _failed(run: Run, wanted: Bools) -> float:
    """The share of the scored samples without a converged estimate of every scored name."""
    failed = ~run.solved | (wanted & ~np.isfinite(run.errors)).any(axis=1)
    scored = wanted.any(axis=1)
    return float(failed[scored].mean()) if scored.any() else 1.0


def _rms(errors: Floats) -> float:
    known = errors[np.isfinite(errors)]
    return math.hypot(*known.tolist()) / math.sqrt(len(known)) if len(known) else math.nan


def _std(errors: Floats) -> float:
    known = errors[np.isfinite(errors)]
    return _rms(known - known.mean()) if len(known) > 1 else math.nan


def _cut(size: Callable[[Floats], float], errors: Floats, raw: Floats) -> float:
    return 100 * (1 - size(errors) / size(raw)) if size(raw) > 0 else math.nan
