"""Ordinary Pyomo models at steady state, with answers worked out by hand."""

import copy
import io
import pickle

import cloudpickle
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.environ import units as u
from pyomo.network import Arc, Port

import dr_opt as dr
from dr_opt._pyomo.plant import compiled_form

READINGS = {"a": 10.0, "b": 6.0, "c": 1.0}


@pytest.fixture(params=["auto", "ipopt", "pyomo"])
def values(request):
    def solve(plant, readings=READINGS):
        return dr.reconcile(plant, readings, method=request.param).variables["value"].to_dict()

    return solve


def near(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-7)


def splitter():
    """The readings miss the balance by 3, so each moves by 1."""
    m = pyo.ConcreteModel()
    m.a, m.b, m.c = pyo.Var(), pyo.Var(), pyo.Var()
    m.loss = pyo.Param(initialize=0.0, mutable=True)
    m.split = pyo.Constraint(expr=m.a == m.b + m.c + m.loss)
    return m


def metered(m, **options):
    return dr.Plant(m, [dr.Meter(tag, tag, 1.0) for tag in "abc"], **options)


def printed(m):
    text = io.StringIO()
    m.pprint(ostream=text)
    return text.getvalue()


def test_blocks_and_several_indices(values):
    m = pyo.ConcreteModel()
    m.bed = pyo.Block([1, 2])
    for bed in m.bed.values():
        bed.inlet = pyo.Block()
        bed.inlet.C = pyo.Var(["H2", "n butane"], [("gas", 1)])
    m.same = pyo.Constraint(
        m.bed[1].inlet.C.index_set(), rule=lambda m, *i: m.bed[1].inlet.C[i] == m.bed[2].inlet.C[i]
    )
    meters = [
        dr.Meter("a", m.bed[1].inlet.C["H2", "gas", 1], 1.0),
        dr.Meter("b", "bed[2].inlet.C['H2', 'gas', 1]", 1.0),
        dr.Meter("c", "bed[2].inlet.C[n butane,gas,1]", 1.0),
    ]
    assert values(dr.Plant(m, meters)) == near(
        {
            f"bed[{i}].inlet.C[{kind},gas,1]": value
            for i in (1, 2)
            for kind, value in (("H2", 8), ("n butane", 1))
        }
    )


def test_a_block_of_a_larger_model_is_a_plant(values):
    site = pyo.ConcreteModel()
    site.unit = splitter()
    site.elsewhere = pyo.Var(domain=pyo.Binary)
    assert values(metered(site.unit)) == near({"a": 9, "b": 7, "c": 2})


def test_references_and_expanded_arcs(values):
    m = pyo.ConcreteModel()
    m.unit = pyo.Block([1, 2])
    for unit in m.unit.values():
        unit.flow = pyo.Var()
        unit.port = Port(initialize={"flow": unit.flow})
    m.flows = pyo.Reference(m.unit[:].flow)
    m.pipe = Arc(source=m.unit[1].port, destination=m.unit[2].port)
    meters = [dr.Meter("a", m.flows[1], 1.0), dr.Meter("b", "flows[2]", 1.0)]
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    found = values(dr.Plant(m, meters), {"a": 10, "b": 6})
    assert found == near({"unit[1].flow": 8, "unit[2].flow": 8})


def test_changed_numbers_count_without_a_new_translation(values):
    m = splitter()
    m.c.fix(1.0)
    plant = metered(m)
    translation = compiled_form(plant)
    assert values(plant) == near({"a": 8.5, "b": 7.5, "c": 1})
    m.loss = 1.0
    m.c.fix(2.0)
    assert values(plant) == near({"a": 9.5, "b": 6.5, "c": 2})
    m.b.setub(m.loss + 5)
    assert values(plant) == near({"a": 9, "b": 6, "c": 2})
    assert compiled_form(plant) is translation


def test_a_changed_structure_is_noticed(values):
    m = splitter()
    m.half = pyo.Expression(expr=m.a / 2)
    m.tie = pyo.Constraint(expr=m.b == m.half)
    m.tie.deactivate()
    plant = metered(m)
    assert values(plant) == near({"a": 9, "b": 7, "c": 2})
    m.tie.activate()
    assert values(plant) == near({"a": 9, "b": 4.5, "c": 4.5})
    m.half.set_value(m.a)
    assert values(plant) == near({"a": 8, "b": 8, "c": 0})
    m.tie.set_value(m.b == 3)
    assert values(plant) == near({"a": 7, "b": 3, "c": 4})
    m.c.fix(1)
    assert values(plant) == near({"a": 4, "b": 3, "c": 1})
    m.del_component(m.tie)
    m.c.unfix()
    m.d = pyo.Var()
    m.double = pyo.Constraint(expr=m.d == 2 * m.a)
    assert values(plant) == near({"a": 9, "b": 7, "c": 2, "d": 18})
    m.d.domain = pyo.Integers
    with pytest.raises(dr.ModelError, match="d is an integer"):
        values(plant)


def test_what_is_switched_off_does_not_count(values):
    m = splitter()
    m.cost = pyo.Objective(expr=1e6 * m.a**2)
    m.spare = pyo.Block()
    m.spare.on, m.spare.size = pyo.Var(domain=pyo.Binary), pyo.Var()
    m.spare.size.fix()
    m.spare.shut = pyo.Constraint(expr=m.a == m.spare.on * m.spare.size)
    m.spare.deactivate()
    m.level = pyo.Constraint([1, 2], rule=lambda m, i: m.a <= 50 * (i - 1))
    m.level[1].deactivate()
    assert values(metered(m)) == near({"a": 9, "b": 7, "c": 2})


@pytest.mark.parametrize(
    ("limit", "c"),
    [
        (lambda m: m.c <= 1, 1),
        (lambda m: 2 * m.c >= 6, 3),
        (lambda m: pyo.inequality(0, m.c, 1), 1),
        (lambda m: (3, m.c, 4), 3),
        (lambda m: (None, m.c, 1), 1),
        (lambda m: (-float("inf"), m.c, 5), 2),
        (lambda m: (3, m.c, 3), 3),
        (lambda m: (m.c, 3), 3),
        (lambda m: pyo.inequality(m.loss, m.c, m.loss + 1), 1),
        (lambda m: m.c**2 <= 1, 1),
        (lambda m: m.loss <= 1, 2),
        (lambda m: pyo.Constraint.Feasible, 2),
    ],
)
def test_inequalities_and_ranges(values, limit, c):
    m = splitter()
    m.limit = pyo.Constraint(rule=limit)
    assert values(metered(m)) == near({"a": 8 + c / 2, "b": 8 - c / 2, "c": c})


def test_a_domain_is_a_bound(values):
    m = splitter()
    m.c.domain = pyo.UnitInterval
    assert values(metered(m)) == near({"a": 8.5, "b": 7.5, "c": 1})


def test_inputs_may_be_params_or_variables(values):
    m = splitter()
    plant = dr.Plant(m, [dr.Meter(t, t, 1.0) for t in "ab"], inputs={"loss": "L", "c": "c"})
    assert values(plant, {**READINGS, "L": 1.0}) == near({"a": 9, "b": 7, "c": 1})
    assert m.loss.value == 0 and not m.c.fixed


def test_units_are_converted(values):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(units=u.kg / u.s), pyo.Var(units=u.tonne / u.hr)
    m.T = pyo.Var(units=u.K)
    m.density = pyo.Param(initialize=900, units=u.kg / u.m**3)
    m.volume = pyo.Expression(expr=m.a / m.density)
    m.same = pyo.Constraint(expr=m.a == u.convert(m.b, u.kg / u.s))
    meters = [
        dr.Meter("a", m.volume, 1.0, unit="m3/h"),
        dr.Meter("b", m.b, 900.0, unit=u.kg / u.hr),
        dr.Meter("T", m.T, 1.0, unit="°F"),
    ]
    found = values(dr.Plant(m, meters), {"a": 41.0, "b": 35_100.0, "T": 212.0})
    assert found == near({"a": 10, "b": 36, "T": 373.15, "volume": 40 / 3600})


def test_outputs_biases_priors_and_uncertain_balances(values):
    m = splitter()
    m.share = pyo.Expression(expr=m.b / m.a)
    found = values(metered(m, uncertain={"split": 3**0.5}, outputs=["share"]))
    assert found == near({"a": 9.5, "b": 6.5, "c": 1.5, "share": 6.5 / 9.5})
    meters = [dr.Meter("a", m.a, 1.0, bias=True), *metered(m).meters[1:]]
    assert values(dr.Plant(m, meters)) == near({"a": 7, "b": 6, "c": 1, "bias[a]": 3})
    known = dr.Plant(m, meters, prior={"bias[a]": (0.0, 3**0.5)})
    assert values(known) == near({"a": 8, "b": 6.5, "c": 1.5, "bias[a]": 1.5})


def test_the_model_is_left_as_it_was_and_calls_repeat(values):
    m = splitter()
    m.cost = pyo.Objective(expr=m.a)
    m.bent = pyo.Constraint(expr=m.b * m.c <= 12)
    before = printed(m)
    plant = metered(m, uncertain={"split": 0.1}, inputs=["loss"])
    first = values(plant, {**READINGS, "loss": 0.2})
    values(plant, {"a": 50.0, "b": 2.0, "loss": 3.0})
    plant.to_pyomo({**READINGS, "loss": 0.7})
    assert values(plant, {**READINGS, "loss": 0.2}) == first
    assert printed(m) == before


@pytest.mark.parametrize(
    "duplicate",
    [copy.deepcopy, *(lambda p, m=m: m.loads(m.dumps(p)) for m in (pickle, cloudpickle))],
)
def test_a_copy_has_a_model_of_its_own(duplicate):
    m = splitter()
    plant = dr.Plant(m, [dr.Meter(tag, m.component(tag), 1.0) for tag in "abc"])
    other = duplicate(plant)
    other.model.loss = 3.0
    frame = pd.DataFrame([READINGS])
    assert dr.reconcile_history(other, frame).values.iloc[0].tolist() == near([10, 6, 1])
    assert dr.reconcile_history(plant, frame).values.iloc[0].tolist() == near([9, 7, 2])


def test_a_model_with_units_can_be_sent_to_another_process():
    m = pyo.ConcreteModel()
    m.a = pyo.Var(units=u.kg / u.s)
    m.twice = pyo.Expression(rule=lambda m: 2 * m.a)
    plant = dr.Plant(m, [dr.Meter("a", m.twice, 1.0, unit=u.kg / u.hr)])
    result = dr.reconcile(pickle.loads(cloudpickle.dumps(plant)), {"a": 7200.0})
    assert result.variables.loc["a", "value"] == near(1.0)


def test_replace_changes_one_argument():
    plant = metered(splitter())
    looser = plant.replace(uncertain={"split": 3**0.5})
    assert dr.reconcile(looser, READINGS).objective == near(1.5)
    assert dr.reconcile(plant, READINGS).objective == near(3.0)
    assert repr(plant) == "<Plant: steady-state, 3 variables, 3 meters>"
