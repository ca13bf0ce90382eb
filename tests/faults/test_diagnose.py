import numpy as np
import pandas as pd
import pytest
from cases import network_plant, random_case, series_plant, small_plant
from hypothesis import given, settings
from hypothesis import strategies as st

import dr_opt as dr
from dr_opt_models import cooling_water, steam_network

strategies = pytest.mark.parametrize("strategy", ["search", "serial", "glr"])
STEAM = steam_network.plant()
TRUTH = pd.Series(steam_network.TRUE_FLOWS, STEAM.tags)
SIGMA = 0.025 * TRUTH


def steam_readings(**biases):
    return TRUTH + SIGMA * pd.Series(biases, dtype=float).reindex(TRUTH.index, fill_value=0)


@strategies
def test_clean_readings_accuse_nothing(strategy):
    found = dr.diagnose(STEAM, TRUTH, strategy=strategy, leaks="all")
    assert found.faults.empty and found.explained and found.tests["passed"].all()
    assert {"kind", "size", "sigma", "alternatives"} <= set(found.faults)
    assert str(found).startswith("No fault was found")


@strategies
def test_size_and_sigma_of_one_bias(strategy):
    readings = {"a": 100.3, "b": 90, "c": 99.7, "d": 100}
    found = dr.diagnose(series_plant([1, 1, 1, 1]), readings, strategy=strategy)
    assert found.faults.index.tolist() == ["b"]
    fault = found.faults.loc["b"]
    assert (fault["kind"], fault["alternatives"]) == ("bias", [])
    assert (fault["size"], fault["sigma"]) == pytest.approx((-10, (4 / 3) ** 0.5))
    meter = found.result.meters.loc["b"]
    assert (meter["reading"], meter["discounted"]) == (90, True)
    assert (meter["reconciled"], found.result.redundancy) == (pytest.approx(100), 2)
    assert "b reads 10 ± 1.2 too low" in str(found)


@strategies
def test_two_biases_on_the_steam_network(strategy):
    found = dr.diagnose(STEAM, steam_readings(F6=15, F25=-14), strategy=strategy)
    expected = {"F6": 15 * SIGMA["F6"], "F25": -14 * SIGMA["F25"]}
    assert found.faults["size"].to_dict() == pytest.approx(expected)
    np.testing.assert_allclose(found.result.variables["value"], TRUTH)


def test_search_sees_a_pair_that_misleads_serial_elimination():
    plant = series_plant([1, 1, 1, 1, 1, 0.4])
    readings = {"a": 108, "b": 108, "c": 100, "d": 100, "e": 100, "f": 100}
    assert set(dr.diagnose(plant, readings).faults.index) == {"a", "b"}
    readings = steam_readings(F5=8, F10=8, F12=8)
    assert set(dr.diagnose(STEAM, readings, strategy="serial").faults.index) - {"F5", "F10", "F12"}


@strategies
def test_faults_that_look_alike_are_never_stated_as_certain(strategy):
    plant = small_plant({"split": "a == b + c"}, {"a": 1, "b": 1, "c": 1})
    found = dr.diagnose(plant, {"a": 120, "b": 60, "c": 40}, strategy=strategy, leaks=["split"])
    (name,) = found.faults.index
    assert {name, *found.faults.loc[name, "alternatives"]} == {"a", "b", "c", "split"}
    assert " may " in found.verdict()[1] and "cannot tell" in found.verdict()[1]


@strategies
def test_a_fault_that_would_need_a_negative_flow_is_not_blamed(strategy):
    bounds = dict.fromkeys("abc", (0, None))
    plant = small_plant({"split": "a == b + c"}, {"a": 1, "b": 1, "c": 5}, bounds)
    found = dr.diagnose(plant, {"a": 100, "b": 160, "c": 10}, strategy=strategy)
    (name,) = found.faults.index
    assert {name, *found.faults.loc[name, "alternatives"]} == {"a", "b"}
    assert found.explained


@strategies
@pytest.mark.parametrize("overall", [{}, {"overall": "a == f"}])
def test_a_leak_and_a_bias_together(strategy, overall):
    balances = overall | {a + b: f"{a} == {b}" for a, b in zip("abcde", "bcdef", strict=True)}
    plant = small_plant(balances, dict.fromkeys("abcdef", 0.5))
    readings = {"a": 100, "b": 120, "c": 100, "d": 92, "e": 92, "f": 92}
    found = dr.diagnose(plant, readings, strategy=strategy, leaks=["cd", "de"])
    assert found.faults["kind"].to_dict() == {"b": "bias", "cd": "leak"}
    assert found.faults["size"].to_dict() == pytest.approx({"b": 20, "cd": 8})
    assert found.faults.loc["cd", "sigma"] == pytest.approx(0.5 * (1 / 2 + 1 / 3) ** 0.5)
    assert found.result.variables["value"].tolist() == pytest.approx([100] * 3 + [92] * 3)
    assert not plant.model.component("cd").expr.is_constant()


def test_an_overall_balance_that_cannot_be_told_is_refused():
    plant = small_plant({"ab": "a == b", "bc": "b == c", "ca": "c == a"}, dict.fromkeys("abc", 1))
    with pytest.raises(dr.ModelError, match="ab, bc, ca imply each other"):
        dr.diagnose(plant, {"a": 1, "b": 1, "c": 1}, leaks="all")


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_the_classical_tests_equal_the_textbook_formulas(seed):
    matrix, _, sigmas, readings = random_case(seed, unmeasured=0)
    plant = network_plant(matrix, sigmas).replace(correlations={("F0", "F2"): 0.7})
    covariance, y = np.diag(sigmas**2), np.array(list(readings.values()))
    covariance[0, 2] = covariance[2, 0] = 0.7 * sigmas[0] * sigmas[2]
    residual, spread = matrix @ y, matrix @ covariance @ matrix.T
    weighted = np.linalg.solve(spread, residual)
    information = matrix.T @ np.linalg.solve(spread, matrix)
    expected = {
        "global": residual @ weighted,
        "nodal": residual / np.sqrt(spread.diagonal()),
        "measurement": -matrix.T @ weighted / np.sqrt(information.diagonal()),
        "leak": weighted / np.sqrt(np.linalg.inv(spread).diagonal()),
    }
    tests = dr.diagnose(plant, readings, leaks="all").tests
    for test, statistic in expected.items():
        np.testing.assert_allclose(tests.loc[test, "statistic"], statistic, rtol=1e-6)


def test_levels_are_corrected_for_the_number_of_tests():
    tests = dr.diagnose(STEAM, TRUTH).tests["critical"].groupby("test").first()
    expected = {"global": 19.675, "nodal": 2.830, "measurement": 3.116}
    assert tests.to_dict() == pytest.approx(expected, abs=1e-3)


@strategies
@pytest.mark.parametrize(("tag", "wrong"), [("Ta", 430), ("c", 55), ("c", 0), ("Tc", 3250)])
def test_nonlinear_plant_with_correlated_errors(strategy, tag, wrong):
    equations = {"mass": "a + b == c", "heat": "a*Ta + b*Tb == c*Tc", "line": "c == d"}
    equations |= {"pipe": "Tc == Td", "orifice": "p == a**2 / Ta"}
    truth = {"a": 10, "b": 30, "c": 40, "d": 40, "Ta": 400, "Tb": 300, "Tc": 325, "Td": 325}
    truth["p"] = 0.25
    sigmas = {name: 0.002 * value for name, value in truth.items()}
    plant = small_plant(equations, sigmas, correlations={("Ta", "Tb"): 0.5})
    found = dr.diagnose(plant, truth | {tag: wrong}, strategy=strategy)
    assert found.faults["size"].to_dict() == pytest.approx({tag: wrong - truth[tag]}, rel=1e-5)
    assert found.result.variables["value"].to_dict() == pytest.approx(truth, rel=1e-6)


@strategies
def test_no_small_set_explains_sigmas_that_are_far_too_low(strategy):
    readings = TRUTH + 12 * SIGMA * np.random.default_rng(0).normal(size=len(TRUTH))
    found = dr.diagnose(STEAM, readings, strategy=strategy)
    assert not found.explained
    assert str(found).startswith("No small set of faults explains")


@strategies
def test_as_many_faults_as_degrees_explain_nothing(strategy):
    found = dr.diagnose(series_plant([1, 1, 1]), {"a": 80, "b": 100, "c": 130}, strategy=strategy)
    assert not found.explained and "would fit any readings" in found.verdict()[0]


def test_a_fault_within_its_own_error_is_not_blamed():
    readings = {"F1": 110.5, "F2": 60.8, "F3": 35.0, "F4": 68.9, "F5": 38.6, "F6": 101.4}
    faults = dr.diagnose(cooling_water.plant(), readings).faults
    assert len(faults) == 3 and (faults["size"].abs() > 2 * faults["sigma"]).all()


def test_meters_that_cannot_be_tested_are_named():
    plant = small_plant(
        {"line": "a == b", "split": "b == c + d"}, {"a": 1, "b": 1, "c": 1, "d": None}
    )
    found = dr.diagnose(plant, {"a": 10, "b": 10, "c": 500}, leaks="all")
    assert found.faults.empty and found.untestable == ["c", "split"]
    assert "no fault can be found" in str(dr.diagnose(plant, {"a": 10}))


def test_a_large_network():
    count, faults = 400, {7: 12.0, 150: -9.0, 152: 15.0, 333: 10.0}
    matrix = np.eye(count - 1, count) - np.eye(count - 1, count, 1)
    y = 100 + np.random.default_rng(0).normal(size=count)
    y[list(faults)] += list(faults.values())
    y[250:] -= 3
    readings = {f"F{j}": value for j, value in enumerate(y)}
    leaks = [f"node[{i}]" for i in (49, 249, 349)]
    found = dr.diagnose(network_plant(matrix, np.ones(count)), readings, leaks=leaks)
    expected = pd.Series({f"F{j}": size for j, size in faults.items()} | {"node[249]": 3})
    assert set(found.faults.index) == set(expected.index)
    assert ((found.faults["size"] - expected) / found.faults["sigma"]).abs().max() < 3


def test_search_on_simulated_readings():
    random, accused, caught = np.random.default_rng(0), 0, 0
    for _ in range(60):
        noisy = TRUTH + SIGMA * random.normal(size=len(TRUTH))
        accused += len(dr.diagnose(STEAM, noisy).faults)
        noisy["F8"] += 7 * SIGMA["F8"]
        caught += "F8" in dr.diagnose(STEAM, noisy).faults.index
    assert accused <= 6 and caught >= 55


def test_it_is_shown_and_stored(tmp_path):
    found = dr.diagnose(STEAM, steam_readings(F6=15))
    assert "F6 reads" in found._repr_html_()
    for ending in ("csv", "json", "xlsx"):
        dr.write_result(found, tmp_path / f"faults.{ending}")
    assert pd.read_csv(tmp_path / "faults.csv")["name"].tolist() == ["F6"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "best"}, "search, serial, glr"),
        ({"alpha": 5}, "alpha=5"),
        ({"leaks": ["nod[1]"]}, r"Did you mean 'node\[1\]'"),
        ({"leaks": 3}, "leaks=3"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(dr.Error, match=message):
        dr.diagnose(STEAM, TRUTH, **options)
