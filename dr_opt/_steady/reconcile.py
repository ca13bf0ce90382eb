"""Reconciles one set of readings."""

import time
from collections.abc import Sequence
from functools import partial
from typing import get_args

import numpy as np

from dr_opt._base.choices import Loss, Route
from dr_opt._base.errors import DataError, ModelError, check_choice
from dr_opt._base.types import Bools, Floats
from dr_opt._inference import steady_robust
from dr_opt._inference.steady_analysis import Analysis
from dr_opt._model.compiled import Compiled
from dr_opt._model.readings import Readings
from dr_opt._model.samples import Sample, read_sample
from dr_opt._model.screening import Screened
from dr_opt._problem.steady import ModelNumbers, SteadyProblem
from dr_opt._pyomo.plant import Plant, compiled_form
from dr_opt._solve.steady.rows import solve_rows
from dr_opt._steady.censored import with_limits
from dr_opt._steady.result import Result


def reconcile(
    plant: Plant, readings: Readings, *, method: Route = "auto", loss: Loss = "squares"
) -> Result:
    """Find the values nearest to the readings that satisfy the plant's balances.

    Args:
        plant: A steady-state plant.
        readings: Numbers by tag, and the inputs. NaN, None or an absent tag means not read;
            text such as "<0.01" is a limit on what was read. A list holds replicates, and
            "TAG sigma" gives a reading a sigma of its own.
        method: "auto", "ipopt" or "pyomo": three routes to the same answer.
        loss: "squares", or a robust loss that discounts outlying readings: "huber" or "biweight".

    Returns:
        The values with their sigmas, and the test of whether the readings fit the balances.

    Raises:
        ModelError: The plant is dynamic.
        DataError: A tag is not the plant's, or a reading or an option cannot be used.
        SolveError: The balances and bounds cannot all be met, or the solver did not converge.

    Examples:
        >>> from dr_opt_models import cooling_water
        >>> plant = cooling_water.plant()
        >>> result = dr.reconcile(plant, {"F1": 101.9, "F2": 64.5, "F3": 36.2})
        >>> result.variables.loc[["F1", "F6"], ["value", "sigma", "kind"]].round(2)
               value  sigma        kind
        name
        F1    101.21   0.53   redundant
        F6    101.21   0.53  observable
    """
    compiled, screened = steady_form(plant, method, loss), Screened()
    sample, sensors = read_sample(compiled.columns, readings, screened), compiled.sensors
    if sensors.timed and len(
        counters := np.flatnonzero(sensors.total & _is_read(compiled, sample))
    ):
        raise sensors.uncounted(counters)
    return reconcile_sample(plant, sample, screened, method, loss)


def _is_read(compiled: Compiled, sample: list[float]) -> Bools:
    return np.asarray(~np.isnan(sample[: compiled.columns.split]))


def reconcile_sample(
    plant: Plant, sample: list[float], screened: Screened, method: str, loss: str
) -> Result:
    """One sample as `read_sample` gives it, with each counter as a rate."""
    began, compiled = time.perf_counter(), compiled_form(plant)
    row = _row(compiled, sample)
    solve = partial(analyse_row, compiled, method, loss)
    if screened.limits:
        row, analysis = with_limits(compiled, row, screened.by_row()[0], solve)
    else:
        analysis = solve(row)
    notes = screened.notes(compiled.sensors.tags)
    return Result(plant, analysis, row[0], time.perf_counter() - began, notes)


def _row(compiled: Compiled, sample: list[float]) -> Floats:
    """A sample as one row (1, columns), followed by its sigmas if they are not the meters' own."""
    if not isinstance(sample, Sample):
        return np.array([sample])
    sensors, read = compiled.sensors, np.array(sample[: compiled.columns.split])
    sigma = sample.sigma(read)
    return np.array([[*sample, *np.where(sigma == sensors.sigma(read), np.nan, sigma)]])


def reconcile_row(
    plant: Plant, row: Floats, method: str, loss: str = "squares", aside: Sequence[int] = ()
) -> Result:
    """One row (1, columns). The readings of the meters `aside` are shown, but not used."""
    began = time.perf_counter()
    kept = row.copy()
    kept[0, list(aside)] = np.nan
    analysis = analyse_row(compiled_form(plant), method, loss, kept)
    return Result(plant, analysis, row[0], time.perf_counter() - began)


def analyse_row(compiled: Compiled, method: str, loss: str, row: Floats) -> Analysis:
    """Solve and analyse one row (1, columns), or raise the reason why it cannot be."""
    found, failed = analyse(checked_problem(compiled, row), method, loss)
    if failed:
        raise failed[0]
    return found[0][1]


def analyse(problem: SteadyProblem, method: str, loss: str) -> steady_robust.Analysed:
    """Solve and analyse every row. Linear least squares needs no other starts and no weights."""
    if loss != "squares" or problem.random is not None or not problem.compiled.equations.linear:
        return steady_robust.analyse(problem, method, loss)
    solved, failed = solve_rows(problem, method)
    return [(one.rows, Analysis(problem.take(one.rows), one)) for one in solved], failed


def checked_problem(compiled: Compiled, row: Floats) -> SteadyProblem:
    """The problem of one row (1, columns), with the model's present numbers."""
    if error := unusable(compiled, row[0]):
        raise error
    return SteadyProblem.of(compiled, ModelNumbers.of(compiled), row)


def steady_form(plant: Plant, method: str, loss: str) -> Compiled:
    """The plant's translation, once the arguments of a steady-state job are checked."""
    check_choice("method", method, get_args(Route))
    check_choice("loss", loss, get_args(Loss))
    compiled = compiled_form(plant)
    if compiled.dynamic:
        raise ModelError(
            "This plant is dynamic, so its readings are reconciled over time. "
            "Use dr.MovingHorizon(plant).run(frame)."
        )
    return compiled


def unusable(compiled: Compiled, row: Floats) -> DataError | None:
    """Why one row cannot be reconciled, if it cannot."""
    if (running := compiled.columns.running) and running.stopped(row[None])[0]:
        return running.error()
    _, inputs, sigma = compiled.columns.parts(row)
    if np.isnan(inputs).any():
        return compiled.columns.missing_inputs(inputs, "in these readings")
    if (sigma == 0).any():
        return compiled.sensors.zero_sigma(sigma)
    return None
