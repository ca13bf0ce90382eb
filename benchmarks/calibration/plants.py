"""Saturation, ramps, dead times and stops, on a first-order lag x' = k (u - x) + b.

All data are simulated from the closed form, and the constants are illustrative.
"""

from functools import cache

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo import dae

import dr_opt as dr

K, B, SIGMA, DEAD_TIME, TOP = 0.4, 0.1, 0.05, 2.3, 1.6
TIMES = np.arange(40.0)
WAVE, STEPS = 1 + np.sin(TIMES / 2), 1.0 + 2 * (TIMES >= 4) - 2 * (TIMES >= 20)


@cache
def plant(kind: str) -> dr.Plant:
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t, initialize=1), pyo.Var(m.t, initialize=1)
    m.dx, m.b = dae.DerivativeVar(m.x), pyo.Var(initialize=0)
    m.k, m.theta = (pyo.Param(initialize=value, mutable=True) for value in (K, 1.5))
    m.lag = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.k * (m.u[t] - m.x[t]) + m.b)
    if kind == "late":
        m.v = pyo.Var(m.t)
    options = {
        "ramped": {"ramps": ["u"]},
        "late": {"inputs": {"v": "u"}, "dead_times": {"u": ("v", "theta")}},
        "stops": {"running": "on"},
    }.get(kind, {})
    meter = dr.Meter("x", m.x, SIGMA, range=(-5, TOP) if kind == "saturates" else None)
    return dr.Plant(m, [meter], **{"inputs": ["u"], **options})


def record(seed: int, u: np.ndarray, *, ramped: bool = False, delay: float = 0.0) -> pd.DataFrame:
    """Readings of a plant that starts at rest, as a sum of step or ramp responses."""
    since = np.maximum(TIMES[:, None] - TIMES - delay, 0)
    step = 1 - np.exp(-K * since)
    if ramped:
        moves = (since - step / K)[:, :-1] @ np.diff(np.diff(u), prepend=0)
    else:
        moves = step[:, 1:] @ np.diff(u)
    noise = np.random.default_rng(seed).normal(0, SIGMA, len(TIMES))
    return pd.DataFrame({"x": u[0] + B / K + moves + noise, "u": u}, TIMES)


def fitted(kind: str, frame: pd.DataFrame, name: str, truth: float) -> dict:
    fit = dr.fit(plant(kind), frame, [name])
    found, warned = fit.parameters.loc[name], any("Holding" in one for one in fit.warnings)
    return {"z": [(found["value"] - truth) / found["sigma"]], "warned": warned}


def stopping(seed: int) -> dict:
    frame = record(seed, STEPS).assign(on=(TIMES < 15) | (TIMES >= 25))
    frame.loc[~frame["on"], "x"] = 0.0
    history = dr.MovingHorizon(plant("stops")).run(frame)
    return {"z": [(history.values["b"].iloc[-1] - B) / history.sigmas["b"].iloc[-1]]}


ROWS = {
    "fit: a meter that saturates in a third of the rows": lambda seed: fitted(
        "saturates", record(seed, WAVE).clip(upper=pd.Series({"x": TOP, "u": 9}), axis=1), "b", B
    ),
    "fit: a ramped input": lambda seed: fitted("ramped", record(seed, WAVE, ramped=True), "k", K),
    "fit: a ramped input, not declared": lambda seed: fitted(
        "held", record(seed, WAVE, ramped=True), "k", K
    ),
    "fit: the dead time of an input": lambda seed: fitted(
        "late", record(seed, STEPS, delay=DEAD_TIME), "theta", DEAD_TIME
    ),
    "moving horizon: a parameter across a stop": stopping,
}
