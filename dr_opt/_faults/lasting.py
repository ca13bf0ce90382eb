"""Settles the lasting faults of a history, its noise and its linearisation against each other."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dr_opt._base.types import Bools, Floats
from dr_opt._faults.candidates import CONSTANT, LEAK, Candidates
from dr_opt._faults.changes import change_tables
from dr_opt._faults.inflation import residual_inflation, rough_inflation, spikes, swings
from dr_opt._faults.onsets import Onsets
from dr_opt._faults.plausibility import lasting_objection
from dr_opt._faults.rows import Batch, row_scores, with_persistence
from dr_opt._faults.shapes import GAIN, Change, Shapes

_ROUNDS = 4
"""The most times that the faults and the noise, or the estimates, are found from each other."""


@dataclass(frozen=True)
class Found:
    """The outcome of one search, for one linearisation of the rows."""

    onsets: Onsets
    changes: list[Change]
    complete: bool
    inflation: Floats
    pooled: Bools
    z: Floats


class Explanation(NamedTuple):
    """The faults that a search settles on, and those of them that are not credible."""

    found: Found
    batches: list[Batch]
    faults: pd.DataFrame
    changes: pd.DataFrame
    first: dict[int, int]
    withdrawn: list[str]
    reason: str


def explanation(
    candidates: Candidates,
    linearised: Callable[[Floats], list[Batch]],
    rows: Floats,
    times: Floats,
    index: "pd.Index[Any]",
    alpha: float,
    barred: list[int],
) -> Explanation:
    """Search, and search again with the rows linearised without the faults, until they settle."""
    sizes = np.zeros((len(rows), len(candidates.labels)))
    for _ in range(_ROUNDS):
        batches = linearised(sizes)
        found = _search(candidates, batches, rows, times, alpha, barred, bool(sizes.any()))
        before, sizes, information = sizes, np.zeros_like(sizes), found.onsets.rows.information
        for one, course in found.onsets.courses(found.changes).items():
            sizes[:, one] = course
        if not _moves_the_evidence(candidates, found.changes, (sizes - before) ** 2 * information):
            break
    faults, changes, first = change_tables(
        candidates, found.onsets, found.changes, found.inflation, index
    )
    sigmas = faults["sigma"].reindex(candidates.labels, fill_value=0.0).to_numpy(dtype=float)
    withdrawn, reason = lasting_objection(candidates, batches, rows, information, sizes, sigmas)
    return Explanation(found, batches, faults, changes, first, withdrawn, reason)


def _search(
    candidates: Candidates,
    batches: list[Batch],
    rows: Floats,
    times: Floats,
    alpha: float,
    barred: list[int],
    corrected: bool,
) -> Found:
    """Estimate the changes, and the noise from what they leave, in turn until they agree."""
    pooled = np.isin(np.arange(len(rows)), np.concatenate([places for places, _ in batches]))
    scores, load = row_scores(candidates, batches, pooled, corrected)
    z = _standardised(scores.score, scores.information)
    pooled = pooled & ~spikes(z)
    if candidates.compiled.sensors.persistence.any():
        batches = with_persistence(candidates, batches, rows, times)
    scores, load = row_scores(candidates, batches, pooled, corrected)
    onsets = Onsets(scores, Shapes(times, load), alpha, barred)
    hurdle = np.full(z.shape[1], rough_inflation(_standardised(scores.score, scores.information)))

    def searched(hurdle: Floats) -> tuple[Found, Floats]:
        changes, complete = onsets.find(hurdle)
        lasting = {one: u for one, u in onsets.courses(changes).items() if not swings(u)}
        residual = _standardised(onsets.residual(lasting), scores.information)
        fitted = sum(change.candidate in lasting for change in changes)
        inflation, hurdle = residual_inflation(residual, fitted, onsets.critical, alpha)
        return Found(onsets, changes, complete, inflation, pooled, z), hurdle

    seen: list[list[Change]] = []
    for _ in range(_ROUNDS):
        before, (found, hurdle) = hurdle, searched(hurdle)
        if not seen and found.changes and (before > 1).all() and (hurdle > 1).any():
            # What a rough shape leaves over looks like slow noise. Real slow noise stays after a
            # few more changes; if none stays, the noise is as declared.
            finer, left = searched(np.ones_like(hurdle))
            if (left == 1).all():
                return finer
        if found.changes in seen or (hurdle == before).all():
            break
        seen.append(found.changes)
    return found


def _standardised(score: Floats, information: Floats) -> Floats:
    return np.asarray(score / np.sqrt(np.where(information > 0, information, np.nan)))


def _moves_the_evidence(candidates: Candidates, changes: list[Change], moved: Floats) -> bool:
    """Return whether the Jacobian, the sigmas or a load depend on estimates that these faults
    spoil by more than noise. `moved` is the squared z of what was not yet corrected."""
    compiled = candidates.compiled
    fixed = compiled.equations.linear and not compiled.sensors.share.any()
    return any(
        (not fixed or shape == GAIN or candidates.kind(one) == CONSTANT)
        and candidates.kind(one) != LEAK
        and moved[row:, one].mean() > 1
        for row, one, shape in changes
    )
