"""`tune`, against the maxima of likelihoods that are known independently."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from lag import kalman_log_likelihoods, lag_plant, lag_record
from scipy.optimize import minimize, minimize_scalar

import dr_opt as dr
from dr_opt._solve.window.filter import LinearisedFilter


def deviance(frame, drift, sigma):
    return -2 * kalman_log_likelihoods(frame, 0.2, drift, sigma).sum()


def in_series(tags, sigma=1.0):
    """Meters on one flow."""
    m = pyo.ConcreteModel()
    m.f = pyo.Var(tags, initialize=100)
    m.same = pyo.Constraint(tags[1:], rule=lambda m, tag: m.f[tag] == m.f[tags[0]])
    return dr.Plant(m, [dr.Meter(tag, m.f[tag], sigma) for tag in tags])


def flows(sigmas, rows=300):
    random = np.random.default_rng(0)
    flow = random.uniform(80, 120, rows)
    return pd.DataFrame({tag: flow + s * random.normal(size=rows) for tag, s in sigmas.items()})


@pytest.mark.parametrize("drift, sigma", [(100, 0.01), (0.01, 100), (0.01, 0.01)])
def test_the_maximum_is_found_from_starts_a_hundred_times_off(drift, sigma):
    frame = lag_record(0, 1000)
    best = minimize(lambda x: deviance(frame, *np.exp(x)), [-3, -2], method="Nelder-Mead")
    tuning = dr.tune(lag_plant(0.2, 0.05 * drift), frame, sigmas={"x": 0.1 * sigma})
    assert tuning.parameters["value"].to_numpy() == pytest.approx(np.exp(best.x), rel=3e-3)
    assert tuning.log_likelihood == pytest.approx(-best.fun / 2, abs=0.01)
    assert tuning.plant.meters[0].sigma == tuning.parameters.loc["sigma[x]", "value"]
    assert not tuning.warnings


def test_a_short_record_has_the_range_of_the_profile_and_leans_to_its_top():
    frame, calls = lag_record(2, 40), []
    tuning = dr.tune(lag_plant(0.2), frame, sigmas=["x"], progress=lambda *n: calls.append(n))
    row = tuning.parameters.loc["drift[x]"]
    there = minimize_scalar(lambda s: deviance(frame, row["high"], s), bounds=(1e-3, 1)).fun
    assert there + 2 * tuning.log_likelihood == pytest.approx(3.84, abs=0.45)
    assert row["value"] < row["used"] < row["high"]
    assert "leans" in str(tuning)
    assert calls == sorted(calls) and calls[-1][0] == calls[-1][1]


def test_three_meters_on_one_flow_have_the_sigmas_of_grubbs():
    frame = flows({"a": 1.0, "b": 1.5, "c": 2.0})
    found = dr.tune(in_series([*"abc"]), frame, sigmas=[*"abc"]).parameters["value"]
    a, b, c = frame.to_numpy().T
    grubbs = [np.mean((x - y) * (x - z)) for x, y, z in ((a, b, c), (b, a, c), (c, a, b))]
    assert found.to_numpy() == pytest.approx(np.sqrt(grubbs), rel=0.01)


def test_two_meters_show_only_the_sum_of_their_variances():
    frame = flows({"a": 1.0, "b": 2.0})
    tuning = dr.tune(in_series([*"ab"]), frame, sigmas=[*"ab"])
    assert "cannot separate sigma[a]" in tuning.warnings[0]
    assert (tuning.parameters["low"] == 0).all()
    total = np.mean((frame["a"] - frame["b"]) ** 2)
    assert (tuning.parameters["value"] ** 2).sum() == pytest.approx(total, rel=0.01)


def test_the_error_of_a_balance_is_what_its_meters_leave_over():
    frame = flows({"a": 1.0, "b": 3.0})
    tuning = dr.tune(in_series([*"ab"]), frame, uncertain=["same"])
    expected = np.sqrt(np.mean((frame["a"] - frame["b"]) ** 2) - 2)
    assert tuning.parameters.loc["uncertain[same[b]]", "value"] == pytest.approx(expected, rel=0.01)


def test_a_percentage_stays_one():
    tuning = dr.tune(in_series([*"ab"], "1%"), flows({"a": 1.0, "b": 3.0}), sigmas="b")
    assert float(tuning.plant.meters[1].sigma.removesuffix("%")) == pytest.approx(3.0, rel=0.12)


def test_a_meter_that_nothing_checks_keeps_its_sigma():
    plant = in_series([*"ab"])
    plant.model.other = pyo.Var(initialize=100)
    plant = plant.replace(meters=[*plant.meters, dr.Meter("c", "other", 0.7)])
    tuning = dr.tune(plant, flows({"a": 1.0, "b": 2.0, "c": 1.0}, 60), sigmas=["b", "c"])
    assert np.isnan(tuning.parameters.loc["sigma[c]", "value"])
    assert tuning.plant.meters[2].sigma == 0.7


def test_a_spike_is_named():
    frame = lag_record(0, 200)
    frame.loc[77, "x"] += 3.0
    assert "77" in " ".join(dr.tune(lag_plant(0.2), frame, sigmas=["x"]).warnings)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"drift": []}, "nothing to tune"),
        ({"sigmas": ["y"]}, "no meter: 'y'"),
        ({"drift": ["z"]}, "'z'"),
        ({"drift": {"x": -1}}, "above zero"),
        ({"sigmas": True}, "list of names"),
    ],
)
def test_bad_choices_are_refused(arguments, message):
    with pytest.raises(dr.Error, match=message):
        dr.tune(lag_plant(0.2), lag_record(0, 20), **arguments)


def test_the_wastewater_sigmas_are_near_those_of_grubbs(shared):
    path = shared / "data" / "wastewater" / "water-treatment.data"
    frame = pd.read_csv(path, header=None, na_values="?")[[9, 15, 22, 29]].set_axis(
        [*"abcd"], axis=1
    )
    found = dr.tune(in_series([*"abcd"]), frame, sigmas=[*"abcd"]).parameters["value"]
    assert found.to_numpy() == pytest.approx([95, 81, 81, 126], rel=0.3)


def test_a_horizon_study_can_tune_first():
    frame = lag_record(0, 120)
    study = dr.compare_horizons(
        lag_plant(0.2, 1e-4),
        frame,
        horizons=[1],
        arrivals=["filter"],
        others={},
        seeds=1,
        tune=True,
    )
    assert "Tuned first: drift[x] = 0.0" in str(study)


def test_a_fine_mesh_is_bridged_without_changing_the_likelihood(monkeypatch):
    """A lag that is fast against the sampling takes many elements, which no trial should repeat."""
    lengths, run = [], LinearisedFilter.run

    def counted(self, prior, points, *rest):
        lengths.append(len(points))
        return run(self, prior, points, *rest)

    monkeypatch.setattr(LinearisedFilter, "run", counted)
    frame = lag_record(0, 60)
    tuning = dr.tune(lag_plant(2.0), frame)
    assert lengths[0] > 2 * len(frame) and lengths[-1] == len(frame)
    drift = tuning.parameters.loc["drift[x]", "value"]
    expected = kalman_log_likelihoods(frame, 2.0, drift, 0.1).sum()
    assert tuning.log_likelihood == pytest.approx(expected, abs=0.01)
