"""On a linear plant every estimator is the Kalman filter, or the batch least-squares fit."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from dynamic import Linear, assert_close, model, tank
from hypothesis import given, settings
from hypothesis import strategies as st

import dr_opt as dr

ESTIMATORS = {
    "H=1": lambda plant: dr.MovingHorizon(plant, 1),
    "H=4": lambda plant: dr.MovingHorizon(plant, 4),
    "H=15": lambda plant: dr.MovingHorizon(plant, 15),
    "ipopt": lambda plant: dr.MovingHorizon(plant, 3, method="ipopt"),
    "recursive": dr.Recursive,
    "kalman": dr.ExtendedKalman,
}
every_estimator = pytest.mark.parametrize("make", ESTIMATORS.values(), ids=ESTIMATORS)


def assert_kalman(case, history, units=1.0):
    values, sigmas, statistics = case.kalman()
    ours = history.values[case.names] / units, history.sigmas[case.names] / units
    assert_close(*ours, values, sigmas)
    np.testing.assert_allclose(history.steps["statistic"], statistics, atol=1e-3)
    assert history.steps["redundancy"].tolist() == (~np.isnan(case.y)).sum(axis=1).tolist()
    assert (history.steps["status"] == "ok").all()


@every_estimator
@pytest.mark.parametrize(
    "case",
    [Linear(0, samples=80), Linear(1, correlation=0.6), Linear(2, n=18, p=5, samples=20)],
    ids=["plain", "correlated", "large"],
)
def test_equals_the_kalman_filter(make, case):
    assert_kalman(case, make(case.plant()).run(case.frame))


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 3), st.integers(1, 8))
def test_any_small_plant_in_any_units_equals_the_kalman_filter(seed, n, p, horizon):
    case = Linear(seed, n, p, samples=20)
    units = 10.0 ** np.random.default_rng(seed).integers(-8, 8, n)
    assert_kalman(case, dr.MovingHorizon(case.plant(units=units), horizon).run(case.frame), units)


@pytest.mark.parametrize("make", [ESTIMATORS["H=4"], dr.Recursive, dr.ExtendedKalman])
def test_a_plant_much_faster_than_its_samples_is_refined(make):
    case = Linear(3, speed=8.0, samples=15)
    values, sigmas, _ = case.kalman()
    history = make(case.plant()).run(case.frame)
    assert_close(history.values[case.names], history.sigmas[case.names], values, sigmas, 1e-3)


@every_estimator
@pytest.mark.parametrize("units", [np.ones(3), np.array([1e-8, 1.0, 1e7])], ids=["1", "mixed"])
def test_without_a_prior_it_equals_least_squares_over_all_samples(make, units):
    case = Linear(4, samples=25)
    history = make(case.plant(prior=False, units=units)).run(case.frame)
    assert history.values[case.names].iloc[0].isna().all()
    assert "Unobservable" in history.steps["message"].iloc[0]
    for last in (4, 9, 24):
        values, sigmas = case.batch(0, last)
        ours = (table[case.names].iloc[last] / units for table in (history.values, history.sigmas))
        assert_close(*ours, values[-1], sigmas[-1])


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_without_an_arrival_cost_only_the_window_counts(method):
    case = Linear(5, samples=20)
    history = dr.MovingHorizon(case.plant(), 6, arrival="none", method=method).run(case.frame)
    for last in (3, 6, 7, 19):
        values, sigmas = case.batch(max(last - 6, 0), last, prior=last <= 6)
        ours = (table[case.names].iloc[last] for table in (history.values, history.sigmas))
        assert_close(*ours, values[-1], sigmas[-1])


@pytest.mark.parametrize("case", [Linear(6), Linear(7, n=18, p=5, samples=12)], ids=["3", "18"])
@pytest.mark.parametrize("prior", [True, False])
def test_smoothing_equals_least_squares_over_the_whole_run(case, prior):
    history = dr.MovingHorizon(case.plant(prior), 3).run(case.frame, smooth=True)
    expected = case.batch(0, case.samples - 1, prior)
    assert_close(history.values[case.names], history.sigmas[case.names], *expected)
    assert history.settings["smoothed"]


def test_a_late_result_counts_at_the_time_it_was_sampled():
    case = Linear(8, samples=20)
    estimator, extra = dr.MovingHorizon(case.plant(), 5), (case.times[8] + 0.11, 0.7)
    estimator.run(case.frame.iloc[:12])
    at_once = estimator.late(extra[0], {"y0": extra[1]})
    long_after = estimator.run(case.frame.iloc[12:])
    values, sigmas = case.batch(0, 11, True, extra)
    ours = (pd.Series(one)[case.names] for one in (at_once.values, at_once.sigmas))
    assert_close(*ours, values[-1], sigmas[-1])
    values, sigmas = case.batch(0, 19, True, extra)
    ours = (table[case.names].iloc[-1] for table in (long_after.values, long_after.sigmas))
    assert_close(*ours, values[-1], sigmas[-1])


def test_a_late_result_of_a_sample_is_as_if_it_had_been_on_time():
    case = Linear(0, samples=12)
    frame, estimator = case.frame, dr.MovingHorizon(case.plant(), 5)
    time = frame["y1"].iloc[7:].first_valid_index()
    reading, frame.loc[time, "y1"] = frame.loc[time, "y1"], np.nan
    estimator.run(frame)
    estimate = estimator.late(time, {"y1": reading})
    values, sigmas, _ = case.kalman()
    ours = (pd.Series(one)[case.names] for one in (estimate.values, estimate.sigmas))
    assert_close(*ours, values[-1], sigmas[-1])
    with pytest.raises(dr.DataError, match=r"y1.*already"):
        estimator.late(time, {"y1": reading})
    with pytest.warns(dr.ResultWarning, match=r"y0.*older than the window"):
        same = estimator.late(case.times[2], {"y0": 100.0})
    assert same.values == pytest.approx(estimate.values)
    assert "not used" in same.message


@every_estimator
@pytest.mark.parametrize("gaps", [False, True])
def test_a_tank_with_noisy_flows_equals_the_projection_over_all_samples(make, gaps):
    random, count = np.random.default_rng(0), 12
    y = np.array([50.0, 5.0, 5.0]) + random.normal(size=(count, 3)) * [0.5, 0.2, 0.3]
    weights = np.tile(1 / np.array([0.5, 0.2, 0.3]) ** 2, (count, 1))
    if gaps:
        weights[4, 1] = weights[7, 0] = weights[10, 2] = 0.0
    balances = np.zeros((count - 1, 3 * count))
    for k in range(count - 1):
        balances[k, 3 * k : 3 * k + 4] = -1, -2, 2, 1
    kkt = np.block([[np.diag(weights.ravel()), balances.T], [balances, np.zeros((count - 1,) * 2)]])
    covariance = np.linalg.inv(kkt)[: 3 * count, : 3 * count]
    frame = pd.DataFrame(np.where(weights, y, np.nan), 2.0 * np.arange(count), ["V", "Fin", "Fout"])
    history = make(tank()).run(frame)
    expected = (covariance @ (weights * y).ravel())[-3:], np.sqrt(covariance.diagonal()[-3:])
    assert_close(history.values.iloc[-1], history.sigmas.iloc[-1], *expected)


@every_estimator
def test_an_unmeasured_input_takes_its_balance_away(make):
    plant = tank(meters=[dr.Meter("V", "V", 0.5), dr.Meter("Fin", "Fin", 0.2)])
    frame = pd.DataFrame({"V": [50.0, 58, 41, 300], "Fin": [5.0, 4, 6, 5]})
    history = make(plant).run(frame)
    assert_close(history.values["V"], history.sigmas["V"], frame["V"], np.full(4, 0.5))
    assert history.values["Fout"].isna().all()
    assert (history.steps["redundancy"] == 0).all()


@every_estimator
def test_a_steady_plant_gives_its_reconciliation_at_each_sample(make):
    from dr_opt_models import recycle_network

    plant = recycle_network.plant()
    readings = dict(zip(plant.tags, np.arange(10.0, 17.0), strict=True))
    expected = dr.reconcile(plant, readings).variables
    estimator = make(plant)
    estimator.step(0, dict.fromkeys(plant.tags, 12.0))
    estimate = estimator.step(1, readings)
    assert_close(
        pd.Series(estimate.values),
        pd.Series(estimate.sigmas),
        expected["value"],
        expected["sigma"],
        1e-3,
    )


@every_estimator
def test_a_fixed_start_is_exact_and_a_constant_parameter_is_a_regression(make):
    m = model(["x"], parameters=["v"], move=lambda m, t: m.dx[t] == m.v)
    m.x[0].fix(2.0)
    times = np.arange(8.0)
    y = 2 + 3 * times + np.random.default_rng(0).normal(size=8)
    history = make(dr.Plant(m, [dr.Meter("y", "x", 1.0)])).run(pd.DataFrame({"y": y}, times))
    assert history.values["x"].iloc[0] == pytest.approx(2.0, abs=1e-9)
    assert history.sigmas["x"].iloc[0] < 1e-8
    slope, sigma = times @ (y - 2) / (times @ times), (times @ times) ** -0.5
    assert_close(history.values["v"].iloc[-1], history.sigmas["v"].iloc[-1], slope, sigma)


def test_a_drift_on_a_derivative_is_an_integrated_random_walk():
    twice = model(["x"], ["v"], move=lambda m, t: m.dx[t] == m.v[t])
    frame = pd.DataFrame({"y": np.sin(np.arange(12) / 3)})
    meters = [dr.Meter("y", "x", 0.1)]
    named = dr.MovingHorizon(dr.Plant(twice, meters, drift={"v": 0.05}), 3).run(frame)
    bare = dr.MovingHorizon(dr.Plant(twice, meters, drift={"dx": 0.05}), 3).run(frame)
    assert_close(bare.values["x"], bare.sigmas["x"], named.values["x"], named.sigmas["x"])


def test_the_compiled_recursion_and_the_general_step_hand_over_to_each_other(tmp_path):
    """Through a controller's moves, a changed constant, a spike, a gap and a restart."""
    m = model(["x"], ["u", "F"])
    m.rate = pyo.Param(initialize=0.5, mutable=True)
    m.balance = pyo.Constraint(
        m.t, rule=lambda m, t: m.dx[t] == m.rate * (m.u[t] - m.x[t]) + m.F[t]
    )
    meters = [dr.Meter("y", "x", 0.1), dr.Meter("F", "F", "2%")]
    plant = dr.Plant(m, meters, inputs=["u"], drift={"x": 0.02})
    fast, general = dr.Recursive(plant), dr.ExtendedKalman(plant)
    noise, suspects = np.random.default_rng(0).normal(size=(300, 2)), []
    for k, (a, b) in enumerate(noise):
        readings = {"y": 3 + 0.1 * a + 2 * (k == 10), "F": 1 + 0.02 * b, "u": None if k else 1.0}
        m.rate = 0.5 if k < 100 else 0.49
        if k == 150:
            fast.save(tmp_path / "state")
            fast = dr.Recursive(plant).restore(tmp_path / "state")
        ours, expected = (one.step(k, {} if k == 40 else readings) for one in (fast, general))
        tables = [pd.Series(part) for one in (ours, expected) for part in (one.values, one.sigmas)]
        if k != 40:
            assert_close(*(table[["x", "F"]] for table in tables), 1e-3)
        assert (ours.redundancy, ours.message) == (expected.redundancy, expected.message)
        suspects.append(ours.suspect)
        if k % 70 == 20:
            for one in (fast, general):
                one.hold({"u": 1 + k / 1e4})
    assert suspects[10] == "y"
    assert fast._ahead
