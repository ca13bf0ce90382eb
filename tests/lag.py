"""The lag x' = k (u - x) with a drift on x: its exact solution, and its exact likelihood."""

import numpy as np
import pandas as pd
import pyomo.dae as dae
import pyomo.environ as pyo

import dr_opt as dr


def lag_plant(k=None, drift=0.05, sigma=0.1, feed_sigma=None, **declared):
    """Without `k` the rate is to be estimated. With `feed_sigma` the feed has a noisy meter."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t, initialize=1), pyo.Var(m.t, initialize=1)
    m.dx = dae.DerivativeVar(m.x)
    m.k = pyo.Var(initialize=0.3) if k is None else pyo.Param(initialize=k, mutable=True)
    m.lag = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.k * (m.u[t] - m.x[t]))
    meters = [dr.Meter("x", m.x, sigma), *([dr.Meter("u", m.u, feed_sigma)] if feed_sigma else [])]
    inputs = [] if feed_sigma else ["u"]
    return dr.Plant(m, meters, inputs=inputs, drift={"x": drift} if drift else {}, **declared)


def _simulated(seed, samples, drift):
    random, keep = np.random.default_rng(seed), np.exp(-0.2)
    u, x = 1 + 0.3 * np.sin(np.arange(samples) / 10), [1.0]
    for held in u[:-1]:
        x.append(keep * x[-1] + (1 - keep) * held + drift * random.normal())
    return np.array(x), u, random.normal(size=(2, samples))


def lag_truth(seed, samples, drift=0.05):
    """The state behind `lag_record`."""
    return _simulated(seed, samples, drift)[0]


def lag_record(seed, samples, drift=0.05, sigma=0.1, feed_sigma=0.0):
    """Simulated readings for k = 0.2, a unit of time apart."""
    x, u, errors = _simulated(seed, samples, drift)
    return pd.DataFrame({"x": x + sigma * errors[0], "u": u + feed_sigma * errors[1]})


def kalman_log_likelihoods(frame, k=0.2, drift=0.05, sigma=0.1, start=None):
    """Of each reading given those before. The first state is `start`, or else unknown."""
    keep, x, u = np.exp(-k), frame["x"].tolist(), frame["u"].tolist()
    state, variance, found = x[0], sigma**2, [0.0 * keep]
    if start is not None:
        state, variance = start, 0.0
        found = [-(((x[0] - start) / sigma) ** 2 + np.log(2 * np.pi * sigma**2)) / 2]
    for held, reading in zip(u, x[1:], strict=False):
        state, variance = keep * state + (1 - keep) * held, keep**2 * variance + drift**2
        if np.isnan(reading):
            found.append(0.0 * keep)
            continue
        total, error = variance + sigma**2, reading - state
        found.append(-(error**2 / total + np.log(2 * np.pi * total)) / 2)
        state, variance = state + variance / total * error, variance * sigma**2 / total
    return np.array(found)
