"""Distillation: three estimators of the temperatures on stages 5 to 8, after a step in reflux."""

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

import dr_opt as dr
from dr_opt_models import distillation as column
from dr_opt_models.studies import Outcome, Row, Study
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


@cache
def trained(samples: int) -> dr.NeuralFilter:
    """One network serves every seed. It learns from random steps in the reflux ratio."""
    return dr.NeuralFilter.train_on_simulation(
        column.plant(), {"R": (2, 7)}, interval=column.INTERVAL, samples=samples, start="steady"
    )


def estimator(name: str, short: bool) -> dr.Estimator:
    if name == "ExtendedKalman":
        return dr.ExtendedKalman(column.plant())
    if name == "MovingHorizon":
        return dr.MovingHorizon(column.plant())
    network = trained(400 if short else 4000)
    network.reset()
    return network


def play(run: str, seed: int, short: bool) -> Outcome:
    simulation = column.simulated(seed)
    history = estimator(run, short).run(simulation.readings.iloc[: 50 if short else None])
    errors = (history.values - simulation.truth).loc[column.STEP_TIME : history.values.index[-1]]
    ours = {f"rms error on stage {n}, K": rms(errors[f"T[{n}]"]) for n in STAGES}
    ours["ms a step"] = 1e3 * history.steps["seconds"].median()
    rows = [Row(run, *row) for row in zip(ours, ours.values(), PUBLISHED[run], strict=True)]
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
        panels[0].set_title(name)
        panels[-1].set_xlabel("time, min")
    columns[0][0].legend()


STUDY = Study(
    runs=list(PUBLISHED),
    play=play,
    draw=draw,
    seeds=5,
    notes="""
    The errors count from the step in reflux on. The network is trained once, on 4000 simulated
    samples with random steps in reflux and the true feed; the other two must estimate the feed's
    composition.

    Published: Farzi et al., table 1, with times from a computer of 2008. Our hold-ups, efficiency
    and duty are illustrative, and our estimators have the simulated column's own model and know
    the reflux ratio exactly, so their errors are far smaller than a real column would allow.
    """,
)
