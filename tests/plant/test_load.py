"""`load` puts estimates into a model, and nothing that is not one."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import dr_opt as dr

TIMES = np.arange(0, 5.0)


def pipe(unit=pyo.units.kg / pyo.units.s):
    m = pyo.ConcreteModel()
    m.a, m.b = (pyo.Var(initialize=1, bounds=(0, None), units=unit) for _ in range(2))
    m.gain = pyo.Param(initialize=1, mutable=True)
    m.law = pyo.Constraint(expr=m.b == m.gain * m.a)
    return m, [dr.Meter("A", m.a, 3600, unit="kg/h"), dr.Meter("B", m.b, 1)]


def lag():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 4))
    m.x, m.u, m.k = pyo.Var(m.t, initialize=0), pyo.Var(m.t, initialize=0), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.k[t] * (m.u[t] - m.x[t]))
    m.x[0].fix(0)
    m.k.fix(0.5)
    return m, dr.Plant(m, [dr.Meter("X", m.x, 0.01)], inputs=[m.u], time_unit="min")


def test_it_sets_the_model_or_a_clone_in_the_models_units():
    m, meters = pipe()
    result = dr.reconcile(dr.Plant(m, meters, inputs=[m.gain]), {"A": 36000, "B": 25, "gain": 2})
    clone = m.clone()
    result.load(clone)
    assert (clone.a.value, clone.b.value, clone.gain.value) == pytest.approx((12, 24, 2))
    assert (m.a.value, m.gain.value) == (1, 1)
    result.load()
    assert (m.a.value, m.b.value, m.a.fixed) == (pytest.approx(12), pytest.approx(24), False)


def test_another_model_is_refused_whole():
    m, meters = pipe()
    result = dr.reconcile(dr.Plant(m, meters), {"A": 36000, "B": 10})
    lacking, grams = m.clone(), pipe(pyo.units.g / pyo.units.s)[0]
    lacking.del_component("b")
    for other, message in ((lacking, "has no b"), (grams, "in other units"), ("m", "into a str")):
        with pytest.raises(dr.ModelError, match=message):
            result.load(other)
    assert lacking.a.value == grams.a.value == 1


def test_what_is_unobservable_is_left_and_named():
    m, meters = pipe()
    m.c, m.d = pyo.Var(initialize=7), pyo.Var()
    m.split = pyo.Constraint(expr=m.b == m.c + m.d)
    with pytest.warns(dr.ResultWarning, match="no estimate of c, d") as caught:
        dr.reconcile(dr.Plant(m, meters), {"A": 36000, "B": 10}).load()
    assert (m.b.value, m.c.value, m.d.value) == (pytest.approx(10), 7, None)
    assert caught[0].filename == __file__


def test_a_row_of_a_history_and_never_a_failed_one():
    m, meters = pipe()
    frame = pd.DataFrame({"A": 3600.0, "B": [3.0, 5.0, 7.0], "gain": 1.0}, index=list("pqr"))
    m.limit = pyo.Constraint(expr=m.gain * m.a >= 1)
    frame.loc["r", "gain"] = -1
    history = dr.reconcile_history(dr.Plant(m, meters, inputs=["gain"]), frame)
    with pytest.raises(dr.SolveError, match="no estimate at r"):
        history.load()
    with pytest.raises(dr.DataError, match="label of no rows"):
        history.load(at="z")
    assert m.a.value == 1
    with pytest.warns(dr.ResultWarning, match="no estimate of gain"):  # a history lists no Params
        history.load(at="q")
    assert m.a.value == pytest.approx(3)


def test_a_diagnosis_loads_the_values_without_the_fault():
    m, meters = pipe()
    plant = dr.Plant(m, [*meters, dr.Meter("C", m.b, 1), dr.Meter("D", m.b, 1)])
    found = dr.diagnose(plant, {"A": 36000, "B": 30, "C": 10, "D": 10})
    found.load()
    assert m.b.value == found[m.b]["value"] == pytest.approx(10)


def test_a_course_goes_onto_the_time_points_of_a_discretised_clone():
    m, plant = lag()
    stamps = pd.date_range("2026-01-01", periods=5, freq="min")
    run = dr.simulate(plant, stamps, inputs={m.u: [1, 1, 1, 3, 3]}, noise=False)
    clone = m.clone()
    pyo.TransformationFactory("dae.finite_difference").apply_to(clone, nfe=8)
    for result in run, dr.Recursive(plant).run(run.readings):
        clone.x[:].set_value(9)
        result.load(clone)
        exact = 1 - np.exp(-TIMES / 2)
        assert [clone.x[t].value for t in (0, 1, 2, 3)] == pytest.approx(exact[:4], abs=1e-5)
        assert clone.x[1.5].value == pytest.approx(exact[1:3].mean(), abs=1e-5)
        assert (clone.u[2.5].value, clone.u[3].value, m.x[4].value) == (1, 3, 0)


def test_time_points_outside_the_run_are_left():
    m, plant = lag()
    run = dr.simulate(plant, TIMES[:3], inputs={m.u: 1})
    with pytest.warns(dr.ResultWarning, match="no estimate of x, u at some"):
        run.load()
    assert (m.x[4].value, m.u[0].value) == (0, 1)


def test_one_estimate_is_loaded_at_all_times_unless_it_failed():
    m, plant = lag()
    estimator = dr.MovingHorizon(plant, 3)
    estimator.step(0, {"X": 0, "u": 1})
    estimate = estimator.step(1, {"X": 1 - np.exp(-0.5), "u": 1})
    estimate.status = "failed"
    with pytest.raises(dr.SolveError, match="status 'failed'"):
        estimate.load()
    assert m.x[4].value == 0
    estimate.status = "ok"
    estimate.load()
    assert [m.x[0].value, m.x[4].value] == pytest.approx([1 - np.exp(-0.5)] * 2, 1e-4)
    assert m.x[0].fixed


def test_a_fit_loads_its_parameters_and_the_course():
    m, plant = lag()
    data = {k: pd.DataFrame({"X": 1 - np.exp(-k * TIMES), "u": 1.0}, TIMES) for k in (0.8, 0.3)}
    dr.fit(plant, data[0.8], m.k).load()
    assert [m.k[0].value, m.k[4].value, m.x[4].value] == pytest.approx([0.8, 0.8, 0.95924], 1e-4)
    both = dr.fit(plant, {"fast": data[0.8], "slow": data[0.3]}, m.k, per_experiment=m.k)
    assert both[m.k]["value"].tolist() == pytest.approx([0.8, 0.3], 1e-4)
    for at, k, x in (None, 0.3, 0), ("fast", 0.8, 0), (("slow", 2.0), 0.3, 1 - np.exp(-0.6)):
        both.load(at=at)
        assert (m.k[4].value, m.x[0].value) == pytest.approx((k, x), 1e-4)


def test_a_fit_leaves_what_it_cannot_identify():
    m, meters = pipe()
    m.more = pyo.Param(initialize=3, mutable=True)
    m.law.set_value(m.b == m.gain * m.more * m.a)
    data = pd.DataFrame({"A": [36000.0, 72000, 18000], "B": [20.0, 40, 10]})
    fit = dr.fit(dr.Plant(m, meters), data, [m.gain, m.more])
    with pytest.warns(dr.ResultWarning, match="no estimate of gain, more"):
        fit.load()
    assert (m.gain.value, m.more.value, m.b.value) == (1, 3, pytest.approx(10))
