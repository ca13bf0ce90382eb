"""Wild numbers, slight bounds and log means with equal ends, against answers in closed form."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from cases import small_plant
from scipy import sparse
from scipy.optimize import lsq_linear

import dr_opt as dr
from dr_opt._linalg.bounded import bounded_least_squares

routes = pytest.mark.parametrize("method", ["auto", "ipopt", "pyomo"])
SPLIT, ONES = {"split": "a == b + c"}, {"a": 1, "b": 1, "c": 1}
STAND_IN = 3.4028235e36  # too small to be known for one, so it reaches the solver


@pytest.mark.parametrize("seed", range(10))
def test_bounded_step_equals_scipys(seed):
    """The equations, given twice, define three more unknowns, and a last one is in none."""
    random = np.random.default_rng(seed)
    design, target, mixing = (random.normal(size=shape) for shape in ((9, 6), 9, (3, 6)))
    expected = lsq_linear(design, target, (-0.1, 0.2), "bvls").x
    unit, wide = 10.0 ** random.integers(-9, 9, 10), np.full(4, np.inf)
    jacobian = np.tile(np.hstack([mixing, -np.eye(3, 4)]), (2, 1)) / unit
    design = sparse.csr_array(np.pad(design, ((0, 0), (0, 4))) / unit)
    bounds = np.r_[[-0.1] * 6, -wide] * unit, np.r_[[0.2] * 6, wide] * unit
    step = bounded_least_squares(
        design, target, sparse.csr_array(jacobian), np.zeros(6), bounds, unit
    )
    np.testing.assert_allclose((step / unit)[:9], np.r_[expected, mixing @ expected], atol=1e-8)


@pytest.mark.parametrize("count", [1, 200])
def test_linear_bounds_need_no_ipopt(count):
    names = [(f"a{i}", f"b{i}", f"c{i}") for i in range(count)]
    equations = {f"split_{a}": f"{a} == {b} + {c}" for a, b, c in names}
    tags = [tag for three in names for tag in three]
    plant = small_plant(equations, dict.fromkeys(tags, 1), dict.fromkeys(tags, (0, None)))
    result = dr.reconcile(plant, dict(zip(tags, [10, 12, 0.2] * count, strict=True)))
    np.testing.assert_allclose(result.meters["reconciled"], [11, 11, 0] * count, rtol=1e-9)
    assert (result.solver.route, len(result.active)) == ("projection", count)


@routes
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e6])
def test_a_bound_that_keeps_a_trace_positive_does_not_bend_the_flows(method, unit):
    equations = {"total": "a == b + c + t", "split": "b == s*a", "carry": "t == 1.6e-13*s*a"}
    sigmas = dict.fromkeys("abc", 0.1 * unit) | {"t": None, "s": None}
    plant = small_plant(equations, sigmas, dict.fromkeys("abct", (1e-12 * unit, None)))
    result = dr.reconcile(plant, {"a": 10.3 * unit, "b": 6 * unit, "c": 4 * unit}, method=method)
    found = result.variables.loc[list("abct"), "value"] / unit
    np.testing.assert_allclose(found, [10.2, 6.1, 4.1, 6.1 * 1.6e-13], rtol=1e-6)
    assert result.active == []


@routes
def test_a_small_bound_among_small_values_is_real(method):
    plant = small_plant(SPLIT, {"a": 1e-13, "b": 1e-13, "c": None}, {"c": (4e-12, None)})
    result = dr.reconcile(plant, {"a": 9e-12, "b": 7e-12}, method=method)
    np.testing.assert_allclose(result.variables["value"], [10e-12, 6e-12, 4e-12], rtol=1e-6)
    assert result.active == ["c"]


@pytest.mark.parametrize("sigma", [1.0, "2%"])
@pytest.mark.parametrize("share", [0.01, 0.7])
def test_stand_ins_change_no_other_row_of_a_linear_history_with_gaps(sigma, share):
    equations = SPLIT | {"pipe": "d == a", "drain": "e == c"}
    plant = small_plant(equations, dict.fromkeys("abcde", sigma), {"c": (0, None)})
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal([100, 60, 40, 100, 40], size=(120, 5)), columns=[*"abcde"])
    frame = frame.mask(random.random(frame.shape) < 0.1)
    clean, spoilt = dr.reconcile_history(plant, frame), random.random(120) < share
    spoilt[0] = True
    frame.loc[spoilt, "c"] = STAND_IN
    found = dr.reconcile_history(plant, frame)
    np.testing.assert_allclose(found.values[~spoilt], clean.values[~spoilt], rtol=1e-8)
    np.testing.assert_allclose(found.sigmas[~spoilt], clean.sigmas[~spoilt], rtol=1e-7)


@pytest.mark.parametrize(("reading", "sigma"), [(40, 1e12), (0, 1e12), (STAND_IN, "2%")])
def test_a_meter_with_a_huge_sigma_counts_for_nothing(reading, sigma):
    result = dr.reconcile(
        small_plant(SPLIT, ONES | {"c": sigma}), {"a": 100, "b": 61, "c": reading}
    )
    np.testing.assert_allclose(result.variables["value"], [100, 61, 39], rtol=1e-8)
    np.testing.assert_allclose(result.variables["sigma"], [1, 1, 2**0.5], rtol=1e-8)


def exchanger(transfer):
    m = pyo.ConcreteModel()
    m.T = pyo.Var(["hi", "ho", "ci", "co"])
    m.UA = pyo.Var()
    a, b = m.T["hi"] - m.T["co"], m.T["ho"] - m.T["ci"]
    m.transfer = pyo.Constraint(expr=transfer(m.UA, a, b))
    return dr.Plant(m, [dr.Meter(end, m.T[end], 0.3) for end in m.T])


SPELLINGS = [
    lambda ua, a, b: ua * (a - b) / pyo.log(a / b) == 850,
    lambda ua, a, b: ua * ((b - a) / pyo.log(b / a)) == 850,
    lambda ua, a, b: ua / (pyo.log(a) - pyo.log(b)) * (a - b) == 850,
    lambda ua, a, b: -(2 * b - 2 * a) * ua / (2 * pyo.log(a / b)) == 850,
    lambda ua, a, b: ua == 850 * pyo.log(a / b) / (a - b),
]


@pytest.mark.parametrize("transfer", SPELLINGS)
def test_a_log_mean_with_equal_ends_has_its_limit(transfer):
    plant = exchanger(transfer)
    for inlet in (90.4, 60.1 + (50.5 - 20.2), 90.4 + 1e-9, 90.45):
        found = dr.reconcile(plant, {"hi": inlet, "ho": 50.5, "ci": 20.2, "co": 60.1}).variables
        mean = (inlet - 60.1 + 30.3) / 2
        assert found.loc["UA", "value"] == pytest.approx(850 / mean, rel=1e-6)
        assert found.loc["UA", "sigma"] == pytest.approx(850 / mean**2 * 0.3, rel=1e-5)
    found = dr.reconcile(plant, {"hi": 90, "ho": 30, "ci": 20, "co": 60}).variables
    assert found.loc["UA", "value"] == pytest.approx(850 * np.log(3) / 20, rel=1e-12)


@routes
@pytest.mark.parametrize("ends", [(90.4, 50.5, 20.2, 60.1), (90, 50, 20, 60)])
@pytest.mark.parametrize(
    "transfer",
    [
        SPELLINGS[0],
        lambda ua, a, b: ua * (a - b) == 850 * pyo.log(a / b),
        lambda ua, a, b: ua * (a - b) / pyo.log10(a / b) == 850 * np.log(10),
    ],
)
def test_equal_ends_give_no_value_made_of_round_off(method, ends, transfer):
    readings = dict(zip(["hi", "ho", "ci", "co"], ends, strict=True))
    try:
        found = dr.reconcile(exchanger(transfer), readings, method=method).variables.loc["UA"]
    except dr.SolveError as error:
        assert "transfer" in str(error)
    else:
        limit = pytest.approx(850 / (ends[1] - ends[2]), rel=1e-3)
        assert found["kind"] == "unobservable" or found["value"] == limit


@pytest.mark.parametrize("stale", [0.0, 0.01])
def test_a_stopped_plant_has_no_observable_split(stale):
    ends = [("feed", "", "cell"), ("froth", "cell", ""), ("tail", "cell", "")]
    sheet = pd.DataFrame(ends, columns=["stream", "from", "to"])
    sheet["value"], sheet["sigma"] = [36.0, None, None], [1.0, None, None]
    for metal in ("Cu", "Zn"):
        sheet[metal], sheet[f"{metal} sigma"] = [stale, 0.0, 0.0], 0.01
    try:
        found = dr.reconcile(*dr.read_flowsheet(sheet)).variables
    except dr.SolveError:
        assert stale  # then ever larger flows fit ever better
    else:
        assert found.loc["feed", "value"] == pytest.approx(36)
        assert found.loc["froth", "kind"] == "unobservable"


@pytest.mark.parametrize("spare", [0.0, 1.0])
def test_a_constant_that_no_equation_uses_excuses_no_empty_line(spare):
    equations = {"mass": "a == b", "salt": "a*x == b*y + 2*b"}
    sigmas = {"a": 1, "b": None, "x": 0.01, "y": 0.01, "spare": None}
    bounds = dict.fromkeys("aby", (0, None)) | {"x": (0, 1)}
    plant = small_plant(equations, sigmas, bounds)
    plant.model.spare.fix(spare)
    with pytest.raises(dr.SolveError, match="no flow in a, b"):
        dr.reconcile(plant, {"a": 50, "x": 0.3, "y": 0.3})


def test_an_error_carries_the_last_iterate_and_its_residuals():
    plant = small_plant(SPLIT, ONES, bounds={"a": (0, 5), "b": (4, 9), "c": (3, 9)})
    with pytest.raises(dr.SolveError) as caught:
        dr.reconcile(plant, {"a": 5, "b": 4, "c": 3})
    assert caught.value.iterate == pytest.approx({"a": 5, "b": 4, "c": 3}, abs=1e-6)
    assert caught.value.residuals == pytest.approx({"split": -2}, abs=1e-6)


@routes
@pytest.mark.parametrize("bound", [0, 1e-12])
def test_a_component_that_is_absent_from_a_recycle_does_not_stop_it(method, bound):
    equations = {"mix": "f + r == a", "split": "a == p + r", "enrich": "zr == 2*zp"}
    equations |= {"z_mix": "f*zf + r*zr == a*za", "z_split": "a*za == p*zp + r*zr"}
    sigmas = dict.fromkeys("fra", 1) | dict.fromkeys(["p", "zf", "zr", "za", "zp"])
    plant = small_plant(equations, sigmas, {name: (bound, None) for name in sigmas if name != "zf"})
    plant.model.zf.fix(0)
    found = dr.reconcile(plant, {"f": 50, "r": 20, "a": 73}, method=method).variables["value"]
    np.testing.assert_allclose(found[[*"frap", "zp"]], [51, 21, 72, 51, 0], atol=1e-6)


@routes
@pytest.mark.parametrize("slight", ["1e-14*t", "1e-22*t*a"])
def test_a_slight_coupling_hides_no_equation(method, slight):
    """The first equation that t shares with a reading would make it huge."""
    equations = {"main": f"a == b + {slight}", "p": "u == c", "q": "v == d"}
    equations |= {"left": "t == u", "right": "t == v"}
    plant = small_plant(equations, dict.fromkeys("abcd", 1) | dict.fromkeys("tuv"))
    result = dr.reconcile(plant, {"a": 10, "b": 11, "c": 20, "d": 21}, method=method)
    assert result.redundancy == 2
    assert result.variables.loc["t", ["value", "sigma"]].tolist() == pytest.approx([20.5, 0.5**0.5])
