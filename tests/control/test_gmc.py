"""The law against closed forms, the published equations and a separate integration."""

import math
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.integrate import solve_ivp

import dr_opt as dr
from dr_opt_models import batch_reactor, pickling


def system(rates, *, inputs=("u",), algebraic=None, expressions=None):
    """A plant from {state: rule}, {variable: residual} and {name: rule}; rules take v and t."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    names = [*rates, *inputs, *(algebraic or {})]
    for name in names:
        m.add_component(name, pyo.Var(m.t, initialize=1.0))
    m.a = pyo.Param(initialize=2.0, mutable=True)

    def at(rule):
        return lambda t: rule(SimpleNamespace(a=m.a, **{n: m.component(n)[t] for n in names}), t)

    def add(name, kind, rule):
        m.add_component(name, kind(m.t, rule=lambda m, t: rule(t)))

    for name, rule in rates.items():
        m.add_component(f"d{name}", rate := DerivativeVar(m.component(name)))
        add(f"{name}_balance", pyo.Constraint, lambda t, d=rate, f=rule: d[t] == at(f)(t))
    for name, rule in (algebraic or {}).items():
        add(f"{name}_equation", pyo.Constraint, lambda t, f=rule: at(f)(t) == 0)
    for name, rule in (expressions or {}).items():
        add(name, pyo.Expression, at(rule))
    meters = [dr.Meter(f"{name}I", name, 0.1) for name in rates]
    return dr.Plant(m, meters, inputs=inputs, outputs=list(expressions or {}), time_unit="s")


def drive(gmc, rate, start, setpoint, times):
    """Close a loop around SciPy's integrator. The first state is x, the controlled one."""
    states, moves = [np.atleast_1d(start).astype(float)], []
    for now, later in pairwise(times):
        moves.append(gmc.step(now, {"x": states[-1][0]}, {"x": setpoint})["u"])
        solved = solve_ivp(lambda _, x: rate(x, moves[-1]), (now, later), states[-1], rtol=1e-7)
        states.append(solved.y[:, -1])
    return np.array(states)[:, 0], np.array(moves)


def test_the_response_is_the_second_order_one_asked_for():
    plant = system({"x": lambda v, t: -(v.x**3) + (2 + v.x) * v.u})
    gmc = dr.GMC(plant, dr.Loop("x", "u", xi=1, tau=2))
    t = np.linspace(0, 8, 401)
    x, _ = drive(gmc, lambda x, u: -(x**3) + (2 + x) * u, 0, 1, t)
    assert x == pytest.approx(1 - (1 - t / 2) * np.exp(-t / 2), abs=0.015)


def test_both_tunings_are_one():
    assert dr.Loop("x", "u", xi=3, tau=5).gains == pytest.approx((1.2, 0.04))
    assert dr.Loop("x", "u", k1=1.2).gains == (1.2, 0)


def test_the_pickling_laws_are_equations_4_7_to_4_12():
    C = dict(enumerate([1.39, 2.86, 4.39, 9.9e-4, 3.3e-7, 5.3e-8], 1))
    r, q, F4, V = {1: 0.005, 2: 0.009, 3: 0.014}, 6e-4, 0.02, pickling.VOLUME
    flows = ["F2", "F3", "F5", "F6", "F7", "F8"]
    loops = [dr.Loop(f"C[{i}]", flow, k1=0.01 * i) for i, flow in enumerate(flows, 1)]
    values = {f"C[{i}]": C[i] for i in C} | {f"r[{i}]": r[i] for i in r} | {"q": q, "F4": F4}
    moves = dr.GMC(pickling.observer(), loops).step(0, values, pickling.SETPOINTS)
    want = {i: V * 0.01 * i * (pickling.SETPOINTS[f"C[{i}]"] - C[i]) for i in C}
    expected = [
        (want[1] + V * r[1]) / (C[2] - C[1]),
        (want[2] - q * (C[1] - C[2]) + V * r[2]) / (C[3] - C[2]),
        (want[3] - F4 * (C[4] - C[3]) - q * (C[2] - C[3]) + V * r[3]) / (6.034 - C[3]),
        (want[4] - q * (C[3] - C[4])) / (C[5] - C[4]),
        (want[5] - q * (C[4] - C[5])) / (C[6] - C[5]),
        (want[6] - q * (C[5] - C[6])) / (5e-8 - C[6]),
    ]
    assert list(moves.values()) == pytest.approx(expected, rel=1e-9)


def test_via_gives_equation_4_20_and_inverts_the_jacket():
    loop = dr.Loop("Tr", "Tjsp", k1=0.25, via="Tj", within=0.5)
    values = {"Tr": 94.0, "Tj": 90.0, "Q": 1500.0, "U": 30.0}
    move = dr.GMC(batch_reactor.observer(), loop).step(0, values, {"Tr": 95})["Tjsp"]
    UA = 30 * 6.24
    jacket = 94 - 1500 / UA + 12 * (75.31 + 167.36) / UA * 0.25
    heat = 681.2 * 1.8828 * (jacket - 90) / 0.5 + UA * (90 - 94)
    assert move == pytest.approx(90 + heat / (348 * 1.8828))


def test_an_expression_of_an_implicit_variable_and_of_time_is_controlled():
    plant = system(
        {"x": lambda v, t: v.u - v.z},
        algebraic={"z": lambda v, t: v.z**3 + v.z - v.x},
        expressions={"y": lambda v, t: v.z**2 + 3 * t},
    )
    move = dr.GMC(plant, dr.Loop("y", "u", k1=2)).step(1, {"x": 10}, {"y": 9})["u"]
    assert 2 * 2 * (move - 2) / 13 + 3 == pytest.approx(2 * (9 - 7))  # z = 2, dz/dx = 1/13


@pytest.mark.parametrize(("setpoint", "expected"), [(3, 9), (-5, 0), (50, 16), (0.01, 1e-4)])
@pytest.mark.parametrize("before", [0, 1, 16])
def test_an_input_that_enters_nonlinearly_is_found(setpoint, expected, before):
    plant = system({"x": lambda v, t: pyo.sqrt(v.u)})
    gmc = dr.GMC(plant, dr.Loop("x", "u", k1=1, limits=(0, 16)))
    assert gmc.step(0, {"x": 0, "u": before}, {"x": setpoint})["u"] == pytest.approx(expected)
    assert gmc.status["u"] == ("limit" if expected in (0, 16) else "ok")


COUPLED = system(
    {"x": lambda v, t: v.u + 0.4 * v.w, "y": lambda v, t: v.a * v.u - v.w}, inputs=("u", "w")
)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(*[st.floats(-4, 4)] * 2, st.floats(-2, 2))
def test_each_coupled_loop_gets_its_rate_or_leans_on_a_limit(x, y, a):
    loops = [dr.Loop(*pair, k1=1, limits=(-1, 1)) for pair in ("xu", "yw")]
    u, w = dr.GMC(COUPLED, loops).step(0, {"x": 0, "y": 0, "a": a}, {"x": x, "y": y}).values()
    for value, push in ((u, x - u - 0.4 * w), (w, a * u - w - y)):
        assert value == pytest.approx(np.clip(value + push, -1, 1), abs=1e-7)


def test_a_limit_may_be_another_input():
    loops = [dr.Loop("y", "w", k1=1, limits=("u", 3)), dr.Loop("x", "u", k1=1)]
    gmc = dr.GMC(COUPLED, loops)
    assert gmc.step(0, {"x": 0, "y": 0}, {"x": 1.4, "y": 9}) == pytest.approx({"u": 1, "w": 1})
    assert gmc.status == {"w": "limit", "u": "ok"}
    assert gmc.step(1, {"x": 0, "y": 0}, {"x": 9, "y": 99})["w"] == 3


@pytest.mark.parametrize("sign", [1, -1])
def test_the_integral_does_not_wind_up(sign):
    plant = system({"x": lambda v, t: sign * v.u})
    gmc = dr.GMC(plant, dr.Loop("x", "u", xi=1, tau=1, limits=(-1, 1)))
    x, moves = drive(gmc, lambda x, u: sign * u, 0, 10, np.linspace(0, 20, 201))
    assert abs(moves).max() == 1
    assert x.max() == pytest.approx(10 + 0.5 * math.exp(-2), abs=0.02)  # as for a step of 0.5
    assert x[-1] == pytest.approx(10, abs=1e-3)


def test_an_input_leaves_its_limit_when_the_error_changes_sign():
    plant = system({"x": lambda v, t: v.a * v.u})
    gmc = dr.GMC(plant, dr.Loop("x", "u", k1=1, k2=1, limits=(-1, 1)))
    gmc.step(0, {"x": 0, "a": 100}, {"x": 50})
    assert gmc.step(1, {"x": 49.9, "a": 1}, {"x": 50}) == {"u": 1}  # the gain has collapsed
    assert gmc.step(2, {"x": 50.1, "a": 1}, {"x": 50}) == pytest.approx({"u": 0.9})


def test_the_integral_removes_the_offset_of_a_wrong_model():
    gmc = dr.GMC(system({"x": lambda v, t: v.u}), dr.Loop("x", "u", xi=1, tau=1))
    x, _ = drive(gmc, lambda x, u: 0.8 * u - 0.5, 0, 1, np.linspace(0, 15, 151))
    assert x[-1] == pytest.approx(1, abs=1e-3)


def test_lag_compensation_restores_the_response():
    plant, t = system({"x": lambda v, t: v.u}), np.linspace(0, 6, 241)

    def miss(**lag):
        gmc = dr.GMC(plant, dr.Loop("x", "u", k1=1, **lag))
        x, _ = drive(gmc, lambda x, u: [x[1], u - x[1]], [0, 1], 1, t)
        return np.abs(x - (1 - np.exp(-t))).max()

    assert miss(lag=1) < 0.02 < miss(lag=1, within=0.3) < 0.2 < miss()


def estimate(values, sigmas=None, status="ok"):
    return SimpleNamespace(values=values, sigmas=sigmas or {}, status=status)


def test_an_input_stays_where_its_gain_has_no_known_sign():
    plant = system({"x": lambda v, t: v.u * (v.x - 5)})
    gmc = dr.GMC(plant, dr.Loop("x", "u", k1=1, k2=1))
    assert gmc.step(0, {"x": 5, "u": 0.7}, {"x": 6}) == {"u": 0.7}
    assert gmc.step(1, estimate({"x": 5.001}, {"x": 0.01}), {"x": 6}) == {"u": 0.7}
    assert gmc.status == {"u": "singular"}
    assert gmc.step(2, estimate({"x": 5.5}, {"x": 0.01}), {"x": 6}) == pytest.approx({"u": 1})


def test_only_the_inputs_that_cannot_be_told_apart_stay():
    rates = {"x": lambda v, t: v.u + v.w, "y": lambda v, t: v.a * v.u + 2 * v.w}
    plant = system(rates | {"z": lambda v, t: v.p + v.u}, inputs=("u", "w", "p"))
    gmc = dr.GMC(plant, [dr.Loop(*pair, k1=1) for pair in ("xu", "yw", "zp")])
    moves = gmc.step(0, dict.fromkeys("xyz", 0), {"x": 1, "y": 5, "z": 4})
    assert moves == pytest.approx({"u": 1, "w": 1, "p": 3})
    assert gmc.status == {"u": "singular", "w": "singular", "p": "ok"}


def test_a_loop_without_an_estimate_stays_and_the_others_go_on():
    gmc = dr.GMC(COUPLED, [dr.Loop(*pair, k1=1, k2=1) for pair in ("xu", "yw")])
    moves = gmc.step(0, {"x": 0, "y": math.nan, "w": 5}, {"x": 3, "y": 0})
    assert moves == pytest.approx({"u": 1, "w": 5})
    assert gmc.status == {"u": "ok", "w": "no estimate"}
    assert gmc.step(1, estimate({"x": 7, "y": 7}, status="failed"), {"x": 3, "y": 0}) == moves


def test_an_input_stays_where_the_model_has_no_value():
    gmc = dr.GMC(system({"x": lambda v, t: v.u + pyo.log(v.x)}), dr.Loop("x", "u", k1=1))
    assert gmc.step(0, {"x": -1, "u": 0.3}, {"x": 1}) == {"u": 0.3}
    assert gmc.status == {"u": "unsolved"}
    assert gmc.step(1, {"x": 1}, {"x": 3}) == pytest.approx({"u": 2})


def test_time_stamps_count_in_the_plants_unit():
    gmc = dr.GMC(system({"x": lambda v, t: v.u}), dr.Loop("x", "u", k1=0.01, k2=1))
    start = pd.Timestamp("2026-03-01 12:00")
    gmc.step(start, {"x": 0}, {"x": 1})
    assert gmc.step(start + pd.Timedelta("1min"), {"x": 1}, {"x": 1}) == pytest.approx({"u": 60})
    with pytest.raises(dr.DataError, match="Time must increase"):
        gmc.step(start, {"x": 1}, {"x": 1})


def test_a_loop_too_fast_for_its_samples_is_reported():
    gmc = dr.GMC(system({"x": lambda v, t: v.u}), dr.Loop("x", "u", k1=3))
    gmc.step(0, {"x": 0}, {"x": 1})
    with pytest.warns(dr.ResultWarning, match="unstable"):
        gmc.step(1, {"x": 0}, {"x": 1})


@pytest.mark.parametrize(
    ("output", "input", "options", "message"),
    [
        ("Tr", "Tjsp", {}, "add via='Tj'"),
        ("Tx", "Tjsp", {}, "Did you mean"),
        ("Tr", "Tj", {}, "not an input"),
        ("Qj", "Tjsp", {}, "`outputs`"),
        ("Tr", "Tjsp", {"via": "Q"}, "no time derivative"),
        ("Tj", "Tjsp", {"limits": (130, 140)}, "no room"),
        ("Tj", "Tjsp", {"limits": ("Tjsp", None)}, "lean on each other"),
        ("Tj", "Tjsp", {"limits": (math.nan, 1)}, "limits="),
        ("Tj", "Tjsp", {"xi": 1}, "must be tuned"),
        ("Tj", "Tjsp", {"k2": -1}, "zero or more"),
        ("Tj", "Tjsp", {"lag": 0}, "above zero"),
        ("Tj", "Tjsp", {"within": 1}, "neither"),
    ],
)
def test_a_loop_that_cannot_work_is_refused(output, input, options, message):
    with pytest.raises(dr.ModelError, match=message):
        dr.GMC(batch_reactor.observer(), [dr.Loop(output, input, k1=1, **options)])


def test_other_mistakes_are_named():
    plant = system({"x": lambda v, t: v.u}, expressions={"y": lambda v, t: v.x + v.u})
    with pytest.raises(dr.ModelError, match="y follows u without delay"):
        dr.GMC(plant, dr.Loop("y", "u", k1=1))
    with pytest.raises(dr.ModelError, match="u is in more than one loop"):
        dr.GMC(COUPLED, [dr.Loop(name, "u", k1=1) for name in "xy"])
    with pytest.raises(dr.DataError, match="needs Q, U"):
        batch_reactor.controller().step(0, {"Tr": 20, "Tj": 20}, {"Tr": 95})
    with pytest.raises(dr.DataError, match="set point of Tr is None"):
        batch_reactor.controller().step(0, {}, {"T": 95})
