"""Small plants to fit, and least squares by SciPy to compare with."""

import numpy as np
import pandas as pd
import pyomo.dae as dae
import pyomo.environ as pyo
from scipy.optimize import least_squares

import dr_opt as dr

# Bates and Watts (1988), Nonlinear Regression Analysis and Its Applications, table A1.4.
OXYGEN = pd.DataFrame({"x": [1.0, 2, 3, 4, 5, 7], "y": [8.3, 10.3, 19.0, 16.0, 15.6, 19.8]})


def curve(law, sigma=1.0, x_sigma=None, **starts):
    """y = law(m), where x is an exact input unless it has a sigma."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    for name, value in starts.items():
        m.add_component(name, pyo.Param(initialize=value, mutable=True))
    m.law = pyo.Constraint(expr=m.y == law(m))
    if x_sigma is None:
        return dr.Plant(m, [dr.Meter("y", m.y, sigma)], inputs=["x"])
    return dr.Plant(m, [dr.Meter("x", m.x, x_sigma), dr.Meter("y", m.y, sigma)])


def line(sigma=1.0, x_sigma=None):
    return curve(lambda m: m.a + m.b * m.x, sigma, x_sigma, a=1.0, b=1.0)


def line_data(count=30, seed=0, x_sigma=0.0):
    """About y = 2 + 3 x, with errors of sigma 1."""
    x, noise = np.linspace(0, 10, count), np.random.default_rng(seed).normal(size=(2, count))
    return pd.DataFrame({"x": x + x_sigma * noise[0], "y": 2 + 3 * x + noise[1]})


def oxygen():
    plant = curve(lambda m: m.a * (1 - pyo.exp(-m.k * m.x)), a=15.0, k=0.5)
    return dr.fit(plant, OXYGEN, ["a", "k"], absolute_sigma=False)


def rates(laws, starts, meters, known=None, feeds=(), **declared):
    """States with d(name)/dt = laws(m, t)[name]; those in `known` have their first value fixed."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    for name, value in starts.items():
        m.add_component(name, pyo.Param(initialize=value, mutable=True))
    for name in [*laws, *feeds]:
        m.add_component(name, pyo.Var(m.t, initialize=1.0))
    for name, law in laws.items():
        rate = dae.DerivativeVar(m.component(name))
        m.add_component(f"d{name}", rate)
        rule = lambda m, t, rate=rate, law=law: rate[t] == law(m, t)  # noqa: E731
        m.add_component(f"{name}_balance", pyo.Constraint(m.t, rule=rule))
    for name, value in (known or {}).items():
        m.component(name)[0].fix(value)
    return dr.Plant(m, [dr.Meter(name, name, sigma) for name, sigma in meters.items()], **declared)


def decay(**declared):
    return rates({"A": lambda m, t: -m.k * m.A[t]}, {"k": 1.0}, {"A": 0.05}, **declared)


def decay_data(first=2.0, k=0.3, seed=0, times=None):
    times = np.linspace(0, 10, 21) if times is None else np.asarray(times, dtype=float)
    noise = 0.05 * np.random.default_rng(seed).normal(size=len(times))
    return pd.DataFrame({"A": first * np.exp(-k * times) + noise}, times)


def by_scipy(residuals, start, **options):
    """The values, their covariance and the sum of squares."""
    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14, "x_scale": "jac", "jac": "3-point"}
    found = least_squares(residuals, start, **(tight | options))
    return found.x, np.linalg.inv(found.jac.T @ found.jac), 2 * found.cost


def assert_same(fit, expected, names=None):
    """The fit's estimates are the first of `expected`: to 0.01 sigma, and sigmas to 0.1 %."""
    values, covariance, objective = expected
    found = fit.covariance(names)
    count = len(found)
    sigma = np.sqrt(np.diag(covariance))[:count]
    table = pd.concat([fit.parameters, fit.others]).loc[found.index]
    np.testing.assert_allclose((table["value"] - values[:count]) / sigma, 0, atol=0.01)
    scale = np.outer(sigma, sigma)
    np.testing.assert_allclose(found / scale, covariance[:count, :count] / scale, atol=2e-3)
    np.testing.assert_allclose(fit.objective, objective, rtol=1e-4)


def warned(fit, words):
    return any(words in warning for warning in fit.warnings)
