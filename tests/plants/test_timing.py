"""Ramps, dead times and later slices, against the closed forms of a first-order lag."""

from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import optimize

import dr_opt as dr

from .lag import SIGMA, K, design, forced, lag_model, last_estimate, least_squares

T = np.arange(30.0)
WAVE, STEPS = 1 + np.sin(T / 2), 1.0 + 2 * (T >= 4) - 3 * (T >= 15)
NOISE = np.random.default_rng(0).normal(0, SIGMA, (2, 30))
X = dr.Meter("x", "x", SIGMA)
HORIZON = partial(dr.MovingHorizon, horizon=4)


def delayed(theta=2.3, inputs=("v",), **options):
    m = lag_model()
    m.v, m.theta = pyo.Var(m.t, initialize=1), pyo.Param(initialize=theta, mutable=True)
    return dr.Plant(m, [X], inputs=inputs, dead_times={"u": ("v", "theta")}, **options)


def found(fit, name):
    return fit.parameters.loc[name, ["value", "sigma"]].tolist()


@pytest.mark.parametrize(
    ("u", "ramped", "delay"),
    [(WAVE, True, 0), (STEPS, False, 2.3), (WAVE, False, 11), (WAVE, True, 0.6)],
)
def test_every_job_gives_the_closed_form(u, ramped, delay, tmp_path):
    name = "v" if delay else "u"
    plant = delayed(delay) if delay else dr.Plant(lag_model(), [X], inputs=["u"])
    plant, free = plant.replace(ramps=[name] * ramped), forced(T, u, ramped, delay)
    truth = free + design(T) @ [1, 0.1]
    assert dr.simulate(plant, T, inputs={name: u}).truth["x"].to_numpy() == pytest.approx(
        truth, abs=1e-6
    )
    frame = pd.DataFrame({"x": truth + NOISE[0], name: u}, T)
    best, covariance = least_squares(design(T), frame["x"] - free)
    expected = pytest.approx([best[1], covariance[1, 1] ** 0.5], rel=1e-3)
    assert found(dr.fit(plant, frame, ["b"]), "b") == expected
    for estimator in (HORIZON, dr.Recursive):
        values, sigmas = last_estimate(plant, frame, estimator, tmp_path)
        assert [values["b"], sigmas["b"]] == expected


@pytest.mark.parametrize("drift", [None, 0.3])
def test_a_ramped_signal_gives_the_closed_form(drift, tmp_path):
    t, count = T[:12] ** 1.2, 12
    gains = np.column_stack([forced(t, unit, True) for unit in np.eye(count)])
    meters, drifts = [X, dr.Meter("u", "u", SIGMA)], {"u": drift} if drift else None
    plant = dr.Plant(lag_model(), meters, ramps=["u"], drift=drifts)
    truth = gains @ WAVE[:count] + design(t) @ [1, 0.1]
    assert dr.simulate(plant, t, inputs={"u": WAVE[:count]}).truth["x"].to_numpy() == pytest.approx(
        truth, abs=1e-6
    )
    frame = pd.DataFrame(np.transpose([truth, WAVE[:count]] + NOISE[:, :count]), t, ["x", "u"])
    signal = np.eye(count, count + 2, 2)
    walk = np.diff(signal, axis=0) / np.sqrt(np.diff(t))[:, None] * SIGMA / (drift or np.inf)
    matrix = np.vstack([np.hstack([design(t), gains]), signal, walk])
    best, covariance = least_squares(matrix, [*frame["x"], *frame["u"], *np.zeros(count - 1)])
    expected = pytest.approx([best[1], covariance[1, 1] ** 0.5], rel=1e-3)
    assert found(dr.fit(plant, frame, ["b"]), "b") == expected
    values, sigmas = last_estimate(plant, frame, HORIZON, tmp_path)
    assert [values["b"], sigmas["b"]] == expected


@pytest.mark.parametrize(
    ("u", "true", "start"), [(STEPS, 2.3, 1.0), (STEPS, 2.3, 4.5), (T**0.5 + WAVE / 9, 7.4, 2.5)]
)
def test_a_fitted_dead_time_is_that_of_the_closed_form(u, true, start):
    def model(p):
        return forced(T, u, delay=p[0]) + design(T) @ [p[1], 0.1]

    read = model([true, 1]) + NOISE[0]
    best = optimize.least_squares(lambda p: model(p) - read, [true, 1])
    sigma = least_squares(best.jac, read)[1][0, 0] ** 0.5
    plant, frame = delayed(start), pd.DataFrame({"x": read, "v": u}, T)
    plant.model.b.fix()
    assert found(dr.fit(plant, frame, ["theta"]), "theta") == pytest.approx(
        [best.x[0], sigma], rel=2e-3
    )


def test_the_moving_horizon_estimates_a_dead_time():
    m = lag_model()
    m.v, m.theta = pyo.Var(m.t), pyo.Var(initialize=1.5, bounds=(0, 6))
    plant = dr.Plant(
        m, [X], inputs=["v"], dead_times={"u": ("v", "theta")}, prior={"theta": (1.5, 1)}
    )
    read = forced(T, STEPS, delay=2.3) + design(T) @ [1, 0.1] + NOISE[0]
    frame = pd.DataFrame({"x": read, "v": STEPS}, T)
    history = dr.MovingHorizon(plant, horizon=30).run(frame)
    last = [history.values["theta"].iloc[-1], history.sigmas["theta"].iloc[-1]]
    assert last == pytest.approx(found(dr.fit(plant, frame, ["theta"]), "theta"), rel=5e-3)
    assert last[0] == pytest.approx(2.3, abs=3 * last[1])


def test_a_state_passes_through_a_delay_line():
    m = lag_model()
    m.y, m.theta = pyo.Var(m.t, initialize=0), pyo.Param(initialize=2.0, mutable=True)
    m.b.fix(0)
    m.x[0].fix(0)
    plant = dr.Plant(m, [dr.Meter("y", "y", SIGMA)], inputs=["u"], dead_times={"y": ("x", "theta")})
    frame = pd.DataFrame({"y": forced(T, STEPS - 1, delay=3.3), "u": STEPS - 1}, T)
    fit = dr.fit(plant, frame, ["theta"])
    assert found(fit, "theta")[0] == pytest.approx(3.3, rel=0.005)
    assert "approximated" in str(fit)
    run = dr.simulate(fit.plant, T, inputs={"u": STEPS - 1})
    assert run.truth["y"].to_numpy() == pytest.approx(frame["y"], abs=0.05)
    history = HORIZON(fit.plant).run(frame)
    assert history.values["y"].to_numpy() == pytest.approx(frame["y"], abs=0.05)


@pytest.mark.parametrize(("u", "ramped"), [(WAVE, True), (WAVE, False), (STEPS, False)])
def test_a_fit_warns_if_holding_an_input_matters(u, ramped):
    frame = pd.DataFrame({"x": forced(T, u, ramped) + NOISE[0], "u": u}, T)
    fit = dr.fit(dr.Plant(lag_model(), [X], inputs=["u"]), frame, ["k"])
    assert any("ramps=['u']" in one for one in fit.warnings) == ramped


def test_a_later_slice_starts_at_its_first_sample():
    m = lag_model()
    m.x[0].fix(0)
    frame = pd.DataFrame({"x": forced(T, WAVE) + NOISE[0], "u": WAVE}, T)
    fit = dr.fit(dr.Plant(m, [X], inputs=["u"]), frame.iloc[15:], ["b"])
    best, covariance = least_squares(design(T[15:]), frame["x"][15:] - forced(T[15:], WAVE[15:]))
    assert found(fit, "b") == pytest.approx([best[1], covariance[1, 1] ** 0.5], rel=1e-3)
    assert "later slice" in str(fit)
    assert fit.predict(frame.iloc[20:]).meters.loc["x", "rms"] < 1.5 * SIGMA


def test_a_batch_whose_first_sample_is_late_keeps_its_start():
    m = lag_model(0.3)
    m.x[0].fix(0)
    frame = pd.DataFrame({"x": forced(T, np.ones(30)), "u": 1.0}, T).iloc[4:]
    fit = dr.fit(dr.Plant(m, [X], inputs=["u"]), frame, ["k"])
    assert found(fit, "k")[0] == pytest.approx(K, rel=1e-3)
    assert fit.others.index.tolist() == ["b"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ramps": ["x"]}, "a state"),
        ({"ramps": ["k"]}, "neither an input"),
        ({"dead_times": {"u": 3}}, "name of what it follows"),
        ({"dead_times": {"b": ("x", 3)}}, "time index"),
        ({"dead_times": {"u": ("x", -3)}}, "above zero"),
    ],
)
def test_a_wrong_declaration_is_refused(options, words):
    with pytest.raises(dr.ModelError, match=words):
        dr.Plant(lag_model(), [X], **options)
