"""Fluid properties against IAPWS's verification values, and their use in constraints."""

import pickle

import cloudpickle
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from CoolProp.CoolProp import PropsSI
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.util.check_units import assert_units_consistent

import dr_opt as dr

# IAPWS R6-95(2018), table 7: T in K, density, p in MPa, s in kJ/(kg K).
ONE_PHASE = [
    (300, 1188.202, 700.004704, 0.132609616, "liquid"),
    (500, 0.435, 0.0999679423, 7.94488271, "vapour"),
    (500, 4.532, 0.999938125, 6.82502725, "vapour"),
    (500, 838.025, 10.0003858, 2.56690919, "liquid"),
    (500, 1084.564, 700.000405, 2.03237509, "liquid"),
    (900, 0.241, 0.100062559, 9.16653194, "vapour"),
    (900, 52.615, 20.0000690, 6.59070225, "vapour"),
    (900, 870.769, 700.000006, 4.17223802, "vapour"),
]
# Table 8: T, p, and the density, enthalpy and entropy of the liquid and of the vapour.
SATURATED = [
    (
        275,
        0.698451167e-3,
        (999.887406, 7.75972202, 0.0283094670),
        (0.00550664919, 2504.28995, 9.10660121),
    ),
    (450, 0.932203564, (890.341250, 749.161585, 2.10865845), (4.81200360, 2774.41078, 6.60921221)),
    (625, 16.9082693, (567.090385, 1686.26976, 3.80194683), (118.290280, 2550.71625, 5.18506121)),
]
IAPWS = dr.Fluid(pressure="MPa", energy="kJ")
WATER = dr.Fluid(pressure="bar", temperature="degC", energy="kJ")


@pytest.mark.parametrize(("T", "density", "p", "s", "phase"), ONE_PHASE)
def test_verification_values_of_one_phase(T, density, p, s, phase):
    found = [one(p=p, T=T, phase=phase) for one in (IAPWS.density, IAPWS.entropy)]
    assert [*found, IAPWS.temperature(p=p, s=s)] == pytest.approx([density, s, T], rel=1e-8)


@pytest.mark.parametrize(("T", "p", "liquid", "vapour"), SATURATED)
def test_verification_values_at_saturation_and_between(T, p, liquid, vapour):
    assert IAPWS.saturation_pressure(T) == pytest.approx(p, rel=1e-8)
    assert IAPWS.saturation_temperature(p) == pytest.approx(T, rel=1e-8)
    for x, published in enumerate([liquid, vapour]):
        found = [one(T=T, x=x) for one in (IAPWS.density, IAPWS.enthalpy, IAPWS.entropy)]
        assert found == pytest.approx(published, rel=1e-8)
    _, h, s = 0.1 * np.array(liquid) + 0.9 * np.array(vapour)
    found = IAPWS.enthalpy(p=p, s=s), IAPWS.quality(p=p, h=h), 1 / IAPWS.density(p=p, h=h)
    assert found == pytest.approx((h, 0.9, 0.1 / liquid[0] + 0.9 / vapour[0]), rel=2e-8)


@pytest.mark.parametrize(
    ("name", "p", "T", "phase"),
    [
        ("Ammonia", 1e6, 280, "liquid"),
        ("R134a", 3e5, 300, "vapour"),
        ("CO2", 1e5, 250, "vapour"),  # below its triple pressure
        ("CO2", 1e7, 290, "vapour"),  # above its critical pressure
        ("Air", 1e5, 300, "vapour"),
    ],
)
def test_other_fluids(name, p, T, phase):
    fluid, h = dr.Fluid(name), PropsSI("H", "P", p, "T", T, name)
    found = fluid.enthalpy(p=p, T=T, phase=phase), fluid.temperature(p=p, h=h)
    assert found == pytest.approx((h, T), rel=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_gradients_are_those_of_the_values(seed):
    random = np.random.default_rng(seed)
    p = float(np.exp(random.uniform(0, 5)))
    boiling = WATER.saturation_temperature(p)
    states = [({"p": p, "x": 0.8}, None), ({"T": boiling, "x": 0.3}, None)]
    for T in (boiling - 30, boiling + 30):
        states += [({"p": p, "T": T}, phase) for phase in ("liquid", "vapour")]
    for x in (-0.1, 0.7, 1.2):
        states += [({"p": p, "h": WATER.enthalpy(p=p, x=x)}, None)]
        states += [({"p": p, "s": WATER.entropy(p=p, x=x)}, None)]
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(), pyo.Var()
    methods = {"h": WATER.enthalpy, "s": WATER.entropy, "d": WATER.density}
    methods |= {"T": WATER.temperature, "x": WATER.quality}
    for state, phase in states:
        for symbol, method in methods.items():
            if symbol in state or (symbol == "x" and phase):
                continue
            named = {"phase": phase} if phase else {}
            call = method(**dict(zip(state, (m.a, m.b), strict=True)), **named)
            gradient = call._fcn.evaluate_fgh([*state.values(), call.args[2]], fgh=1)[1]
            for (key, value), slope in zip(state.items(), gradient, strict=False):
                up, down = (method(**state | {key: value * k}, **named) for k in (1.00001, 0.99999))
                expected = pytest.approx((up - down) / 2e-5, rel=1e-5, abs=1e-7 * abs(up))
                assert slope * value == expected, (symbol, state, key)


@pytest.mark.parametrize(("phase", "x", "past"), [("vapour", 1, -1.0), ("liquid", 0, 1.0)])
def test_a_reading_on_the_wrong_side_of_saturation_keeps_its_phase(phase, x, past):
    boiling, h = (PropsSI(what, "P", 1e6, "Q", x, "Water") for what in "TH")
    capacity = PropsSI("C", "P", 1e6, "Q", x, "Water") / 1e3
    m = pyo.ConcreteModel()
    m.T, m.h = pyo.Var(), pyo.Var()
    m.state = pyo.Constraint(expr=m.h == WATER.enthalpy(p=10, T=m.T, phase=phase))
    result = dr.reconcile(dr.Plant(m, [dr.Meter("T", m.T, 2.0)]), {"T": boiling - 273.15 + past})
    found = result.variables.loc["h", ["value", "sigma"]].tolist()
    assert found == pytest.approx([h / 1e3 + capacity * past, 2 * capacity], rel=1e-6)
    assert "saturation" not in " ".join(result.verdict())


def test_a_state_far_past_saturation_is_pointed_out():
    """Steam at 100 bar condenses at 584.15 K. Here a reading in degC is taken for one in K."""
    m, water = pyo.ConcreteModel(), dr.Fluid(pressure="bar")
    m.p, m.T, m.h, m.either = pyo.Var(), pyo.Var(), pyo.Var(), pyo.Var()
    steam, liquid = (water.enthalpy(p=m.p, T=m.T, phase=one) for one in ("vapour", "liquid"))
    m.live = pyo.Constraint(expr=m.h == steam)
    m.chosen = pyo.Constraint(expr=m.either == pyo.Expr_if(m.T >= 584, steam, liquid))
    plant = dr.Plant(m.clone(), [dr.Meter("p", "p", 0.5), dr.Meter("T", "T", 2.0)])
    said = "The fluid in live is up to 54.1 K on the wrong side of saturation"
    assert said in " ".join(dr.reconcile(plant, {"p": 100, "T": 530}).verdict())
    frame = pd.DataFrame({"p": [100, 100, 100, 250], "T": [803, 530, 581, 803]})
    messages = dr.reconcile_history(plant, frame).steps["message"]
    assert [message[: len(said)] for message in messages] == ["", said, "", ""]


def test_in_time_and_in_other_processes():
    """A kilogram of water at 10 bar takes 100 kW, and boils after 7 s."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.h, m.T = pyo.Var(m.t, initialize=100), pyo.Var(m.t)
    m.dh = DerivativeVar(m.h)
    m.energy = pyo.Constraint(m.t, rule=lambda m, t: m.dh[t] == 100)
    m.state = pyo.Constraint(m.t, rule=lambda m, t: m.T[t] == WATER.temperature(p=10, h=m.h[t]))
    plant = pickle.loads(cloudpickle.dumps(dr.Plant(m, [dr.Meter("T", m.T, 1.0)])))
    run = dr.simulate(plant, [0, 4, 10], start={"h": 100})
    expected = PropsSI("T", "P", 1e6, "H", [1e5, 5e5, 11e5], "Water") - 273.15
    np.testing.assert_allclose(run.truth["T"], expected, rtol=1e-6)


def throttle():
    """A throttling calorimeter: the quality of wet steam, from its temperature at 1 bar."""
    m = pyo.ConcreteModel()
    m.p, m.T, m.x = pyo.Var(), pyo.Var(), pyo.Var()
    after = WATER.enthalpy(p=1, T=m.T, phase="vapour")
    m.energy = pyo.Constraint(expr=WATER.enthalpy(p=m.p, x=m.x) == after)
    return m


def test_wet_steam_in_a_cloned_model():
    plant = dr.Plant(throttle().clone(), [dr.Meter("p", "p", 0.1), dr.Meter("T", "T", 1.0)])
    x = PropsSI("Q", "P", 1e6, "H", PropsSI("H", "P", 1e5, "T", 383.15, "Water"), "Water")
    assert dr.reconcile(plant, {"p": 10, "T": 110}).variables["value"]["x"] == pytest.approx(x)
    with pytest.raises(dr.SolveError, match=r"Water.enthalpy.*no state at p = .*the units"):
        dr.reconcile(plant, {"p": 1e6, "T": 110})
    with pytest.raises(dr.ModelError, match=r"Water.enthalpy is Python code.*method='auto'"):
        dr.reconcile(plant, {"p": 10, "T": 110}, method="pyomo")


@pytest.mark.parametrize("temperature", ["K", "degC"])
def test_pyomo_units_are_converted(temperature):
    u, m = pyo.units, pyo.ConcreteModel()
    water = dr.Fluid(energy="kJ", temperature=temperature)
    m.p, m.T = pyo.Var(units=u.bar), pyo.Var(units=u.K)
    m.h = pyo.Var(units=u.kJ / u.kg)
    m.boiling = pyo.Constraint(expr=water.saturation_temperature(m.p) == m.T)
    m.state = pyo.Constraint(expr=m.h == water.enthalpy(T=m.T, x=1))
    assert_units_consistent(m)
    found = dr.reconcile(dr.Plant(m, [dr.Meter("p", m.p, 0.01, unit="MPa")]), {"p": 0.932203564})
    assert found.variables["value"][["T", "h"]].tolist() == pytest.approx([450, 2774.41078])
    with pytest.raises(dr.ModelError, match="needs Pa for T"):
        water.saturation_temperature(m.T)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: dr.Fluid("Stem"), dr.ModelError, "no single fluid called 'Stem'"),
        (lambda: dr.Fluid("Water&Ethanol"), dr.ModelError, "no single fluid"),
        (lambda: dr.Fluid(pressure="barg"), dr.ModelError, "`pressure` is 'barg'"),
        (lambda: WATER.enthalpy(p=1, T=120), dr.ModelError, "needs phase="),
        (lambda: WATER.enthalpy(P=1, T=120), dr.ModelError, r"given \(P, T\)"),
        (lambda: WATER.enthalpy(p=1, x=1, phase="vapour"), dr.ModelError, "only with p and T"),
        (lambda: WATER.saturation_temperature(300), dr.DataError, "no state"),
        (lambda: WATER.saturation_temperature(-1), dr.DataError, "no state"),
        (lambda: WATER.saturation_pressure(-60), dr.DataError, "no state"),
        (lambda: dr.Fluid("Air").saturation_temperature(1e5), dr.DataError, "blend"),
    ],
)
def test_mistakes_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
