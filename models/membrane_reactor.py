"""A batch esterification whose water is drawn off through a membrane.

Acetic acid + n-butanol <=> butyl acetate + water, after Kaewpradit (2002), appendix D.2, which
gives the temperatures and no constants. Every constant here is illustrative. Time is in min,
amounts in mol, volumes in L, temperatures in K, heat in J. The sample data are simulated.

`plant` is the whole reactor. `observer` is what the estimator knows: two energy balances, in which
the heat-transfer coefficient U and the net heat release Q are unknown. Q is the heat of reaction
less the heat that the water takes to evaporate.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import dr_opt as dr

CHARGE = {"acid": 0.15 * 8.74, "butanol": 0.15 * 5.47, "ester": 0.0, "water": 0.0}  # mol
MADE = {"acid": -1, "butanol": -1, "ester": 1, "water": 1}
MOLAR_MASS = {"acid": 60.05, "butanol": 74.12, "ester": 116.16, "water": 18.02}  # g/mol
DENSITY = {"acid": 1042, "butanol": 804, "ester": 876, "water": 997}  # g/L
CP = {"acid": 135, "butanol": 200, "ester": 245, "water": 75}  # J/(mol K)
ENTHALPY = 8.314 * (6390 - 7090)  # J/mol, from the two activation energies
EVAPORATION = 41e3  # J/mol
U, AREA = 12e3, 0.012  # J/(min m² K), m²
JACKET_FLOW, JACKET_CAPACITY = 420.0, 420.0  # J/(min K), J/K
COLD = 298.0
TIMES = np.linspace(0, 240, 961)


def energy_balances() -> pyo.ConcreteModel:
    """The reactor's and the jacket's temperatures, for a given heat release and capacity."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 240))
    m.Tr, m.Tj = pyo.Var(m.t, initialize=COLD), pyo.Var(m.t, initialize=COLD)
    m.Tjsp = pyo.Var(m.t, initialize=COLD, bounds=(298, 393))  # what enters the jacket
    m.dTr, m.dTj = DerivativeVar(m.Tr), DerivativeVar(m.Tj)
    m.U = pyo.Var(initialize=U)
    m.Q = pyo.Var(m.t, initialize=0)  # J/min
    m.capacity = pyo.Var(m.t, initialize=sum(CP[i] * CHARGE[i] for i in CP))  # J/K
    m.Qj = pyo.Expression(m.t, rule=lambda m, t: m.U * AREA * (m.Tj[t] - m.Tr[t]))

    def reactor(m: Any, t: float) -> Any:
        return m.capacity[t] * m.dTr[t] == m.Q[t] + m.Qj[t]

    m.reactor = pyo.Constraint(m.t, rule=reactor)

    def jacket(m: Any, t: float) -> Any:
        return JACKET_CAPACITY * m.dTj[t] == JACKET_FLOW * (m.Tjsp[t] - m.Tj[t]) - m.Qj[t]

    m.jacket = pyo.Constraint(m.t, rule=jacket)

    return m


def meters() -> list[dr.Meter]:
    return [dr.Meter("TI-r", "Tr", 0.2, unit="K"), dr.Meter("TI-j", "Tj", 0.2, unit="K")]


def plant() -> dr.Plant:
    m = energy_balances()
    m.U.fix()
    m.catalyst = pyo.Param(initialize=8.9, mutable=True)  # g/L
    m.membrane = pyo.Param(initialize=34.0, mutable=True)  # cm²
    m.dH = pyo.Param(initialize=ENTHALPY, mutable=True)
    m.N = pyo.Var(list(CHARGE), m.t, bounds=(0, None), initialize=lambda m, i, t: CHARGE[i])
    m.dN = DerivativeVar(m.N, wrt=m.t)
    m.conversion = pyo.Expression(m.t, rule=lambda m, t: m.N["ester", t] / CHARGE["butanol"])

    def volume(m: Any, t: float) -> Any:
        return sum(m.N[i, t] * MOLAR_MASS[i] / DENSITY[i] for i in CHARGE)

    m.volume = pyo.Expression(m.t, rule=volume)

    def reaction(m: Any, t: float) -> Any:  # mol/min; the rate constants are per hour
        forward = 4.531e6 * pyo.exp(-6390 / m.Tr[t]) * m.N["acid", t] * m.N["butanol", t]
        back = 4.376e6 * pyo.exp(-7090 / m.Tr[t]) * m.N["ester", t] * m.N["water", t]
        return m.catalyst * (forward - back) / m.volume[t] / 60

    m.reaction = pyo.Expression(m.t, rule=reaction)

    def permeate(m: Any, t: float) -> Any:  # mol/min; the permeance is in cm/h
        permeance = pyo.exp(4.2934 - 1039.24 / m.Tr[t])
        return permeance * m.membrane * m.N["water", t] / m.volume[t] / 1000 / 60

    m.permeate = pyo.Expression(m.t, rule=permeate)

    def balance(m: Any, i: Any, t: float) -> Any:
        return m.dN[i, t] == MADE[i] * m.reaction[t] - (m.permeate[t] if i == "water" else 0)

    m.balance = pyo.Constraint(list(CHARGE), m.t, rule=balance)

    def release(m: Any, t: float) -> Any:
        return m.Q[t] == -m.dH * m.reaction[t] - EVAPORATION * m.permeate[t]

    m.release = pyo.Constraint(m.t, rule=release)

    def mixture(m: Any, t: float) -> Any:
        return m.capacity[t] == sum(CP[i] * m.N[i, t] for i in CP)

    m.mixture = pyo.Constraint(m.t, rule=mixture)

    m.N[:, 0].fix()
    prior = {"Tr": (COLD, 1), "Tj": (COLD, 1)}
    outputs = ["conversion", "permeate"]
    return dr.Plant(m, meters(), inputs=["Tjsp"], prior=prior, outputs=outputs, time_unit="min")


def observer() -> dr.Plant:
    m = energy_balances()
    m.capacity.fix()
    prior = {"Tr": (COLD, 1), "Tj": (COLD, 1), "Q": (0, 50), "U": (U, U / 4)}
    return dr.Plant(m, meters(), inputs=["Tjsp"], drift={"Q": 20}, prior=prior, time_unit="min")


def controller() -> dr.GMC:
    return dr.GMC(observer(), [dr.Loop("Tr", "Tjsp", k1=0.5, k2=1e-4, via="Tj")])


def simulated(seed: int) -> dr.Simulation:
    """A batch whose jacket follows a recipe, with a sample every minute."""
    return dr.simulate(plant(), TIMES[::4], inputs={"Tjsp": {0: 393, 5: 364}}, seed=seed)
