"""Intervals, regions, the bootstrap, predictions and the fitted plant."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from fits import OXYGEN, by_scipy, curve, decay, decay_data, line, line_data, oxygen
from pytest import approx
from scipy import special
from scipy.optimize import minimize_scalar

import dr_opt as dr


def oxygen_squares(a, k):
    return ((a * (1 - np.exp(-k * OXYGEN["x"].to_numpy())) - OXYGEN["y"].to_numpy()) ** 2).sum()


def test_intervals_use_students_t_only_when_sigmas_are_rescaled():
    table = oxygen().parameters
    assert ((table["high"] - table["value"]) / table["sigma"]).tolist() == approx([2.776445] * 2)
    table = dr.fit(line(), line_data(), ["a", "b"]).parameters
    assert ((table["value"] - table["low"]) / table["sigma"]).tolist() == approx([1.959964] * 2)


def test_the_profile_ends_where_the_least_sum_of_squares_reaches_its_level():
    fit = oxygen()
    level, ends = fit.objective * (1 + special.fdtri(1, 4, 0.95) / 4), fit.profile()
    for side in ("low", "high"):
        a, k = ends[side]
        over_k = minimize_scalar(lambda k, a=a: oxygen_squares(a, k), bounds=(0.01, 9))
        over_a = minimize_scalar(lambda a, k=k: oxygen_squares(a, k), bounds=(1, 99))
        assert [over_k.fun, over_a.fun] == approx([level, level], rel=1e-3)
    assert (ends["low"] < ends["value"]).all()
    assert (ends["high"] - ends["value"] > 2 * (ends["value"] - ends["low"])).all()


def test_a_profile_is_open_where_the_data_set_no_limit():
    """At 99 %, a level line at the mean fits well enough, and so does every large k."""
    assert oxygen().profile("k", level=0.99).loc["k", "high"] == np.inf


def test_the_joint_region_is_a_contour():
    fit = oxygen()
    outline = fit.region("a", "k", level=0.8, points=8)
    level = fit.objective * (1 + 2 / 4 * special.fdtri(2, 4, 0.8))
    assert [oxygen_squares(*point) for point in outline.to_numpy()] == approx([level] * 9, rel=1e-3)
    assert (outline.min() < fit.parameters["value"]).all()
    assert (outline.max() > fit.parameters["value"]).all()


def test_the_bootstrap_finds_the_scatter_that_a_wrong_sigma_hides():
    frame = line_data(100)
    honest = dr.fit(line(), frame, ["a", "b"], absolute_sigma=False).parameters
    fit = dr.fit(line(0.1), frame, ["a", "b"])
    spread = fit.bootstrap(100)
    np.testing.assert_allclose(spread.parameters["sigma"], honest["sigma"], rtol=0.25)
    pd.testing.assert_frame_equal(fit.bootstrap(5).samples, spread.samples[:5])


def test_intervals_cover_and_the_joint_fit_is_unbiased():
    """Plain least squares shrinks the slope by var(x) / (var(x) + 1), to 2.70."""
    plant, joint, plain = line(x_sigma=1.0), [], []
    for seed in range(40):
        frame = line_data(seed=seed, x_sigma=1.0)
        joint.append(dr.fit(plant, frame, ["a", "b"]).parameters.loc["b"])
        plain.append(np.polyfit(frame["x"], frame["y"], 1)[0])
    joint = pd.DataFrame(joint)
    assert ((joint["low"] < 3) & (joint["high"] > 3)).mean() > 0.84
    assert joint["value"].std() == approx(joint["sigma"].mean(), rel=0.25)
    assert joint["value"].mean() == approx(3, abs=0.1)
    assert np.mean(plain) < 2.8


def test_a_prediction_carries_the_parameters_covariance():
    frame, x = line_data(), np.array([-5.0, 4.0, 40.0])
    values, covariance, _ = by_scipy(lambda p: p[0] + p[1] * frame["x"] - frame["y"], [0, 0])
    rows = np.column_stack([np.ones(3), x])
    prediction = dr.fit(line(), frame, ["a", "b"]).predict(pd.DataFrame({"x": x}))
    np.testing.assert_allclose(prediction.values["y"], rows @ values, rtol=1e-7)
    np.testing.assert_allclose(prediction.sigmas["y"] ** 2, np.diag(rows @ covariance @ rows.T))


@pytest.mark.parametrize("x_sigma", [None, 0.5])
def test_a_prediction_does_not_lean_on_the_readings_that_it_predicts(x_sigma):
    fit = dr.fit(line(x_sigma=x_sigma), line_data(), ["a", "b"])
    a, b = fit.parameters["value"]
    prediction = fit.predict(pd.DataFrame({"x": [1.0, 2.0], "y": [100.0, 200.0]}))
    assert prediction.values["y"].tolist() == approx([a + b, a + 2 * b])


def test_a_prediction_in_time():
    fit = dr.fit(decay(), decay_data(), "k")
    (k, sigma), times = fit.parameters.loc["k", ["value", "sigma"]], np.array([1.0, 4.0, 12.0])
    prediction = fit.predict(pd.DataFrame(index=times), initial={"A": 5.0})
    exact = 5 * np.exp(-k * times)
    np.testing.assert_allclose(prediction.values["A"], exact, rtol=1e-5)
    np.testing.assert_allclose(prediction.sigmas["A"], exact * times * sigma, rtol=1e-4)
    with pytest.raises(dr.DataError, match="Give A in `initial`"):
        fit.predict(pd.DataFrame(index=times))
    assert "Estimated from these readings, as not given: A." in str(fit.predict(decay_data(5.0)))


def test_a_prediction_is_open_only_where_the_fit_leaves_it_so():
    plant = curve(lambda m: m.a + m.b * m.x, a=1.0, b=1.0)
    fit = dr.fit(plant, pd.DataFrame({"x": 2.0, "y": [7.0, 8.0, 9.0, 8.0]}), ["a", "b"])
    prediction = fit.predict(pd.DataFrame({"x": [2.0, 3.0]}))
    assert prediction.values["y"].tolist() == approx([8.0, np.nan], nan_ok=True)
    assert prediction.sigmas["y"][0] == approx(0.5)


def test_the_fitted_plant_serves_an_estimator_and_the_model_is_untouched():
    plant, frame = decay(), decay_data()
    fit = dr.fit(plant, frame, "k")
    assert pyo.value(plant.model.k) == 1.0
    assert pyo.value(fit.plant.model.k) == fit.parameters.loc["k", "value"]
    last = dr.MovingHorizon(fit.plant, 5).run(frame).values["A"].iloc[-1]
    assert last == approx(fit.values["A"].iloc[-1], rel=1e-3)
