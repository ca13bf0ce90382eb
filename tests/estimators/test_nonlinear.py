"""Nonlinear plants, against separate solutions and published tests."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from dynamic import assert_close, dimerisation, model
from scipy.optimize import least_squares

import dr_opt as dr
from dr_opt_models import cstr, heater

TIMES = np.arange(101) / 10


def dimerisation_data(seed):
    PA = 3 / (1 + 2 * 0.16 * 3 * TIMES)
    noise = 0.1 * np.random.default_rng(seed).normal(size=len(TIMES))
    return pd.DataFrame({"P": PA + 1 + (3 - PA) / 2 + noise}, TIMES)


def test_bounds_keep_the_reactor_of_haseltine_and_rawlings_on_track():
    plant, lost = dimerisation(), 0
    for seed in range(10):
        history = dr.MovingHorizon(plant, 10).run(dimerisation_data(seed))
        assert (history.steps["status"] == "ok").all()
        assert (history.values >= 0).all(axis=None)
        assert history.values["PA"].iloc[-1] == pytest.approx(0.283, abs=0.05)
        filtered = dr.ExtendedKalman(plant).run(dimerisation_data(seed))
        if filtered.values["PA"].iloc[-1] < -1:
            lost += 1
            assert "Outside its limits: PA" in filtered.steps["message"].iloc[-1]
    assert lost >= 5


def test_the_extended_kalman_filter_is_the_textbook_one():
    frame, rows = dimerisation_data(0), []
    x, P, C = np.array([0.1, 4.5]), 36 * np.eye(2), np.ones(2)
    for k, y in enumerate(frame["P"]):
        if k:
            fall = 1 / (1 + 2 * 0.16 * x[0] * 0.1)
            F = np.array([[fall**2, 0], [(1 - fall**2) / 2, 1]])
            x, P = x + x[0] * (1 - fall) * np.array([-1, 0.5]), F @ P @ F.T + 1e-6 * np.eye(2)
        gain = P @ C / (C @ P @ C + 0.01)
        x, P = x + gain * (y - C @ x), P - np.outer(gain, C @ P)
        rows.append((x, np.sqrt(P.diagonal())))
    history = dr.ExtendedKalman(dimerisation()).run(frame)
    expected = map(np.array, zip(*rows, strict=True))
    assert_close(history.values[["PA", "PB"]], history.sigmas[["PA", "PB"]], *expected, 1e-3)


def test_the_stirred_tank_meets_its_cuts_in_error_with_honest_intervals():
    plant, errors, noises, covered = cstr.plant(), [], [], []
    for seed in range(100):
        run = cstr.simulated(seed)
        history = dr.MovingHorizon(plant, 10).run(run.readings)
        errors.append((history.values - run.truth).iloc[10:])
        noises.append((run.readings - run.truth).iloc[10:])
        covered.append(errors[-1].abs() < 1.96 * history.sigmas.iloc[10:])
    cut = 1 - np.sqrt((pd.concat(errors) ** 2).mean() / (pd.concat(noises) ** 2).mean())
    assert (cut[["A", "T", "A0", "T0"]] >= [0.90, 0.88, 0.74, 0.82]).all()
    assert 0.90 <= pd.concat(covered).mean(axis=None) <= 0.99


@pytest.mark.parametrize("name", ["sine.csv", "step.csv"])
def test_hidden_readings_of_the_real_heater_are_predicted(shared, name):
    real = pd.read_csv(shared / "data" / "heater" / name, index_col="Time")[["T1", "Q1"]]
    shown = real.assign(T1=real["T1"].where(np.arange(len(real)) % 5 == 0))
    hidden = shown["T1"].isna()
    history = dr.MovingHorizon(heater.plant(), 10).run(shown)
    ours, held = ((one - real["T1"])[hidden] for one in (history.values["TS"], shown["T1"].ffill()))
    assert np.sqrt((ours**2).mean()) < 0.5 * np.sqrt((held**2).mean())


def decay(guess, unit=1.0):
    """A second-order decay whose rate constant is unknown, read through a logarithm."""
    m = model(
        {"C": {"bounds": (0, None)}},
        ["r"],
        {"k": {"initialize": guess, "bounds": (0, None)}},
        balance=lambda m, t: 2 * m.dC[t] == -2 * m.r[t],
        law=lambda m, t: m.r[t] == m.k * m.C[t] ** 2,
    )
    m.pC = pyo.Expression(m.t, rule=lambda m, t: -pyo.log10(m.C[t] / unit))
    return dr.Plant(m, [dr.Meter("pC", "pC", 0.01)])


@pytest.mark.parametrize("method", ["auto", "ipopt"])
@pytest.mark.parametrize(("guess", "unit"), [(None, 1.0), (0.01, 1.0), (30.0, 1.0), (1e7, 1e-8)])
def test_a_window_over_all_samples_is_the_nonlinear_regression(method, guess, unit):
    times = np.arange(12.0)
    y = np.log10(1 / 2 + 0.3 * times) + 0.01 * np.random.default_rng(1).normal(size=12)

    def misfit(last):
        return (np.log10(1 / last[0] - last[1] * (11 - times)) - y) / 0.01

    best = least_squares(misfit, [0.26, 0.3], jac="3-point", xtol=1e-14, ftol=1e-14)
    sigmas = np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal())
    history = dr.MovingHorizon(decay(guess, unit), 12, method=method).run(
        pd.DataFrame({"pC": y}, times)
    )
    assert (history.steps["status"] == "ok").all()
    assert np.isnan(history.values["k"].iloc[0])
    ours = (one[["C", "k"]].iloc[-1] * [1 / unit, unit] for one in (history.values, history.sigmas))
    assert_close(*ours, best.x, sigmas, 1e-2)
    assert history.steps["objective"].iloc[-1] == pytest.approx(2 * best.cost, rel=1e-2)


@pytest.mark.parametrize(
    "make", [lambda p: dr.MovingHorizon(p, 5), dr.Recursive, dr.ExtendedKalman]
)
def test_a_drifting_parameter_and_an_unknown_input_are_tracked(make):
    m = model(
        {"T": 330.0, "h": 1.0},
        {"q": 1.0, "out": 1.0},
        {"U": 2.0},
        energy=lambda m, t: (
            m.h[t] * m.dT[t] == 0.1 * (m.q[t] * (290 - m.T[t]) + m.U * (370 - m.T[t]))
        ),
        mass=lambda m, t: m.dh[t] == 0.2 * (m.q[t] - m.out[t]),
        valve=lambda m, t: m.out[t] ** 2 == m.h[t],
    )
    meters = [dr.Meter("T", "T", 0.1), dr.Meter("h", "h", 0.005)]
    plant, times = dr.Plant(m, meters, drift={"U": 0.004, "q": 0.004}), np.arange(300.0)
    start, z = {"U": 1.3, "q": 1.1, "T": 333.0, "h": 1.2}, []
    for seed in range(8):  # the errors are slow, so one run holds few independent ones
        run = dr.simulate(plant, times, start=start, drift=True, seed=seed)
        history = make(plant).run(run.readings)
        assert (history.steps["status"] == "ok").all()
        z.append(((history.values - run.truth) / history.sigmas).iloc[10:])
    assert np.sqrt((pd.concat(z) ** 2).mean()).between(0.75, 1.25).all()
    assert (history.sigmas[["U", "q"]].iloc[-1] < 0.03).all()


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_an_inequality_holds_over_the_window(method):
    m = model(
        ["x"], parameters=["v"], move=lambda m, t: m.dx[t] == m.v, cap=lambda m, t: m.x[t] ** 3 <= 8
    )
    times, y = np.arange(5.0), np.array([0.1, 0.4, 1.2, 1.7, 2.5])
    history = dr.MovingHorizon(dr.Plant(m, [dr.Meter("y", "x", 0.1)]), method=method).run(
        pd.DataFrame({"y": y}, times)
    )
    slope = (times - 4) @ (y - 2) / ((times - 4) @ (times - 4))
    assert history.values.iloc[-1].tolist() == pytest.approx([2.0, slope], abs=1e-6)
    assert history.steps["route"].iloc[-1] == "ipopt"
    assert "At a limit: cap" in history.steps["message"].iloc[-1]


def test_an_algebraic_loop_and_a_dependent_balance_change_nothing():
    def plant(loop):
        equations = {"hold": lambda m, t: m.dx[t] == 1 - m.a[t] - m.b[t]}
        if loop:
            equations["one"] = lambda m, t: m.a[t] + m.b[t] == 3 * m.x[t] ** 2
            equations["two"] = lambda m, t: m.a[t] ** 3 == 8 * m.b[t] ** 3
            equations["overall"] = lambda m, t: m.dx[t] == 1 - 3 * m.x[t] ** 2
        else:
            equations["one"] = lambda m, t: m.a[t] == 2 * m.x[t] ** 2
            equations["two"] = lambda m, t: m.b[t] == m.x[t] ** 2
        m = model({"x": 1.0}, {"a": 2.0, "b": 1.0}, **equations)
        return dr.Plant(m, [dr.Meter("a", "a", 0.05)], drift={"x": 0.02})

    frame = dr.simulate(plant(True), np.arange(20) / 5).readings
    looped, plain = (dr.MovingHorizon(plant(loop), 4).run(frame) for loop in (True, False))
    assert_close(looped.values, looped.sigmas, plain.values, plain.sigmas, 2e-3)
    assert (looped.steps["redundancy"] == plain.steps["redundancy"]).all()


def test_a_collocation_error_that_cannot_be_refined_away_is_reported():
    m = model(
        ["x", "v"],
        one=lambda m, t: m.dx[t] == 300 * m.v[t],
        two=lambda m, t: m.dv[t] == -300 * m.x[t],
    )
    plant = dr.Plant(m, [dr.Meter("x", "x", 0.01), dr.Meter("v", "v", 0.01)])
    frame = pd.DataFrame({"x": np.cos(300 * np.arange(3)), "v": -np.sin(300 * np.arange(3))})
    with pytest.warns(dr.ResultWarning, match="collocation error in x"):
        history = dr.MovingHorizon(plant, 2).run(frame)
    assert "collocation error" in history.steps["message"].iloc[-1]
