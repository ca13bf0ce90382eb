"""Switches between samples, in the simulator, the estimators and fits, against closed forms."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from dynamic import model
from pyomo.core.expr import MaxExpression, MinExpression

import dr_opt as dr

If = pyo.Expr_if
TIMES = np.arange(0.0, 13.0, 1.5)


def thermostat(k, t):
    """x' = k below 2 and -1 above: it rises and then slides."""
    return np.minimum(k * t, 2.0)


def relay(k, t):
    """x' = k up to 2, and 3 beyond."""
    return np.where(k * t < 2, k * t, 2 + 3 * (t - 2 / k))


def leaves_the_brim(k, t):
    """x' = k (6 - t), but not above 4."""
    return np.where(t < 6, np.minimum(k * (6 * t - t**2 / 2), 4), 4 - k * (t - 6) ** 2 / 2)


def limited(k, t):
    """x' = min(k, 3 - x)."""
    return np.where(k * t < 3 - k, k * t, 3 - k * np.exp((3 - k) / k - t))


def _net(m, t):
    return m.k * (6 - t)


CASES = {
    "dose": (
        lambda m, t: If(t >= 4.7, If(t < 4.72, m.k, 0), 0),
        lambda k, t: k * np.clip(t - 4.7, 0, 0.02),
    ),
    "dose by a square": (
        lambda m, t: If((t - 5.03) ** 2 <= 1e-4, m.k, 0),
        lambda k, t: k * np.clip(t - 5.02, 0, 0.02),
    ),
    "dose by abs": (
        lambda m, t: If(abs(t - 5.03) < 0.01, m.k, 0),
        lambda k, t: k * np.clip(t - 5.02, 0, 0.02),
    ),
    "triangle": (
        lambda m, t: m.k * MaxExpression((0, 1 - 100 * abs(t - 5.03))),
        lambda k, t: k * 0.01 * (t > 5.04),
    ),
    "periodic dose": (
        lambda m, t: If(t - 0.7 * pyo.floor(t / 0.7) < 0.02, m.k, 0),
        lambda k, t: k * (0.02 * np.floor(t / 0.7) + np.minimum(t % 0.7, 0.02)),
    ),
    "fitted time": (
        lambda m, t: If(t >= 10 * m.k, 1, 0),
        lambda k, t: np.maximum(t - 10 * k, 0),
    ),
    "relay": (lambda m, t: If(m.x[t] < 2, m.k, 3), relay),
    "relay on an algebraic variable": (lambda m, t: If(m.z[t] < np.exp(0.2), m.k, 3), relay),
    "thermostat": (lambda m, t: If(m.x[t] < 2, m.k, -1), thermostat),
    "overflow": (
        lambda m, t: _net(m, t) - If(m.x[t] >= 4, If(_net(m, t) >= 0, _net(m, t), 0), 0),
        leaves_the_brim,
    ),
    "overflow by a drain": (lambda m, t: _net(m, t) - If(m.x[t] > 4, 20, 0), leaves_the_brim),
    "min": (lambda m, t: MinExpression((m.k, 3 - m.x[t])), limited),
    "drains to empty": (
        lambda m, t: m.k * pyo.sqrt(4 - m.x[t]),
        lambda k, t: 4 - np.maximum(2 - k * t / 2, 0) ** 2,
    ),
    "drains, guarded": (
        lambda m, t: If(m.x[t] < 4, m.k * (4 - m.x[t]) ** 0.5, 0),
        lambda k, t: 4 - np.maximum(2 - k * t / 2, 0) ** 2,
    ),
}
K, SIGMA = 0.47, 1e-3


def plant_of(case, k=K, fixed=True, **options):
    m = model({"x": 0.0}, {"z": 1.0}, {"k": k})
    m.rate = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == CASES[case][0](m, t))
    m.shown = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] == pyo.exp(m.x[t] / 10))
    m.x[0].fix(0)
    m.k.fixed = fixed
    return dr.Plant(m, [dr.Meter("y", "x", SIGMA)], **options)


def exact(case):
    """The readings, and the sigma of k that they give."""
    course = CASES[case][1]
    slope = (course(K + 1e-7, TIMES) - course(K - 1e-7, TIMES)) / 2e-7
    return pd.DataFrame({"y": course(K, TIMES)}, TIMES), SIGMA / np.linalg.norm(slope)


@pytest.mark.parametrize("case", CASES)
def test_the_simulator_locates_it(case):
    found = dr.simulate(plant_of(case), TIMES).truth["x"]
    np.testing.assert_allclose(found, exact(case)[0]["y"], rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("kind", [dr.MovingHorizon, dr.Recursive, dr.ExtendedKalman])
@pytest.mark.parametrize("case", CASES)
def test_an_estimator_predicts_through_it(case, kind):
    frame = exact(case)[0]
    history = kind(plant_of(case)).run(frame.iloc[:1].reindex(TIMES))
    assert (history.steps["status"] == "ok").all()
    np.testing.assert_allclose(history.values["x"], frame["y"], rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("start", [0.3, 0.6])
@pytest.mark.parametrize("case", CASES)
def test_a_fit_finds_the_value_and_its_sigma(case, start):
    frame, sigma = exact(case)
    found = dr.fit(plant_of(case, start), frame, ["k"]).parameters.loc["k"]
    assert found["value"] == pytest.approx(K, abs=0.02 * sigma)
    assert found["sigma"] == pytest.approx(sigma, rel=0.01)


@pytest.mark.parametrize("case", CASES)
def test_a_horizon_over_the_whole_run_equals_the_fit(case):
    frame, sigma = exact(case)
    plant = plant_of(case, 0.5, fixed=False, prior={"k": (0.5, 10.0)})
    history = dr.MovingHorizon(plant, len(TIMES)).run(frame)
    assert history.values["k"].iloc[-1] == pytest.approx(K, abs=0.05 * sigma)
    assert history.sigmas["k"].iloc[-1] == pytest.approx(sigma, rel=0.02)


@pytest.mark.parametrize("kind", [dr.MovingHorizon, dr.Recursive, dr.ExtendedKalman])
@pytest.mark.parametrize("case", ["overflow", "overflow by a drain", "relay", "drains to empty"])
def test_noise_and_drift_at_a_switch_fail_no_step(case, kind):
    times = np.arange(0, 12, 0.25)
    truth = CASES[case][1](K, times)
    noise = SIGMA * np.random.default_rng(0).normal(size=len(times))
    history = kind(plant_of(case, drift={"x": SIGMA})).run(
        pd.DataFrame({"y": truth + noise}, times)
    )
    assert (history.steps["status"] == "ok").all()
    assert np.abs(history.values["x"] - truth).max() < 3 * SIGMA


def test_a_checkpoint_goes_on_while_the_plant_slides(tmp_path):
    plant, frame = plant_of("overflow by a drain", drift={"x": SIGMA}), exact("overflow")[0]
    first = dr.MovingHorizon(plant)
    first.run(frame.iloc[:4])
    first.save(tmp_path / "state.json")
    second = dr.MovingHorizon(plant).restore(tmp_path / "state.json")
    one, other = (each.run(frame.iloc[4:]).values["x"] for each in (first, second))
    np.testing.assert_allclose(one, other, atol=0.01 * SIGMA)


def test_an_empty_tank_fills_again():
    m = model({"h": 1.0}, ["q"], balance=lambda m, t: m.dh[t] == m.q[t] - 0.5 * pyo.sqrt(m.h[t]))
    plant = dr.Plant(m, [dr.Meter("h", "h", 0.01)], inputs=["q"])
    run = dr.simulate(plant, range(0, 60, 5), inputs={"q": {0: 0, 10: 0.1}})
    assert run.truth["h"][10] == pytest.approx(0, abs=1e-8)
    assert run.truth["h"][55] == pytest.approx(0.04, rel=1e-6)
    history = dr.MovingHorizon(plant).run(run.readings.assign(h=run.truth["h"]))
    np.testing.assert_allclose(history.values["h"], run.truth["h"], atol=1e-4)


def test_a_root_that_is_driven_below_zero_is_named():
    m = model({"h": 1.0}, outflow=lambda m, t: m.dh[t] == -1 - 0.1 * pyo.sqrt(m.h[t]))
    with pytest.raises(dr.SolveError, match="outflow takes a root of a negative number"):
        dr.simulate(dr.Plant(m, []), range(4))


def test_the_executable_is_said_not_to_hold_a_switch_on_a_state():
    with pytest.warns(dr.ResultWarning, match="switch on a state"):
        dr.MovingHorizon(plant_of("relay"), method="pyomo")


@pytest.mark.parametrize(
    ("case", "method"),
    [("dose", "pyomo"), *((case, "ipopt") for case in ("dose", "thermostat", "drains to empty"))],
)
def test_the_routes_agree(case, method):
    frame, sigma = exact(case)
    plant = plant_of(case, 0.5, fixed=False, prior={"k": (0.5, 10.0)})
    history = dr.MovingHorizon(plant, 5, method=method).run(frame.iloc[:7])
    assert (history.steps["status"] == "ok").all()
    assert history.values["k"].iloc[-1] == pytest.approx(K, abs=0.1 * sigma)


def test_a_late_reading_and_the_smoother_keep_the_events():
    frame, _ = exact("relay")
    plant = plant_of("relay", 0.5, fixed=False, prior={"k": (0.5, 10.0)})
    smoothed = dr.MovingHorizon(plant, 3).run(frame, smooth=True)
    np.testing.assert_allclose(smoothed.values["x"], frame["y"], atol=0.05 * SIGMA)
    estimator = dr.MovingHorizon(plant)
    estimator.run(frame.iloc[:1].reindex(TIMES[:6]))
    assert estimator.late(5.0, {"y": float(relay(K, 5.0))}).values["k"] == pytest.approx(
        K, abs=1e-5
    )
