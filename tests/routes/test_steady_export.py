"""`to_pyomo` at steady state, solved as a user would solve it."""

import os

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from cases import network_plant, random_network
from hypothesis import given, settings
from hypothesis import strategies as st
from textbook import PROBLEMS, solved

import dr_opt as dr
from dr_opt_models import cooling_water


def solve(model):
    """The value of the one active objective."""
    solver = pyo.SolverFactory("ipopt", executable=os.environ["DR_OPT_IPOPT"])
    assert pyo.check_optimal_termination(solver.solve(model))
    [objective] = model.component_data_objects(pyo.Objective, active=True)
    return objective()


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_textbook_problem_matches_its_recomputation(name):
    (plant, readings), (known, objective, _) = PROBLEMS[name].plant(), solved(name)
    model = plant.to_pyomo(readings)
    assert solve(model) == pytest.approx(objective, rel=1e-5)
    for variable, (value, sigma, _) in known.dropna().iterrows():
        assert model.component(variable).value == pytest.approx(value, abs=1e-3 * sigma)


def splitter(overall=0.0):
    """As many equations as variables, one of which follows from the others."""
    m = pyo.ConcreteModel()
    m.F = pyo.Var([1, 2, 3])
    m.unit = pyo.Constraint([1, 2], rule=lambda m, i: m.F[i] == m.F[i + 1])
    m.overall = pyo.Constraint(expr=m.F[1] == m.F[3] + overall)
    m.reconciliation = pyo.Objective(expr=m.F[1])
    return dr.Plant(m, [dr.Meter(f"F{i}", m.F[i], 1.0) for i in m.F])


def active(model):
    return len(list(model.component_data_objects(pyo.Constraint, active=True)))


def test_a_dependent_balance_is_switched_off_but_a_contradiction_is_not():
    model = splitter().to_pyomo({"F1": 1, "F2": 2, "F3": 6})
    assert active(model) == 2 and solve(model) == pytest.approx(14)
    assert active(splitter(overall=1.0).to_pyomo({"F1": 1})) == 3
    with pytest.raises(dr.SolveError, match=r"conflict.*overall"):
        dr.reconcile(splitter(overall=1.0), {"F1": 1}, method="pyomo")


def test_the_model_can_be_extended_and_given_new_readings():
    plant = cooling_water.plant()
    readings = dict(zip(plant.tags, [110.5, 60.8, 35.0, 68.9, 38.6, 101.4], strict=True))
    model, first = plant.to_pyomo(pd.DataFrame([readings])), plant.tags[0]
    model.reconciliation.reading[first] = 100.0
    expected = dr.reconcile(plant, {**readings, first: 100.0})
    assert solve(model) == pytest.approx(expected.objective)
    model.exact = pyo.Constraint(expr=model.reconciliation.adjustment[first] == 0)
    assert solve(model) > expected.objective + 1e-3


def test_a_history_is_refused():
    with pytest.raises(dr.DataError, match="one set of readings, not 2"):
        splitter().to_pyomo(pd.DataFrame({"F1": [1.0, 2.0]}))


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_bounded_networks_in_mixed_units_agree_by_every_route(seed):
    matrix, flows = random_network(seed)
    random = np.random.default_rng(seed)
    units = 10.0 ** random.integers(-8, 8, len(flows))
    sigmas = np.where(random.random(len(flows)) < 0.25, np.nan, 15 * units)
    with_overall = np.vstack([matrix, matrix.sum(axis=0)]) / units
    plant = network_plant(with_overall, sigmas, bounds=(0, None))
    noisy = flows * units + sigmas * random.normal(size=len(flows))
    readings = {tag: noisy[int(tag[1:])] for tag in plant.tags}
    one, other = (dr.reconcile(plant, readings, method=method) for method in ("ipopt", "pyomo"))
    gap = (one.variables["value"] - other.variables["value"]).abs()
    assert not (gap > 1e-3 * one.variables["sigma"]).any()
    assert one.variables["kind"].equals(other.variables["kind"])
    assert other.objective == pytest.approx(one.objective, abs=1e-5)
