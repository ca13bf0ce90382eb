"""How a pyomo.dae model is read: its equations between the points that it was declared with."""

import math
import pickle
import weakref

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import dr_opt as dr
from dr_opt._pyomo.plant import compiled_form
from dr_opt_models import cstr


def tank():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 24))
    m.x = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    return m


def fed(m, feed):
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == feed(t) - m.x[t])
    return dr.Plant(m, [dr.Meter("x", m.x, 0.1)])


def feed_at(plant, time):
    """What the first equation gives for the derivative, with every unknown at zero."""
    compiled = compiled_form(plant)
    x = np.zeros((1, len(compiled.unknowns)))
    return -compiled.equations.linearise(x, compiled.constant_values()[None], time)[0][0, 0]


def daily(t):
    """The same at both ends of the time set, so that only its formula shows that it moves."""
    return 2 + pyo.sin(2 * math.pi * t / 24)


def test_time_may_stand_anywhere_in_an_index():
    m = tank()
    m.pairs = pyo.Set(initialize=[("a", 1)], dimen=2)
    m.none = pyo.Set()
    m.first, m.last = pyo.Var(m.t, ["H2"]), pyo.Var([3], m.t)
    m.middle, m.empty = pyo.Var(m.pairs, m.t, ["z"]), pyo.Var(m.none, m.t)
    m.bed = pyo.Block([2])
    m.bed[2].C = pyo.Var(m.t, ["H2"])
    m.state = pyo.Block(m.t, [1], rule=lambda b, t, i: b.add_component("T", pyo.Var()))
    m.T = pyo.Reference(m.state[:, 1].T)
    ways = [m.x, m.x[24], m.first[:, "H2"], "last[3]", m.middle, m.bed[2].C[0, "H2"], m.T]
    plant = dr.Plant(m, [dr.Meter(str(i), of, 1.0) for i, of in enumerate(ways)])
    names = ["x", "x", "first[H2]", "last[3]", "middle[a,1,z]", "bed[2].C[H2]", "state[1].T"]
    assert list(compiled_form(plant).metered_names().values()) == names
    assert sorted(plant.names) == sorted(set(names))


def test_a_slice_at_the_rules_time_is_named_as_the_cause():
    m = tank()
    m.feeds = pyo.Var(m.t, [1, 2])
    with pytest.raises(dr.ModelError, match=r"balance has time in a slice.*Write a slice out"):
        fed(m, lambda t: sum(m.feeds[t, :]))


def test_time_in_a_rule_stays_a_formula():
    assert feed_at(fed(tank(), daily), 6.0) == pytest.approx(3)
    pulse = fed(tank(), lambda t: pyo.Expr_if(pyo.inequality(2, t, 5), 7, 1))
    assert [feed_at(pulse, time) for time in (1.0, 3.0, 30.0)] == [1, 7, 1]


@pytest.mark.parametrize("kind", [pyo.Expression, pyo.Param])
def test_a_formula_is_followed_until_it_is_overwritten(kind):
    m = tank()
    options = {"mutable": True} if kind is pyo.Param else {}
    m.feed = kind(m.t, initialize=lambda m, t: daily(t), **options)
    plant = fed(m, lambda t: m.feed[t])
    assert feed_at(plant, 6.0) == pytest.approx(3)
    for t in m.t:
        m.feed[t] = 5.0
    assert feed_at(plant, 6.0) == pytest.approx(5)


@pytest.mark.parametrize("mutable", [True, False])
@pytest.mark.parametrize("given", [{"default": 4}, {"initialize": lambda m, t: 4}])
def test_a_param_that_is_the_same_throughout(given, mutable):
    m = tank()
    m.feed = pyo.Param(m.t, mutable=mutable, **given)
    assert feed_at(fed(m, lambda t: m.feed[t]), 6.0) == 4


def test_a_fixed_start_may_be_used_later():
    m = tank()
    m.x[0].fix(4.0)
    m.conversion = pyo.Expression(m.t, rule=lambda m, t: 1 - m.x[t] / m.x[0])
    plant = fed(m, lambda t: m.conversion[t] * m.x[0]).replace(outputs=["conversion"])
    assert feed_at(plant, 6.0) == 4
    assert compiled_form(plant).initial.names == ["x at time 0"]
    m.x[0].fix(5.0)
    assert feed_at(plant, 6.0) == 5


def _in_the_rule(m):
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == 1 if t > 0 else m.x[t] == 3)


def _skipped(m):
    skip = pyo.Constraint.Skip
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: skip if t == m.t.first() else m.dx[t] == 1)
    m.start = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == 3 if t == 0 else skip)


def _listed(m):
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == 1)
    m.balance[0].deactivate()
    m.start = pyo.ConstraintList()
    m.start.add(m.x[0] == 3)


@pytest.mark.parametrize("declare", [_in_the_rule, _skipped, _listed])
def test_ways_to_write_an_initial_condition(declare):
    m = tank()
    declare(m)
    plant = dr.Plant(m, [])
    initial = compiled_form(plant).initial
    assert feed_at(plant, 6.0) == 1
    assert initial.matrix.toarray().tolist() == [[1, 0]] and initial.numbers.tolist() == [-3]


def test_a_derivative_that_only_a_meter_reads_moves_its_state():
    m = tank()
    compiled = compiled_form(dr.Plant(m, [dr.Meter("speed", m.dx, 1.0)]))
    assert compiled.rates == {compiled.unknowns["dx"]: compiled.unknowns["x"]}


def test_a_block_for_each_time_point():
    m = tank()

    def rule(b, t):
        b.feed = pyo.Expression(expr=m.cycle[t] - 0 * b.model().x[t])

    m.cycle = pyo.Expression(m.t, rule=lambda m, t: daily(t))
    m.now = pyo.Block(m.t, rule=rule)
    assert feed_at(fed(m, lambda t: m.now[t].feed), 6.0) == pytest.approx(3)


def _python_branch(m):
    fed(m, lambda t: 1 if t < 5 else 2)


def _python_function(m):
    fed(m, lambda t: math.sin(t))


def _table(m):
    fed(m, lambda t: {0: 1, 24: 2}[t])


def _frozen_formula(m):
    m.feed = pyo.Param(m.t, initialize=lambda m, t: daily(t))
    fed(m, lambda t: m.feed[t])


def _frozen_pulse(m):
    m.feed = pyo.Param(m.t, initialize=lambda m, t: 7 if 2 < t < 5 else 0)
    fed(m, lambda t: m.feed[t])


def _formula_in_a_block(m):
    def rule(b, t):
        b.feed = pyo.Expression(expr=daily(t))

    m.now = pyo.Block(m.t, rule=rule)
    fed(m, lambda t: m.now[t].feed)


def _param_values(m):
    m.feed = pyo.Param(m.t, initialize={0: 1, 24: 2}, mutable=True)
    feed_at(fed(m, lambda t: m.feed[t]), 6.0)


def _expression_values(m):
    m.seen = pyo.Expression(m.t, initialize={0: m.x[0], 24: 2 * m.x[24]})
    fed(m, daily).replace(outputs=["seen"])


def _for_a_while(m):
    m.early = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == 1 if t < 3 else pyo.Constraint.Skip)


def _final(m):
    m.end = pyo.Constraint(expr=m.x[24] == 1)


def _integral(m):
    m.total = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t])
    m.amount = pyo.Constraint(expr=m.total == 1)


def _higher_index(m):
    m.y = pyo.Var(m.t)
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.y[t])
    m.dy, m.force = DerivativeVar(m.y), pyo.Var(m.t)
    m.newton = pyo.Constraint(m.t, rule=lambda m, t: m.dy[t] == m.force[t])
    m.path = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == daily(t))


def _lone_second_derivative(m):
    m.y = pyo.Var(m.t)
    m.ddy = DerivativeVar(m.y, wrt=(m.t, m.t))


def _input_derivative(m):
    fed(m, daily).replace(inputs=["x"])


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (_python_branch, "balance uses time in a way that cannot be followed.*Expr_if"),
        (_python_function, "balance uses time"),
        (_table, "balance differs from one time point to another.*inputs"),
        (_frozen_formula, "Param feed changes with time"),
        (_frozen_pulse, "Param feed changes with time"),
        (_formula_in_a_block, "now uses time"),
        (_param_values, "feed has different values.*inputs"),
        (_expression_values, "seen differs"),
        (_for_a_while, "early uses time"),
        (_final, "end uses x at time 24"),
        (_integral, "amount uses"),
        (_higher_index, "higher-index DAE: path"),
        (_lone_second_derivative, "ddy is a higher derivative of y. Declare"),
        (_input_derivative, "dx is the derivative of the input x"),
        (lambda m: m.x[24].fix(1), "x is fixed at time 24 but not throughout"),
        (lambda m: m.x[0].setlb(1), "bounds of x differ"),
        (lambda m: m.add_component("z", ContinuousSet(bounds=(0, 1))), r"ContinuousSets \(t, z\)"),
        (lambda m: m.add_component("w", pyo.Var(m.t, m.t)), "w is indexed by time twice"),
        (
            lambda m: m.add_component("low", pyo.Constraint(expr=m.x[0] >= 1)),
            "low is an inequality",
        ),
    ],
)
def test_what_cannot_be_known_between_the_points_is_refused(declare, message):
    m = tank()
    with pytest.raises(dr.ModelError, match=message):
        declare(m)
        dr.Plant(m, [])


def test_a_dynamic_plant_can_be_pickled():
    plant, frame = cstr.plant(), pd.DataFrame({"A": [0.15, 0.17], "T": 4.6, "A0": 6.5, "T0": 3.5})
    other = pickle.loads(pickle.dumps(plant))
    assert other.model.A._derivative[("t",)]() is other.model.dA
    assert (
        dr.MovingHorizon(other).run(frame).values.equals(dr.MovingHorizon(plant).run(frame).values)
    )
    with pytest.raises(TypeError, match="weakref"):
        pickle.dumps(weakref.ref(plant))
