"""The quick ways for large tables give what the general ways do."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import dr_opt as dr
from dr_opt._estimators.stored.signature import difference, signature
from dr_opt._pyomo import flowsheet
from dr_opt._pyomo.plant import compiled_form
from dr_opt._solve.steady import attempt, start


def cascade(units, assays=("Cu", "Zn")):
    """Simulated: each unit takes a feed and the last one's tails, and gives a concentrate."""
    random, rows = np.random.default_rng(units), []
    tails, carried = 0.0, np.zeros(len(assays))
    for unit in range(units):
        here, feed = f"U{unit}", random.uniform(20, 40)
        fed = feed * random.uniform(2, 6, len(assays))
        taken = random.uniform(0.5, 0.8, len(assays)) * (carried + fed)
        product = 0.3 * (tails + feed)
        tails, carried = tails + feed - product, carried + fed - taken
        after = f"U{unit + 1}" if unit + 1 < units else ""
        rows += [(f"F{unit}", "", here, feed, *fed / feed)]
        rows += [(f"C{unit}", here, "", product, *taken / product)]
        rows += [(f"T{unit}", here, after, tails, *carried / tails)]
    table = pd.DataFrame(rows, columns=["stream", "from", "to", "value", *assays])
    for name in ("value", *assays):
        table["sigma" if name == "value" else f"{name} sigma"] = 0.04 * table[name]
        table[name] *= 1 + 0.04 * random.normal(size=len(table))
    table.loc[2::3, ["value", "sigma"]] = np.nan
    return table


def through_pyomo(table):
    plant, readings = dr.read_flowsheet(table)
    return plant.replace(model=plant.model), readings


@pytest.fixture
def builds(monkeypatch):
    made, build = [], flowsheet._model
    monkeypatch.setattr(flowsheet, "_model", lambda site: made.append(site) or build(site))
    return made


@pytest.mark.parametrize("assays", [(), ("Cu", "Zn")])
def test_a_plain_table_is_the_same_plant_without_its_model(assays, builds):
    table = cascade(4, assays).assign(least=[25.0, *[np.nan] * 11], most=[np.nan, 8.0, *[500] * 10])
    plant, readings = dr.read_flowsheet(table)
    meters = [dr.Meter(m.tag, m.of, "3%", floor=0.1, unit="t/h") for m in plant.meters]
    other = plant.replace(meters=meters, correlations={("F0", "F1"): 0.3})
    found = [dr.reconcile(one, readings) for one in (plant, other)]
    dr.diagnose(plant, readings)
    dr.reconcile_history(plant, pd.DataFrame([readings] * 2))
    assert not builds
    usual = through_pyomo(table)[0]
    pairs = (plant, usual), (other, usual.replace(meters=meters, correlations={("F0", "F1"): 0.3}))
    for result, (direct, translated) in zip(found, pairs, strict=True):
        ours, theirs = compiled_form(direct), compiled_form(translated)
        assert ours.equations.names == theirs.equations.names
        assert difference(signature(theirs), ours) == difference(signature(ours), theirs) == ""
        assert_allclose(ours.bounds(), theirs.bounds())
        expected = dr.reconcile(translated, readings)
        assert "C0" in result.active
        assert_frame_equal(result.variables, expected.variables, rtol=1e-7)
        assert_frame_equal(result.meters, expected.meters, rtol=1e-6)


def test_a_change_to_the_model_reaches_every_plant_that_shares_it():
    plant, readings = dr.read_flowsheet(cascade(3))
    other, before = plant.replace(meters=plant.meters), dr.reconcile(plant, readings)
    m = plant.model
    assert other.model is m
    m.flow["F1"].setub(10.0)
    assert dr.reconcile(other, readings).variables["value"]["F1"] == pytest.approx(10.0)
    m.flow["F1"].setub(None)
    m.split = pyo.Constraint(expr=m.flow["C0"] == 0.25 * m.flow["F0"])
    for one in (plant, other, pickle.loads(pickle.dumps(plant))):
        result = dr.reconcile(one, readings)
        values = result.variables["value"]
        assert values["C0"] == pytest.approx(0.25 * values["F0"])
        assert result.redundancy == before.redundancy + 1


def test_what_needs_the_model_builds_it():
    table = cascade(3)
    expected = dr.reconcile(*through_pyomo(table))
    plant, readings = dr.read_flowsheet(table)
    plant = pickle.loads(pickle.dumps(plant))
    result = dr.reconcile(plant, readings)
    assert list(result.covariance("flow[F0]")) == ["F0"]
    result.load()
    assert plant.model.flow["T1"].value == pytest.approx(expected.variables["value"]["T1"])
    assert len(dr.read_flowsheet(table)[0].to_pyomo(readings).assay) == 18
    loose = dr.read_flowsheet(table)[0].replace(uncertain={"U0": 1e3})
    assert dr.reconcile(loose, readings).objective < expected.objective
    with pytest.raises(dr.ModelError, match="F9"):
        dr.read_flowsheet(table)[0].replace(meters=[dr.Meter("FI", "F9", 1.0)])


@pytest.mark.parametrize("translated", [False, True])
def test_newton_steps_end_where_projections_do_in_fewer_steps(translated, monkeypatch):
    plant, readings = (through_pyomo if translated else dr.read_flowsheet)(cascade(25))
    plant = plant.replace(correlations={("F0", "C1"): 0.5, ("Cu[F2]", "Zn[F2]"): -0.4})
    found = dr.reconcile(plant, readings)
    for module in (attempt, start):
        monkeypatch.setattr(module, "suits_newton", lambda _: False)
    expected = dr.reconcile(plant, readings)
    assert_frame_equal(found.variables, expected.variables, rtol=1e-7)
    assert found.solver.route == expected.solver.route == "linearisation"
    assert found.solver.iterations <= 5 < expected.solver.iterations


def test_a_history_with_gaps_and_bounds_agrees_with_its_rows():
    table = cascade(4, ()).assign(least=0.0, most=np.nan)
    table.loc[1, "most"] = table["value"][1]
    table.loc[[5, 8], ["value", "sigma"]] = 50.0, 30.0
    plant, readings = dr.read_flowsheet(table)
    random = np.random.default_rng(0)
    sigma = np.array([meter.sigma for meter in plant.meters])
    frame = pd.DataFrame([readings] * 60) + sigma * random.normal(size=(60, len(sigma)))
    frame = frame.mask(random.random(frame.shape) < 0.1)
    frame.loc[7, "F1"] = 1e12
    history = dr.reconcile_history(plant, frame)
    assert 5 < (history.steps["message"] != "").sum() < 55
    for row, one in frame.iterrows():
        result, step = dr.reconcile(plant, one), history.steps.loc[row]
        assert_allclose(history.values.loc[row], result.variables["value"], rtol=1e-6, atol=1e-6)
        assert_allclose(history.sigmas.loc[row], result.variables["sigma"], rtol=1e-8)
        assert_allclose(step["p_value"], result.p_value, atol=1e-6)
        assert (step["redundancy"], bool(step["message"])) == (
            result.redundancy,
            bool(result.active),
        )
