import numpy as np
import pandas as pd
import pytest
from cases import network_plant, random_case, simulated_frame, small_plant
from hypothesis import given, settings
from hypothesis import strategies as st

import dr_opt as dr

seeds = st.integers(0, 10**6)


def assert_same(found, expected, factors=1.0):
    found = found.variables.loc[expected.variables.index]
    expected = expected.variables
    assert found["kind"].tolist() == expected["kind"].tolist()
    np.testing.assert_allclose(found["sigma"] / factors, expected["sigma"], rtol=1e-6)
    gap = (found["value"] / factors - expected["value"]).abs() / expected["sigma"]
    assert not (gap > 1e-4).any()


@settings(max_examples=30)
@given(seeds)
def test_balances_close_and_redundancy_is_the_rank(seed):
    matrix, _, sigmas, readings = random_case(seed)
    result = dr.reconcile(network_plant(matrix, sigmas), readings)
    x, unmeasured = result.variables["value"].to_numpy(), matrix[:, np.isnan(sigmas)]
    known = ~matrix[:, np.isnan(x)].any(axis=1)
    np.testing.assert_allclose(matrix[known] @ np.nan_to_num(x), 0, atol=1e-9)
    lost = np.linalg.matrix_rank(unmeasured) if unmeasured.size else 0
    assert result.redundancy == np.linalg.matrix_rank(matrix) - lost
    assert (result.meters["reconciled_sigma"] <= result.meters["sigma"] * (1 + 1e-9)).all()


@pytest.mark.parametrize(("method", "examples"), [("ipopt", 12), ("pyomo", 4)])
def test_routes_agree_with_bounds_and_unobservable_flows(method, examples):
    for seed in range(examples):
        matrix, truth, sigmas, readings = random_case(seed, unmeasured=0.35)
        plant = network_plant(matrix, sigmas, bounds=(1.02 * truth.min(), 0.99 * truth.max()))
        assert_same(dr.reconcile(plant, readings, method=method), dr.reconcile(plant, readings))


@settings(max_examples=15)
@given(seeds)
def test_order_and_dependent_balances_change_nothing(seed):
    matrix, _, sigmas, readings = random_case(seed)
    expected = dr.reconcile(network_plant(matrix, sigmas), readings)
    random = np.random.default_rng(seed)
    more = random.permutation(np.vstack([matrix, matrix.sum(axis=0), 3 * matrix[0]]))
    found = dr.reconcile(network_plant(more, sigmas, random.permutation(len(sigmas))), readings)
    assert_same(found, expected)
    assert found.redundancy == expected.redundancy


@settings(max_examples=20)
@given(seeds, st.sampled_from(["auto", "ipopt"]))
def test_units_change_nothing(seed, method):
    matrix, _, sigmas, readings = random_case(seed)
    expected = dr.reconcile(network_plant(matrix, sigmas), readings)
    random = np.random.default_rng(seed)
    factors = random.choice([1e-8, 1e-6, 1, 1, 1e6], len(sigmas))
    rescaled = matrix / factors * random.choice([1e-6, 1, 1e6], (len(matrix), 1))
    readings = {tag: y * factors[int(tag[1:])] for tag, y in readings.items()}
    found = dr.reconcile(network_plant(rescaled, sigmas * factors), readings, method=method)
    assert_same(found, expected, factors)


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_intervals_cover_and_the_test_has_its_level(seed):
    matrix, truth, sigmas, readings = random_case(seed)
    read = ~np.isnan(sigmas)
    frame = simulated_frame(dict(zip(readings, truth[read], strict=True)), sigmas[read], 4000, seed)
    history = dr.reconcile_history(network_plant(matrix, sigmas), frame)
    z = ((history.values - truth) / history.sigmas).dropna(axis=1)
    np.testing.assert_allclose((z.abs() < 1.96).mean(), 0.95, atol=0.013)
    assert (history.steps["p_value"] < 0.05).mean() == pytest.approx(0.05, abs=0.012)


def test_intervals_cover_in_a_nonlinear_plant():
    truth = pd.Series({"a": 10, "b": 30, "c": 40, "Ta": 400, "Tb": 300, "Tc": 325})
    sigmas = {"a": 0.2, "b": None, "c": 0.8, "Ta": 1.0, "Tb": 1.0, "Tc": 1.0}
    plant = small_plant({"mass": "a + b == c", "heat": "a*Ta + b*Tb == c*Tc"}, sigmas)
    history = dr.reconcile_history(plant, simulated_frame(truth.drop("b"), sigmas, 3000))
    covered = ((history.values - truth).abs() < 1.96 * history.sigmas).mean()
    np.testing.assert_allclose(covered, 0.95, atol=0.013)
