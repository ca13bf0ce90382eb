"""Pools the rows of a history to find small lasting faults, and when they began."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError
from dr_opt._base.parallel import Progress
from dr_opt._base.types import Floats, Name
from dr_opt._faults.candidates import Candidates, prepare
from dr_opt._faults.chained import diagnose_periods
from dr_opt._faults.history_diagnosis import HistoryDiagnosis
from dr_opt._faults.lasting import explanation
from dr_opt._faults.levels import check_chance
from dr_opt._faults.model_errors import misfitting
from dr_opt._faults.rows import row_evidence
from dr_opt._model.samples import steady_rows
from dr_opt._model.screening import Screened
from dr_opt._pyomo.plant import Plant
from dr_opt._results.history import History
from dr_opt._steady.history import history_of_rows
from dr_opt._steady.reconcile import steady_form
from dr_opt._steady.site.stocks import tied_site


def diagnose_history(
    plant: Plant,
    frame: pd.DataFrame,
    *,
    leaks: Iterable[Name] = (),
    doubtful: Iterable[Name] = (),
    alpha: float = 0.05,
    jobs: int = 1,
    progress: Progress | None = None,
) -> HistoryDiagnosis:
    """Find the faults that last, even if far too small to show in one row, and their onsets.

    Meters, leaks, priors and doubtful constants compete. A fault is a step, a ramp or, in a meter,
    an error of gain. The periods of a site's workbook share their stock readings, which count once.

    Args:
        plant: A steady-state plant. Its operating point may differ from row to row.
        frame: The history, in the order of time.
        leaks: The names of the balances that may leak, or "all".
        doubtful: The names of fixed variables or mutable Params whose values may be wrong.
        alpha: The chance of accusing something when nothing is wrong.
        jobs: The number of processes; -1 for one a core.
        progress: Called with the number of batches done and their total.

    Returns:
        The faults with their sizes, shapes and onsets, and the history reconciled without them.

    Raises:
        ModelError: If the plant is dynamic, or `leaks` or `doubtful` names what it does not have.
        DataError: If the rows are out of order, or none can be reconciled.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> frame = dr.simulate(plant, range(60), inputs={"F2": 64, "F3": 36}).readings
        >>> frame.loc[30:, "F2"] += 2
        >>> dr.diagnose_history(plant, frame).faults[["size", "shape", "onset"]].round(1)
              size shape  onset
        name
        F2     1.8  step     28
    """
    check_chance("alpha", alpha)
    compiled = steady_form(plant, "auto", "squares")
    if site := tied_site(plant):
        screened = Screened()
        rows = steady_rows(compiled, frame, screened)
        screened.warn(compiled.sensors.tags)
        return diagnose_periods(plant, site, rows, frame.index, _times, leaks, doubtful, alpha)
    plant, rows, candidates = prepare(plant, compiled.columns.rows(frame), leaks, doubtful)
    index, labels, times = frame.index, candidates.labels, _times(candidates, frame.index)
    linearised = partial(row_evidence, plant, rows, candidates, jobs=jobs, progress=progress)
    explain = partial(explanation, candidates, linearised, rows, times, index, alpha)
    best = explain([])
    if best.withdrawn and len(labels) > candidates.meters:
        # The search knows no limits, and may have preferred a meter to its double in the model.
        other = explain([i for i in range(candidates.meters) if labels[i] in best.withdrawn])
        if (
            other.found.complete
            and not other.withdrawn
            and 0 < len(other.faults) <= len(best.faults)
        ):
            best = other
    found, batches, faults, changes, first, withdrawn, reason = best
    first = {one: row for one, row in first.items() if labels[one] not in withdrawn}
    explained = found.complete and not withdrawn
    blind = np.asarray(~found.onsets.rows.information.any(axis=0))
    blind[: candidates.meters] &= ~np.isnan(rows[:, : candidates.meters]).all(axis=0)
    widened = found.inflation > max(1.0, found.inflation.max(initial=1.0) / 2)
    return HistoryDiagnosis(
        faults=faults.drop(withdrawn),
        changes=changes.drop(withdrawn),
        explained=explained,
        inflation=float(found.inflation.max(initial=1.0)),
        left_out=index[~found.pooled],
        untestable=[labels[i] for i in np.flatnonzero(blind) if labels[i] not in compiled.biases],
        z=pd.DataFrame(found.z, index, labels),
        _reconcile=partial(_reconciled, plant, candidates, rows, first, index, jobs),
        misfits=[] if explained else misfitting([one for _, one in batches], alpha),
        _objection=reason,
        _widened=[labels[i] for i in np.argsort(-found.inflation, kind="stable") if widened[i]],
    )


def _times(candidates: Candidates, index: "pd.Index[Any]") -> Floats:
    """Return the time of each row: in the model's unit if errors persist, and else in any."""
    if index.dtype.kind in "Mmf" and not index.is_monotonic_increasing:
        raise DataError("The rows are not in the order of time. Sort them with frame.sort_index().")
    if candidates.compiled.sensors.persistence.any():
        return candidates.compiled.timebase().increasing(index)
    if index.dtype.kind in "Mm":
        return np.asarray((index - index[0]).total_seconds(), dtype=float)
    if index.dtype.kind in "fiu" and index.is_monotonic_increasing:
        return index.to_numpy(dtype=float)
    return np.arange(len(index), dtype=float)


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
