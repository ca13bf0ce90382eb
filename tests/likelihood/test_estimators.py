"""A parameter beside a drifting state, against the exact likelihood of a scalar Kalman filter."""

import numpy as np
import pytest
from lag import kalman_log_likelihoods, lag_plant, lag_record

import dr_opt as dr

PRIOR = {"k": (0.3, 0.2)}
RATES = np.linspace(0.05, 0.5, 451)


def likeliest(frame):
    prior = -(((RATES - 0.3) / 0.2) ** 2) / 2
    return RATES[(kalman_log_likelihoods(frame, RATES).sum(axis=0) + prior).argmax()]


@pytest.mark.parametrize("kind", [dr.MovingHorizon, dr.Recursive])
def test_the_estimate_is_that_of_the_likelihood(kind):
    """Least squares alone ends two sigmas low."""
    frame = lag_record(1, 500)
    history = kind(lag_plant(prior=PRIOR)).run(frame)
    k, sigma = history.values["k"].iloc[-1], history.sigmas["k"].iloc[-1]
    assert k == pytest.approx(likeliest(frame), abs=0.5 * sigma)


def test_a_window_over_the_whole_run_has_its_own_log_determinant():
    frame = lag_record(0, 200)
    history = dr.MovingHorizon(lag_plant(prior=PRIOR)).run(frame, smooth=True)
    assert history.values["k"].iloc[0] == pytest.approx(likeliest(frame), abs=0.005)


@pytest.mark.parametrize("kind", [dr.ExtendedKalman, dr.Recursive])
def test_only_the_filter_without_the_log_determinant_says_that_it_is_biased(kind):
    history = kind(lag_plant(prior={"k": (0.3, 0.2)})).run(lag_record(0, 8))
    for said in (" ".join(history.verdict()), history.steps["message"].iloc[0]):
        assert ("can bias k" in said) == (kind is dr.ExtendedKalman)
