"""Reconciles each row of a frame on its own."""

import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.choices import Loss, Route
from dr_opt._base.errors import DataError, SolveError, listing
from dr_opt._base.limits import Limit
from dr_opt._base.parallel import Progress, parallel_map
from dr_opt._base.statistics import chi_square_tail
from dr_opt._base.types import Floats, Ints
from dr_opt._inference.steady_analysis import Analysis
from dr_opt._linalg.projection import DENSE_LIMIT
from dr_opt._model.compiled import Compiled
from dr_opt._model.operating import STOPPED, Stopped
from dr_opt._model.samples import steady_rows
from dr_opt._model.screening import Screened
from dr_opt._problem.steady import ModelNumbers, SteadyProblem
from dr_opt._pyomo.plant import Plant, compiled_form
from dr_opt._results.history import OK, History
from dr_opt._steady.batches import batches, same_gaps, shares_factors, usable_rows
from dr_opt._steady.censored import with_limits
from dr_opt._steady.gaps import Filled
from dr_opt._steady.reconcile import analyse, analyse_row, steady_form, unusable
from dr_opt._steady.site.history import site_history
from dr_opt._steady.site.stocks import periods_of, tied_site

Arrays = dict[str, np.ndarray[Any, Any]]


def reconcile_history(
    plant: Plant,
    frame: pd.DataFrame,
    *,
    method: Route = "auto",
    loss: Loss = "squares",
    jobs: int = 1,
    progress: Progress | None = None,
) -> History:
    """Reconcile every row as `reconcile` would. A row that fails is marked, and the rest go on.

    A delayed reading counts in the row that it speaks of, a held one only where it is new, and a
    counter as its mean rate since its last reading. `History.readings` shows them so.

    The rows of a site's workbook are periods. They are reconciled together, and the result also has
    their `totals`.

    Args:
        plant: A steady-state plant.
        frame: A row for each time, and a column for each tag and input. NaN means not read.
        method: The solver route, as for `reconcile`.
        loss: As for `reconcile`. Under a robust one, `steps["discounted"]` lists the tags that each
            row discounted.
        jobs: The number of processes; -1 for one a core.
        progress: Called with the number of batches done and their total.

    Returns:
        The values and sigmas by row, with each row's status and test in `steps`.

    Raises:
        ModelError: The plant is dynamic.
        DataError: A column is not the plant's, or a reading or an option cannot be used.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> frame = dr.simulate(plant, range(60), inputs={"F2": 64, "F3": 36}).readings
        >>> dr.reconcile_history(plant, frame).values[["F1", "F2", "F3"]].tail(2).round(1)
                F1    F2    F3
        time
        58    99.9  63.9  36.0
        59    99.7  63.7  35.9
    """
    compiled, screened = steady_form(plant, method, loss), Screened()
    rows = steady_rows(compiled, frame, screened)
    screened.warn()
    for k, limits in screened.by_row().items():
        rows[k] = _with_limits(compiled, method, loss, rows[k], limits)
    if site := tied_site(plant):
        if loss != "squares":
            raise DataError(
                "A site's periods are reconciled together by least squares, so leave out the loss. "
                "A diagnosis (--diagnose) sets outliers aside."
            )
        periods, index, notes = periods_of(site, compiled, rows, frame.index)
        alone = history_of_rows(plant, periods.rows, index, method, loss, jobs, progress)
        history: History = site_history(site, periods, alone, notes)
    else:
        history = history_of_rows(plant, rows, frame.index, method, loss, jobs, progress)
    history.notes.extend(screened.notes(compiled.sensors.tags))
    return history


def _with_limits(
    compiled: Compiled, method: str, loss: str, row: Floats, limits: dict[int, Limit]
) -> Floats:
    """The row with the limits that bind as readings; with all, if that cannot be found out."""
    try:
        solve = partial(analyse_row, compiled, method, loss)
        return np.asarray(with_limits(compiled, row[None], limits, solve)[0][0])
    except (DataError, SolveError):
        row[list(limits)] = [limit.value for limit in limits.values()]
        return row


def history_of_rows(
    plant: Plant,
    rows: Floats,
    index: "pd.Index[Any]",
    method: Route = "auto",
    loss: Loss = "squares",
    jobs: int = 1,
    progress: Progress | None = None,
) -> History:
    """The same for rows as `Columns` gives them."""
    compiled = compiled_form(plant)
    tasks = batches(compiled, rows, quick=method == "auto")
    work = partial(_reconcile_rows, plant, method, loss)
    parts = parallel_map(work, [rows[task] for task in tasks], jobs, progress)
    found = {key: np.empty((len(rows), *one.shape[1:]), one.dtype) for key, one in parts[0].items()}
    for task, part in zip(tasks, parts, strict=True):
        for key, array in part.items():
            found[key][task] = array
    if loss == "squares":
        del found["discounted"]
    table = partial(pd.DataFrame, index=index, copy=False)
    names, tags = list(compiled.reported), compiled.sensors.tags
    return History(
        values=table(found.pop("values"), columns=names),
        sigmas=table(found.pop("sigmas"), columns=names),
        steps=table(found),
        readings=table(rows[:, : len(tags)], columns=tags),
        meters=compiled.metered_names(),
        settings={"method": method, "loss": loss},
        plant=plant,
    )


def _reconcile_rows(plant: Plant, method: str, loss: str, rows: Floats) -> Arrays:
    compiled = compiled_form(plant)
    model, shown = ModelNumbers.of(compiled), np.array(list(compiled.reported.values()), np.intp)
    found = _blank(len(rows), len(shown))
    usable = usable_rows(compiled, rows)
    for row in np.flatnonzero(~usable):
        found["message"][row] = str(why := unusable(compiled, rows[row]))
        found["status"][row] = STOPPED if isinstance(why, Stopped) else "bad data"
    groups, began = list(same_gaps(rows)), time.perf_counter()
    if (method, loss) == ("auto", "squares") and _fillable(compiled, rows):
        _record_filled(found, Filled(compiled, model, rows, groups), shown)
        found["seconds"][:] = (time.perf_counter() - began) / len(rows)
    pending = usable & (found["iterations"] == 0)
    for group in groups:
        group = group[pending[group]]
        if not len(group):
            continue
        began = time.perf_counter()
        problem = SteadyProblem.of(compiled, model, rows[group])
        solved, failed = analyse(problem, method, loss)
        for member, error in failed.items():
            found["message"][group[member]] = str(error)
        for places, analysis in solved:
            _record(found, group[places], analysis, shown)
        found["seconds"][group] = (time.perf_counter() - began) / len(group)
    return found


def _fillable(compiled: Compiled, rows: Floats) -> bool:
    if rows.shape[1] > len(compiled.columns.blank) or compiled.sensors.has_systematic:
        return False
    small = 0 < len(compiled.unknowns) <= DENSE_LIMIT and len(rows) > 1
    return small and shares_factors(compiled) and not compiled.declared.correlations


def _record_filled(found: Arrays, filled: Filled, shown: Ints) -> None:
    """The rows that one set of factors solves. Only those near a bound need an analysis."""
    clear, typical = filled.clear(), filled.typical
    found["values"], usual = filled.x.take(shown, axis=1, mode="clip"), typical.values[0, shown]
    unestimated = (shown >= filled.x.shape[1]) | np.isnan(usual)
    found["values"][:, unestimated] = usual[unestimated]
    found["sigmas"] = filled.sigmas[:, shown][filled.group]
    found["objective"], found["redundancy"] = filled.objective, filled.redundancy[filled.group]
    found["p_value"] = chi_square_tail(found["objective"], found["redundancy"])
    found["status"][:], found["route"][:], found["iterations"][:] = OK, typical.solved.route, 1
    rest = np.flatnonzero(~clear)
    for key, blank in _blank(1, len(shown)).items():
        found[key][rest] = blank
    if len(near := rest[filled.sound[rest]]):
        near, analysis = filled.confined(near)
        if len(near):
            _record(found, near, analysis, shown)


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
        "discounted": np.full(count, "", dtype=object),
    }


def _record(found: Arrays, rows: Ints, analysis: Analysis, shown: Ints) -> None:
    found["values"][rows] = analysis.values[:, shown]
    found["sigmas"][rows] = analysis.sigmas[:, shown]
    found["status"][rows] = OK
    found["route"][rows] = analysis.solved.route
    found["iterations"][rows] = analysis.solved.iterations
    for key in ("objective", "redundancy", "p_value"):
        found[key][rows] = getattr(analysis, key)
    compiled, used = analysis.problem.compiled, analysis.problem.used
    marks, messages = np.hstack([analysis.at_bound, analysis.emptied]), dict[bytes, str]()
    for row in [*np.flatnonzero(marks.any(axis=1)).tolist(), *analysis.wrong_phases]:
        key = marks[row].tobytes() + analysis.wrong_phases.get(row, "").encode()
        if key not in messages:
            messages[key] = " ".join(analysis.notes(row))
        found["message"][rows[row]] = messages[key]
    for row in np.flatnonzero(analysis.discounted.any(axis=1)).tolist():
        tags = [compiled.sensors.tags[i] for i in used[analysis.discounted[row, : len(used)]]]
        found["discounted"][rows[row]] = ", ".join(tags)
        note = f"Discounted: {listing(tags)}. {found['message'][rows[row]]}"
        found["message"][rows[row]] = note.strip()
