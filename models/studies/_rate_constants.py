"""The acetylene plant's rate constants, fitted three ways and judged by what they predict."""

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import dr_opt as dr
from dr_opt_models import acetylene as beds
from dr_opt_models.studies import Outcome, Row
from dr_opt_models.studies._tracking import rms

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SAMPLES = 15
START = {f"k[{c}]": 0.8 for c in beds.REACTIONS}  # the true factors are 1
FEED_TAGS = ["flow", "T1_in", "T2_in", "T3_in", *(f"{c}_in" for c in beds.FEED if c != "C2H6")]
WAYS: dict[str, dict[str, Any]] = {
    "raw data": {"exact": FEED_TAGS},
    "reconciled data": {"two_step": True},
    "joint fit": {},
}
STEPS = {
    "flow +5 %": {"flow": {0: beds.FLOW, 0.1: 1.05 * beds.FLOW}},
    "feed +2 K": {"T_in[1]": {0: beds.INLETS[1], 0.1: beds.INLETS[1] + 2}},
}

plant = cache(beds.plant)


def responses(model: dr.Plant) -> dict[str, pd.DataFrame]:
    """What a model predicts for each step."""
    times = beds.INTERVAL * np.arange(40)
    return {
        step: dr.simulate(model, times, inputs=beds.design_feed() | inputs, start="steady").truth
        for step, inputs in STEPS.items()
    }


@cache
def true_responses() -> dict[str, pd.DataFrame]:
    return responses(plant())


def play_fit(model: dr.Plant, way: str, seed: int, short: bool) -> Outcome:
    times = beds.INTERVAL * np.arange(6 if short else SAMPLES)
    run = dr.simulate(plant(), times, inputs=beds.design_feed(), start="steady", seed=seed)
    fit = dr.fit(model, run.readings, START, **WAYS[way])
    case, predicted = f"k from {way}", responses(fit.plant)
    errors = 100 * (fit.parameters["value"] - 1)
    rows = [
        Row(case, "error of acetylene's constant, %", abs(errors["k[C2H2]"])),
        Row(case, "rms error of all four, %", rms(errors)),
    ]
    for step, truth in true_responses().items():
        ours = predicted[step]
        rows += [
            Row(
                case,
                f"{step}: error in acetylene, %",
                100 * rms(ours.acetylene / truth.acetylene - 1),
            ),
            Row(case, f"{step}: error in T, K", rms(ours["T[3]"] - truth["T[3]"])),
        ]
    return Outcome(rows, predicted)


def draw_responses(panel: "Axes", step: str, traces: dict[Any, Any]) -> None:
    for way in WAYS:
        if way in traces:
            panel.plot(traces[way][step]["acetylene"], label=way)
    panel.plot(true_responses()[step]["acetylene"], "k--", linewidth=1, label="truth")
    panel.set_title(f"predicted for {step}")
