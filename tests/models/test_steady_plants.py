"""The bundled steady-state plants and their sample data, against their sources' figures."""

import importlib
from pathlib import Path

import pytest
from textbook import PROBLEMS, solved

import dr_opt as dr


def reconciled(name):
    module = importlib.import_module(f"dr_opt_models.{name}")
    plant = module.plant()
    readings = dr.read_history(Path(module.__file__).with_suffix(".csv")).iloc[0]
    return dr.reconcile(plant, readings)


def test_cooling_water():
    result = reconciled("cooling_water")
    values = [103.24, 65.42, 37.82, 65.42, 37.82, 103.24]
    assert result.variables["value"].round(2).tolist() == values
    assert result.variables["sigma"].round(2).tolist() == [0.42, 0.37, 0.30, 0.37, 0.30, 0.42]
    assert (round(result.objective, 1), result.redundancy, result.passed) == (221.3, 4, False)


def test_recycle_network():
    values = [10.033, 25.762, 9.357, 13.328, 3.078, 13.328, 13.293, 6.372, 23.327]
    variables = reconciled("recycle_network").variables
    assert variables["value"].tolist() == pytest.approx(values, abs=5.1e-4)
    assert variables.index[variables["kind"] == "observable"].tolist() == ["F4", "F8"]


def test_vdi2048():
    published = {
        "mFDKEL": (44.696, 1.611),
        "mFDKELL": (44.123, 1.611),
        "mSPL": (44.643, 0.425),
        "mSPLL": (44.386, 0.424),
        "mV": (0.524, 0.105),
        "mHK": (70.005, 0.615),
        "mHDNK": (18.499, 0.137),
        "mD": (2.092, 0.272),
        "mFD1": (88.714, 0.613),
    }
    variables = reconciled("vdi2048").variables
    for name, figures in published.items():
        value, sigma = variables.loc[name, ["value", "sigma"]]
        assert (value, 1.96 * sigma) == pytest.approx(figures, abs=5.1e-4)


def test_the_steam_network_has_the_published_balances():
    problem = PROBLEMS["steam network"]
    plant = importlib.import_module("dr_opt_models.steam_network").plant()
    result = dr.reconcile(plant, {tag: value for tag, (value, _) in problem.readings.items()})
    # Its sigmas are not quite 2.5 % of the true flows.
    assert result.variables["value"].to_dict() == pytest.approx(problem.printed, rel=1e-3)
    assert (result.redundancy, reconciled("steam_network").passed) == (11, True)


@pytest.mark.parametrize(
    ("name", "objective", "redundancy"),
    [("binary_distillation", 5.236557, 5), ("pai_fisher", 0.1122967, 3)],
)
def test_objective_of_an_independent_solution(name, objective, redundancy):
    result = reconciled(name)
    assert (result.objective, result.redundancy) == pytest.approx((objective, redundancy), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "problem"),
    [("binary_distillation", "binary column"), ("pai_fisher", "Pai and Fisher")],
)
def test_values_of_an_independent_solution(name, problem):
    expected = solved(problem)[0].to_dict()
    variables = reconciled(name).variables
    assert variables["value"].to_dict() == pytest.approx(expected["value"], rel=1e-5)
    assert variables["sigma"].to_dict() == pytest.approx(expected["sigma"], rel=1e-3)
