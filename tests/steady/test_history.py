import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from cases import network_plant, random_case, series_plant, simulated_frame, small_plant

import dr_opt as dr
from dr_opt_models import pai_fisher, steam_network


def assert_as_single(plant, frame, **options):
    history = dr.reconcile_history(plant, frame, **options)
    assert (history.steps["status"] == "ok").all()
    for label, row in frame.iterrows():
        single, step = dr.reconcile(plant, row, **options), history.steps.loc[label]
        expected = single.variables
        np.testing.assert_allclose(history.values.loc[label], expected["value"], 1e-5, 1e-5)
        np.testing.assert_allclose(history.sigmas.loc[label], expected["sigma"], 1e-5)
        assert step["redundancy"] == single.redundancy
        assert step["objective"] == pytest.approx(single.objective, rel=1e-5, abs=1e-5)
        assert step["p_value"] == pytest.approx(single.p_value, abs=1e-4, nan_ok=True)
        assert ("At a limit" in step["message"]) == bool(single.active)
    return history


def with_gaps(frame, share):
    return frame.mask(np.random.default_rng(1).random(frame.shape) < share)


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_linear_rows_with_gaps_equal_single_solves(seed, bounded):
    matrix, truth, sigmas, readings = random_case(seed)
    plant = network_plant(matrix, sigmas, bounds=(truth.min(), truth.max()) if bounded else None)
    frame = simulated_frame(readings, sigmas[sigmas > 0], 12)
    assert_as_single(plant, with_gaps(frame, 0.12))


@pytest.mark.parametrize("loss", ["squares", "huber", "biweight"])
@pytest.mark.parametrize("correlations", [None, {("a", "b"): 0.6}])
def test_percentages_correlations_and_losses(loss, correlations):
    plant = series_plant(["2%", 1, "1%", 2], correlations=correlations, bounds={"d": (0, 50.2)})
    frame = with_gaps(simulated_frame(dict.fromkeys("abcd", 50), 1, 8), 0.1)
    frame.loc[2, "b"] = 65
    history = assert_as_single(plant, frame, loss=loss)
    if loss != "squares":
        assert history.steps.loc[2, "discounted"] == "b"


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_nonlinear_rows_equal_single_solves(method):
    truth = {"x1": 4.5124, "x2": 5.5819, "x3": 1.926, "x4": 1.456, "x5": 4.8545}
    frame = with_gaps(simulated_frame(truth, 0.1, 6), 0.1)
    assert_as_single(pai_fisher.plant(), frame, method=method)


def test_local_optima_are_left_row_by_row():
    plant = small_plant(
        {"even": "a == u**2", "odd": "b == u**3 - 7*u"}, {"a": 0.1, "b": 0.1, "u": None}
    )
    u = np.array([3, -3, 2.5, -2.8, 0.5])
    history = dr.reconcile_history(plant, pd.DataFrame({"a": u**2, "b": u**3 - 7 * u}))
    np.testing.assert_allclose(history.values["u"], u, atol=1e-6)


def test_rows_that_fail_are_marked_and_the_rest_go_on():
    m = pyo.ConcreteModel()
    m.a, m.b, m.draw = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0, 20)), pyo.Var()
    m.split = pyo.Constraint(expr=m.a == m.b + m.draw)
    plant = dr.Plant(m, [dr.Meter("A", m.a, 1), dr.Meter("B", m.b, "10%")], inputs=["draw"])
    data = {"A": 12, "B": [10, 10, 10, 0, 10], "draw": [2, 50, np.nan, 2, 0]}
    history = dr.reconcile_history(plant, pd.DataFrame(data, pd.date_range("2026", periods=5)))
    assert history.steps["status"].tolist() == ["ok", "failed", "bad data", "bad data", "ok"]
    assert "split" in history.steps["message"].iloc[1]
    np.testing.assert_allclose(history.values["a"], [12, np.nan, np.nan, np.nan, 11])
    assert "2 of 5 rows were solved" in str(history)


def test_processes_give_the_same_numbers():
    plant = series_plant(["2%", 1, 1])
    frame = with_gaps(simulated_frame(dict.fromkeys("abc", 50), 1, 1200), 0.05)
    one, two = (dr.reconcile_history(plant, frame, jobs=jobs) for jobs in (1, 2))
    assert one.values.equals(two.values) and one.sigmas.equals(two.sigmas)


def test_many_rows_at_bounds_equal_ipopts_answers():
    """Without these meters, small flows are deduced from large ones and are often negative."""
    random, truth = np.random.default_rng(0), np.array(steam_network.TRUE_FLOWS)
    plant = steam_network.plant()
    noisy = truth * (1 + 0.025 * random.normal(size=(120, len(truth))))
    frame = pd.DataFrame(noisy, columns=plant.tags).drop(columns=["F1", "F2", "F7", "F9"])
    quick, slow = (dr.reconcile_history(plant, frame, method=one) for one in ("auto", "ipopt"))
    assert quick.steps["message"].nunique() > 5
    assert (quick.steps["route"] == "projection").all()
    assert ((quick.values - slow.values).abs() < 1e-3 * slow.sigmas).all(axis=None)
