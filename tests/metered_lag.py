"""A first-order lag with meters of any kind, and its generalised least squares in closed form.

    x' = (u + b - x) / TAU,   u an input,   b a constant

Everything that a meter reads is linear in (b, x0), so the answer needs only dense algebra.
"""

import numpy as np
import pandas as pd
import pyomo.dae as dae
import pyomo.environ as pyo
from scipy.linalg import block_diag

import dr_opt as dr

TAU, B, X0, U = 4.0, 2.0, 1.0, 3.0
TIMES = np.arange(25.0)


def lag(*meters, **options):
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.b = pyo.Var(m.t, initialize=1.0), pyo.Var(initialize=1.0)
    m.u, m.dx = pyo.Var(m.t, initialize=U), dae.DerivativeVar(m.x)
    m.lag = pyo.Constraint(m.t, rule=lambda m, t: TAU * m.dx[t] == m.u[t] + m.b - m.x[t])
    return dr.Plant(m, meters, inputs=["u"], **options)


def value(t):
    """The rows (u + b, x0) of x at these times."""
    decay = np.exp(-np.asarray(t, dtype=float) / TAU)
    return np.column_stack([1 - decay, decay])


def integral(t):
    """The same for its integral from zero."""
    gathered = TAU * value(t)[:, 0]
    return np.column_stack([t - gathered, gathered])


def mean(start, end):
    return (integral(end) - integral(start)) / (end - start)[:, None]


def drawn(design, covariance, seed):
    """Simulated readings."""
    noise = np.random.default_rng(seed).multivariate_normal(np.zeros(len(design)), covariance)
    return design[:, :2] @ [U + B, X0] + noise


def least_squares(*parts):
    """(b, its sigma) from (design, covariance, readings); further columns are free offsets."""
    width = max(design.shape[1] for design, _, _ in parts)
    design = np.vstack([np.pad(a, ((0, 0), (0, width - a.shape[1]))) for a, _, _ in parts])
    weight = np.linalg.inv(block_diag(*(covariance for _, covariance, _ in parts)))
    spread = np.linalg.inv(design.T @ weight @ design)
    found = spread @ design.T @ weight @ np.concatenate([y for _, _, y in parts])
    return found[0] - U, spread[0, 0] ** 0.5


def frame_of(times=TIMES, **columns):
    return pd.DataFrame({"u": U, **columns}, index=times)
