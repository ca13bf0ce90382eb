"""A first value for every unknown at every node, from the data and the model's own values."""

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._fitting.experiments import Experiment
from dr_opt._fitting.request import Request
from dr_opt._model.sensors import Sensors
from dr_opt._model.starts import from_readings, starts


def first_guess(request: Request) -> Floats:
    """(nodes, unknowns)"""
    return np.vstack([_guess(request, one) for one in request.experiments])


def _guess(request: Request, experiment: Experiment) -> Floats:
    compiled, form, guesses = request.compiled, request.form, request.guesses
    known = from_readings(compiled, _filled(experiment, compiled.sensors, form.dynamic))
    for i, (value, _) in request.prior.items():
        known[np.isnan(known[:, i]), i] = value
    known[:, compiled.sensors.added.states] = 0.0
    stated = ~np.isnan(guesses)
    for i in form.states[stated[form.states]]:
        unread = np.isnan(known[0, i])
        if unread or i in request.parameters or (experiment.lead and guesses[i] != 0):
            known[: None if unread else 1, i] = guesses[i]
    held = [i for i in request.parameters if i not in form.states and stated[i]]
    known[:, held] = guesses[held]
    nonlinear = compiled.equations.nonlinear | (np.nan_to_num(guesses) != 0)
    constants = np.tile(request.constants, (len(known), 1))
    constants[:, : len(compiled.inputs)] = experiment.inputs
    tried = []
    for guess in starts(known, guesses, nonlinear, request.lower, request.upper):
        guess[:, held] = guesses[held]
        guess[:, [i for i in compiled.biases.values() if i not in request.prior]] = 0.0
        residuals = compiled.equations.linearise(guess, constants, experiment.times[-1])[0]
        if np.isfinite(residuals).all():
            return guess
        tried.append(guess)
    return tried[0]


def _filled(experiment: Experiment, sensors: Sensors, dynamic: bool) -> Floats:
    """The readings with their gaps bridged: along time, or else by the median."""
    filled = experiment.by_node(sensors)
    for column in filled.T:
        gaps = np.isnan(column)
        if gaps.any() and not gaps.all():
            times = experiment.times
            column[gaps] = (
                np.interp(times[gaps], times[~gaps], column[~gaps])
                if dynamic
                else np.median(column[~gaps])
            )
    return filled
