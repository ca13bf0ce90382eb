"""A first-order lag, x' = k (u - x) + b, whose answers are known in closed form."""

import numpy as np
import pyomo.dae as dae
import pyomo.environ as pyo

K, SIGMA = 0.4, 0.05


def lag_model(k=K):
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t, initialize=1), pyo.Var(m.t, initialize=1)
    m.dx, m.b = dae.DerivativeVar(m.x), pyo.Var(initialize=0.1)
    m.k = pyo.Param(initialize=k, mutable=True)
    m.lag = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.k * (m.u[t] - m.x[t]) + m.b)
    return m


def step_response(t, k=K):
    return 1 - np.exp(-k * np.maximum(t, 0))


def ramp_response(t, k=K):
    return np.maximum(t, 0) - step_response(t, k) / k


def forced(t, u, ramped=False, delay=0.0, k=K):
    """The response from x = 0 to an input that had its first value before the first time."""
    since = t[:, None] - t - delay
    if ramped:
        later = ramp_response(since[:, :-1], k) @ np.diff(np.diff(u) / np.diff(t), prepend=0)
    else:
        later = step_response(since[:, 1:], k) @ np.diff(u)
    return u[0] * step_response(t - t[0], k) + later


def design(t):
    """How x depends on its first value and on b."""
    return np.column_stack([np.exp(-K * (t - t[0])), step_response(t - t[0]) / K])


def least_squares(matrix, values):
    """The estimates, and their covariance."""
    covariance = SIGMA**2 * np.linalg.inv(matrix.T @ matrix)
    return np.linalg.lstsq(matrix, values, rcond=None)[0], covariance


def last_estimate(plant, frame, estimator, path):
    """The estimate at the last row, by way of a checkpoint in the middle."""
    first, half = estimator(plant), len(frame) // 2
    first.run(frame.iloc[:half])
    first.save(path / "state")
    history = estimator(plant).restore(path / "state").run(frame.iloc[half:])
    return history.values.iloc[-1], history.sigmas.iloc[-1]
