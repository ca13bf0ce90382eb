"""Acetylene: twelve horizons and noises, the outlet limit, a biased analyser, rate constants."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

import dr_opt as dr
from dr_opt_models import acetylene as beds
from dr_opt_models.studies import Outcome, Row, Study
from dr_opt_models.studies._drifts import Drifts
from dr_opt_models.studies._rate_constants import SAMPLES, STEPS, WAYS, draw_responses, play_fit
from dr_opt_models.studies._reliability import WRONG, reliability
from dr_opt_models.studies._tracking import draw_tracking, rms

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Case(NamedTuple):
    horizon: int
    noise: int  # %
    step: bool
    arrival: Literal["filter", "none"] = "filter"
    drifting: bool = True

    def __str__(self) -> str:
        label = f"H={self.horizon}, {self.noise} %, {'step' if self.step else 'constant'}"
        label += ", no arrival" if self.arrival == "none" else ""
        return label + ("" if self.drifting else ", no drift")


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
LONGER = [case for case in PUBLISHED if case.horizon > 5]
FURTHER = [Case(5, 5, False, drifting=False), Case(10, 5, False, arrival="none")]
OUTLET = {"acetylene": (["acetylene"], "%")}
SETTLED = 0.15  # h; by then the longest window is full
BIAS = 0.01  # ppm, a quarter of the true value
BIASED = {"bias ignored": False, "bias estimated": True}
NEAR_LIMIT = "near the limit"

DRIFTS = Drifts(
    beds.plant,
    lambda seed: beds.simulated(seed, step=False).readings,
    {"flow": 59, "T_in[1]": 0.083, "T_in[2]": 0.046, "T_in[3]": 0.044}
    | {"feed[H2]": 0.056, "feed[CH4]": 0.097, "feed[C2H2]": 0.0053, "feed[C2H4]": 0.12}
    | {"feed[MA]": 2.9e-4, "feed[PD]": 3.4e-4, "feed[C3H6]": 0.0072, "feed[CO]": 2.2e-4}
    | {"feed[inert]": 0.0056},
)


@cache
def plant(noise: float = 0.05, drifting: bool = True) -> dr.Plant:
    """With the tuned drifts, or told that the feed is constant unless it steps."""
    return beds.plant(noise).replace(drift={n: d * drifting for n, d in DRIFTS.stored.items()})


@lru_cache(maxsize=8)
def simulated(seed: int, noise: float, step: bool) -> dr.Simulation:
    return beds.simulated(seed, noise, step)


def traced(history: dr.History, truth: pd.DataFrame, readings: pd.DataFrame) -> tuple[Any, ...]:
    return history.values, history.sigmas, truth.loc[readings.index], readings["C2H2_out"]


class Followed(NamedTuple):
    """An estimator's run, the truth, and the time from which it is scored."""

    history: dr.History
    truth: pd.DataFrame
    since: float

    def cut(self, measure: Callable[[Any], float]) -> float:
        """By how many per cent this measure of the error in outlet acetylene is cut."""
        estimates = self.history.values["acetylene"].loc[self.since :]
        truth = self.truth["acetylene"][estimates.index]
        raw = self.history.readings["C2H2_out"][estimates.index]
        return 100 * (1 - measure((estimates - truth).to_numpy()) / measure(raw - truth))

    def rows(self, case: str, published: float = np.nan) -> list[Row]:
        return [
            Row(case, "cut in standard deviation, %", self.cut(np.std), published),
            Row(case, "cut in rms error, %", self.cut(rms)),
            *reliability(case, self.history, self.truth, OUTLET, self.since),
        ]


@lru_cache(maxsize=20)
def follow(case: Case, seed: int, short: bool, smooth: bool = False) -> Followed:
    noise = case.noise / 100
    run = simulated(seed, noise, case.step)
    readings = run.readings.iloc[80:125] if short else run.readings
    estimator = dr.MovingHorizon(plant(noise, case.drifting), case.horizon, arrival=case.arrival)
    history = estimator.run(readings, smooth=smooth)
    return Followed(history, run.truth, readings.index[0] + SETTLED)


def play_horizon(case: Case, seed: int, short: bool) -> Outcome:
    newest, label = follow(case, seed, short), str(case)
    history = newest.history
    speed = Row(label, "ms a step", 1e3 * history.steps["seconds"].loc[newest.since :].median())
    usual = Case(5, case.noise, case.step)
    if case != usual:
        gain = newest.cut(np.std) - follow(usual, seed, short).cut(np.std)
        published = PUBLISHED.get(case, np.nan) - PUBLISHED[usual]
        return Outcome([Row(label, "cut less that at H=5, points", gain, published), speed])
    rows = newest.rows(label, PUBLISHED[case])
    own = rms(history.sigmas["acetylene"].loc[newest.since :])
    own /= case.noise * 100 * beds.PRODUCT["C2H2"]
    rows.insert(2, Row(label, "the same by its own sigma, %", 100 * (1 - own)))
    trace = traced(history, newest.truth, history.readings)
    if case.noise == 5:
        smoothed = follow(case, seed, short, smooth=True)
        *figures, _verdict = smoothed.rows(label)
        rows += [row._replace(metric=f"smoothed: {row.metric}") for row in figures]
        trace += (smoothed.history.values["acetylene"],)
    return Outcome([*rows, speed], trace)


def play_wrong(seed: int, short: bool) -> Outcome:
    """The last bed's catalyst has aged, and the estimator's has not."""
    times = beds.INTERVAL * np.arange(25 if short else 200)
    inputs = beds.design_feed() | {"activity[3]": 0.96 * beds.ACTIVITY[3]}
    run = dr.simulate(plant(), times, inputs=inputs, start="steady", seed=seed)
    history = dr.MovingHorizon(plant(), 5).run(run.readings)
    rows = Followed(history, run.truth, SETTLED).rows(WRONG)
    return Outcome(rows, traced(history, run.truth, run.readings))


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
    run, known = simulated(seed, 0.05, False), plant()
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
    if run == WRONG:
        return play_wrong(seed, short)
    if run == NEAR_LIMIT:
        return play_limit(seed, short)
    return play_bias(run, seed, short) if run in BIASED else play_fit(plant(), run, seed, short)


def draw(figure: "Figure", traces: dict[Any, Any]) -> None:
    shown = [Case(5, 5, True), NEAR_LIMIT, *BIASED, WRONG]
    grid = figure.subplots(4, 2)
    grid[2, 1].remove()
    for panel, run in zip(grid.flat, shown, strict=False):
        values, sigmas, truth, readings, *smoothed = traces[run]
        draw_tracking(panel, "acetylene", values, sigmas, truth, readings)
        for estimate in smoothed:
            panel.plot(estimate, color="C1", label="smoothed")
        panel.set_title(str(run))
    grid[0, 1].axhline(beds.LIMIT, color="C3", linewidth=1)
    for panel, step in zip(grid[3], STEPS, strict=True):
        draw_responses(panel, step, traces)
    grid[0, 0].legend(fontsize=8, ncols=2)
    grid[3, 0].legend(fontsize=8)
    figure.supxlabel("time, h")
    figure.supylabel("outlet acetylene, ppm")


STUDY = Study(
    runs=[*PUBLISHED, *FURTHER, WRONG, NEAR_LIMIT, *BIASED, *WAYS],
    play=play,
    draw=draw,
    seeds=5,
    once=[*LONGER, *FURTHER, NEAR_LIMIT, *BIASED],
    short_runs=[Case(5, 5, True), WRONG, NEAR_LIMIT, *BIASED, "joint fit"],
    notes=f"""
    Outlet acetylene by MovingHorizon, read every 0.01 h, and scored from 0.15 to 2 h. With the
    arrival cost every horizon uses all earlier readings, so the cut depends on how long the feed
    has been steady and hardly on H. The estimator's own sigma gives the cut in rms error to expect
    if the feed drifted as tuned. A standard deviation leaves out the mean error.

    One seed's cut can be several points off, so the cases that are run once are given as a
    difference from H = 5 on the same readings. A smoothed estimate uses the later readings too.

    {DRIFTS} That run has a constant feed, as steps are declared jumps. With the wrong model, the
    catalyst of bed 3 is 4 % less active than believed, at H = 5, 5 % noise and a constant feed.

    The rate constants are fitted to {SAMPLES} samples of constant feed, from a start 20 % low; the
    errors of their predictions are rms, at the outlet of bed 3. The analyser's bias is 0.01 ppm.

    Published: table 7.2 and figure 7.46 of the thesis, whose CPU times a step are 1.5 to 7.1 (no
    unit is given). Its cuts equal those in the variance of a mean of H + 1 readings. The kinetics
    are not the thesis's.
    """,
)
