"""Two exchangers in series, written with log-mean differences and no initial values.

The truth comes from their effectiveness, which owes nothing to those equations.
"""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import dr_opt as dr

READ = ["Fh", "Fc", "Th0", "Th1", "Th2", "Tc0", "Tc1", "Tc2"]


@pytest.fixture(scope="module")
def plant():
    m = pyo.ConcreteModel()
    for name in [*READ, "Q1", "Q2", "UA1", "UA2"]:
        m.add_component(name, pyo.Var(bounds=(0, None) if name[0] in "FU" else None))
    m.balances = pyo.ConstraintList()
    for Q, UA, (hot_in, hot_out, cold_in, cold_out) in (
        (m.Q1, m.UA1, (m.Th0, m.Th1, m.Tc1, m.Tc2)),
        (m.Q2, m.UA2, (m.Th1, m.Th2, m.Tc0, m.Tc1)),
    ):
        a, b = hot_in - cold_out, hot_out - cold_in
        m.balances.add(2.4 * m.Fh * (hot_in - hot_out) == Q)
        m.balances.add(2.0 * m.Fc * (cold_out - cold_in) == Q)
        m.balances.add(UA * (a - b) / pyo.log(a / b) == Q)
    return dr.Plant(m, [dr.Meter(n, n, "1.5%" if n[0] == "F" else 0.5) for n in READ])


def truth(Fh=20.0, Fc=30.0, Th0=250.0, Tc0=40.0, UA=60.0):
    hot, cold = 2.4 * Fh, 2.0 * Fc
    e = np.exp(-UA * (1 / hot - 1 / cold))
    g = hot * (1 - e) / (1 - e * hot / cold)
    Q1, Q2 = np.linalg.solve([[1, g / cold], [g / hot, 1]], [g * (Th0 - Tc0)] * 2)
    values = Fh, Fc, Th0, Th0 - Q1 / hot, Th0 - (Q1 + Q2) / hot, Tc0, Tc0 + Q2 / cold
    return dict(zip(READ, [*values, Tc0 + (Q1 + Q2) / cold], strict=True))


def history(seed):
    rows = [truth(20 + 1.5 * np.sin(k / 17), 30 + 2 * np.sin(k / 29 + 1)) for k in range(400)]
    frame = pd.DataFrame(rows)
    sigma = np.where([n[0] == "F" for n in READ], 0.015 * frame, 0.5)
    return frame + sigma * np.random.default_rng(seed).normal(size=frame.shape)


@pytest.mark.parametrize("missing", READ)
def test_any_one_reading_may_be_missing(plant, missing):
    found = dr.reconcile(plant, truth() | {missing: None}).variables["value"]
    assert found[[missing, "UA1", "UA2"]].tolist() == pytest.approx([truth()[missing], 60, 60])


def test_it_is_simulated_from_its_feeds(plant):
    feeds = {"Fh": [20, 22], "Fc": 30, "Th0": 250, "Tc0": 40, "UA1": 60, "UA2": 60}
    found = dr.simulate(plant, [0, 1], inputs=feeds).truth[READ]
    np.testing.assert_allclose(found, pd.DataFrame([truth(), truth(Fh=22)]))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fault", ["repaired", "gain", "ramp"])
def test_a_meter_with_a_double_is_never_cleared(plant, fault, seed):
    frame, pair = history(seed), {"Fh", "Fc"} if fault == "gain" else {"Th1", "Tc1"}
    if fault == "gain":
        frame.loc[150:, "Fh"] *= 1.06
    else:
        frame.loc[150:280, "Th1"] += 4 if fault == "repaired" else np.linspace(0, 4, 131)
    found = dr.diagnose_history(plant, frame)
    (name,) = found.faults.index
    assert {name, *found.faults["alternatives"][name]} == pair
    assert f"assume that it is {name}" in str(found)
