"""A fit with process noise, against the exact likelihood of a scalar Kalman filter."""

import numpy as np
import pytest
from lag import kalman_log_likelihoods, lag_plant, lag_record
from scipy.optimize import minimize, minimize_scalar

import dr_opt as dr

FRAME = lag_record(0, 300)


def deviance(k, start, factor=1.0, drift=0.05):
    return -2 * kalman_log_likelihoods(FRAME, k, drift * factor, 0.1 * factor, start).sum()


def likeliest(function, *start):
    options = {"xatol": 1e-5, "fatol": 1e-6}
    return minimize(lambda x: function(*x), start, method="Nelder-Mead", options=options)


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_the_fit_is_the_maximum_of_the_likelihood(method):
    fit, best = dr.fit(lag_plant(), FRAME, ["k"], method=method), likeliest(deviance, 0.2, 1.0)
    assert fit.parameters.loc["k", "value"] == pytest.approx(best.x[0], abs=3e-4)
    assert fit.log_likelihood == pytest.approx(-best.fun / 2, abs=1e-3)
    assert not fit.warnings


def test_the_profile_is_that_of_the_likelihood():
    fit = dr.fit(lag_plant(), FRAME, ["k"])
    for end in fit.profile().loc["k", ["low", "high"]]:
        there = minimize_scalar(lambda start, k=end: deviance(k, start), (0.9, 1.1)).fun
        assert there + 2 * fit.log_likelihood == pytest.approx(3.841, abs=0.02)


def test_rescaled_sigmas_need_only_be_in_proportion():
    fit = dr.fit(lag_plant(drift=1.5, sigma=3.0), FRAME, ["k"], absolute_sigma=False)
    best = likeliest(deviance, 0.2, 1.0, 1.0)
    assert fit.parameters.loc["k", "value"] == pytest.approx(best.x[0], abs=1e-3)


def test_the_error_of_a_balance_is_process_noise_too():
    fit = dr.fit(lag_plant(drift=0, uncertain={"lag": 0.055}), FRAME, ["k"])
    best = likeliest(lambda k, x: deviance(k, x, drift=0.055 * -np.expm1(-k) / k), 0.2, 1.0)
    assert fit.parameters.loc["k", "value"] == pytest.approx(best.x[0], abs=3e-4)
    assert fit.log_likelihood == pytest.approx(-best.fun / 2, abs=1e-3)


def test_without_drift_it_is_the_density_of_the_residuals():
    fit = dr.fit(lag_plant(drift=0), FRAME, ["k"])
    expected = -(fit.objective + len(FRAME) * np.log(2 * np.pi * 0.1**2)) / 2
    assert fit.summary()["log_likelihood"] == pytest.approx(expected)


def test_a_state_on_its_bound_draws_a_warning():
    plant = lag_plant()
    plant.model.x.setub(1.2)
    assert any("least-squares values" in one for one in dr.fit(plant, FRAME[:80], ["k"]).warnings)


def test_a_noisy_feed_adds_no_bias_of_its_own():
    """Least squares gives 0.14 here."""
    fit = dr.fit(lag_plant(feed_sigma=0.1), lag_record(2, 300, feed_sigma=0.1), ["k"])
    k = fit.parameters.loc["k"]
    assert k["value"] == pytest.approx(0.2, abs=k["sigma"])
