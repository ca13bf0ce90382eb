"""Peroxide tank: self-tuning LQ control against fixed controllers and GMC, on two temperatures."""

from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

import dr_opt as dr
from dr_opt_models import peroxide_cstr as tank
from dr_opt_models.studies import Outcome, Row, Study
from dr_opt_models.studies import _youla_kucera as yk
from dr_opt_models.studies._drifts import Drifts
from dr_opt_models.studies._reliability import WRONG, reliability
from dr_opt_models.studies._tracking import draw_tracking

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HOLD, INTERVAL, SETTLED = 5400, 10.0, 900
SETPOINTS = {0: 306.16, HOLD: 302.16}
COOLANT = 104.0  # cm³/min, which holds the published steady state of 303.46 K


class _Conditions(NamedTuple):
    limit: float = tank.COOLANT_LIMIT  # cm³/min
    fouling: float = 0.0  # the share of UA that is lost in the course of the run
    T_coolant: float = 298.15


NOMINAL, FOULING = "coolant up to 140", "up to 140, UA falls 30 %"
CASES = {
    NOMINAL: _Conditions(),
    FOULING: _Conditions(fouling=0.3),
    "coolant up to 200": _Conditions(200),
    "up to 200, UA falls 30 %": _Conditions(200, 0.3),
    WRONG: _Conditions(T_coolant=298.65),
}
GMC, SELF_TUNING = "GMC", "self-tuning LQ"
LINEAR = {
    "fixed integral": yk.IntegralControl,
    "fixed LQ": yk.FixedLQ,
    SELF_TUNING: yk.SelfTuningLQ,
}

process = cache(tank.plant)


def close(
    case: _Conditions, observer: dr.Plant, controller: Any, seed: int, interval: float = INTERVAL
) -> dr.ClosedLoop:
    times = np.arange(0, 2 * HOLD + 1, interval)
    UA = tank.UA * (1 - case.fouling * times / times[-1])
    return dr.closed_loop(
        process(),
        dr.MovingHorizon(observer),
        controller,
        times,
        setpoints={"T": SETPOINTS},
        inputs={"coolant": COOLANT, "UA": UA, "T_coolant": case.T_coolant},
        start="steady",
        seed=seed,
    )


DRIFTS = Drifts(
    tank.plant,
    lambda seed: close(CASES[FOULING], tank.plant(), tank.controller(), seed).readings,
    {"UA": 0.093, "c_feed": 1.6e-4},
)


def gmc(interval: float, limit: float) -> dr.GMC:
    """GMC, asked for the mean response time of the nominal LQ loop, so that the two compare."""
    Dc = yk.closed_loop_poles(*yk.perturbed_plant(0.0)).coef
    loop = dr.Loop(
        "T", "coolant", k1=Dc[0] / Dc[1], via="T_jacket", within=interval, limits=(0, limit)
    )
    return dr.GMC(DRIFTS.plant, loop)


def cost(loop: dr.ClosedLoop) -> tuple[float, float]:
    """The two parts of equation 17: of the moves, each spread over a sample, and of the error."""
    moves = np.diff(loop.inputs["coolant"], prepend=COOLANT)[:-1] / yk.PER_MINUTE
    effort = float(np.sum(moves**2 / np.diff(loop.truth.index)))
    return yk.PHI * effort, yk.PSI * float(loop.scores["ISE"]["T"])


def play(run: tuple[str, str], seed: int, short: bool) -> Outcome:
    label, name = run
    case, interval = CASES[label], INTERVAL * (3 if short else 1)
    controller: Any = (
        gmc(interval, case.limit) if name == GMC else LINEAR[name](interval, COOLANT, case.limit)
    )
    loop = close(case, DRIFTS.plant, controller, seed, interval)
    truth, estimates, (effort, error) = loop.truth, loop.estimates, cost(loop)
    rows = [Row(label, "cost", effort + error), Row(label, "of which moves", effort)]
    rows += [
        Row(
            label, f"T at set point {n}, K", truth["T"].loc[at + HOLD - 900 : at + HOLD].mean(), aim
        )
        for n, (at, aim) in enumerate(SETPOINTS.items(), 1)
    ]
    rows.append(Row(label, "IAE of T, K min", loop.scores["IAE"]["T"] / 60))
    if name == GMC:
        hidden = {"c": (["c"], "%"), "UA": (["UA"], "%")}
        rows += reliability(label, estimates, truth, hidden, SETTLED)
        rows.append(Row(label, "ms a step", 1e3 * estimates.steps["seconds"].median()))
    else:
        rows = [row._replace(metric=f"{name}: {row.metric}") for row in rows]
    signals = loop.inputs.assign(q0=pd.Series(getattr(controller, "identified", {}), dtype=float))
    frames = estimates.values, estimates.sigmas, truth, loop.setpoints, signals
    return Outcome(rows, [frame.set_axis(truth.index / 60) for frame in frames])


def draw(figure: "Figure", traces: dict[Any, Any]) -> None:
    columns = figure.subplots(4, 2, sharex=True).T
    for (T, coolant, q0, UA), case in zip(columns, (NOMINAL, FOULING), strict=True):
        looks = {"fixed integral": "0.75", GMC: "C0", "fixed LQ": "C2", SELF_TUNING: "C3"}
        for name, colour in looks.items():
            if (case, name) not in traces:
                continue
            values, sigmas, truth, setpoints, signals = traces[case, name]
            T.plot(truth["T"], color=colour, linewidth=1, label=name)
            coolant.plot(signals["coolant"], color=colour, linewidth=1)
            q0.plot(signals["q0"], color=colour)
            if name == GMC:
                draw_tracking(UA, "UA", values.loc[5:], sigmas.loc[5:], truth)
                T.plot(setpoints["T"], "k:", drawstyle="steps-post", label="set point")
        T.set_title(case)
        UA.set_xlabel("time, min")
    labels = ["T, K", "coolant, cm³/min", "identified q0", "UA under GMC, W/K"]
    for panel, label in zip(columns[0], labels, strict=True):
        panel.set_ylabel(label)
    for panel in columns[1][::3]:
        panel.legend(fontsize=8)


STUDY = Study(
    runs=[
        (case, name)
        for case in CASES
        for name in [GMC, *(LINEAR if case in (NOMINAL, FOULING) else ())]
    ],
    play=play,
    draw=draw,
    seeds=2,
    short_runs=[(FOULING, GMC), (FOULING, SELF_TUNING)],
    notes=f"""
    Every controller acts on MovingHorizon's estimates, every {INTERVAL:g} s; rows without a
    controller's name are GMC's. The cost is the paper's equation 17, with the coolant in cm³/s. The
    fixed integral controller is its equation 25, and the fixed LQ law is the self-tuning one with
    q0 held at 0. GMC is tuned to the LQ law's response time, and steps the coolant at once. A
    temperature is the mean of the last 15 min at its set point.

    The feed's concentration is unknown too. Errors of the estimates count from 15 min on. With the
    wrong model, the coolant enters 0.5 K warmer than the estimator and GMC believe. {DRIFTS} In
    that run UA falls.

    Published: the set points of Mikleš, Čirka and Fikar, who give no costs. With their limit of 140
    cm³/min this model cannot be cooled below 302.43 K; the second set point takes 153 cm³/min.
    """,
)
