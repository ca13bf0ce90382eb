"""Recycle with purge: the unmeasured inert hold-up, steered through a 5 % set-point cut."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import dr_opt as dr
from dr_opt_models import recycle_purge as network
from dr_opt_models.studies import Outcome, Row, Study
from dr_opt_models.studies._drifts import Drifts
from dr_opt_models.studies._reliability import WRONG, reliability
from dr_opt_models.studies._tracking import draw_tracking, rms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLE = network.HOLDUPS | network.FRACTIONS
USUAL = TABLE["M_R"] * TABLE["y_IR"] + TABLE["M_V"] * TABLE["y_I"]
CUT, CUT_TIME, END = 0.05 * USUAL, 2000, 22_000
ESTIMATORS = {"MovingHorizon": dr.MovingHorizon, "ExtendedKalman": dr.ExtendedKalman}
HELD = (["inert"], "%")
SLOWER = {"k": 0.98 * 0.9}


def close(
    estimator: dr.Estimator, seed: int, short: bool = False, **constants: float
) -> dr.ClosedLoop:
    gmc = network.controller()

    def control(time: float, estimate: dr.Estimate, setpoints: Any) -> dict[str, float]:
        """The loop is closed at the cut, when the estimator has settled."""
        return gmc.step(time, estimate, setpoints) if time >= CUT_TIME else {"P": network.PURGE}

    return dr.closed_loop(
        network.plant(),
        estimator,
        control,
        np.arange(0, END + 1, network.INTERVAL * (5 if short else 1)),
        setpoints={"inert": {0: USUAL, CUT_TIME: USUAL - CUT}},
        inputs={"P": network.PURGE, "y_I0": network.IMPURITY, **constants},
        start="steady",
        seed=seed,
    )


DRIFTS = Drifts(
    network.plant,
    lambda seed: close(dr.ExtendedKalman(network.plant()), seed).readings,
    {"y_I0": 3.1e-8},
)


def play(run: str, seed: int, short: bool) -> Outcome:
    if run == WRONG:
        loop = close(dr.ExtendedKalman(DRIFTS.plant), seed, short, **SLOWER)
    else:
        loop = close(ESTIMATORS[run](DRIFTS.plant), seed, short)
    truth, values = loop.truth.loc[CUT_TIME:], loop.estimates.values.loc[CUT_TIME:]
    inert, since = truth["inert"], truth.index.to_numpy() - CUT_TIME
    left = (inert - USUAL + CUT) / (inert.iloc[0] - USUAL + CUT)
    ideal = pd.Series(np.exp(-since / network.RESPONSE), inert.index)
    passed = since[left <= np.exp(-1)]
    rows = [
        Row(run, "time constant", passed[0] if len(passed) else np.nan, network.RESPONSE),
        Row(run, "rms distance from first order, % of the cut", 100 * rms(left - ideal)),
        Row(run, "hold-up cut at the end, %", 100 * (1 - inert.iloc[-1] / USUAL), 5),
        *reliability(run, loop.estimates, truth, {"the hold-up's estimate": HELD}, CUT_TIME),
        Row(run, "rms error of the feed impurity, %", 100 * rms(values.y_I0 / truth.y_I0 - 1)),
        Row(run, "ms a step", 1e3 * loop.estimates.steps["seconds"].median()),
    ]
    response = USUAL - CUT + ideal * (inert.iloc[0] - USUAL + CUT)
    estimates = loop.estimates
    return Outcome(rows, (estimates.values, estimates.sigmas, loop.truth, loop.inputs, response))


def draw(figure: "Figure", traces: dict[Any, Any]) -> None:
    values, sigmas, truth, inputs, response = (
        frame.loc[CUT_TIME / 4 :] for frame in traces["MovingHorizon"]
    )
    holdup, purge, impurity = figure.subplots(3, sharex=True, height_ratios=[2, 1, 1])
    draw_tracking(holdup, "inert", values, sigmas, truth)
    holdup.plot(response, color="C1", label="first-order response")
    holdup.set_ylabel("inert hold-up")
    holdup.legend()
    purge.plot(inputs["P"], drawstyle="steps-post")
    purge.set_ylabel("purge")
    draw_tracking(impurity, "y_I0", values, sigmas, truth)
    impurity.set(xlabel="time", ylabel="inert in the feed")


STUDY = Study(
    runs=[*ESTIMATORS, WRONG],
    play=play,
    draw=draw,
    seeds=5,
    once=["MovingHorizon"],
    short_runs=["MovingHorizon"],
    notes=f"""
    Published: Baldea, Daoutidis and Kumar, the response that their controller was designed for,
    with the true state known. Here no meter reads the inert, the feed's impurity is unknown, and
    the three hold-ups and two fractions of A are read with 1 % noise. The run ends five time
    constants after the cut, where a first-order response has reached 4.97 %.

    {DRIFTS} With the wrong model, the reaction is 2 % slower than ExtendedKalman believes.
    """,
)
