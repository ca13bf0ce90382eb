"""Estimators that must recover: curved trade-offs, wild readings, a lost plant and a poor start.

All data are simulated from closed forms, and the constants are illustrative, but for the reactor of
Haseltine and Rawlings (2005).
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo import dae

import dr_opt as dr


class Case(NamedTuple):
    """A plant, its readings, the truth to be covered, and the rows in which it is judged."""

    plant: dr.Plant
    frame: pd.DataFrame
    truth: dict[str, float | np.ndarray]
    rows: list[int]


def declared(states: dict, signals: dict, constants: dict, rates: Callable) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    for name, value in (states | signals).items():
        m.add_component(name, pyo.Var(m.t, initialize=value))
    for name, value in constants.items():
        m.add_component(name, pyo.Var(initialize=value))
    for i, name in enumerate(states):
        m.add_component(f"d{name}", rate := dae.DerivativeVar(m.component(name)))
        balance = pyo.Constraint(m.t, rule=lambda m, t, i=i, rate=rate: rate[t] == rates(m, t)[i])
        m.add_component(f"balance_{name}", balance)
    return m


def first_order(start: float, pace: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Solve x' = pace (target - x), with both held over each unit of time."""
    x = [start]
    for rate, end in zip(pace[:-1], target[:-1], strict=True):
        x.append(end + (x[-1] - end) * np.exp(-rate))
    return np.array(x)


@cache
def arrhenius_plant() -> dr.Plant:
    m = declared(
        {"A": 0.5},
        {"T": 350},
        {"k0": 0.15 * np.exp(20), "E": 7000},
        lambda m, t: [(1 - m.A[t]) / 5 - m.k0 * pyo.exp(-m.E / m.T[t]) * m.A[t]],
    )
    m.k0.setlb(0)
    return dr.Plant(m, [dr.Meter("A", m.A, 0.01)], inputs=["T"])


def arrhenius(seed: int, n: int = 120) -> Case:
    T = 350 + 3 * np.sin(np.arange(n) / 8)
    pace = 0.2 + 0.2 * np.exp(-8000 * (1 / T - 1 / 350))
    A = first_order(0.5, pace, 0.2 / pace)
    frame = pd.DataFrame({"A": A + 0.01 * np.random.default_rng(seed).normal(size=n), "T": T})
    return Case(arrhenius_plant(), frame, {"E": 8000, "A": A}, [n // 2, 3 * n // 4, n - 1])


@cache
def lag_plant() -> dr.Plant:
    m = declared({"x": 1}, {"u": 1}, {"k": 0.3}, lambda m, t: [m.k * (m.u[t] - m.x[t])])
    return dr.Plant(m, [dr.Meter("x", m.x, 0.02)], inputs=["u"])


def start_at_rest(seed: int, n: int = 60, kick: float = 0.0) -> Case:
    """x' = k (u - x), where the first samples say nothing of k. A `kick` moves x at sample 60."""
    u = 1 + 0.5 * np.sin(np.arange(n) / 10)
    x = first_order(1.0, np.full(n, 0.2), u)
    x[60:] += kick * np.exp(-0.2 * np.arange(n - 60))
    frame = pd.DataFrame({"x": x + 0.02 * np.random.default_rng(seed).normal(size=n), "u": u})
    return Case(lag_plant(), frame, {"k": 0.2, "x": x}, [n - 20, n - 1])


def wild_reading(seed: int) -> Case:
    case = start_at_rest(seed, 90)
    case.frame.loc[60, "x"] = 99.9
    return case


def upset(seed: int) -> Case:
    return start_at_rest(seed, 90, kick=(1.0, 5.0)[seed % 2])


@cache
def reactor_plant() -> dr.Plant:
    m = declared(
        {"PA": None, "PB": None}, {}, {}, lambda m, t: [-0.32 * m.PA[t] ** 2, 0.16 * m.PA[t] ** 2]
    )
    m.PA.setlb(0)
    m.PB.setlb(0)
    m.P = pyo.Expression(m.t, rule=lambda m, t: m.PA[t] + m.PB[t])
    drift, prior = dict.fromkeys(["PA", "PB"], 0.001 / 0.1**0.5), {"PA": (0.1, 6), "PB": (4.5, 6)}
    return dr.Plant(m, [dr.Meter("P", "P", 0.1)], drift=drift, prior=prior)


def reactor(seed: int) -> Case:
    random, x = np.random.default_rng(seed), [np.array([3.0, 1.0])]
    for _ in range(100):
        used = x[-1][0] - x[-1][0] / (1 + 0.032 * x[-1][0])
        x.append(x[-1] + [-used, used / 2] + 0.001 * random.normal(size=2))
    PA, PB = np.transpose(x)
    frame = pd.DataFrame({"P": PA + PB + 0.1 * random.normal(size=101)}, np.arange(101) / 10)
    return Case(reactor_plant(), frame, {"PA": PA, "PB": PB}, list(range(10, 101, 10)))


@cache
def fouling_plant(drift: float) -> dr.Plant:
    m = declared(
        {"T": 50}, {}, {"UA": 0.7}, lambda m, t: [(20 - m.T[t] + m.UA * (80 - m.T[t])) / 10]
    )
    return dr.Plant(m, [dr.Meter("T", m.T, 0.2)], drift={"UA": drift})


def fouling(seed: int, share: float = 1.0, n: int = 300) -> Case:
    """A heated tank whose UA wanders, with a declared drift that is a `share` of the true one."""
    random = np.random.default_rng(seed)
    UA = 1 + np.cumsum(0.004 * random.normal(size=n))
    T = first_order(50.0, (1 + UA) / 10, (20 + 80 * UA) / (1 + UA))
    frame = pd.DataFrame({"T": T + 0.2 * random.normal(size=n)})
    return Case(fouling_plant(0.004 * share), frame, {"T": T, "UA": UA}, list(range(50, n, 25)))


def late_meter(seed: int) -> Case:
    """The meter's clock is two samples behind that of an input which steps."""
    u = 1.0 + np.arange(122) // 20 % 2
    x = first_order(1.0, np.full(122, 0.2), u)
    read = x[:-2] + 0.02 * np.random.default_rng(seed).normal(size=120)
    return Case(lag_plant(), pd.DataFrame({"x": read, "u": u[2:]}), {"k": 0.2, "x": x[2:]}, [119])


def estimated(make: Callable, build: Callable[[int], Case], seed: int) -> dict:
    plant, frame, truth, rows = build(seed)
    history = make(plant).run(frame)
    z = [((history.values[n] - x) / history.sigmas[n]).iloc[rows] for n, x in truth.items()]
    said = " ".join(history.verdict())
    alarms = ("DO NOT FIT", "too narrow", "too small", "shift in time", "Outside its limits")
    return {
        "z": np.ravel(z).tolist(),
        "failed": float((history.steps["status"] != "ok").mean()),
        "warned": any(alarm in said for alarm in alarms),
    }


def fitted(build: Callable[[int], Case], seed: int) -> dict:
    """Fit the first name of the truth. One that varies is judged at the first sample."""
    plant, frame, truth, _ = build(seed)
    name, true = next(iter(truth.items()))
    try:
        fit = dr.fit(plant, frame, [name])
    except dr.SolveError:
        return {"failed": 1.0, "warned": True}
    value, sigma = fit.parameters[["value", "sigma"]].iloc[0]
    z = (value - np.ravel(true)[0]) / sigma
    return {"z": [z], "failed": 0.0, "warned": bool(fit.warnings)}


CASES = {
    "k0 and E, both free": arrhenius,
    "One wild reading": wild_reading,
    "An undeclared upset of 50 or 250 sigmas": upset,
    "A parameter unseen at the start": start_at_rest,
    "The Haseltine-Rawlings reactor": reactor,
    "Fouling, with the right drift": fouling,
    "Fouling, with a tenth of the drift": partial(fouling, share=0.1),
    "A meter two samples late": late_meter,
}
ROWS: dict[str, Callable[[int], dict]] = {}
for label, build in CASES.items():
    for make in (dr.MovingHorizon, dr.Recursive, dr.ExtendedKalman):
        ROWS[f"{label}: {make.__name__}"] = partial(estimated, make, build)
    ROWS[f"{label}: fit"] = partial(fitted, build)
