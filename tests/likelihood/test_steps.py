"""The log-likelihood of a step and of a run, against a scalar Kalman filter."""

import numpy as np
import pytest
from lag import kalman_log_likelihoods, lag_plant, lag_record

import dr_opt as dr


@pytest.mark.parametrize("kind", [dr.MovingHorizon, dr.Recursive, dr.ExtendedKalman])
def test_each_step_has_the_density_of_its_reading(kind):
    frame = lag_record(0, 40)
    frame.loc[[7, 8, 20], "x"] = np.nan
    history = kind(lag_plant(0.2)).run(frame)
    expected = kalman_log_likelihoods(frame)
    assert history.steps["log_likelihood"].to_numpy() == pytest.approx(expected, abs=1e-4)
    assert history.summary()["log_likelihood"] == pytest.approx(expected.sum(), abs=1e-3)


def test_correlated_readings_have_their_joint_density():
    from scipy.stats import multivariate_normal

    plant = lag_plant(0.2)
    plant = plant.replace(
        meters=[dr.Meter("a", "x", 0.1), dr.Meter("b", "x", 0.3)],
        correlations={("a", "b"): 0.6},
        prior={"x": (1.0, 0.2)},
    )
    estimate = dr.MovingHorizon(plant).step(0.0, {"a": 1.2, "b": 0.7, "u": 1.0})
    covariance = 0.2**2 + np.array([[0.01, 0.018], [0.018, 0.09]])
    expected = multivariate_normal([1, 1], covariance).logpdf([1.2, 0.7])
    assert estimate.log_likelihood == pytest.approx(expected, abs=1e-6)
