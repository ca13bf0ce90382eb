"""Tries moving horizons, and other estimators beside them, on the same data."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, get_args

import numpy as np
import pandas as pd

from dr_opt._base.choices import Arrival, Loss, Route
from dr_opt._base.errors import DataError, Error, check_choice
from dr_opt._base.parallel import Progress, parallel_map
from dr_opt._estimators.base import Estimator
from dr_opt._estimators.kalman import ExtendedKalman
from dr_opt._estimators.moving_horizon import MovingHorizon
from dr_opt._estimators.recursive import Recursive
from dr_opt._model.meter import is_number
from dr_opt._pyomo.objects import listed
from dr_opt._pyomo.plant import Plant, compiled_form
from dr_opt._results.history import OK
from dr_opt._simulation.simulate import Simulation
from dr_opt._studies.horizon_study import HorizonStudy
from dr_opt._studies.scoring import Run, error_table, run_table, score_table
from dr_opt._studies.trials import Trial, first_scored, held_out_trial, simulated_trial
from dr_opt._tuning.tune import tune as tune_levels

Maker = Callable[[Plant], Estimator]
Data = pd.DataFrame | Simulation | Iterable[Simulation] | Callable[[int], Simulation]
_ARRIVALS = {"filter": "", "none": " no arrival"}
_MAKERS = (
    "`others` must map labels to functions that make a new estimator for a plant, "
    "such as {'Kalman': dr.ExtendedKalman}."
)


@dataclass(frozen=True)
class _Entrant:
    label: str
    make: Maker
    horizon: int | None = None
    arrival: str = ""


def compare_horizons(
    plant: Plant,
    data: Data,
    *,
    horizons: Iterable[int] = (1, 2, 5, 10, 20),
    arrivals: Iterable[Arrival] = ("filter", "none"),
    others: Mapping[str, Maker] | None = None,
    names: Iterable[str] | None = None,
    seeds: int = 5,
    skip: int | None = None,
    budget: float | None = None,
    smooth: bool = False,
    tune: bool = False,
    method: Route = "auto",
    loss: Loss = "squares",
    jobs: int = 1,
    progress: Progress | None = None,
) -> HorizonStudy:
    """Measure the accuracy, lag and time per step of each horizon, and recommend one.

    Args:
        plant: The plant as the estimators know it.
        data: A function that simulates the plant for a seed; simulations already made, each of
            which counts as a seed; or a frame of real readings, of which some are held out.
        horizons: The windows to try, in intervals.
        arrivals: "filter" for the arrival cost, "none" for a window that forgets.
        others: `{label: function of the plant that makes a new estimator}`; by default
            `ExtendedKalman` and `Recursive`.
        names: What to score; by default all that the meters read.
        seeds: How many simulations to make, or choices of held-out readings.
        skip: How many samples at the start are not scored; by default 10, or a quarter if less.
        budget: The seconds that 95 % of the recommended horizon's steps must keep.
        smooth: Also score the smoothed estimates, in columns of their own.
        tune: First estimate the plant's drifts from the readings, as `dr.tune` does: from the
            first simulation's, or from the frame. The study's `plant` is then the tuned one.
        method: The solver route of the moving horizons.
        loss: Their loss.
        jobs: The number of processes; -1 for one a core. Only the times depend on it.
        progress: Called with the number of runs done and their total.

    Returns:
        The scores of each estimator, and the recommendation.

    Raises:
        DataError: The data are too few, or an option cannot be used.
        ModelError: A name is not in the model.

    Examples:
        >>> from dr_opt_models import cstr
        >>> plant, run = cstr.plant(), cstr.simulated(seed=0)
        >>> study = dr.compare_horizons(plant, run, horizons=[2, 5], arrivals=["filter"])
        >>> list(study.scores.index)
        ['H=2', 'H=5', 'ExtendedKalman', 'Recursive']
    """
    compiled_form(plant)
    _check_count("seeds", seeds, 1)
    _check_count("skip", 0 if skip is None else skip, 0)
    if budget is not None and not (is_number(budget) and budget > 0):
        raise DataError(f"budget={budget!r} cannot be used: give the seconds that a step may take.")
    entrants = _windows(horizons, arrivals, method, loss)
    entrants += _others(others, {one.label for one in entrants})
    trials = _trials(plant, data, None if names is None else listed(names), seeds, skip)
    tuned: list[str] = []
    if tune:
        plant, tuned = _tuned(plant, data if isinstance(data, pd.DataFrame) else trials[0].given)
    tasks = [(one, trial) for trial in trials for one in entrants]
    answers = parallel_map(partial(_run, plant, skip, smooth), tasks, jobs, progress)
    runs, notes = _sorted_out(entrants, answers)
    notes += tuned
    table = run_table(trials, runs)
    kinds = pd.DataFrame(
        {
            "horizon": pd.array([one.horizon for one in entrants], dtype="Int64"),
            "arrival": [one.arrival for one in entrants],
        },
        pd.Index([one.label for one in entrants], name="estimator"),
    )
    scores = kinds.join(score_table(trials, runs, table), how="inner")
    samples = len(trials[0].given)
    if long := [one.horizon for one in entrants if (one.horizon or 0) >= samples]:
        notes.append(f"{samples} samples do not fill a horizon of {long[0]} or more.")
    settings: dict[str, Any] = {
        "seeds": len(trials),
        "samples": samples,
        "skip": first_scored(samples, skip),
    }
    settings |= {"names": table.index.unique("name").tolist(), "method": method, "loss": loss}
    held_out = isinstance(data, pd.DataFrame)
    return HorizonStudy(scores, error_table(table), table, held_out, budget, notes, settings, plant)


def _tuned(plant: Plant, readings: pd.DataFrame) -> tuple[Plant, list[str]]:
    """The plant with its drifts tuned, and sentences on them."""
    tuning = tune_levels(plant, readings)
    used = ", ".join(f"{label} = {one:.3g}" for label, one in tuning.parameters["used"].items())
    return tuning.plant, [f"Tuned first: {used}.", *tuning.warnings]


def _check_count(argument: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{argument}: {value!r} cannot be used. Give a whole number from {least}.")


def _windows(horizons: Any, arrivals: Any, method: Route, loss: Loss) -> list[_Entrant]:
    horizons, arrivals = listed(horizons), listed(arrivals)
    if not horizons or not arrivals:
        raise DataError("Give at least one of `horizons` and one of `arrivals`.")
    for horizon in horizons:
        _check_count("horizons", horizon, 1)
    for arrival in arrivals:
        check_choice("arrivals", arrival, get_args(Arrival))
    make = partial(MovingHorizon, method=method, loss=loss)
    return [
        _Entrant(f"H={h}{_ARRIVALS[way]}", partial(make, horizon=h, arrival=way), h, way)
        for way in dict.fromkeys(arrivals)
        for h in sorted(set(map(int, horizons)))
    ]


def _others(others: Mapping[str, Maker] | None, taken: set[str]) -> list[_Entrant]:
    if others is None:
        others = {"ExtendedKalman": ExtendedKalman, "Recursive": Recursive}
    if not isinstance(others, Mapping) or not all(map(callable, others.values())):
        raise DataError(_MAKERS)
    for label in taken.intersection(map(str, others)):
        raise DataError(f"The label {label!r} in `others` is that of a horizon. Choose another.")
    return [_Entrant(str(label), make) for label, make in others.items()]


def _trials(
    plant: Plant, data: Data, names: list[str] | None, seeds: int, skip: int | None
) -> list[Trial]:
    compiled = compiled_form(plant)
    if isinstance(data, pd.DataFrame):
        return [held_out_trial(compiled, data, seed, names, skip) for seed in range(seeds)]
    made = list(map(data, range(seeds))) if callable(data) else listed(data)
    if not made:
        raise DataError("The list of simulations is empty.")
    return [simulated_trial(compiled, one, names, skip) for one in made]


def _run(plant: Plant, skip: int | None, smooth: bool, task: tuple[_Entrant, Trial]) -> Run | Error:
    entrant, trial = task
    try:
        estimator = entrant.make(plant)
        history = estimator.run(trial.given) if isinstance(estimator, Estimator) else None
        later = None
        if smooth and entrant.horizon and isinstance(again := entrant.make(plant), MovingHorizon):
            later = trial.errors(again.run(trial.given, smooth=True).values)
    except Error as error:
        return error
    if history is None:
        raise DataError(_MAKERS)
    rows = len(trial.given)
    full = min(max(first_scored(rows, skip), entrant.horizon or 0, 1), rows - 1)
    lags = [lag for step in trial.steps if not math.isnan(lag := step.lag(history.values))]
    return Run(
        errors=trial.errors(history.values),
        solved=(history.steps["status"] == OK).to_numpy(),
        seconds=history.steps["seconds"].to_numpy(dtype=float)[full:],
        lag=float(np.mean(lags)) if lags else math.nan,
        smoothed=later,
    )


def _sorted_out(
    entrants: list[_Entrant], answers: list[Run | Error]
) -> tuple[dict[str, list[Run]], list[str]]:
    """The runs by estimator, and a sentence on each that could not be run."""
    runs, errors = {}, {}
    for place, entrant in enumerate(entrants):
        own = answers[place :: len(entrants)]
        if failures := [one for one in own if isinstance(one, Error)]:
            errors[entrant.label] = failures[0]
        else:
            runs[entrant.label] = [one for one in own if isinstance(one, Run)]
    if not any(one.horizon is not None and one.label in runs for one in entrants):
        raise errors[entrants[0].label]
    return runs, [f"{label} is left out. {error}" for label, error in errors.items()]
