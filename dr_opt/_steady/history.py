"""Reconciles each row of a frame on its own."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.parallel import Progress, parallel_map
from dr_opt._base.types import Floats, Ints
from dr_opt._math.projection import DENSE_LIMIT
from dr_opt._plant.compiled import Compiled
from dr_opt._plant.plant import Plant, compiled_form
from dr_opt._results.history import OK, History
from dr_opt._solve.analysis import Analysis
from dr_opt._solve.steady import solve_rows
from dr_opt._solve.steady_problem import ModelNumbers, SteadyProblem
from dr_opt._steady.reconcile import steady_form, unusable

Arrays = dict[str, np.ndarray[Any, Any]]


def reconcile_history(
    plant: Plant,
    frame: pd.DataFrame,
    *,
    method: str = "auto",
    loss: str = "squares",
    jobs: int = 1,
    progress: Progress | None = None,
) -> History:
    """Reconcile every row as `reconcile` would. A row that fails is marked, and the rest go on.

    Args:
        jobs: The number of processes; -1 for one a core.
        progress: Called with the number of batches done and their total.
    """
    compiled = steady_form(plant, method, loss)
    rows = compiled.columns.rows(frame)
    tasks = _tasks(compiled, method, rows)
    work = partial(_reconcile_rows, plant, method)
    parts = parallel_map(work, [rows[task] for task in tasks], jobs, progress)
    order = np.argsort(np.concatenate(tasks))
    found = {key: np.concatenate([part[key] for part in parts])[order] for key in parts[0]}
    table = partial(pd.DataFrame, index=frame.index, copy=False)
    names, tags = list(compiled.reported), compiled.sensors.tags
    return History(
        values=table(found.pop("values"), columns=names),
        sigmas=table(found.pop("sigmas"), columns=names),
        steps=table(found),
        readings=table(rows[:, : len(tags)], columns=tags),
        meters=compiled.metered_names(),
        settings={"method": method, "loss": loss},
    )


def _tasks(compiled: Compiled, method: str, rows: Floats) -> list[Ints]:
    """Batches of rows, with the same gaps kept together so that they share their factors."""
    width = len(compiled.unknowns)
    shared = compiled.equations.linear and not compiled.sensors.share.any() and not compiled.inputs
    if method != "auto":
        size = 20
    elif shared:
        size = max(1, 500_000 // max(width, 1))
    else:
        size = 20 if width > DENSE_LIMIT else min(500, 2_000_000 // max(width, 1) ** 2)
    order = np.concatenate(list(_same_gaps(rows)))
    return np.array_split(order, -(-len(order) // size))


def _same_gaps(rows: Floats) -> Iterator[Ints]:
    gaps = np.packbits(np.isnan(np.column_stack([rows, rows[:, :0].sum(axis=1)])), axis=1)
    _, labels, counts = np.unique(
        gaps.view(f"V{gaps.shape[1]}").ravel(), return_inverse=True, return_counts=True
    )
    yield from np.split(np.argsort(labels, kind="stable"), np.cumsum(counts)[:-1])


def _reconcile_rows(plant: Plant, method: str, rows: Floats) -> Arrays:
    compiled = compiled_form(plant)
    model, shown = ModelNumbers.of(compiled), list(compiled.reported.values())
    found = _blank(len(rows), len(shown))
    readings, inputs = np.hsplit(rows, [compiled.columns.split])
    bad = np.isnan(inputs).any(axis=1) | (compiled.sensors.sigma(readings) == 0).any(axis=1)
    for row in np.flatnonzero(bad):
        found["status"][row], found["message"][row] = "bad data", str(unusable(compiled, rows[row]))
    for group in _same_gaps(rows):
        group = group[~bad[group]]
        if not len(group):
            continue
        began = time.perf_counter()
        problem = SteadyProblem.of(compiled, model, rows[group])
        solved, failed = solve_rows(problem, method)
        for row, error in failed.items():
            found["message"][group[row]] = str(error)
        for one in solved:
            _record(found, group[one.rows], Analysis(problem.take(one.rows), one), shown)
        found["seconds"][group] = (time.perf_counter() - began) / len(group)
    return found


def _blank(count: int, width: int) -> Arrays:
    return {
        "values": np.full((count, width), np.nan),
        "sigmas": np.full((count, width), np.nan),
        "status": np.full(count, "failed", dtype=object),
        "objective": np.full(count, np.nan),
        "redundancy": np.zeros(count, dtype=int),
        "p_value": np.full(count, np.nan),
        "seconds": np.zeros(count),
        "route": np.full(count, "", dtype=object),
        "iterations": np.zeros(count, dtype=int),
        "message": np.full(count, "", dtype=object),
    }


def _record(found: Arrays, rows: Ints, analysis: Analysis, shown: list[int]) -> None:
    found["values"][rows] = analysis.values[:, shown]
    found["sigmas"][rows] = analysis.sigmas[:, shown]
    found["status"][rows] = OK
    found["route"][rows] = analysis.solved.route
    found["iterations"][rows] = analysis.solved.iterations
    for key in ("objective", "redundancy", "p_value"):
        found[key][rows] = getattr(analysis, key)
    compiled = analysis.problem.compiled
    for row in np.flatnonzero(analysis.at_bound.any(axis=1)):
        found["message"][rows[row]] = compiled.limits_message(analysis.at_bound[row])
