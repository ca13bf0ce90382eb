"""Pools the rows of a history to find small lasting faults, and when they began."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError
from dr_opt._base.parallel import Progress
from dr_opt._base.types import Floats
from dr_opt._faults.candidates import Candidates, prepare
from dr_opt._faults.evidence import Evidence
from dr_opt._faults.history_diagnosis import HistoryDiagnosis
from dr_opt._faults.levels import check_chance, critical_z
from dr_opt._faults.onsets import ONSET_RANGE, Onsets, Step, inflation, spikes
from dr_opt._faults.rows import Batch, row_evidence
from dr_opt._pyomo.plant import Plant
from dr_opt._results.history import History
from dr_opt._steady.history import history_of_rows
from dr_opt._steady.reconcile import steady_form

_COLUMNS = ["kind", "size", "sigma", "alternatives", "onset", "earliest", "latest"]


def diagnose_history(
    plant: Plant,
    frame: pd.DataFrame,
    *,
    leaks: Iterable[str] = (),
    alpha: float = 0.05,
    jobs: int = 1,
    progress: Progress | None = None,
) -> HistoryDiagnosis:
    """The biases and leaks that last, even if far too small to show in one row, and their onsets.

    Args:
        plant: A steady-state plant. Its operating point may differ from row to row.
        frame: The history, in the order of time.
        leaks: The names of the balances that may leak, or "all".
        alpha: The chance of accusing something when nothing is wrong.
        jobs: The number of processes; -1 for one a core.
        progress: Called with the number of batches done and their total.
    """
    check_chance("alpha", alpha)
    compiled = steady_form(plant, "auto", "squares")
    plant, rows, candidates = prepare(plant, compiled.columns.rows(frame), leaks)
    if frame.index.dtype.kind in "Mmf" and not frame.index.is_monotonic_increasing:
        raise DataError("The rows are not in the order of time. Sort them with frame.sort_index().")
    batches = row_evidence(plant, rows, candidates.leaks, jobs, progress)
    gather = partial(_gather, candidates, batches, len(rows))
    score, information = gather(lambda one: one.score), gather(lambda one: one.information)
    z = score / np.sqrt(np.where(information > 0, information, np.nan))
    pooled = np.isin(np.arange(len(rows)), np.concatenate([places for places, _ in batches]))
    pooled &= ~spikes(z)
    factor = inflation(z[pooled])
    weight = pooled[:, None] / factor

    def column(candidate: int) -> Floats:
        return weight * gather(partial(_column, candidates, candidate))

    onsets = Onsets(weight * score, weight * information, column)
    steps, explained = onsets.find(alpha)
    changes, first_rows = _changes(candidates, onsets, steps, frame.index, alpha)
    read = np.append(~np.isnan(rows[:, : len(plant.meters)]).all(axis=0), candidates.leaks >= 0)
    blind = np.flatnonzero(read & ~information.any(axis=0))
    return HistoryDiagnosis(
        faults=_totals(changes, onsets.fit(steps).covariance),
        changes=changes,
        explained=explained,
        inflation=factor,
        left_out=frame.index[~pooled],
        untestable=[
            candidates.labels[i] for i in blind if candidates.labels[i] not in compiled.biases
        ],
        z=pd.DataFrame(z, frame.index, candidates.labels),
        _reconcile=partial(_reconciled, plant, candidates, rows, first_rows, frame.index, jobs),
    )


def _gather(
    candidates: Candidates, batches: list[Batch], count: int, what: Callable[[Evidence], Floats]
) -> Floats:
    array = np.zeros((count, len(candidates.labels)))
    for places, evidence in batches:
        array[places] = candidates.spread(evidence, what(evidence))
    return array


def _column(candidates: Candidates, candidate: int, evidence: Evidence) -> Floats:
    place = candidates.places(evidence)[[candidate]]
    return evidence.columns(place)[0] if place[0] >= 0 else np.zeros((1, evidence.count))


def _changes(
    candidates: Candidates, onsets: Onsets, steps: list[Step], index: "pd.Index[Any]", alpha: float
) -> tuple[pd.DataFrame, dict[int, int]]:
    """The table of steps, and the earliest row that each faulty candidate may affect."""
    fitted, labels = onsets.fit(steps), candidates.labels
    records, first_rows = [], dict[int, int]()
    leeway = critical_z(alpha, 1) ** 2
    mimics = {one: onsets.mimics(steps, fitted.sizes, one, leeway) for _, one in steps}
    for (row, one), size, variance in zip(
        steps, fitted.sizes, fitted.covariance.diagonal(), strict=True
    ):
        gain = onsets.fit([step for step in steps if step != (row, one)]).gain
        span = np.flatnonzero(gain[:, one] >= gain[:, one].max() - ONSET_RANGE)
        close = np.flatnonzero(gain.max(axis=0) > gain[row, one] - leeway)
        rivals = sorted({*close.tolist(), *mimics[one]})
        rows = row, min(span[0], row), max(span[-1], row)
        first_rows[one] = min(first_rows.get(one, row), rows[1])
        names = [labels[other] for other in rivals if other != one]
        records.append((candidates.kind(one), size, variance**0.5, names, *index[list(rows)]))
    named = pd.Index([labels[one] for _, one in steps], name="name", dtype=str)
    return pd.DataFrame(records, named, _COLUMNS), first_rows


def _totals(changes: pd.DataFrame, covariance: Floats) -> pd.DataFrame:
    """Each fault's first step, with the size to which all its steps add up."""
    faults = changes[~changes.index.duplicated()].copy()
    own = (faults.index.to_numpy()[:, None] == changes.index.to_numpy()).astype(float)
    faults["size"] = own @ changes["size"].to_numpy(dtype=float)
    faults["sigma"] = np.sqrt((own @ covariance * own).sum(axis=1))
    return faults.iloc[np.argsort(-np.abs(faults["size"] / faults["sigma"]))]


def _reconciled(
    plant: Plant,
    candidates: Candidates,
    rows: Floats,
    first: dict[int, int],
    index: "pd.Index[Any]",
    jobs: int,
) -> History:
    freed, kept = candidates.without(plant, rows, first)
    tags, aside = plant.tags, np.full(len(rows), "", dtype=object)
    for one, row in sorted(first.items(), key=lambda item: item[1]):
        if one < len(tags):
            kept[row:, one] = np.nan
            aside[row:] = ", ".join(filter(None, [aside[row], tags[one]]))
    history = history_of_rows(freed, kept, index, jobs=jobs)
    readings = pd.DataFrame(rows[:, : len(tags)], index, tags)
    return replace(history, readings=readings, steps=history.steps.assign(discounted=aside))
