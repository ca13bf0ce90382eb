"""Estimators that recover, on data simulated from closed forms with illustrative constants."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from dynamic import dimerisation, model
from scipy.optimize import least_squares

import dr_opt as dr

FILTERS = [dr.MovingHorizon, dr.Recursive, dr.ExtendedKalman]
ROBUST = [partial(dr.MovingHorizon, loss=loss) for loss in ("huber", "biweight")]


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def first_order(start, pace, target):
    x = [start]
    for rate, end in zip(np.broadcast_to(pace, len(target))[:-1], target[:-1], strict=True):
        x.append(end + (x[-1] - end) * np.exp(-rate))
    return np.array(x)


@cache
def lag():
    m = model({"x": 1.0}, ["u"], {"k": 0.3}, rate=lambda m, t: m.dx[t] == m.k * (m.u[t] - m.x[t]))
    return dr.Plant(m, [dr.Meter("X", "x", 0.02)], inputs=["u"])


def swinging(n=80, seed=0, kick=0.0):
    """Readings of `lag` with k = 0.2, and the truth, which a kick moves at sample 50."""
    u = 1 + 0.5 * np.sin(np.arange(n) / 10)
    x = first_order(1.0, 0.2, u)
    x[50:] += kick * np.exp(-0.2 * np.arange(n - 50))
    return pd.DataFrame({"X": x + 0.02 * noise(n, seed), "u": u}), x


@cache
def walk(drift=0.01, sigma=0.1):
    m = model({"x": 0.0}, [], rate=lambda m, t: m.dx[t] == 0)
    return dr.Plant(m, [dr.Meter("X", "x", sigma)], drift={"x": drift})


@pytest.mark.parametrize("make", FILTERS)
def test_k0_and_e_get_the_value_and_sigma_of_least_squares_over_all_data(make):
    m = model(
        {"A": 0.5},
        ["T"],
        {"k0": 0.15 * np.exp(20), "E": 7000.0},
        rate=lambda m, t: m.dA[t] == (1 - m.A[t]) / 5 - m.k0 * pyo.exp(-m.E / m.T[t]) * m.A[t],
    )
    T = 350 + 3 * np.sin(np.arange(150) / 8)

    def course(p):
        pace = 0.2 + p[0] * np.exp(-p[1] * (1 / T - 1 / 350))
        return first_order(p[2], pace, 0.2 / pace)

    read = course(truth := [0.2, 8000, 0.5]) + 0.01 * noise(150, 1)
    best = least_squares(lambda p: (course(p) - read) / 0.01, truth, x_scale=truth)
    sigma = np.sqrt(np.linalg.inv(best.jac.T @ best.jac)[1, 1])
    estimator = make(dr.Plant(m, [dr.Meter("A", "A", 0.01)], inputs=["T"]))
    history = estimator.run(pd.DataFrame({"A": read, "T": T}))
    assert history.sigmas["E"].iloc[-1] == pytest.approx(sigma, rel=0.05)
    assert history.values["E"].iloc[-1] == pytest.approx(best.x[1], abs=0.3 * sigma)
    state = estimator.get_state()
    assert len(state["window"]["time"]) <= 11
    assert len(state["past_nodes"]["time"]) <= 17


@pytest.mark.parametrize("make", FILTERS + ROBUST)
@pytest.mark.parametrize("wild", [3.5, -1e6])
def test_a_wild_reading_is_named_and_counts_as_a_gap(make, wild):
    spoiled, gap = swinging(60)[0], swinging(60)[0]
    spoiled.loc[50, "X"], gap.loc[50, "X"] = wild, np.nan
    history, expected = make(lag()).run(spoiled), make(lag()).run(gap)
    step = history.steps.loc[50]
    assert (step["status"], step["suspect"], step["discounted"]) == ("ok", "X", "X")
    assert "Set aside: X" in step["message"]
    assert step["p_value"] < 1e-100
    np.testing.assert_allclose(history.values[50:], expected.values[50:], rtol=1e-4)
    np.testing.assert_allclose(history.sigmas[50:], expected.sigmas[50:], rtol=1e-3)


@pytest.mark.parametrize("make", FILTERS)
def test_on_a_linear_plant_a_spike_is_dropped_and_a_lasting_step_is_followed(make):
    x = 50.0 * (np.arange(40) >= 25)
    frame = pd.DataFrame({"X": x + 0.1 * noise(40)})
    frame.loc[10, "X"] = 50.0
    history = make(walk()).run(frame)
    assert history.steps["status"].tolist() == ["ok"] * 26 + ["lost"] + ["ok"] * 13
    assert (history.values["x"] - x).drop([25, 26]).abs().max() < 0.3


@pytest.mark.parametrize("make", FILTERS + ROBUST)
@pytest.mark.parametrize("kick", [1.0, 5.0])
def test_a_lost_plant_is_found_again_and_the_parameter_is_kept(make, kick):
    frame, x = swinging(kick=kick)
    history = make(lag()).run(frame)
    values, sigmas = history.values[56:], history.sigmas[56:]
    assert "count for the parameters alone" in " ".join(history.steps["message"][50:56])
    assert ((values["x"] - x[56:]).abs() < 4 * sigmas["x"]).all()
    assert ((values["k"] - 0.2).abs() < 4 * sigmas["k"]).all()
    assert (sigmas["k"] <= history.sigmas["k"][49]).all()


def test_a_meter_that_sticks_far_off_leaves_the_status_lost_and_the_parameter_alone():
    frame = swinging()[0]
    frame.loc[50:69, "X"] = 99.9
    history = dr.MovingHorizon(lag()).run(frame)
    assert history.steps["status"][51:].tolist() == ["lost"] * 19 + ["ok"] * 10
    assert history.values["k"][69] == pytest.approx(history.values["k"][49], rel=1e-4)


def test_a_constant_that_really_changed_is_learnt_again():
    u = 1.0 + np.arange(110) // 4 % 2
    x = first_order(1.0, np.where(np.arange(110) < 60, 0.2, 1.0), u)
    history = dr.MovingHorizon(lag()).run(pd.DataFrame({"X": x + 0.02 * noise(110), "u": u}))
    assert "lost" in history.steps["status"][60:80].tolist()
    assert history.values["k"].iloc[-1] == pytest.approx(1.0, abs=0.05)


def test_a_checkpoint_in_the_middle_of_a_divergence_changes_nothing(tmp_path):
    frame, first = swinging(60, kick=5.0)[0], dr.MovingHorizon(lag())
    first.run(frame[:52])
    first.save(tmp_path / "state")
    resumed = dr.MovingHorizon(lag()).restore(tmp_path / "state").run(frame[52:])
    assert resumed.steps["route"][52] == "restart"
    pd.testing.assert_frame_equal(resumed.values, first.run(frame[52:]).values)


def test_smoothing_does_not_reach_across_a_restart():
    frame, x = swinging(kick=5.0)
    history = dr.MovingHorizon(lag()).run(frame, smooth=True)
    assert (history.values["x"] - x).abs().max() < 0.05


def test_a_parameter_that_noise_sent_away_at_the_start_is_found():
    history = dr.MovingHorizon(lag()).run(swinging(60, seed=13)[0])
    assert history.values["k"].iloc[-1] == pytest.approx(0.2, abs=0.01)


def test_a_poor_start_of_hidden_states_does_not_stay_in_the_arrival_cost():
    t = np.arange(61) / 10
    PA = 3 / (1 + 0.96 * t)
    frame = pd.DataFrame({"P": 2.5 + PA / 2 + 0.1 * noise(61)}, t)
    short, whole = (dr.MovingHorizon(dimerisation(), h).run(frame) for h in (10, 60))
    assert short.sigmas.iloc[-1].tolist() == pytest.approx(whole.sigmas.iloc[-1].tolist(), rel=0.1)
    assert ((short.values - whole.values).abs() < 0.3 * whole.sigmas).iloc[-1].all()


def wandering(n=600, seed=0):
    return pd.DataFrame({"X": np.cumsum(0.01 * noise(n, seed + 100)) + 0.1 * noise(n, seed)})


@pytest.mark.parametrize("make", FILTERS)
def test_the_innovations_are_those_of_the_kalman_filter(make):
    frame = wandering(30)
    x, P, expected = frame["X"][0], 0.01, [np.nan]
    for y in frame["X"][1:]:
        S = (P := P + 1e-4) + 0.01
        expected.append((y - x) / S**0.5)
        x, P = x + P / S * (y - x), P - P * P / S
    np.testing.assert_allclose(make(walk()).run(frame).innovations["X"], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("drift", "sigma", "said"),
    [
        (0.001, 0.1, "the drift of x looks too small"),
        (0.3, 0.1, "the drift of x looks too large"),
        (0.005, 0.05, "its sigma looks too small"),
        (0.03, 0.3, "its sigma looks too large"),
    ],
)
def test_the_verdict_names_the_setting_that_is_wrong(drift, sigma, said):
    assert said in " ".join(dr.Recursive(walk(drift, sigma)).run(wandering()).verdict())


def test_sound_runs_are_seldom_called_wrong():
    runs = (dr.Recursive(walk()).run(wandering(300, seed)) for seed in range(40))
    assert sum("innovations" in " ".join(run.verdict()) for run in runs) <= 2


def test_a_late_meter_is_called_a_shift_in_time():
    m = model({"x": 1.0}, ["u"], rate=lambda m, t: m.dx[t] == 0.2 * (m.u[t] - m.x[t]))
    u = 1.0 + np.arange(122) // 20 % 2
    frame = pd.DataFrame({"X": first_order(1.0, 0.2, u)[:-2] + 0.02 * noise(120), "u": u[2:]})
    history = dr.Recursive(dr.Plant(m, [dr.Meter("X", "x", 0.02)], inputs=["u"])).run(frame)
    assert "shift in time: its readings run about 2 sample(s) behind" in " ".join(history.verdict())


def test_a_sigma_in_per_cent_does_not_excuse_a_wild_reading():
    frame = swinging(60)[0]
    frame.loc[50, "X"] = 99.9
    history = dr.MovingHorizon(lag().replace(meters=[dr.Meter("X", "x", "2%")])).run(frame)
    assert "Set aside: X" in history.steps["message"][50]
