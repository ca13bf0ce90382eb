"""`Plant.to_pyomo`: the problem in the user's own units, ready for their own solver."""

import numpy as np
import pandas as pd
from scipy import sparse

from dr_opt._base.errors import DataError, ModelError, listing
from dr_opt._base.types import Component, Floats
from dr_opt._linalg.whitening import diluted
from dr_opt._model.compiled import Compiled
from dr_opt._model.dynamics import Dynamics
from dr_opt._model.hold import held_forward
from dr_opt._model.readings import Readings
from dr_opt._model.starts import from_readings, model_solution, starts
from dr_opt._pyomo.export.dependence import dependent_rows
from dr_opt._pyomo.export.grid import TimeGrid
from dr_opt._pyomo.export.objective import Term, add_objective, prior_label, sensor_labels
from dr_opt._pyomo.export.steady import SteadyCopy
from dr_opt._pyomo.export.window import WindowCopy


def export(compiled: Compiled, data: "Readings | pd.DataFrame") -> Component:
    """The problem for one set of readings, or for a frame if the plant is dynamic."""
    sensors = compiled.sensors
    lasting = sensors.gain_sigma + sensors.offset_sigma + sensors.persistence > 0
    lasting[sensors.timed] = True
    if len(unstated := np.flatnonzero(lasting if compiled.dynamic else sensors.total)):
        labels = sensor_labels(compiled)
        raise ModelError(
            f"to_pyomo states only instantaneous readings with white noise, which those of "
            f"{listing(labels[i] for i in unstated)} are not. Export a plant with plain meters."
        )
    if not isinstance(data, pd.DataFrame):
        if compiled.dynamic:
            raise DataError("This plant is dynamic. Give to_pyomo a frame, with time as its index.")
        return _steady(compiled, np.array([compiled.columns.row(data)]))
    rows = compiled.columns.rows(data)
    if compiled.dynamic:
        return _window(compiled, compiled.timebase().increasing(data.index), rows)
    if len(rows) > 1:
        raise DataError(
            f"This plant is at steady state, so to_pyomo takes one set of readings, not "
            f"{len(rows)}. Give it one row, such as frame.iloc[0]."
        )
    return _steady(compiled, rows)


def _steady(compiled: Compiled, rows: Floats) -> Component:
    readings, sigma, constants = (part[0] for part in _numbers(compiled, rows))
    copy = SteadyCopy(compiled, constants)
    used = np.flatnonzero(~np.isnan(readings))
    whole = compiled.sensors.whole_sigma(readings)
    among, sigma = (
        diluted(compiled.sensors.correlation[used][:, used], (sigma / whole)[used]),
        whole,
    )
    values, spreads = np.reshape(list(compiled.prior.values()), (-1, 2)).T
    correlation = _extended(among, len(values))
    copy.weigh(
        used, np.append(readings[used], values), np.append(sigma[used], spreads), correlation
    )
    start = _starts(compiled, readings[None])[0]
    for position, variable in copy.variables.items():
        variable.set_value(float(start[position]), skip_validation=True)
    for row in dependent_rows(compiled, start, constants):
        copy.constraints[compiled.equations.names[row]].deactivate()
    return copy.model


def _window(compiled: Compiled, times: Floats, rows: Floats) -> Component:
    dynamics = compiled.part(Dynamics)
    readings, sigma, constants = _numbers(compiled, rows)
    spread = np.where(dynamics.independent, np.inf, np.outer(np.diff(times) ** 0.5, dynamics.drift))
    grid = TimeGrid(times, collocated=len(dynamics.states) > 0)
    copy = WindowCopy(compiled, grid, (constants, constants), spread > 0, initial=True)
    terms, correlation = copy.readings(readings, sigma)
    others = copy.random_walks(spread) + [
        Term((prior_label(compiled, position), float(times[0])), copy.at(position, 0), *known)
        for position, known in compiled.prior.items()
    ]
    add_objective(copy.block, terms + others, _extended(correlation, len(others)))
    copy.quantities.complete()
    start, (lower, upper) = _starts(compiled, readings), compiled.bounds()
    for (position, instant), variable in copy.quantities.variables.items():
        variable.bounds = float(lower[position]), float(upper[position])
        if not variable.fixed:
            variable.set_value(float(start[instant.sample, position]), skip_validation=True)
    return copy.model


def _numbers(compiled: Compiled, rows: Floats) -> tuple[Floats, Floats, Floats]:
    """The readings, sigmas and constants of each row. A missing input keeps its last value."""
    readings, inputs = np.hsplit(rows, [compiled.columns.split])
    if np.isnan(inputs[0]).any():
        where = "at the first sample" if compiled.dynamic else "in these readings"
        raise compiled.columns.missing_inputs(inputs[0], where)
    sigma = compiled.sensors.sigma(readings)
    for row in sigma[(sigma == 0).any(axis=1)]:
        raise compiled.sensors.zero_sigma(row)
    constants = np.tile(compiled.constant_values(), (len(rows), 1))
    constants[:, : inputs.shape[1]] = held_forward(inputs)
    return readings, sigma, constants


def _starts(compiled: Compiled, readings: Floats) -> Floats:
    """For each sample, the readings or the nearest ones, and the model's values for the rest.

    A steady model that was solved keeps all its values.
    """
    known = from_readings(compiled, pd.DataFrame(readings).ffill().bfill().to_numpy())
    guesses, nonlinear = compiled.guesses(), compiled.equations.nonlinear
    start = next(starts(known, guesses, nonlinear, *compiled.bounds()))
    kept = np.isnan(known) & ~nonlinear
    if not compiled.dynamic:
        kept |= model_solution(compiled, compiled.constant_values(), guesses) is not None
    return np.where(kept & ~np.isnan(guesses), guesses, start)


def _extended(correlation: sparse.csr_array, count: int) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag([correlation, sparse.eye_array(count)]))
