"""Reconciles one set of readings."""

import time

import numpy as np

from dr_opt._base.errors import DataError, ModelError, check_choice
from dr_opt._base.types import Floats
from dr_opt._plant.compiled import Compiled
from dr_opt._plant.plant import Plant, compiled_form
from dr_opt._plant.readings import Readings
from dr_opt._solve.analysis import Analysis
from dr_opt._solve.ipopt import METHODS
from dr_opt._solve.steady import solve_rows
from dr_opt._solve.steady_problem import ModelNumbers, SteadyProblem
from dr_opt._steady.result import Result


def reconcile(
    plant: Plant, readings: Readings, *, method: str = "auto", loss: str = "squares"
) -> Result:
    """The values nearest to the readings that satisfy the plant's balances.

    Args:
        plant: A steady-state plant.
        readings: Numbers by tag, and the inputs. NaN, None or an absent tag means not read.
        method: "auto", "ipopt" or "pyomo": three routes to the same answer.
        loss: "squares".
    """
    began = time.perf_counter()
    compiled = steady_form(plant, method, loss)
    row = np.array([compiled.columns.row(readings)])
    if error := unusable(compiled, row[0]):
        raise error
    problem = SteadyProblem.of(compiled, ModelNumbers.of(compiled), row)
    solved, failed = solve_rows(problem, method)
    if failed:
        raise failed[0]
    return Result(plant, Analysis(problem, solved[0]), time.perf_counter() - began)


def steady_form(plant: Plant, method: str, loss: str) -> Compiled:
    """The plant's translation, once the arguments of a steady-state job are checked."""
    check_choice("method", method, METHODS)
    check_choice("loss", loss, ("squares",))
    compiled = compiled_form(plant)
    if compiled.dynamic:
        raise ModelError(
            "This plant is dynamic, so its readings are reconciled over time. "
            "Use dr.MovingHorizon(plant).run(frame)."
        )
    return compiled


def unusable(compiled: Compiled, row: Floats) -> DataError | None:
    """Why one row cannot be reconciled, if it cannot."""
    readings, inputs = np.split(row, [compiled.columns.split])
    if np.isnan(inputs).any():
        return compiled.columns.missing_inputs(inputs, "in these readings")
    sigma = compiled.sensors.sigma(readings)
    if (sigma == 0).any():
        return compiled.sensors.zero_sigma(sigma)
    return None
