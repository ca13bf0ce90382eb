import numpy as np
import pytest
from cases import network_plant, random_case, series_plant, small_plant
from scipy import linalg, optimize, special

import dr_opt as dr


@pytest.mark.parametrize("seed", range(6))
def test_huber_equals_a_direct_minimisation(seed):
    matrix, _, sigmas, readings = random_case(seed, unmeasured=0)
    for j in (seed, seed + 3):
        readings[f"F{j}"] += 12 * sigmas[j]
    y, basis = np.array(list(readings.values())), linalg.null_space(matrix / 1.0)
    design = basis / sigmas[:, None]
    best = optimize.least_squares(
        lambda z: design @ z - y / sigmas, basis.T @ y, loss="huber", f_scale=1.345, ftol=1e-14
    )
    meters = dr.reconcile(network_plant(matrix, sigmas), readings, loss="huber").meters
    loss = special.huber(1.345, meters["adjustment"] / sigmas).sum()
    assert loss <= best.cost + 1e-6
    np.testing.assert_allclose(matrix @ meters["reconciled"], 0, atol=1e-8)


@pytest.mark.parametrize("method", ["auto", "ipopt", "pyomo"])
@pytest.mark.parametrize("wild", [130, 1e6])
def test_biweight_ignores_an_outlier_and_says_so(method, wild):
    plant = series_plant([1, 1, 1, 1], correlations={("a", "b"): 0.9})
    result = dr.reconcile(
        plant, {"a": wild, "b": 100.2, "c": 100, "d": 99.8}, loss="biweight", method=method
    )
    assert result.variables.loc["a", "value"] == pytest.approx(100, abs=0.01)
    assert result.variables.loc["a", "sigma"] == pytest.approx(3**-0.5, rel=0.01)
    assert result.meters["discounted"].tolist() == [True, False, False, False]
    assert not result.passed
    assert "discounted a." in str(result)


def test_a_precise_faulty_meter_does_not_outvote_the_sound_ones():
    readings = {"a": 120, "b": 100, "c": 100.5, "d": 99.5}
    result = dr.reconcile(series_plant([0.1, 1, 1, 1]), readings, loss="biweight")
    assert result.variables.loc["a", "value"] == pytest.approx(100, abs=0.01)


@pytest.mark.parametrize("loss", ["huber", "biweight"])
def test_nonlinear_plant(loss):
    equations = {"line": "a == b", "orifice": "p == a**2 / 100", "other": "q == b**2 / 50"}
    plant = small_plant(equations, {"a": 1, "b": 1, "p": 2, "q": 4}, bounds={"a": (0, None)})
    result = dr.reconcile(plant, {"a": 100, "b": 100, "p": 160, "q": 200}, loss=loss)
    assert result.variables.loc["a", "value"] == pytest.approx(100, abs=0.5)
    assert result.meters.index[result.meters["discounted"]].tolist() == ["p"]
