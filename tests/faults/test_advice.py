import numpy as np
import pandas as pd
import pytest
from cases import network_plant, random_case, series_plant, simulated_frame, small_plant

import dr_opt as dr
from dr_opt_models import steam_network

TEE = small_plant({"line": "a == b", "split": "b == c + d"}, {"a": 1, "b": 1, "c": 2, "d": None})


def test_review_against_closed_forms():
    review = dr.review_meters(TEE, target="d")
    detectable = (2.2365 + 1.2816) * 2**0.5
    assert review["adjustability"].tolist() == pytest.approx([1 - 0.5**0.5] * 2 + [0])
    assert review["detectable"].tolist() == pytest.approx([detectable] * 2 + [np.inf], rel=1e-4)
    assert review["effect"].tolist() == pytest.approx([detectable / 2] * 2 + [-np.inf], rel=1e-4)
    assert review["alternatives"].tolist() == [["b"], ["a"], []]


def test_a_detectable_bias_is_caught_with_the_stated_power():
    plant = steam_network.plant()
    review = dr.review_meters(plant, power=0.5, target="F8")
    assert {"F1", "F2", "F7", "F9", "F23"} <= set(review.index[review["detectable_sigmas"] > 50])
    truth = pd.Series(steam_network.TRUE_FLOWS, plant.tags)
    readings = truth + (truth.index == "F14") * review["detectable"]
    test = dr.diagnose(plant, readings).tests.loc["measurement", "F14"]
    assert abs(test["statistic"]) == pytest.approx(test["critical"])
    moved = dr.reconcile(plant, readings).variables.loc["F8", "value"] - truth["F8"]
    assert moved == pytest.approx(review.loc["F14", "effect"])


@pytest.mark.parametrize("seed", range(5))
def test_suggestions_equal_reconciling_with_each_new_meter(seed):
    matrix, truth, sigmas, readings = random_case(seed, unmeasured=0.55)
    plant = network_plant(matrix, sigmas)
    before = dr.reconcile(plant, readings).variables["sigma"]
    target = before.fillna(np.inf).idxmax()
    advice = dr.suggest_meters(plant, readings, target=target, sigma=0.7)
    for name, value in zip(plant.names, truth, strict=True):
        more = plant.replace(meters=[*plant.meters, dr.Meter("new", name, 0.7)])
        after = dr.reconcile(more, readings | {"new": value}).variables.loc[target, "sigma"]
        assert advice.loc[name, "sigma"] == pytest.approx(after, rel=1e-6, nan_ok=True)
    assert advice["sigma"].iloc[0] == advice["sigma"].min()


def test_advice_on_a_nonlinear_plant_needs_an_operating_point():
    plant = small_plant({"duty": "Q == F*dT"}, {"F": 1, "dT": 0.1, "Q": None})
    with pytest.raises(dr.DataError, match="no value for F, dT"):
        dr.review_meters(plant)
    advice = dr.suggest_meters(plant, {"F": 10, "dT": 20}, target="Q", candidates=["F", "dT"])
    assert advice.index.tolist() == ["F", "dT"]
    assert advice.loc["F", "sigma"] == pytest.approx(np.hypot(20 * 26**-0.5, 1))


def test_unknown_target():
    with pytest.raises(dr.ModelError, match="`target` names 'dd'"):
        dr.review_meters(TEE, target="dd")


@pytest.mark.parametrize("method", ["direct", "differences", "balances"])
def test_sigmas_are_recovered(method):
    true = pd.Series({"a": 1.0, "b": 2.0, "c": 1.5, "d": 0.8})
    frame = simulated_frame({"a": 100, "b": 103, "c": 100, "d": 100}, true, 3000)
    if method != "direct":
        frame = frame.add(
            30 * np.sin(np.arange(3000) / (1 if method == "balances" else 500)), axis=0
        )
    frame.iloc[::17, 2] = np.nan
    found = dr.estimate_sigmas(series_plant([5, 1, 1, 1]), frame, method=method)
    np.testing.assert_allclose(found["sigma"], true, rtol=0.07)
    assert ((found["sigma"] - true).abs() < 0.8 * (found["high"] - found["low"])).all()
    assert found["declared"].tolist() == [5, 1, 1, 1]


def test_sigmas_that_the_balances_do_not_determine_are_not_numbers():
    frame = simulated_frame({"a": 10, "b": 10, "c": 5}, 1, 200)
    assert dr.estimate_sigmas(TEE, frame, method="balances")["sigma"].isna().all()


def test_steady_periods_leave_out_a_ramp_and_an_oscillation():
    rows = np.arange(1200)
    frame = simulated_frame({"a": 0, "b": 1e6, "stuck": 0}, {"a": 1, "b": 100, "stuck": 0}, 1200)
    frame["a"] += np.clip(rows - 300, 0, 100) / 2
    frame["b"] += 800 * np.sin(rows) * ((rows >= 700) & (rows < 900))
    periods = dr.steady_periods(frame)
    np.testing.assert_allclose(
        periods[["start", "end"]], [[0, 300], [400, 700], [900, 1200]], atol=30
    )


def test_steady_periods_keep_noise_whole_and_refuse_bad_options():
    frame = simulated_frame(dict.fromkeys("abc", 5), 1, 500).round()
    assert dr.steady_periods(frame).to_numpy().tolist() == [[0, 499, 500]]
    with pytest.raises(dr.DataError, match="'x', which is not a column"):
        dr.steady_periods(frame, sigmas={"x": 1})
