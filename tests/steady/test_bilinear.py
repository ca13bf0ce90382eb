import numpy as np
import pandas as pd
import pytest
from cases import small_plant
from scipy import sparse

import dr_opt as dr
from dr_opt._model.starts import from_readings
from dr_opt._pyomo.plant import compiled_form
from dr_opt._solve.steady import start
from dr_opt._steady.reconcile import checked_problem

# A simulated flotation circuit: rougher R, and a cleaner C whose tailings return.
ENDS = {
    "feed": ("", "R"),
    "froth": ("R", "C"),
    "tails": ("R", ""),
    "product": ("C", ""),
    "back": ("C", "R"),
}
INCIDENCE = sparse.csr_array([[1.0, -1, -1, 0, 1], [0, 1, 0, -1, -1]])
TRUTH = np.array([[100, 15, 92, 8, 7], [2.46, 14.2, 0.5, 25, 13 / 7], [4.4, 8.2, 4, 9, 51 / 7]])


def circuit(readings):
    table = pd.DataFrame(
        [(name, *ends) for name, ends in ENDS.items()], None, ["stream", "from", "to"]
    )
    sigma = np.where(np.isnan(readings), np.nan, 0.02 * TRUTH)
    for label, values, spread in zip(("value", "Cu", "Zn"), readings, sigma, strict=True):
        table[label], table[f"{label} sigma".removeprefix("value ")] = values, spread
    return *dr.read_flowsheet(table), sigma


def two_projections(plant, given):
    compiled = compiled_form(plant)
    row = np.array([compiled.columns.row(given)])
    problem, known = checked_problem(compiled, row), from_readings(compiled, row)
    found = start.crowe(problem, known, *start._flows_and_assays(compiled))
    return found[0, list(compiled.reported.values())]


def read(seed, flows):
    readings = TRUTH * (1 + 0.02 * np.random.default_rng(seed).normal(size=TRUTH.shape))
    readings[0, flows:] = np.nan
    return readings


@pytest.mark.parametrize("flows", [1, 3, 5])
@pytest.mark.parametrize("seed", range(3))
def test_crowe_closes_the_balances_near_the_optimum(seed, flows):
    readings = read(seed, flows)
    plant, given, sigma = circuit(readings)
    crowe = two_projections(plant, given).reshape(3, 5)
    np.testing.assert_allclose(
        INCIDENCE @ np.vstack([crowe[0], crowe[0] * crowe[1:]]).T, 0, atol=1e-9
    )
    result = dr.reconcile(plant, given)
    value, spread = (result.variables[key].to_numpy().reshape(3, 5) for key in ("value", "sigma"))
    assert (np.abs(crowe - value) < spread).all()
    assert result.objective <= np.nansum(((crowe - readings) / sigma) ** 2)
    assert (np.abs(value - TRUTH) < 4 * spread).all()


def test_crowe_gives_the_two_product_formula():
    equations = {"mass": "a == b + c", "metal": "a*x == b*y + c*z"}
    plant = small_plant(equations, {"a": 2, "b": None, "c": None, "x": 0.04, "y": 0.4, "z": 0.01})
    found = two_projections(plant, {"a": 100, "x": 2.0, "y": 20.0, "z": 0.5})
    assert found[1] == pytest.approx(100 * (2 - 0.5) / (20 - 0.5))


@pytest.mark.parametrize("method", ["auto", "ipopt"])
@pytest.mark.parametrize("place", [(1, 0), (2, 0), (1, 3), (2, 2)])
def test_badly_fitting_assays_do_not_stop_the_flows(method, place):
    readings = read(0, 1)
    readings[place] *= 4
    plant, given, _ = circuit(readings)
    meters = [dr.Meter("feed", "feed", 30), *plant.meters[1:]]
    result = dr.reconcile(plant.replace(meters=meters), given, method=method)
    assert result.variables.loc["feed", "value"] == pytest.approx(given["feed"], rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_without_any_flow_reading_the_flows_are_unobservable(method):
    result = dr.reconcile(*circuit(read(0, 0))[:2], method=method)
    based = dr.reconcile(*circuit(read(0, 1))[:2], method=method)
    assert result.variables["kind"].iloc[:5].tolist() == ["unobservable"] * 5
    np.testing.assert_allclose(result.variables.iloc[5:, :2], based.variables.iloc[5:, :2], 1e-5)
    assert result.redundancy == based.redundancy == 2


@pytest.mark.parametrize("method", ["auto", "ipopt", "pyomo"])
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_an_unmetered_line_is_not_emptied_to_excuse_its_assays(method, bounds):
    equations = {"mass": "a == b", "salt": "a*x == b*y", "join": "b + c == d"}
    sigmas = {"a": None, "b": None, "c": 1, "d": None, "x": 0.01, "y": 0.01}
    plant = small_plant(equations, sigmas, dict.fromkeys("abcd", bounds))
    table = dr.reconcile(plant, {"c": 50, "x": 0.30, "y": 0.32}, method=method).variables
    np.testing.assert_allclose(table["value"], [np.nan, np.nan, 50, np.nan, 0.31, 0.31], 1e-6)


def test_a_line_behind_a_closed_valve_is_empty():
    equations = {"valve": "a == open*c", "mass": "a == b", "salt": "a*x == b*y"}
    sigmas = {"a": None, "b": None, "c": 1, "open": None, "x": 0.01, "y": 0.01}
    plant = small_plant(equations, sigmas, inputs=["open"])
    result = dr.reconcile(plant, {"c": 50, "x": 0.3, "y": 0.5, "open": 0})
    np.testing.assert_allclose(result.variables["value"], [0, 0, 50, 0, 0.3, 0.5], atol=1e-9)
    assert "a line that is shut: a, b" in str(result)


def test_a_plant_that_is_shut_has_no_flow():
    equations = {"mass": "a == b", "salt": "a*x == b*y"}
    plant = small_plant(
        equations, {"a": 1, "b": 1, "x": 0.01, "y": 0.01}, {"a": (0, None), "b": (0, None)}
    )
    result = dr.reconcile(plant, {"a": -0.3, "b": 0.1, "x": 0.2, "y": 0.5})
    assert result.variables["value"].tolist() == pytest.approx([0, 0, 0.2, 0.5], abs=1e-5)
