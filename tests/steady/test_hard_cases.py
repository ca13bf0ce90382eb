import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from cases import series_plant, small_plant

import dr_opt as dr

routes = pytest.mark.parametrize("method", ["auto", "ipopt", "pyomo"])
SPLIT, ONES = {"split": "a == b + c"}, {"a": 1, "b": 1, "c": 1}


def values(result):
    return result.variables["value"].to_dict()


@routes
def test_active_bound_is_kept_and_reported(method):
    plant = small_plant(SPLIT, ONES, bounds={"c": (0, None)})
    result = dr.reconcile(plant, {"a": 10, "b": 12, "c": 0.2}, method=method)
    assert values(result) == pytest.approx({"a": 11, "b": 11, "c": 0}, abs=1e-6)
    assert result.variables["at_bound"].tolist() == [False, False, True]
    assert result.objective == pytest.approx(2.04)
    assert "At a limit: c" in str(result)


@routes
def test_active_inequality_and_range(method):
    limits = {"most": "b <= 2*c", "span": "inequality(0, a, 100)"}
    result = dr.reconcile(
        small_plant(SPLIT | limits, ONES), {"a": 9, "b": 7, "c": 2}, method=method
    )
    c = (27 + 14 + 2) / 14
    assert values(result) == pytest.approx({"a": 3 * c, "b": 2 * c, "c": c})
    assert (result.active, result.redundancy) == (["most"], 1)


def test_reading_far_beyond_its_bound_fails_without_redundancy():
    plant = small_plant(SPLIT, ONES | {"c": None}, bounds={"c": (0, None)})
    result = dr.reconcile(plant, {"a": 10, "b": 20})
    assert (result.redundancy, result.passed) == (0, False)
    assert np.isnan(dr.reconcile(plant, {"a": 20, "b": 10}).p_value)


@routes
def test_uncertain_balance(method):
    plant = small_plant(SPLIT, ONES, uncertain={"split": 3.0})
    result = dr.reconcile(plant, {"a": 22, "b": 6, "c": 4}, method=method)
    assert values(result) == pytest.approx({"a": 21, "b": 7, "c": 5})
    assert result.balances.loc["split", "error"] == pytest.approx(9)
    assert (result.objective, result.redundancy) == (pytest.approx(12), 1)


@routes
@pytest.mark.parametrize("second", ["a == b + c + 5", "a*a == (b + c)**2 + 5"])
def test_conflict_names_only_the_balances_at_odds(method, second):
    plant = small_plant(SPLIT | {"other": second, "fine": "d == 2*e"}, ONES | {"d": 1, "e": 1})
    with pytest.raises(dr.SolveError, match=r"conflict.*split, other\.") as caught:
        dr.reconcile(plant, {"a": 10, "b": 6, "c": 4, "d": 2, "e": 1}, method=method)
    assert "fine" not in str(caught.value)


def test_conflict_names_the_bounds():
    plant = small_plant(SPLIT, ONES, bounds={"a": (0, 5), "b": (4, 9), "c": (3, 9)})
    with pytest.raises(dr.SolveError, match=r"a <= 5, b >= 4, c >= 3: split"):
        dr.reconcile(plant, {"a": 5, "b": 4, "c": 3})


@routes
def test_nonlinear_plant_with_unobservable_and_dependent_parts(method):
    equations = {
        "mass": "a + b == c",
        "heat": "a*Ta + b*Tb == c*Tc",
        "again": "a*(Ta - Tc) == b*(Tc - Tb)",
        "duty": "U*A*(Tc - 290) == c*4.2",
    }
    sigmas = {"a": 0.2, "b": 0.5, "c": 0.8, "Ta": 1, "Tb": 1, "Tc": 1}
    readings = {"a": 10.1, "b": 29.5, "c": 40.5, "Ta": 401, "Tb": 299, "Tc": 325.5}
    expected = dr.reconcile(small_plant(dict(list(equations.items())[:2]), sigmas), readings)
    plant = small_plant(
        equations, sigmas | {"U": None, "A": None}, {"U": (0, None), "A": (0, None)}
    )
    result = dr.reconcile(plant, readings, method=method)
    assert result.variables.loc[["U", "A"], "kind"].tolist() == ["unobservable"] * 2
    assert result.variables.loc[["U", "A"], "value"].isna().all()
    assert result.redundancy == 2
    np.testing.assert_allclose(result.variables.iloc[:6, :2], expected.variables.iloc[:, :2], 1e-6)


@routes
def test_shut_line_has_no_composition(method):
    equations = SPLIT | {"salt": "a*x == b*y + c*z"}
    sigmas = ONES | {"x": 0.01, "y": 0.01, "z": None}
    plant = small_plant(equations, sigmas, bounds={"z": (0, 1)})
    plant.model.c.fix(0)
    result = dr.reconcile(plant, {"a": 10, "b": 11, "x": 0.3, "y": 0.32}, method=method)
    assert result.variables.loc["z", "kind"] == "unobservable"
    assert result.variables.loc["x", "value"] == pytest.approx(0.31)


@routes
def test_scales_from_1e_minus_8_to_1e7(method):
    def solved(big, small):
        equations = {"mass": "a + b == c", "acid": "a*x + b*y == c*z"}
        equations["acidity"] = f"pH == -log10(z*{1e-8 / small})"
        sigmas = {"a": 0.02 * big, "b": None, "c": 0.05 * big, "x": 0.1 * small, "y": 0.05 * small}
        plant = small_plant(equations, sigmas | {"z": None, "pH": 0.02}, {"z": (0, None)})
        readings = {"a": big, "c": 3.1 * big, "x": 5 * small, "y": 2 * small, "pH": 7.5}
        table = dr.reconcile(plant, readings, method=method).variables[["value", "sigma"]]
        return table.div([big] * 3 + [small] * 3 + [1], axis=0)

    np.testing.assert_allclose(solved(1e7, 1e-8), solved(1.0, 1.0), rtol=1e-5)


@routes
@pytest.mark.parametrize("bounds", [None, (-10, 10)])
@pytest.mark.parametrize("u", [-3.0, 3.0, -0.5])
def test_local_optimum_is_not_taken_for_the_answer(method, bounds, u):
    equations = {"even": "a == u**2", "odd": "b == u**3 - 7*u"}
    plant = small_plant(equations, {"a": 0.05, "b": 0.1, "u": None}, {"u": bounds})
    result = dr.reconcile(plant, {"a": u**2, "b": u**3 - 7 * u}, method=method)
    assert values(result)["u"] == pytest.approx(u, abs=1e-6)


def test_several_meters_percentages_and_a_bias():
    m = pyo.ConcreteModel()
    m.F = pyo.Var()
    meters = [dr.Meter("A", m.F, "3%"), dr.Meter("B", m.F, 4), dr.Meter("C", m.F, 1, bias=True)]
    table = dr.reconcile(dr.Plant(m, meters), {"A": 100, "B": 105, "C": 90}).variables
    assert table.loc["F", ["value", "sigma"]].tolist() == pytest.approx([101.8, 2.4])
    assert table.loc["bias[C]", ["value", "sigma"]].tolist() == pytest.approx([-11.8, 2.6])


@routes
def test_no_readings_at_all(method):
    result = dr.reconcile(series_plant([1, 1]), {}, method=method)
    assert result.variables["value"].isna().all() and result.redundancy == 0


@pytest.mark.parametrize(
    ("readings", "options", "message"),
    [
        ({"aa": 1}, {}, "'aa' is not a tag.*Did you mean 'a'"),
        ({"a": np.inf}, {}, "a reads inf"),
        ({"a": "bad"}, {}, "a reads 'bad'"),
        ({"b": 0}, {}, "b read 0.*floor"),
        ([1, 2], {}, "give a dict"),
        ({}, {"method": "fast"}, "method='fast'"),
        ({}, {"loss": "cauchy"}, "huber, biweight"),
    ],
)
def test_bad_input_names_the_culprit(readings, options, message):
    with pytest.raises(dr.DataError, match=message):
        dr.reconcile(series_plant([1, "2%"]), readings, **options)


def test_model_is_unchanged_and_calls_repeat():
    plant = small_plant({"area": "a*u == b"}, {"a": 1, "b": 1, "u": None}, guesses={"u": 5})
    first, second = (dr.reconcile(plant, {"a": 10, "b": 21}).variables for _ in range(2))
    assert first.equals(second)
    assert (plant.model.u.value, plant.model.a.value) == (5, None)


@pytest.mark.parametrize("method", ["auto", "ipopt", "pyomo"])
def test_bounds_that_bind_through_unobservable_flows_are_reported(method):
    """Two unmetered losses cannot be negative, so the outlet cannot exceed the inlet."""
    m = pyo.ConcreteModel()
    m.F = pyo.Var(["in", "out", "a", "b"], bounds=(0, None))
    m.unit = pyo.Constraint(expr=m.F["in"] == m.F["out"] + m.F["a"] + m.F["b"])
    plant = dr.Plant(m, [dr.Meter("in", "F[in]", 1.0), dr.Meter("out", "F[out]", 1.0)])
    result = dr.reconcile(plant, {"in": 100, "out": 110}, method=method)
    assert result.meters["reconciled"].tolist() == pytest.approx([105, 105])
    assert (result.active, result.passed) == (["F[a]", "F[b]"], False)
    assert dr.reconcile(plant, {"in": 110, "out": 100}, method=method).active == []
    frame = pd.DataFrame({"in": [100, 110] * 20, "out": [110, 100] * 20})
    messages = dr.reconcile_history(plant, frame, method=method).steps["message"]
    assert messages.str.contains("At a limit").tolist() == [True, False] * 20
