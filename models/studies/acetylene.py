"""Acetylene: twelve horizons and noises, the outlet limit, a biased analyser, rate constants."""

from dataclasses import replace
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

import dr_opt as dr
from dr_opt_models import acetylene as beds
from dr_opt_models.studies import Outcome, Row, Study
from dr_opt_models.studies._rate_constants import SAMPLES, STEPS, WAYS, draw_responses, play_fit
from dr_opt_models.studies._tracking import draw_tracking, rms

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Case(NamedTuple):
    horizon: int
    noise: int  # %
    step: bool
    arrival: str = "filter"
    interval: float = beds.INTERVAL

    def __str__(self) -> str:
        label = f"H={self.horizon}, {self.noise} %, {'step' if self.step else 'constant'}"
        label += ", no arrival" if self.arrival == "none" else ""
        return label + (f", {self.interval} h" if self.interval != beds.INTERVAL else "")


# Table 7.2: the cut in the standard deviation of outlet acetylene, in %.
PUBLISHED = {
    Case(5, 5, False): 83.21,
    Case(5, 5, True): 83.22,
    Case(10, 5, False): 90.38,
    Case(10, 5, True): 90.72,
    Case(15, 5, False): 93.01,
    Case(15, 5, True): 92.41,
    Case(5, 10, False): 80.37,
    Case(5, 10, True): 80.84,
    Case(10, 10, False): 89.11,
    Case(10, 10, True): 89.52,
    Case(15, 10, False): 92.79,
    Case(15, 10, True): 92.80,
}
FURTHER = [
    Case(10, 5, False, arrival="none"),
    Case(1, 5, True, interval=0.0025),
]
SETTLED = 0.15  # h; by then the longest window is full
BIAS = 0.01  # ppm, a quarter of the true value
BIASED = {"bias ignored": False, "bias estimated": True}
NEAR_LIMIT = "near the limit"

simulated = lru_cache(maxsize=8)(beds.simulated)


@cache
def plant(noise: float = 0.05) -> dr.Plant:
    """As in the published study, the feed is taken to be constant unless it steps."""
    return beds.plant(noise).replace(drift=dict.fromkeys(beds.design_feed(), 0.0))


def traced(history: dr.History, truth: pd.DataFrame, readings: pd.DataFrame) -> tuple[Any, ...]:
    return history.values, history.sigmas, truth.loc[readings.index], readings["C2H2_out"]


def play_horizon(case: Case, seed: int, short: bool) -> Outcome:
    noise = case.noise / 100
    run = simulated(seed, noise, case.step, case.interval)
    readings = run.readings.iloc[80:125] if short else run.readings
    history = dr.MovingHorizon(plant(noise), case.horizon, arrival=case.arrival).run(readings)
    scored = readings.index[readings.index >= readings.index[0] + SETTLED]
    truth = run.truth["acetylene"][scored]
    errors, raw = history.values["acetylene"][scored] - truth, readings["C2H2_out"][scored] - truth
    own = rms(history.sigmas["acetylene"][scored]) / (noise * 1e4 * beds.PRODUCT["C2H2"])
    cut = PUBLISHED.get(case, np.nan)
    rows = [
        Row(
            str(case),
            "cut in standard deviation, %",
            100 * (1 - errors.std(skipna=False) / raw.std()),
            cut,
        ),
        Row(str(case), "cut in rms error, %", 100 * (1 - rms(errors) / rms(raw))),
        Row(str(case), "the same by its own sigma, %", 100 * (1 - own)),
        Row(str(case), "ms a step", 1e3 * history.steps["seconds"][scored].median()),
    ]
    return Outcome(rows, traced(history, run.truth, readings))


def play_limit(seed: int, short: bool) -> Outcome:
    """Carbon monoxide slows the catalyst until the product is only just within its limit."""
    inputs = beds.design_feed() | {"feed[CO]": 1.6 * beds.FEED["CO"]}
    times = beds.INTERVAL * np.arange(8 if short else 40)
    run = dr.simulate(beds.plant(0.1), times, inputs=inputs, start="steady", seed=seed)
    history = dr.MovingHorizon(plant(0.1), 5).run(run.readings)
    rows = [
        Row(NEAR_LIMIT, "truth, ppm", run.truth["acetylene"].max()),
        Row(NEAR_LIMIT, "highest reading, ppm", run.readings["C2H2_out"].max()),
        Row(NEAR_LIMIT, "highest estimate, ppm", history.values["acetylene"].max(skipna=False)),
    ]
    return Outcome(rows, traced(history, run.truth, run.readings))


def play_bias(case: str, seed: int, short: bool) -> Outcome:
    """The outlet analyser reads high. The other meters and the kinetics say by how much."""
    run, known = simulated(seed, 0.05, False, beds.INTERVAL), plant()
    readings = run.readings.assign(C2H2_out=run.readings["C2H2_out"] + BIAS)
    readings = readings.iloc[: 30 if short else None]
    meters = [replace(m, bias=BIASED[case] and m.tag == "C2H2_out") for m in known.meters]
    history = dr.MovingHorizon(known.replace(meters=meters), 5).run(readings)
    last = readings.index[-1]
    left = history.values["acetylene"][last] - run.truth["acetylene"][last]
    rows = [
        Row(
            case,
            "final error, % of the bias",
            100 * abs(left) / BIAS,
            np.nan if BIASED[case] else 100,
        ),
        Row(case, "its own sigma, % of the bias", 100 * history.sigmas["acetylene"][last] / BIAS),
    ]
    return Outcome(rows, traced(history, run.truth, readings))


def play(run: Case | str, seed: int, short: bool) -> Outcome:
    if isinstance(run, Case):
        return play_horizon(run, seed, short)
    if run == NEAR_LIMIT:
        return play_limit(seed, short)
    return (play_bias if run in BIASED else play_fit)(run, seed, short)


def draw(figure: "Figure", traces: dict[Any, Any]) -> None:
    shown = [Case(10, 5, True), NEAR_LIMIT, *BIASED]
    grid = figure.subplots(3, 2)
    for panel, run in zip(grid.flat, shown, strict=False):
        values, sigmas, truth, readings = traces[run]
        draw_tracking(panel, "acetylene", values, sigmas, truth, readings)
        panel.set_title(str(run))
    grid[0, 1].axhline(beds.LIMIT, color="C3", linewidth=1)
    for panel, step in zip(grid[2], STEPS, strict=True):
        draw_responses(panel, step, traces)
    grid[0, 0].legend()
    grid[2, 0].legend()
    figure.supxlabel("time, h")
    figure.supylabel("outlet acetylene, ppm")


STUDY = Study(
    runs=[*PUBLISHED, *FURTHER, NEAR_LIMIT, *BIASED, *WAYS],
    play=play,
    draw=draw,
    seeds=1,
    short_runs=[Case(10, 5, True), NEAR_LIMIT, *BIASED, "joint fit"],
    notes=f"""
    Outlet acetylene by MovingHorizon, read every 0.01 h unless the case says otherwise, and scored
    from 0.15 to 2 h. With the arrival cost every horizon uses all earlier readings, so the cut
    depends on how long the feed has been steady and hardly on H. The estimator's own sigma gives
    the cut in rms error that these readings allow. A standard deviation leaves out the mean error.

    One seed's cut can be several points off, and the first seed's is high: --seeds gives a mean and
    spread.

    The rate constants are fitted to {SAMPLES} samples of constant feed, from a start 20 % low; the
    errors of their predictions are rms, at the outlet of bed 3. The analyser's bias is 0.01 ppm.

    Published: table 7.2 and figure 7.46 of the thesis, whose CPU times a step are 1.5 to 7.1 (no
    unit is given). Its cuts equal those in the variance of a mean of H + 1 readings. The kinetics
    are not the thesis's.
    """,
)
