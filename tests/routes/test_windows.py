"""The three routes and `to_pyomo` solve the same window."""

import os

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import dr_opt as dr

TIMES = [3.0, 3.2, 3.5, 3.6, 3.9]


def solved(model):
    solver = pyo.SolverFactory("ipopt", executable=os.environ["DR_OPT_IPOPT"])
    assert pyo.check_optimal_termination(solver.solve(model, options={"tol": 1e-10}))
    return model


def tank(**options):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.h = pyo.Var(m.t, **options)
    m.dh = DerivativeVar(m.h)
    return m


def frame(**columns):
    return pd.DataFrame(columns, index=TIMES, dtype=float)


def drifting_state_with_input_and_prior():
    m = tank()
    m.u, m.gain = pyo.Var(m.t), pyo.Param(initialize=1.0, mutable=True)
    m.ode = pyo.Constraint(m.t, rule=lambda _, t: 2 * m.dh[t] == m.gain * m.u[t] - m.h[t])
    options = {"inputs": ["u", "gain"], "drift": {"h": 0.2}, "prior": {"h": (0.8, 0.3)}}
    data = frame(L=[1, 1.3, None, 1.2, 1.7], u=[2, 3, None, 1, 4], gain=[1, 1, 2, None, 1])
    return dr.Plant(m, [dr.Meter("L", m.h, "10%")], **options), data


def dae_with_feed_and_drifting_parameter():
    m = tank(bounds=(0, None))
    m.feed, m.out, m.k = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(initialize=1.0)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dh[t] == m.feed[t] - m.out[t])
    m.valve = pyo.Constraint(m.t, rule=lambda m, t: m.out[t] == m.k * pyo.sqrt(m.h[t]))
    m.again = pyo.Constraint(m.t, rule=lambda m, t: m.out[t] + m.dh[t] == m.feed[t])
    meters = [dr.Meter("L", m.h, 0.05), dr.Meter("F", m.feed, 0.1), dr.Meter("Q", m.out, 0.1)]
    data = frame(L=[4, 4.2, 4.4, None, 4.7], F=[3, 3.2, 2.9, 3, 3.1], Q=[2, None, 2.2, 2.1, 2.4])
    return dr.Plant(m, meters, drift={"k": 0.1}, correlations={("F", "Q"): 0.5}), data


def active_bound_and_inequality():
    m = tank(bounds=(0, None))
    m.feed = pyo.Var(m.t)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dh[t] == m.feed[t])
    m.pump = pyo.Constraint(m.t, rule=lambda m, t: (-0.5, m.feed[t], 0.4))
    data = frame(L=[-0.2, -0.1, 0.05, 0.3, 0.6], F=[0.1, 0.2, 0.3, 0.6, 0.7])
    meters = [dr.Meter("L", m.h, 0.1), dr.Meter("F", m.feed, 0.2)]
    return dr.Plant(m, meters, drift={"feed": 0.5}), data


def fixed_start_with_time_bias_and_uncertain_balance():
    m = tank()
    m.h[0].fix(2.0)
    m.sun = pyo.Param(m.t, initialize=lambda m, t: pyo.sin(t), mutable=True)
    m.left = pyo.Expression(m.t, rule=lambda m, t: m.h[t] ** 2 / m.h[0] + 0.1 * t)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dh[t] == m.sun[t] - 0.3 * m.left[t])
    meters = [dr.Meter("L", m.h, 0.05, bias=True), dr.Meter("X", m.left, 0.1)]
    data = frame(L=[2.3, 2.2, 1.9, 1.8, 1.5], X=[2.2, 2.0, None, 1.5, 1.2])
    return dr.Plant(m, meters, uncertain={"ode": 0.2}), data


def second_derivative_in_blocks():
    m = tank()
    m.ddh = DerivativeVar(m.h, wrt=(m.t, m.t))
    m.k, m.double = pyo.Var(), pyo.Var()
    m.tie = pyo.Constraint(expr=m.double == 2 * m.k)

    def spring(b, i, t):
        b.force = pyo.Var(["x"])
        b.law = pyo.Constraint(expr=b.force["x"] == -m.double * m.h[t])

    m.spring = pyo.Block(["a"], m.t, rule=spring)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.ddh[t] == m.spring["a", t].force["x"])
    m.rest = pyo.Constraint(expr=m.dh[0] == 0)
    plant = dr.Plant(m, [dr.Meter("L", m.h, 0.02)], prior={"k": (0.4, 0.2), "h": (1.0, 0.5)})
    return plant, frame(L=[1.0, 0.99, 0.86, 0.84, 0.61])


def no_state():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.h, m.g = pyo.Var(m.t), pyo.Var(m.t)
    m.same = pyo.Constraint(m.t, rule=lambda m, t: m.h[t] == t * m.g[t])
    plant = dr.Plant(m, [dr.Meter("L", m.h, 0.3), dr.Meter("G", m.g, 0.1)], drift={"g": 0.1})
    return plant, frame(L=[3, 3.1, 3.9, 3.4, 4.2], G=[1, 1.1, None, 0.9, 1])


CASES = [
    drifting_state_with_input_and_prior,
    dae_with_feed_and_drifting_parameter,
    active_bound_and_inequality,
    fixed_start_with_time_bias_and_uncertain_balance,
    second_derivative_in_blocks,
    no_state,
]


def assert_same(history, reference, route):
    assert set(history.steps["status"]) == {"ok"} and set(history.steps["route"]) == {route}
    gap = (history.values - reference.values).abs()
    assert history.values.isna().equals(reference.values.isna())
    assert not (gap > 2e-3 * reference.sigmas + 1e-7).any(axis=None)
    np.testing.assert_allclose(history.sigmas, reference.sigmas, rtol=2e-3, atol=1e-7)
    objectives = (one.steps["objective"] for one in (history, reference))
    np.testing.assert_allclose(*objectives, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("case", CASES)
def test_the_routes_agree_while_the_window_slides(case):
    plant, data = case()
    reference = dr.MovingHorizon(plant, 2).run(data)
    for method in ("ipopt", "pyomo"):
        assert_same(dr.MovingHorizon(plant, 2, method=method).run(data), reference, method)


@pytest.mark.parametrize("case", CASES)
def test_the_exported_window_is_the_whole_history_smoothed(case):
    plant, data = case()
    model = solved(plant.to_pyomo(data))
    if plant.meters[0].sigma == "10%":  # an export takes a percentage of the reading
        data["L sigma"] = 0.1 * data["L"]
    history = dr.MovingHorizon(plant, len(data)).run(data, smooth=True)
    gaps = [model.h[t].value for t in TIMES] - history.values["h"]
    assert (gaps.abs() <= 2e-3 * history.sigmas["h"] + 1e-7).all()
    last = dr.MovingHorizon(plant, len(data)).run(data)
    assert model.reconciliation.objective() == pytest.approx(last.steps["objective"].iloc[-1], 1e-3)
    if "k" in plant.names:
        assert model.k.value == pytest.approx(last.values["k"].iloc[-1], rel=1e-4)


def test_the_exported_window_is_a_kalman_filter_on_a_linear_plant():
    plant, data = drifting_state_with_input_and_prior()
    inflow = (data["u"].ffill() * data["gain"].ffill()).to_numpy()
    mean, variance = 0.8, 0.3**2
    for k, reading in enumerate(data["L"]):
        if k:
            step = TIMES[k] - TIMES[k - 1]
            decay = np.exp(-step / 2)
            mean = decay * mean + (1 - decay) * inflow[k - 1]
            variance = decay**2 * variance + 0.2**2 * step
        if not np.isnan(reading):
            gain = variance / (variance + (0.1 * reading) ** 2)
            mean, variance = mean + gain * (reading - mean), (1 - gain) * variance
    model = solved(plant.to_pyomo(data))
    assert model.h[TIMES[-1]].value == pytest.approx(mean, rel=1e-7)
    assert model.t.get_finite_elements() == TIMES
    info = model.t.get_discretization_info()
    assert (info["scheme"], info["ncp"]) == ("LAGRANGE-RADAU", 3)
    assert list(plant.model.t) == [0, 1]


def test_a_steady_plant_may_be_followed_in_time_by_every_route():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(), pyo.Var()
    m.same = pyo.Constraint(expr=m.a == 2 * m.b)
    plant = dr.Plant(m, [dr.Meter("A", m.a, 0.2), dr.Meter("B", m.b, 0.1)], drift={"a": 0.1})
    data = frame(A=[2, 2.1, 2.4, None, 1.9], B=[1, 0.9, 1.1, 1.2, 1])
    history = dr.MovingHorizon(plant, 2, method="pyomo").run(data)
    assert_same(history, dr.MovingHorizon(plant, 2).run(data), "pyomo")


def test_held_inputs_late_readings_and_robust_weights_reach_the_pyomo_route():
    plant, _ = drifting_state_with_input_and_prior()
    estimates = []
    for method in ("auto", "pyomo"):
        estimator = dr.MovingHorizon(plant, 3, method=method, loss="huber")
        estimator.step(0.0, {"L": 1.0, "u": 2.0, "gain": 1.0})
        estimator.hold({"u": 5.0})
        estimator.step(0.5, {"L": 1.8})
        estimates.append(estimator.late(0.2, {"L": 1.05}).values["h"])
    assert estimates[1] == pytest.approx(estimates[0], rel=1e-4)


def test_time_stamps_a_single_sample_and_a_users_own_constraint():
    plant, data = drifting_state_with_input_and_prior()
    stamps = pd.Timestamp("2025-01-01") + pd.to_timedelta([0, 30, 60, 90, 120], "s")
    model = plant.replace(time_unit="min").to_pyomo(data.set_axis(stamps))
    model.full = pyo.Constraint(model.t, rule=lambda m, t: m.h[t] <= 1.1)
    assert solved(model).h[2].value == pytest.approx(1.1)
    assert solved(plant.to_pyomo(data.iloc[:1])).h[3].value == pytest.approx(0.98)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.iloc[0], "dynamic. Give to_pyomo a frame"),
        (lambda data: data.iloc[::-1], "goes backwards"),
        (lambda data: data.iloc[2:], "input u has no value at the first sample"),
        (lambda data: data.iloc[:0], "no rows"),
        (lambda data: data.rename(columns={"L": "l"}), "mean 'L'"),
        (lambda data: data.set_axis(data.index * 1e-6), "smaller unit of time"),
    ],
)
def test_bad_data_for_a_window(spoil, message):
    plant, data = drifting_state_with_input_and_prior()
    with pytest.raises(dr.DataError, match=message):
        plant.to_pyomo(spoil(data))
