"""Distillation: three estimators of the temperatures on stages 5 to 8, after a step in reflux."""

from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

import dr_opt as dr
from dr_opt_models import distillation as column
from dr_opt_models.studies import Outcome, Row, Study
from dr_opt_models.studies._drifts import Drifts
from dr_opt_models.studies._reliability import WRONG, reliability
from dr_opt_models.studies._tracking import draw_tracking, rms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STAGES = (5, 6, 7, 8)
# Table 1: the error on each stage in K, then the ms a step.
PUBLISHED = {
    "ExtendedKalman": (0.22, 0.28, 0.21, 0.12, 250),
    "NeuralFilter": (0.24, 0.14, 0.10, 0.07, 110),
    "MovingHorizon": (np.nan,) * 5,
}
RETUNED = f"{WRONG}, tuned on it"
EFFICIENCY = 0.96 * 0.7  # of the column in the two cases with a wrong model

plant = cache(column.plant)


@lru_cache(maxsize=2)
def simulated(seed: int, wrong: bool = False) -> dr.Simulation:
    """The plant's own simulated run, or the same on trays that are less efficient."""
    times = column.INTERVAL * np.arange(column.SAMPLES)
    inputs: dict[str, Any] = {"R": {0: 3.0, column.STEP_TIME: 6.0}, "z": 0.3}
    inputs |= {"efficiency": EFFICIENCY} if wrong else {}
    return dr.simulate(plant(), times, inputs=inputs, start="steady", seed=seed)


DRIFTS = Drifts(plant, lambda seed: simulated(seed).readings, {"z": 1.1e-3})
RETUNED_DRIFTS = Drifts(
    lambda: plant().replace(drift={"z": 1e-3, "x": 1e-3}),
    lambda seed: simulated(seed, wrong=True).readings,
    {"z": 9.9e-4, "x[1]": 0.0026, "x[2]": 0.0089, "x[3]": 0.011, "x[4]": 0.013}
    | {"x[5]": 0.015, "x[6]": 0.013, "x[7]": 0.026, "x[8]": 0.0073},
)


@cache
def trained(samples: int) -> dr.NeuralFilter:
    """One network serves every seed. It learns from random steps in the reflux ratio."""
    return dr.NeuralFilter.train_on_simulation(
        plant(), {"R": (2, 7)}, interval=column.INTERVAL, samples=samples, start="steady"
    )


def estimator(name: str, short: bool) -> dr.Estimator:
    if name in ("ExtendedKalman", WRONG):
        return dr.ExtendedKalman(DRIFTS.plant)
    if name == RETUNED:
        return dr.ExtendedKalman(RETUNED_DRIFTS.plant)
    if name == "MovingHorizon":
        return dr.MovingHorizon(DRIFTS.plant)
    network = trained(400 if short else 4000)
    network.reset()
    return network


def play(run: str, seed: int, short: bool) -> Outcome:
    simulation = simulated(seed, run not in PUBLISHED)
    history = estimator(run, short).run(simulation.readings.iloc[: 50 if short else None])
    errors = (history.values - simulation.truth).loc[column.STEP_TIME : history.values.index[-1]]
    ours = {f"rms error on stage {n}, K": rms(errors[f"T[{n}]"]) for n in STAGES}
    ours["ms a step"] = 1e3 * history.steps["seconds"].median()
    published = PUBLISHED.get(run, PUBLISHED["MovingHorizon"])
    rows = [Row(run, *row) for row in zip(ours, ours.values(), published, strict=True)]
    judged = {"the four stages": ([f"T[{n}]" for n in STAGES], "K")}
    rows += reliability(run, history, simulation.truth, judged, column.STEP_TIME)
    return Outcome(rows, (history.values, history.sigmas, simulation.truth, simulation.readings))


def draw(figure: "Figure", traces: dict[Any, Any]) -> None:
    columns = figure.subplots(len(STAGES), len(traces), sharex=True, sharey="row", squeeze=False).T
    for panels, (name, (values, sigmas, truth, readings)) in zip(
        columns, traces.items(), strict=True
    ):
        for panel, n in zip(panels, STAGES, strict=True):
            draw_tracking(panel, f"T[{n}]", values, sigmas, truth, readings[f"T{n}"])
            panel.set_ylabel(f"stage {n}, K")
            panel.label_outer()
        panels[0].set_title(name, fontsize=10)
        panels[-1].set_xlabel("time, min")
    columns[0][0].legend()


STUDY = Study(
    runs=[*PUBLISHED, WRONG, RETUNED],
    play=play,
    draw=draw,
    seeds=5,
    short_runs=list(PUBLISHED),
    notes=f"""
    The errors count from the step in reflux on. The network is trained once, on 4000 simulated
    samples with random steps in reflux and the true feed; the other two must estimate the feed's
    composition.

    {DRIFTS} With the wrong model, the trays are 4 % less efficient than ExtendedKalman believes.
    In the last case the states may drift too, and the tuning run is of that column.
    {RETUNED_DRIFTS}

    Published: Farzi et al., table 1, with times from a computer of 2008. Our hold-ups, efficiency
    and duty are illustrative, and the reflux ratio is known exactly. With the simulated column's
    own model, the errors are far smaller than a real column would allow.
    """,
)
