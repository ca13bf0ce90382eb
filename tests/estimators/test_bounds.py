"""Bounds in windows and fits: those that bind, and those that only keep a trace positive."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from dynamic import model
from pytest import approx
from scipy.optimize import lsq_linear

import dr_opt as dr

TIMES = np.arange(8.0)
NOISE = np.random.default_rng(0).normal(size=(8, 2))


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("seed", range(3))
def test_a_bounded_linear_window_needs_no_ipopt(seed, unit):
    m = model({"x": {"bounds": (0, None)}}, move=lambda m, t: m.dx[t] == 0)
    meters = [dr.Meter("y", "x", unit)]
    plant = dr.Plant(m, meters, drift={"x": 0.5 * unit}, prior={"x": (0.0, 2 * unit)})
    y = np.random.default_rng(seed).normal(size=8) + np.linspace(-2, 1, 8)
    history = dr.MovingHorizon(plant, 10).run(pd.DataFrame({"y": y * unit}, TIMES))
    assert (history.steps["route"] == "projection").all()
    for n in range(1, 9):
        design = np.vstack([np.eye(n), np.diff(np.eye(n), axis=0) / 0.5, np.eye(n)[:1] / 2])
        best = lsq_linear(design, np.append(y[:n], np.zeros(n)), (0, np.inf), method="bvls")
        assert history.values["x"].iloc[n - 1] / unit == approx(best.x[-1], abs=1e-5)
        assert ("At a limit: x" in history.steps["message"].iloc[n - 1]) == (best.x[-1] < 1e-9)


def tank(lower, share):
    """A drain that carries a trace, and a solute that is absent from the start and the feed."""
    bounded = {"bounds": (lower, None), "initialize": lower}
    m = model(
        {"V": {"initialize": 10, "bounds": (0, None)}, "C": bounded},
        {"F": 1.0, "trace": bounded},
        level=lambda m, t: m.dV[t] == 1 - m.F[t] - m.trace[t],
        drain=lambda m, t: m.F[t] == m.k * m.V[t],
        carry=lambda m, t: m.trace[t] == share * m.F[t],
        solute=lambda m, t: m.V[t] * m.dC[t] == -m.F[t] * m.C[t],
        parameters={"k": 0.1},
    )
    m.clean = pyo.Constraint(expr=m.C[0] == 0)
    meters = [dr.Meter("V", "V", 0.1), dr.Meter("F", "F", 0.01)]
    return dr.Plant(m, meters, prior={"k": (0.1, 0.05)})


@pytest.mark.parametrize("method", ["auto", "ipopt"])
@pytest.mark.parametrize(("lower", "share"), [(0, 0), (1e-12, 0), (1e-12, 9.7e-13), (1e-8, 0)])
def test_bounds_that_keep_a_trace_positive_change_nothing(lower, share, method):
    frame = pd.DataFrame([10, 1] + NOISE * [0.1, 0.01], TIMES, ["V", "F"])
    plant, free = tank(lower, share), tank(None, share)
    history = dr.MovingHorizon(plant, 4, method=method).run(frame)
    assert (history.steps["status"] == "ok").all()
    expected = dr.MovingHorizon(free, 4).run(frame).values
    np.testing.assert_allclose(history.values[["V", "F"]], expected[["V", "F"]], rtol=1e-5)
    fitted = dr.fit(plant, frame, ["k"], method=method).parameters.loc["k", ["value", "sigma"]]
    expected = dr.fit(free, frame, ["k"]).parameters.loc["k", ["value", "sigma"]]
    assert fitted.tolist() == approx(expected.tolist(), rel=1e-4)


def test_a_tiny_bound_that_a_meter_resolves_is_real():
    m = model({"C": {"bounds": (4e-12, None)}}, move=lambda m, t: m.dC[t] == 0)
    m.shown = pyo.Expression(m.t, rule=lambda m, t: 1e12 * m.C[t])
    plant, frame = dr.Plant(m, [dr.Meter("y", "shown", 0.1)]), pd.DataFrame({"y": 3.0}, TIMES)
    assert dr.MovingHorizon(plant).run(frame).values["C"].iloc[-1] * 1e12 == approx(4)
    assert dr.fit(plant, frame, ["C"]).parameters["value"].iloc[0] * 1e12 == approx(4)
