"""Models that are discretised, of index two, or written with Pyomo's further components."""

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.network import Arc, Port

import dr_opt as dr

ROUTES = ["auto", "ipopt", "pyomo"]
TIMES = np.arange(6.0)


def discretise(m, wrt=None, how="dae.finite_difference", **options):
    transformation = pyo.TransformationFactory(how)
    transformation.apply_to(m, wrt=wrt, **{"nfe": 4, **options})
    return transformation


def decay(name="t"):
    m = pyo.ConcreteModel()
    m.add_component(name, time := ContinuousSet(bounds=(0, 5)))
    m.k = pyo.Param(initialize=0.3, mutable=True)
    m.x = pyo.Var(time, initialize=1)
    m.dx = DerivativeVar(m.x)
    m.decay = pyo.Constraint(time, rule=lambda m, t: m.dx[t] == -m.k * m.x[t])
    return m


def truth(plant, **options):
    return dr.simulate(plant, TIMES, noise=False, **options).truth


def last(plant, frame, method):
    return dr.MovingHorizon(plant, method=method).run(frame).values.iloc[-1]


def contents(m):
    parts = [(one.name, one.active) for one in m.component_objects()]
    return parts, [(one.value, one.fixed, one.bounds) for one in m.component_data_objects(pyo.Var)]


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("name", ["z", "t"])
def test_a_set_that_is_metered_at_two_points_is_a_length(name, method):
    m = decay(name)
    discretise(m)
    plant = dr.Plant(m, [dr.Meter("in", m.x[0], 1), dr.Meter("out", "x[5]", 1)])
    ratio = (1 + 0.3 * 1.25) ** -4
    found = dr.reconcile(plant, {"in": 100, "out": 30}, method=method).meters["reconciled"]
    assert found["in"] == pytest.approx((100 + 30 * ratio) / (1 + ratio**2))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("t", {}),
        ("tau", {"scheme": "FORWARD"}),
        ("time", {"how": "dae.collocation", "ncp": 2, "scheme": "LAGRANGE-LEGENDRE"}),
    ],
)
def test_a_coarse_grid_in_time_leaves_no_trace(name, options):
    m = decay(name)
    m.x[0].fix(2)
    discretise(m, **options)
    before = contents(m)
    plant = dr.Plant(m, [dr.Meter("X", m.x, 0.1)])
    assert plant.names == ["x"]
    assert truth(plant)["x"].to_numpy() == pytest.approx(2 * np.exp(-0.3 * TIMES), rel=1e-6)
    frame = pd.DataFrame({"X": 2 * np.exp(-0.3 * TIMES[:3])})
    assert last(plant, frame, "pyomo")["x"] == pytest.approx(2 * math.exp(-0.6), rel=1e-5)
    assert contents(m) == before


def test_fewer_collocation_points_for_a_feed_are_set_aside_too():
    m = decay()
    m.u = pyo.Var(m.t)
    discretise(m, how="dae.collocation", ncp=3).reduce_collocation_points(m, m.u, 1, m.t)
    assert dr.Plant(m, [dr.Meter("X", m.x, 0.1)]).names == ["x", "u"]


@pytest.mark.parametrize("in_time_too", [False, True])
def test_a_pde_whose_space_is_discretised(in_time_too):
    """Upwind differences make plug flow two tanks in series, each with a time constant of 1."""
    m = pyo.ConcreteModel()
    m.t, m.z = ContinuousSet(bounds=(0, 5)), ContinuousSet(bounds=(0, 2))
    m.c = pyo.Var(m.z, m.t, initialize=0)
    m.dt, m.dz = DerivativeVar(m.c, wrt=m.t), DerivativeVar(m.c, wrt=m.z)
    m.flow = pyo.Constraint(
        m.z, m.t, rule=lambda m, z, t: m.dt[z, t] == -m.dz[z, t] if z > 0 else m.c[z, t] == 1
    )
    m.held = Integral(m.z, m.t, wrt=m.z, rule=lambda m, z, t: m.c[z, t])
    discretise(m, m.z, nfe=2)
    if in_time_too:
        discretise(m, m.t)
    m.c[1, 0].fix(0), m.c[2, 0].fix(0)
    plant = dr.Plant(m, [dr.Meter("out", m.c[2, :], 0.1)], outputs=["held"])
    one, two = 1 - np.exp(-TIMES), 1 - (1 + TIMES) * np.exp(-TIMES)
    found = truth(plant)
    assert found["c[2]"].to_numpy() == pytest.approx(two, abs=1e-6)
    assert found["held"].to_numpy() == pytest.approx(0.5 + one + two / 2, abs=1e-6)


def two_phases(equilibrium=lambda m, t: m.gas[t] == 3 * m.liquid[t]):
    """A solute that is vented from the gas, in equilibrium with the liquid."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 5))
    m.k, m.u = pyo.Param(initialize=0.4, mutable=True), pyo.Param(m.t, default=3, mutable=True)
    m.gas, m.liquid, m.transfer = (pyo.Var(m.t, initialize=1) for _ in range(3))
    m.dgas, m.dliquid = DerivativeVar(m.gas), DerivativeVar(m.liquid)
    m.above = pyo.Constraint(m.t, rule=lambda m, t: m.dgas[t] == m.transfer[t] - m.k * m.gas[t])
    m.below = pyo.Constraint(m.t, rule=lambda m, t: m.dliquid[t] == -m.transfer[t])
    m.equilibrium = pyo.Constraint(m.t, rule=equilibrium)
    return m


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("fixed", [(), ("liquid",), ("gas", "liquid")])
def test_phase_equilibrium(fixed, method):
    m = two_phases()
    for name in fixed:
        m.component(name)[0].fix({"gas": 6, "liquid": 2}[name])
    plant = dr.Plant(m, [dr.Meter("G", m.gas, 0.01)])
    frame = pd.DataFrame({"G": 6 * np.exp(-0.3 * TIMES[:3])})
    found = last(plant, frame, method)
    assert found["transfer"] == pytest.approx(0.6 * math.exp(-0.6), rel=1e-4)
    if method == "auto":
        m.k = 1.0
        assert dr.fit(plant, frame, ["k"]).parameters["value"]["k"] == pytest.approx(0.4, rel=1e-4)


def test_a_reduced_model_has_the_sigmas_of_its_one_state():
    m = two_phases()
    plant = dr.Plant(m, [dr.Meter("G", m.gas, 0.01)])
    shape = np.exp(-0.3 * TIMES)
    history = dr.MovingHorizon(plant).run(pd.DataFrame({"G": 6 * shape}))
    expected = 0.01 * shape[-1] / np.linalg.norm(shape)
    assert history.sigmas.iloc[-1][["gas", "liquid"]].tolist() == pytest.approx(
        [expected, expected / 3], rel=1e-4
    )


def test_a_nonlinear_tie_that_moves_with_time():
    m = two_phases(lambda m, t: m.liquid[t] ** 2 == 4 + t)
    m.gas[0].fix(1)
    found = truth(dr.Plant(m, [dr.Meter("G", m.gas, 0.01)]))
    assert found["transfer"].to_numpy() == pytest.approx(-0.5 / np.sqrt(4 + TIMES), rel=1e-6)


def test_starts_that_contradict_a_tie_are_refused():
    m = two_phases()
    m.gas[0].fix(5), m.liquid[0].fix(2)
    with pytest.raises(dr.Error, match="at time 0"):
        truth(dr.Plant(m, [dr.Meter("G", m.gas, 0.01)]))


def test_a_tie_to_an_input_is_refused_by_name():
    m = two_phases(lambda m, t: m.gas[t] == m.u[t] * m.liquid[t])
    with pytest.raises(dr.ModelError, match="equilibrium ties a state to u, which moves in steps"):
        dr.Plant(m, [], inputs=["u"])


def fed(feed):
    m = decay()
    m.feed = feed(m.t)
    m.del_component(m.decay)
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.feed[t])
    m.x[0].fix(0)
    if m.feed.ctype is pyo.Var:
        m.feed.fix()
    return m


def test_the_default_rule_of_a_param_is_followed():
    m = fed(lambda t: pyo.Param(t, mutable=True, default=lambda m, t: t * (5 - t)))
    assert truth(dr.Plant(m, []))["x"].iloc[-1] == pytest.approx(125 / 6, rel=1e-6)


@pytest.mark.parametrize(
    "feed",
    [
        lambda t: pyo.Param(t, mutable=True, default=lambda m, t: 2.0 * bool(1 < t < 3)),
        lambda t: pyo.Param(t, default=lambda m, t: 2.0 * bool(1 < t < 3)),
        lambda t: pyo.Param(t, mutable=True, initialize=lambda m, t: {2: 1.0}.get(t, 0.0)),
        lambda t: pyo.Var(t, initialize=lambda m, t: 2.0 * bool(1 < t < 3)),
        lambda t: pyo.Var(t, initialize={0: 1.0, 5: 2.0}),
    ],
)
def test_a_profile_is_never_taken_as_constant(feed):
    with pytest.raises(dr.ModelError, match=r"feed.*inputs"):
        truth(dr.Plant(fed(feed), []))


def test_a_profile_that_is_overwritten_or_an_input_is_no_obstacle():
    m = fed(lambda t: pyo.Var(t, initialize=lambda m, t: 2.0 * bool(1 < t < 3)))
    assert truth(dr.Plant(m, [], inputs=["feed"]), inputs={"feed": 2})["x"][5] == pytest.approx(10)
    m.feed.fix(1)
    assert truth(dr.Plant(m, []))["x"][5] == pytest.approx(5)


def batch():
    m = decay()
    m.y = pyo.Var(m.t)
    m.closure = pyo.Constraint(m.t, rule=lambda m, t: m.x[0] == m.x[t] + m.y[t])
    return dr.Plant(m, [dr.Meter("Y", m.y, 0.01)])


def made(charge):
    return pd.DataFrame({"Y": charge * (1 - np.exp(-0.3 * TIMES))})


@pytest.mark.parametrize("method", ROUTES)
def test_a_first_value_in_a_balance_is_estimated(method):
    history = dr.MovingHorizon(batch(), horizon=2, method=method).run(made(4))
    assert history.values["x"].iloc[-1] == pytest.approx(4 * math.exp(-1.5), rel=1e-4)
    sigma = 0.01 * math.exp(-1.5) / np.linalg.norm(made(1))
    assert history.sigmas["x"].iloc[-1] == pytest.approx(sigma, rel=1e-3)


def test_each_run_has_its_own_first_value():
    plant = batch()
    assert truth(plant, start={"x": 4})["y"].to_numpy() == pytest.approx(made(4)["Y"], abs=1e-6)
    plant.model.k = 1.0
    found = dr.fit(plant, [made(4), made(7)], ["k"])
    assert found.parameters["value"]["k"] == pytest.approx(0.3, rel=1e-4)


@pytest.mark.parametrize("discretised", [False, True])
def test_an_integral_in_an_output_runs_from_the_start(discretised):
    m = decay()
    m.total = Integral(m.t, wrt=m.t, rule=lambda m, t: t * m.x[t])
    m.twice = pyo.Expression(expr=2 * m.total)
    if discretised:
        discretise(m)
    plant = dr.Plant(m, [dr.Meter("X", m.x, 0.01)], outputs=["total", "twice"])
    expected = (1 - (1 + 0.3 * TIMES) * np.exp(-0.3 * TIMES)) / 0.09
    assert truth(plant)["total"].to_numpy() == pytest.approx(expected, abs=1e-5)
    for method in ("auto", "pyomo"):
        found = last(plant, pd.DataFrame({"X": np.exp(-0.3 * TIMES[:3])}), method)
        assert found["twice"] == pytest.approx(2 * expected[2], rel=1e-4)


def reconciled(m, readings, method):
    before = contents(m)
    plant = dr.Plant(m, [dr.Meter(name, name, 1.0) for name in readings])
    found = dr.reconcile(plant, readings, method=method).meters["reconciled"].tolist()
    assert contents(m) == before
    return pytest.approx(found, abs=1e-6)


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("form", ["SOS2", "INC"])
def test_a_piecewise_linear_equality(form, method):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 30)), pyo.Var()
    m.table = pyo.Piecewise(
        m.y, m.x, pw_pts=[0, 10, 20, 30], f_rule=[0, 10, 30, 35], pw_constr_type="EQ", pw_repn=form
    )
    assert reconciled(m, {"x": 13, "y": 21}, method) == [15, 20]


def test_a_piecewise_linear_equality_in_time():
    m = decay()
    m.x.setlb(0), m.x.setub(4), m.x[0].fix(3)
    m.y = pyo.Var(m.t)
    m.table = pyo.Piecewise(m.t, m.y, m.x, pw_pts=[0, 2, 4], f_rule=[0, 1, 5], pw_constr_type="EQ")
    expected = np.interp(3 * np.exp(-0.3 * TIMES), [0, 2, 4], [0, 1, 5])
    assert truth(dr.Plant(m, []))["y"].to_numpy() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("method", ROUTES)
def test_a_matrix_constraint(method):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.rows = MatrixConstraint([1, -1, 1], [0, 1, 0], [0, 2, 3], [0, None], [0, 1.2], [m.x, m.y])
    assert reconciled(m, {"x": 1, "y": 2}, method) == [1.2, 1.2]


@pytest.mark.parametrize("method", ROUTES)
def test_the_cube_root_needs_no_library(method):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.cbrt = pyo.ExternalFunction(library="absent.so", function="cbrt")
    m.law = pyo.Constraint(expr=m.y == m.cbrt(m.x))
    assert reconciled(m, {"x": -8.01, "y": -1.88}, method) == [-8, -2]


def junction(pairs, quantities=("flow",)):
    m = pyo.ConcreteModel()
    for name in "abc":
        m.add_component(name, unit := pyo.Block())
        unit.port = Port()
        for quantity in quantities:
            unit.add_component(quantity, pyo.Var())
            unit.port.add(unit.component(quantity), quantity, Port.Extensive)
    ends = {i: [m.component(name).port for name in pair] for i, pair in enumerate(pairs)}
    m.pipe = Arc(ends, rule=lambda m, i: {"source": ends[i][0], "destination": ends[i][1]})
    return m


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("pairs", [("ac", "bc"), ("ca", "cb")])
def test_arcs_that_join_or_split_a_flow(pairs, method):
    readings = {"a.flow": 4, "b.flow": 5, "c.flow": 12}
    assert reconciled(junction(pairs), readings, method) == [5, 6, 11]


def test_arcs_that_need_split_fractions_are_refused():
    with pytest.raises(dr.ModelError, match=r"pipe\[0\].*expand_arcs"):
        dr.Plant(junction(("ca", "cb"), ("flow", "heat")), [])


def test_a_solved_model_chooses_the_root_and_keeps_its_values():
    """From the readings, Newton's method would cross over to the other root of `law`."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(initialize=1), pyo.Var(initialize=2), pyo.Var(initialize=7)
    m.law = pyo.Constraint(expr=(m.y - m.x) ** 2 == 1)
    m.shift = pyo.Constraint(expr=m.z == m.y + 5)
    plant = dr.Plant(m, [dr.Meter("x", m.x, 0.1)])
    assert dr.reconcile(plant, {"x": 2.5}).variables["value"]["y"] == pytest.approx(3.5)
    copy = plant.to_pyomo({"x": 2.5})
    assert [copy.x.value, copy.y.value, copy.z.value] == [1, 2, 7]
