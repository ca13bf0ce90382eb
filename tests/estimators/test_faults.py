"""Steps, spikes, biases, frozen signals and failed solves."""

import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from dynamic import lag, model

import dr_opt as dr
from dr_opt_models import cstr


def fed(read_feed, **options):
    m = model(["x"], ["u"], balance=lambda m, t: m.dx[t] == 0.5 * (m.u[t] - m.x[t]))
    meters = [dr.Meter("x", "x", 0.1)] + [dr.Meter("u", "u", 0.1)] * read_feed
    return dr.Plant(m, meters, **options)


@pytest.mark.parametrize("loss", ["squares", "huber", "biweight"])
@pytest.mark.parametrize(("read_feed", "size"), [(True, 0.5), (True, 50.0), (False, 2.0)])
@pytest.mark.parametrize("drift", [None, {"u": 1e-4}])
def test_a_step_is_followed_within_three_samples_and_smoothing_goes_on(
    loss, read_feed, size, drift
):
    plant = fed(read_feed, jumps=["u"], drift=drift)
    for seed in range(3):
        inputs = {"u": {0: 1.0, 40: 1.0 + size}}
        run = dr.simulate(plant, range(80), inputs=inputs, start="steady", seed=seed)
        history = dr.MovingHorizon(plant, loss=loss).run(run.readings)
        error = (history.values - run.truth)["u"].abs()
        assert error.loc[43:].max() < 0.25 * min(size, 2.0)
        assert max(error.loc[39], error.loc[79]) < 0.05
        assert (history.steps["jumps"].loc[40:43] == "u").any()


@pytest.mark.parametrize("loss", ["huber", "biweight"])
@pytest.mark.parametrize("tag", ["T", "A0"])
def test_a_robust_loss_keeps_a_spike_out_of_the_estimate_and_the_arrival_cost(loss, tag):
    plant, clean = cstr.plant(), cstr.simulated(1).readings.iloc[:80]
    spiked = clean.copy()
    spiked.loc[clean.index[55], tag] += 3.0
    expected, history = (dr.MovingHorizon(plant, 5, loss=loss).run(one) for one in (clean, spiked))
    assert ((history.values - expected.values).abs() < expected.sigmas).all(axis=None)
    step = history.steps.iloc[55]
    assert tag in step["discounted"].split(", ")
    assert (step["suspect"], step["jumps"]) == (tag, "")
    assert step["p_value"] < 1e-6


def test_plain_squares_does_not_take_a_spike_for_a_lasting_step():
    spiked = cstr.simulated(1).readings
    spiked.loc[spiked.index[60], "A0"] += 1.0
    history = dr.MovingHorizon(cstr.plant()).run(spiked)
    assert history.sigmas["A0"].iloc[62] < 0.01
    assert history.values["A0"].iloc[62] == pytest.approx(7.5, abs=0.06)


@pytest.mark.parametrize("make", [dr.MovingHorizon, dr.Recursive, dr.ExtendedKalman])
def test_each_step_is_tested_and_names_the_meter_that_is_off(make):
    plant = fed(True, drift={"u": 0.02})
    frame = dr.simulate(plant, range(1000), inputs={"u": 1.0}, start="steady", drift=True).readings
    frame.loc[990, "x"] -= 0.8
    steps = make(plant).run(frame).steps
    assert (steps["p_value"].iloc[:990] < 0.05).mean() == pytest.approx(0.05, abs=0.02)
    assert (steps["suspect"].iloc[:990] != "").mean() < 0.02
    assert steps["suspect"][990] == "x"
    assert "too low" in steps["message"][990]


def test_meters_that_cannot_be_told_apart_are_both_named():
    plant = lag().replace(meters=[dr.Meter("a", "x", 0.1), dr.Meter("b", "x", 0.1)])
    estimate = dr.MovingHorizon(plant).step(0, {"a": 1.0, "b": 3.0, "u": 0.0})
    assert "would explain that as well" in estimate.message


@pytest.mark.parametrize("make", [dr.MovingHorizon, dr.Recursive])
def test_a_bias_is_removed_if_it_can_be_observed_and_reported_if_not(make):
    biased = [dr.Meter("x", "x", 0.1, bias=True)]
    plant = lag().replace(meters=biased)
    run = dr.simulate(plant, range(100), inputs={"u": 1.0, "bias[x]": 0.7}, start={"x": 0.0})
    history = make(plant).run(run.readings)
    assert history.values.iloc[-1][["x", "bias[x]"]].tolist() == pytest.approx([1, 0.7], abs=0.03)
    blind = make(fed(False, drift={"u": 0.01}).replace(meters=biased)).run(run.readings[["x"]])
    assert blind.values.isna().all(axis=None)
    assert "bias[x]" in blind.steps["message"].iloc[-1]


def test_a_frozen_signal_is_noticed():
    frame = cstr.simulated(0).readings.iloc[:25]
    frame.iloc[10:, 1] = frame.iloc[10, 1]
    frozen = dr.MovingHorizon(cstr.plant()).run(frame).steps["frozen"]
    assert frozen.tolist() == [""] * 19 + ["T"] * 6


def test_a_meter_that_reads_in_coarse_steps_is_not_taken_for_frozen():
    times = np.arange(200)
    frame = pd.DataFrame({"y": np.round(5 * (1 - np.exp(-times / 50)) / 0.3) * 0.3, "u": 5.0})
    assert frame["y"].value_counts().max() > 40
    assert (dr.Recursive(lag(0.02)).run(frame).steps["frozen"] == "").all()


def capped():
    """A known state that an input can drive past its bound."""
    m = model(
        {"x": {"bounds": (0, 2)}},
        ["u", "z"],
        move=lambda m, t: m.dx[t] == -0.1 * m.x[t],
        root=lambda m, t: m.z[t] == pyo.sqrt(m.u[t] - m.x[t]),
    )
    return dr.Plant(m, [dr.Meter("y", "x", 0.1)], inputs=["u"], drift={"x": 0.05})


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_a_failed_solve_gives_the_prediction_and_the_next_step_recovers(method, monkeypatch):
    from dr_opt._inference.window_solver import Unsolved, WindowSolver

    def solve(self, window, *arguments, original=WindowSolver.solve, **options):
        if self.builder.readings(window.data[-1])[0] == 0.55:
            raise Unsolved("No estimate.")
        return original(self, window, *arguments, **options)

    monkeypatch.setattr(WindowSolver, "solve", solve)
    plant = capped()
    frame = pd.DataFrame({"y": np.exp(-0.1 * np.arange(12)), "u": 5.0})
    spoiled, gap = frame.copy(), frame.copy()
    spoiled.loc[6, "y"], gap.loc[6, "y"] = 0.55, np.nan
    history, expected = (
        dr.MovingHorizon(plant, 3, method=method).run(one) for one in (spoiled, gap)
    )
    assert history.steps["status"].tolist() == ["ok"] * 6 + ["failed"] + ["ok"] * 5
    assert "prediction; the readings are set aside" in history.steps["message"][6]
    np.testing.assert_allclose(history.values, expected.values, rtol=1e-5)
    np.testing.assert_allclose(history.sigmas, expected.sigmas, rtol=1e-4)


@pytest.mark.parametrize("make", [dr.MovingHorizon, dr.Recursive, dr.ExtendedKalman])
@pytest.mark.parametrize("row", [0, 4])
def test_an_input_that_the_model_cannot_take_gives_no_number(make, row):
    frame = pd.DataFrame({"y": np.exp(-0.1 * np.arange(8)), "u": 5.0})
    frame.loc[row, "u"] = -1.0
    history = make(capped()).run(frame)
    assert history.steps["status"][row] == "failed"
    assert history.values.loc[row].isna().all()
    assert (history.steps["status"].drop(row) == "ok").all()
    assert "afresh" in history.steps["message"][row + 1]


def test_a_solve_past_its_time_limit_gives_the_prediction_and_loses_no_reading(monkeypatch):
    from dr_opt._base import deadline

    frame, plant = cstr.simulated(0).readings.iloc[:20], cstr.plant()
    estimator = dr.MovingHorizon(plant, 5, time_limit=1000.0)
    estimator.run(frame.iloc[:10])
    with monkeypatch.context() as patch:
        slow = {"perf_counter": itertools.count(step=2000).__next__}
        patch.setattr(deadline, "time", type("Clock", (), slow))
        late = estimator.run(frame.iloc[10:12])
    after = estimator.run(frame.iloc[12:])
    assert late.steps["status"].tolist() == ["timeout"] * 2
    unread = dr.MovingHorizon(plant, 5).run(
        pd.concat([frame.iloc[:10], frame.iloc[10:12] * np.nan])
    )
    np.testing.assert_allclose(late.values, unread.values.iloc[10:], rtol=1e-4)
    np.testing.assert_allclose(late.sigmas, unread.sigmas.iloc[10:], rtol=1e-2)
    assert (after.steps["status"] == "ok").all()
    np.testing.assert_allclose(
        after.values, dr.MovingHorizon(plant, 5).run(frame).values.iloc[12:], rtol=1e-3
    )


def test_a_time_limit_that_nothing_can_meet_never_gives_ok():
    history = dr.MovingHorizon(cstr.plant(), 3, time_limit=1e-9).run(
        cstr.simulated(0).readings[:20]
    )
    assert (history.steps["status"] == "timeout").all()


def test_balances_in_conflict_are_named():
    m = model(
        ["x"],
        ["a"],
        move=lambda m, t: m.dx[t] == -m.a[t],
        one=lambda m, t: m.a[t] == m.x[t],
        two=lambda m, t: m.a[t] == m.x[t] + 1,
    )
    estimate = dr.MovingHorizon(dr.Plant(m, [dr.Meter("y", "x", 0.1)])).step(0, {"y": 1.0})
    assert estimate.status == "failed"
    assert "two is in conflict" in estimate.message
    assert np.isnan(list(estimate.values.values())).all()


def test_a_start_outside_the_bounds_is_named():
    m = model({"x": {"bounds": (0, 1)}}, move=lambda m, t: m.dx[t] == -m.x[t])
    m.start = pyo.Constraint(expr=m.x[0] == 5)
    estimate = dr.MovingHorizon(dr.Plant(m, [dr.Meter("y", "x", 0.1)])).step(0, {"y": 1.0})
    assert estimate.status == "failed"
    assert "in conflict: start, x" in estimate.message
