"""Diagnoses in which the model, and not a meter, is wrong. All readings but the benchmark's are
simulated."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from cases import series_plant, simulated_frame, small_plant

import dr_opt as dr

TRUTH = {"a": 100, "b": 50, "c": 50, "d": 50, "e": 50, "f": 100}
NETWORK = {"split": "a == b + c", "upper": "b == d", "lower": "c == e", "mix": "d + e == f"}


def splitter(kind):
    """The split is stated as 0.64 and is truly 0.5."""
    m = small_plant(NETWORK, dict.fromkeys(TRUTH, 0.5)).model
    m.share = pyo.Param(initialize=0.64, mutable=True) if kind == "param" else pyo.Var()
    if kind == "fixed":
        m.share.fix(0.64)
    m.ratio = pyo.Constraint(expr=m.b == m.share * m.a)
    prior = {"share": (0.64, 0.002)} if kind == "prior" else {}
    return dr.Plant(m, [dr.Meter(tag, tag, 0.5) for tag in TRUTH], prior=prior)


@pytest.mark.parametrize("strategy", ["search", "serial", "glr"])
@pytest.mark.parametrize("kind", ["prior", "param", "fixed"])
def test_a_wrong_prior_or_constant_is_named(kind, strategy):
    plant, doubtful = splitter(kind), ["share"] * (kind != "prior")
    found = dr.diagnose(plant, TRUTH, doubtful=doubtful, strategy=strategy)
    assert found.faults["kind"].to_dict() == {"share": "constant" if doubtful else "prior"}
    # The estimate of b - c, at a known total, has the variance of one meter; share = b / a.
    sigma = np.hypot(0.5 / 200, 0.002 * (kind == "prior"))
    assert found.faults.loc["share", ["size", "sigma"]].tolist() == pytest.approx(
        [0.14, sigma], 1e-4
    )
    assert found.explained and "0.14 ±" in found.verdict()[1]
    assert found.result.variables.loc["share", "value"] == pytest.approx(0.5)
    assert kind == "prior" or plant.model.share.value == 0.64


def test_a_meter_is_still_blamed_beside_a_doubtful_constant():
    plant = splitter("param")
    plant.model.share = 0.5
    found = dr.diagnose(plant, TRUTH | {"d": 56}, doubtful="share")
    assert found.faults["size"].to_dict() == pytest.approx({"d": 6})


@pytest.mark.parametrize("kind", ["prior", "param"])
def test_a_constant_that_changes_in_a_history(kind):
    frame = simulated_frame(TRUTH, 0.5, 60)
    frame.loc[:24] += [0, 14, -14, 14, -14, 0]
    found = dr.diagnose_history(
        splitter(kind), frame, doubtful=["share"] * (kind != "prior"), alpha=0.001
    )
    assert found.faults["size"].to_dict() == pytest.approx({"share": 0.14}, abs=0.003)
    assert found.faults.loc["share", "onset"] == 25 and found.explained
    assert found.result.values["share"].iloc[25:].mean() == pytest.approx(0.5, abs=0.002)


def test_a_prior_within_its_sigma_is_no_lasting_fault():
    frame = simulated_frame(TRUTH, 0.5, 200) + np.array([0, 1, -1, 1, -1, 0]) * 13.7
    assert dr.diagnose_history(splitter("prior"), frame, alpha=0.001).faults.empty


def test_large_faults_that_cancel_point_to_the_model(tmp_path):
    plant = series_plant([1] * 8)
    readings = dict(zip("abcdefgh", [130] * 3 + [100] * 5, strict=True))
    for found in (
        dr.diagnose(plant, readings),
        dr.diagnose_history(plant, simulated_frame(readings, 1, 50)),
    ):
        assert not found.explained and found.faults.empty and found.misfits[0] == "cd"
        assert "suspect the model" in found.verdict()[0] and "a, b, c" in str(found)
    dr.write_report(found, tmp_path / "report.html")
    assert "suspect the model at cd" in (tmp_path / "report.html").read_text()
    apart = dr.diagnose(plant, readings | {"b": 80, "c": 150})
    assert apart.explained and set(apart.faults.index) == {"a", "b", "c"}


def test_a_constant_that_was_not_listed_is_suggested():
    equations = {"first": "a == k * b", "second": "c == k * d", "line": "b == e", "pipe": "d == f"}
    m = small_plant(equations, dict.fromkeys("abcdefk", 1)).model
    m.k.fix(1)
    m.total = pyo.Constraint(expr=m.e == m.f)
    plant = dr.Plant(m, [dr.Meter(tag, tag, 1) for tag in "abcdef"])
    found = dr.diagnose(plant, dict.fromkeys("bdef", 100) | {"a": 120, "c": 120})
    assert not found.explained and "a wrong value of k" in found.verdict()[0]


def test_a_truth_far_beyond_every_reading_is_not_believed():
    plant = small_plant(
        {"mix": "a + b == c", "one": "a == d", "other": "c == e"}, dict.fromkeys("abcde", 0.2)
    )
    frame = simulated_frame({"a": 100, "b": 2, "c": 102, "d": 100, "e": 102}, 0.2, 80)
    frame.loc[40:, ["c", "e"]] += 20
    found = dr.diagnose_history(plant, frame)
    assert not found.explained and found.faults.empty and found.misfits == ["mix"]
    assert dr.diagnose_history(plant, frame, leaks="mix").faults.index.tolist() == ["mix"]


def test_a_truth_beyond_its_bounds_is_not_believed():
    equations = {"mix": "a + b == c", "one": "a == d", "other": "c == e"}
    plant = small_plant(equations, dict.fromkeys("abcde", 0.2), {"b": (0, None)})
    frame = simulated_frame({"a": 100, "b": 5, "c": 92, "d": 100, "e": 92}, 0.2, 30)
    for found in (dr.diagnose(plant, frame.iloc[0]), dr.diagnose_history(plant, frame)):
        assert not found.explained and found.misfits == ["mix"]


@pytest.mark.parametrize("reading", [0, 0.3, 500])
@pytest.mark.parametrize("tag", ["a", "b"])
def test_a_percent_meter_is_judged_by_its_sigma_if_sound(tag, reading):
    plant = small_plant(NETWORK, dict.fromkeys(TRUTH, "2%"), dict.fromkeys(TRUTH, (0, None)))
    found = dr.diagnose(plant, TRUTH | {tag: reading})
    sound = dr.diagnose(
        small_plant(NETWORK, {n: 0.02 * v for n, v in TRUTH.items()}), TRUTH | {tag: reading}
    )
    assert found.explained and found.faults["size"].to_dict() == pytest.approx(
        {tag: reading - TRUTH[tag]}
    )
    assert found.faults["sigma"].tolist() == pytest.approx(sound.faults["sigma"].tolist())
    load = 1 + 0.3 * np.sin(np.arange(80) / 5)
    frame = simulated_frame(TRUTH, 0.02 * pd.Series(TRUTH), 80).mul(load, axis=0)
    frame.loc[50:, tag] = reading
    found = dr.diagnose_history(plant, frame, alpha=0.001)
    assert found.explained and found.faults["earliest"].to_dict() == {tag: 50}
    assert reading or found.faults.loc[tag, "gain"] == pytest.approx(-1, abs=0.02)
    z = (found.result.values[tag] - TRUTH[tag] * load) / found.result.sigmas[tag]
    assert z.notna().all() and z.std() < 1.3 and z.abs().max() < 4.5


def test_a_true_zero_still_needs_a_floor():
    plant = small_plant(NETWORK, dict.fromkeys(TRUTH, "2%"))
    with pytest.raises(dr.DataError, match="floor"):
        dr.diagnose(plant, dict.fromkeys("acef", 50) | {"b": 0, "d": 0})


@pytest.mark.parametrize(
    ("name", "message"), [("shar", "Did you mean 'share'"), ("a", "estimated")]
)
def test_bad_doubtful_names(name, message):
    with pytest.raises(dr.ModelError, match=message):
        dr.diagnose(splitter("param"), TRUTH, doubtful=[name])


def test_a_correlation_near_one_draws_a_warning():
    with pytest.warns(dr.ResultWarning, match="a, b are almost perfectly correlated"):
        series_plant([1, 1, 1], correlations={("a", "b"): -0.9999})
