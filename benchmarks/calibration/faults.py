"""False alarms of the diagnoses, and the coverage of the sizes that they give.

The plant is a split, two lines and a mixer, with six flow meters of 2 %. Readings are simulated:
flows that balance, plus normal errors.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import signal

import dr_opt as dr

FLOWS = np.array([100, 64, 36, 64, 36, 100.0])
SIGMAS, ROWS_READ = 0.02 * FLOWS, 500
TAGS = [f"F{i}" for i in range(1, 7)]
TIME = np.arange(ROWS_READ)


@cache
def plant(percent: bool = False, share: str = "", **errors: Any) -> dr.Plant:
    """The split's share of 0.64 is left open, or is a "prior" or a "constant"."""
    m = pyo.ConcreteModel()
    m.F = pyo.Var(range(1, 7), initialize=50)
    m.split = pyo.Constraint(expr=m.F[1] == m.F[2] + m.F[3])
    m.upper = pyo.Constraint(expr=m.F[2] == m.F[4])
    m.lower = pyo.Constraint(expr=m.F[3] == m.F[5])
    m.mix = pyo.Constraint(expr=m.F[4] + m.F[5] == m.F[6])
    if share:
        m.share = pyo.Var(initialize=0.64)
        m.share.fixed = share == "constant"
        m.ratio = pyo.Constraint(expr=m.F[2] == m.share * m.F[1])
    sigmas = ["2%"] * 6 if percent else SIGMAS
    meters = [dr.Meter(TAGS[i], m.F[i + 1], sigmas[i], **errors) for i in range(6)]
    return dr.Plant(m, meters, prior={"share": (0.64, 0.004)} if share == "prior" else {})


def noise(seed: int, correlation: float = 0.0) -> np.ndarray:
    """Stationary errors of the declared sigmas, with this correlation from row to row."""
    shocks = np.random.default_rng(seed).normal(size=(ROWS_READ, 6))
    shocks[1:] *= np.sqrt(1 - correlation**2)
    return SIGMAS * signal.lfilter([1], [1, -correlation], shocks, axis=0)


def flows(share: float | np.ndarray) -> np.ndarray:
    return 100 * np.array([1 + 0 * share, share, 1 - share, share, 1 - share, 1 + 0 * share]).T


def history(readings: np.ndarray, declared: dr.Plant | None = None, **options: Any) -> Any:
    return dr.diagnose_history(declared or plant(), pd.DataFrame(readings, columns=TAGS), **options)


def scored(found: Any, **truth: float) -> dict[str, Any]:
    """A fault that is missed counts as a failure, and any other that is named as a false alarm."""
    faults = found.faults
    named = [name for name in truth if name in faults.index]
    z = [(faults.loc[name, "size"] - truth[name]) / faults.loc[name, "sigma"] for name in named]
    outcome: dict[str, Any] = {"false_alarm": len(faults) > len(named)}
    return outcome | {"z": z, "failed": 1 - len(named) / len(truth)} if truth else outcome


def sound(correlation: float, seed: int, **declared: Any) -> dict[str, Any]:
    return scored(history(FLOWS + noise(seed, correlation), plant(**declared)))


def calibration_errors(seed: int) -> dict[str, Any]:
    offsets = 0.01 * FLOWS * np.random.default_rng([seed, 1]).normal(size=6)
    return scored(history(FLOWS + offsets + noise(seed), plant(systematic="1%")))


def hold_up(seed: int) -> dict[str, Any]:
    """A vessel in the upper line fills and empties, by half a sigma of flow, two to six times."""
    cycles, phase = np.random.default_rng([seed, 1]).uniform([2, 0], [6, 2 * np.pi])
    swing = 0.5 * SIGMAS[1] * np.sin(2 * np.pi * cycles * TIME / ROWS_READ + phase)
    return scored(history(FLOWS + np.outer(swing, [0, 0, 0, 1, 0, 1]) + noise(seed), leaks="all"))


def offset(course: np.ndarray, seed: int, correlation: float = 0.0) -> dict[str, Any]:
    readings = FLOWS + noise(seed, correlation)
    readings[:, 1] += SIGMAS[1] * course
    return scored(history(readings), F2=SIGMAS[1] * course[-1])


def gain(seed: int) -> dict[str, Any]:
    truth = np.outer(1 + 0.5 * np.sin(TIME / 30), FLOWS)
    readings = truth + noise(seed)
    readings[200:, 1] += 0.03 * truth[200:, 1]
    return scored(history(readings), F2=0.03 * truth[-1, 1])


def leak(seed: int) -> dict[str, Any]:
    readings = FLOWS + noise(seed) - np.outer(TIME >= 300, [0, 0, 0, 1.5, 0, 1.5])
    return scored(history(readings, leaks="all"), upper=1.5)


def wrong_share(kind: str, seed: int) -> dict[str, Any]:
    doubtful = ["share"] * (kind == "constant")
    true = 0.06 + (kind == "prior") * 0.004 * np.random.default_rng([seed, 1]).normal()
    readings = dict(zip(TAGS, flows(0.64 - true) + noise(seed)[0], strict=True))
    return scored(dr.diagnose(plant(share=kind), readings, doubtful=doubtful), share=0.06)


def dropout(seed: int) -> dict[str, Any]:
    readings = dict(zip(TAGS, FLOWS + noise(seed)[0], strict=True))
    readings["F2"] = noise(seed)[0, 1] * (seed % 2)
    return scored(
        dr.diagnose(plant(percent=True), readings), F2=-64 - noise(seed)[0, 1] * (1 - seed % 2)
    )


ROWS: dict[str, Callable[[int], dict[str, Any]]] = {
    "diagnose, wrong prior": partial(wrong_share, "prior"),
    "diagnose, wrong constant": partial(wrong_share, "constant"),
    "diagnose, a 2 % meter drops out": dropout,
    "diagnose_history, sound meters": partial(sound, 0.0),
    "diagnose_history, correlation 0.5, undeclared": partial(sound, 0.5),
    "diagnose_history, correlation 0.95, undeclared": partial(sound, 0.95),
    "diagnose_history, correlation 0.95, declared": partial(
        sound, 0.95, persistence=-1 / np.log(0.95)
    ),
    "diagnose_history, systematic errors, declared": calibration_errors,
    "diagnose_history, hold-up swings": hold_up,
    "diagnose_history, step": partial(offset, 1.0 * (TIME >= 300)),
    "diagnose_history, step, correlation 0.8": partial(
        offset, 3.0 * (TIME >= 300), correlation=0.8
    ),
    "diagnose_history, ramp": partial(offset, TIME / TIME[-1]),
    "diagnose_history, error of gain": gain,
    "diagnose_history, leak": leak,
}
