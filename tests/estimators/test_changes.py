"""Plants that change while they are followed."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from dynamic import assert_close, lag, model

import dr_opt as dr


def test_a_changed_param_does_not_rewrite_the_window():
    m = model(["h"], ["f"])
    m.k = pyo.Param(initialize=0.5, mutable=True)
    m.mass = pyo.Constraint(m.t, rule=lambda m, t: m.dh[t] == m.f[t] - m.k * m.h[t])
    plant = dr.Plant(m, [dr.Meter("L", "h", 0.05), dr.Meter("F", "f", 0.1)], drift={"f": 0.01})
    window, kalman = dr.MovingHorizon(plant, 10), dr.ExtendedKalman(plant)
    for time in range(25):
        m.k = 0.5 if time < 20 else 0.25
        readings = {"L": 4 - 2 * np.exp(-0.25 * max(time - 19, 0)), "F": 1.0}
        found = [one.step(time, readings) for one in (window, kalman)]
        assert_close(*(pd.Series(part) for one in found for part in (one.values, one.sigmas)), 1e-3)
        assert found[0].values["f"] == pytest.approx(1, abs=1e-4)


def test_a_robust_loss_does_not_shut_out_a_real_change_for_ever():
    frame = pd.DataFrame({"y": np.where(np.arange(40) < 20, 1.0, 5.0), "u": 1.0})
    history = dr.MovingHorizon(lag(1e-4, drift={"x": 1e-3}), loss="biweight").run(frame)
    assert history.values["x"].round().tolist() == [1] * 24 + [5] * 16
    assert "Is a `jumps` missing?" in history.steps["message"][24]


@pytest.fixture
def switched():
    """x' = g from time 5.03 on, and its exact readings."""
    m = model(["x"])
    m.g = pyo.Param(initialize=1.0, mutable=True)
    m.rate = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.g * pyo.Expr_if(t >= 5.03, 1, 0))
    m.x[0].fix(0)
    frame = pd.DataFrame({"y": np.maximum(np.arange(10) - 5.03, 0)})
    return dr.Plant(m, [dr.Meter("y", "x", 0.01)]), frame


def test_a_switch_just_after_a_sample_is_seen(switched):
    plant, frame = switched
    history = dr.MovingHorizon(plant.replace(drift={"x": 1e-3})).run(frame)
    assert history.values["x"][6] == pytest.approx(0.97, abs=1e-8)


def test_a_fit_locates_a_switch(switched):
    plant, frame = switched
    fit = dr.fit(plant, frame, ["g"])
    assert fit.parameters.loc["g", "value"] == pytest.approx(1, abs=1e-8)
    assert not any("switch" in warning for warning in fit.warnings)


def test_initial_conditions_that_are_moved_to_the_first_sample_are_reported(switched):
    estimate = dr.MovingHorizon(switched[0]).step(1, {"y": 0.0})
    assert "initial conditions were taken to hold" in estimate.message


def test_ipopt_solves_a_large_inventory_to_round_off():
    m = model(["W"], ["a", "b"], mass=lambda m, t: m.dW[t] == m.a[t] - m.b[t])
    plant = dr.Plant(m, [dr.Meter("W", "W", 5), dr.Meter("a", "a", 0.1), dr.Meter("b", "b", 0.1)])
    noise = np.random.default_rng(0).normal(size=(40, 3)) * [5, 0.1, 0.1]
    frame = pd.DataFrame(noise + np.array([1e7, 10, 10]), columns=plant.tags)
    found = [dr.MovingHorizon(plant, 3, method=one).run(frame) for one in ("ipopt", "auto")]
    assert_close(*(part for one in found for part in (one.values, one.sigmas)), 1e-2)
