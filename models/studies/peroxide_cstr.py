"""Peroxide tank: concentration and heat transfer from two temperatures, and two set points."""

from typing import TYPE_CHECKING, Any

import numpy as np

import dr_opt as dr
from dr_opt_models import peroxide_cstr as tank
from dr_opt_models.studies import Outcome, Row, Study
from dr_opt_models.studies._tracking import draw_tracking, rms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HOLD = 5400
SETPOINTS = {0: 306.16, HOLD: 302.16}
# The most coolant in cm³/min, and the share of UA that is lost in the course of the run.
CASES = {
    "coolant up to 200": (200, 0.0),
    "up to 200, UA falls 30 %": (200, 0.3),
    "coolant up to 140": (tank.COOLANT_LIMIT, 0.0),
}


def play(run: str, seed: int, short: bool) -> Outcome:
    limit, fouling = CASES[run]
    times = np.arange(0, 2 * HOLD + 1, tank.INTERVAL * (3 if short else 1))
    loop = dr.closed_loop(
        tank.plant(),
        dr.MovingHorizon(tank.plant()),
        tank.controller(limit),
        times,
        setpoints={"T": SETPOINTS},
        inputs={"coolant": 100, "UA": tank.UA * (1 - fouling * times / times[-1])},
        start="steady",
        seed=seed,
    )
    truth, estimates = loop.truth, loop.estimates
    rows = [
        Row(run, f"T at set point {n}, K", truth["T"].loc[at + HOLD - 900 : at + HOLD].mean(), aim)
        for n, (at, aim) in enumerate(SETPOINTS.items(), 1)
    ]
    rows.append(Row(run, "IAE of T, K min", loop.scores["IAE"]["T"] / 60))
    for name in ("c", "UA"):
        error = (estimates.values[name] / truth[name] - 1).loc[900:]
        rows.append(Row(run, f"rms error of {name}, %", 100 * rms(error)))
    rows.append(Row(run, "ms a step", 1e3 * estimates.steps["seconds"].median()))
    frames = estimates.values, estimates.sigmas, truth, loop.setpoints, loop.inputs
    return Outcome(rows, [frame.set_axis(times / 60) for frame in frames])


def draw(figure: "Figure", traces: dict[Any, Any]) -> None:
    columns = figure.subplots(4, len(traces), sharex=True, squeeze=False).T
    for panels, (case, trace) in zip(columns, traces.items(), strict=True):
        values, sigmas, truth, setpoints, inputs = trace
        panels[0].plot(truth["T"], "k", linewidth=1, label="truth")
        panels[0].plot(setpoints["T"], "C1", drawstyle="steps-post", label="set point")
        panels[0].set_title(case)
        panels[1].plot(inputs["coolant"], drawstyle="steps-post")
        for panel, name in zip(panels[2:], ["c", "UA"], strict=True):
            draw_tracking(panel, name, values.loc[5:], sigmas.loc[5:], truth)
        panels[3].set_xlabel("time, min")
    labels = ["T, K", "coolant, cm³/min", "peroxide, mol/L", "UA, W/K"]
    for panel, label in zip(columns[0], labels, strict=True):
        panel.set_ylabel(label)
    columns[0][0].legend()
    columns[0][2].legend()


STUDY = Study(
    runs=list(CASES),
    play=play,
    draw=draw,
    seeds=5,
    short_runs=["coolant up to 200"],
    notes="""
    MovingHorizon and GMC. The feed's concentration is unknown too. A temperature is the mean of the
    last 15 min at its set point; errors of the estimates count from 15 min on.

    Published: the set points of Mikleš, Čirka and Fikar. With their limit of 140 cm³/min this model
    cannot be cooled below 302.43 K; the second set point takes 153 cm³/min.
    """,
)
