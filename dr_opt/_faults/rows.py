"""The evidence in every row of a history."""

from dataclasses import replace
from functools import partial

import numpy as np

from dr_opt._base.errors import DataError
from dr_opt._base.parallel import Progress, parallel_map
from dr_opt._base.types import Floats, Ints
from dr_opt._faults.evidence import NO_LEAKS, Evidence
from dr_opt._problem.steady import ModelNumbers, SteadyProblem
from dr_opt._pyomo.plant import Plant, compiled_form
from dr_opt._solve.steady.optima import solve_globally
from dr_opt._solve.steady.relinearise import project_linear
from dr_opt._solve.steady.rows import starting_points
from dr_opt._steady.batches import batches, same_gaps, usable_rows

Batch = tuple[Ints, Evidence]


def row_evidence(
    plant: Plant,
    rows: Floats,
    leaks: Ints = NO_LEAKS,
    jobs: int = 1,
    progress: Progress | None = None,
) -> list[Batch]:
    """For batches of the rows that can be reconciled: their places, and their evidence."""
    compiled = compiled_form(plant)
    tasks, model, found = batches(compiled, rows), ModelNumbers.of(compiled), []
    points = parallel_map(partial(_points, plant), [rows[task] for task in tasks], jobs, progress)
    for task, x in zip(tasks, points, strict=True):
        solved = np.flatnonzero(~np.isnan(x).any(axis=1))
        for group in (solved[places] for places in same_gaps(rows[task[solved]])):
            problem = _fair(SteadyProblem.of(compiled, model, rows[task[group]]), x[group])
            found.append((task[group], Evidence(problem, x[group], leaks)))
    if not found:
        raise DataError("No row could be reconciled. Run reconcile_history to see the reasons.")
    return found


def _points(plant: Plant, rows: Floats) -> Floats:
    """The unknowns of each row, at which to linearise; NaN where there is no solution."""
    compiled = compiled_form(plant)
    model, usable = ModelNumbers.of(compiled), np.flatnonzero(usable_rows(compiled, rows))
    x = np.full((len(rows), len(compiled.unknowns)), np.nan)
    for group in (usable[places] for places in same_gaps(rows[usable])):
        problem = SteadyProblem.of(compiled, model, rows[group])
        if compiled.equations.linear:
            point = project_linear(problem, next(starting_points(problem)))
            x[group[point.closed]] = point.x[point.closed]
        else:
            for one in solve_globally(problem, "auto")[0]:
                x[group[one.rows]] = one.point.x[one.picks]
    return x


def _fair(problem: SteadyProblem, x: Floats) -> SteadyProblem:
    """Take percentages of the reconciled values. Taken of the readings they favour the low ones,
    and over many rows that would look like a bias."""
    sensors, used, sigma = problem.compiled.sensors, problem.used, problem.sigma.copy()
    fair = sensors.sigma(x[:, sensors.read])[:, used]
    sigma[:, : len(used)] = np.clip(fair, sigma[:, : len(used)] / 2, sigma[:, : len(used)] * 2)
    return replace(problem, sigma=sigma)
