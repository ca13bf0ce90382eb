"""An exothermic batch reactor with a jacket: A + B -> C, A + C -> D.

From Kaewpradit (2002), section 4.2 and tables 4.12-4.14, after Cott and Macchietto (1989). Time is
in min, amounts in kmol, temperatures in °C, heat in kJ. The sample data are simulated.

`plant` is the whole reactor. `observer` is what the thesis lets the estimator know: two energy
balances, in which the heat release Q and the heat-transfer coefficient U are unknown.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import dr_opt as dr

CHARGE = {"A": 12.0, "B": 12.0, "C": 0.0, "D": 0.0}  # kmol
MOLAR_MASS = {"A": 30, "B": 100, "C": 130, "D": 160}  # kg/kmol
CP = {"A": 75.31, "B": 167.36, "C": 217.57, "D": 334.73}  # kJ/(kmol K)
MADE = {"A": (-1, -1), "B": (-1, 0), "C": (1, -1), "D": (0, 1)}  # by reactions 1 and 2
LOG_FACTOR = {1: 20.9057, 2: 38.9057}  # k = exp(LOG_FACTOR - ACTIVATION / T), 1/(kmol min)
ACTIVATION = {1: 10000, 2: 17000}  # K
ENTHALPY = {1: -41840.0, 2: -25105.0}  # kJ/kmol
U = 40.842  # kJ/(min m² K)
AREA = 2 * sum(MOLAR_MASS[i] * CHARGE[i] for i in CHARGE) / 1000 / 0.5  # m², 2 volume / radius
JACKET_FLOW = 0.348 * 1000 * 1.8828  # kJ/(min K)
JACKET_CAPACITY = 0.6812 * 1000 * 1.8828  # kJ/K
COLD = 20.0
TIMES = np.arange(1201) / 10
RECIPE = {"Tjsp": {0: 120, 17: 65, 20: 45, 30: 60, 45: 70, 70: 78, 100: 82}}  # from each time on


def energy_balances() -> pyo.ConcreteModel:
    """The reactor's and the jacket's temperatures, for a given heat release and capacity."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 120))
    m.Tr = pyo.Var(m.t, initialize=COLD)
    m.Tj = pyo.Var(m.t, initialize=COLD)
    m.Tjsp = pyo.Var(m.t, initialize=COLD, bounds=(20, 120))  # what enters the jacket
    m.Q = pyo.Var(m.t, initialize=0)  # kJ/min
    m.capacity = pyo.Var(m.t, initialize=sum(CP[i] * CHARGE[i] for i in CP))  # kJ/K
    m.U = pyo.Var(initialize=U)
    m.dTr, m.dTj = DerivativeVar(m.Tr), DerivativeVar(m.Tj)
    m.Qj = pyo.Expression(m.t, rule=lambda m, t: m.U * AREA * (m.Tj[t] - m.Tr[t]))

    def reactor(m: Any, t: float) -> Any:
        return m.capacity[t] * m.dTr[t] == m.Q[t] + m.Qj[t]

    m.reactor = pyo.Constraint(m.t, rule=reactor)

    def jacket(m: Any, t: float) -> Any:
        return JACKET_CAPACITY * m.dTj[t] == JACKET_FLOW * (m.Tjsp[t] - m.Tj[t]) - m.Qj[t]

    m.jacket = pyo.Constraint(m.t, rule=jacket)

    return m


def meters() -> list[dr.Meter]:
    return [dr.Meter("TI-r", "Tr", 0.2, unit="°C"), dr.Meter("TI-j", "Tj", 0.2, unit="°C")]


def plant() -> dr.Plant:
    m = energy_balances()
    m.U.fix()
    m.k = pyo.Param([1, 2], initialize=rate_constants(95), mutable=True)  # at 95 °C
    m.dH = pyo.Param([1, 2], initialize=ENTHALPY, mutable=True)
    m.M = pyo.Var(list(CHARGE), m.t, bounds=(0, None), initialize=lambda m, i, t: CHARGE[i])
    m.dM = DerivativeVar(m.M, wrt=m.t)

    def R(m: Any, j: Any, t: float) -> Any:
        arrhenius = pyo.exp(ACTIVATION[j] * (1 / 368.15 - 1 / (m.Tr[t] + 273.15)))
        return m.k[j] * arrhenius * m.M["A", t] * m.M["B" if j == 1 else "C", t]

    m.R = pyo.Expression([1, 2], m.t, rule=R)

    def balance(m: Any, i: Any, t: float) -> Any:
        return m.dM[i, t] == MADE[i][0] * m.R[1, t] + MADE[i][1] * m.R[2, t]

    m.balance = pyo.Constraint(list(CHARGE), m.t, rule=balance)

    def release(m: Any, t: float) -> Any:
        return m.Q[t] == -sum(m.dH[j] * m.R[j, t] for j in (1, 2))

    m.release = pyo.Constraint(m.t, rule=release)

    def mixture(m: Any, t: float) -> Any:
        return m.capacity[t] == sum(CP[i] * m.M[i, t] for i in CP)

    m.mixture = pyo.Constraint(m.t, rule=mixture)

    m.M[:, 0].fix()
    prior = {"Tr": (COLD, 1), "Tj": (COLD, 1)}
    return dr.Plant(m, meters(), inputs=["Tjsp"], prior=prior, time_unit="min")


def observer() -> dr.Plant:
    m = energy_balances()
    m.capacity.fix()
    prior = {"Tr": (COLD, 1), "Tj": (COLD, 1), "Q": (0, 100), "U": (U, 10)}
    return dr.Plant(m, meters(), inputs=["Tjsp"], drift={"Q": 400}, prior=prior, time_unit="min")


def controller() -> dr.GMC:
    """The published tuning. The jacket is brought to the temperature that the law asks for."""
    return dr.GMC(observer(), [dr.Loop("Tr", "Tjsp", k1=0.25, k2=1e-4, via="Tj")])


def rate_constants(celsius: float) -> dict[int, float]:
    return {j: float(np.exp(LOG_FACTOR[j] - ACTIVATION[j] / (celsius + 273.15))) for j in (1, 2)}


def simulated(seed: int) -> dr.Simulation:
    """A batch whose jacket follows a recipe, with a sample every half minute."""
    return dr.simulate(plant(), TIMES[::5], inputs=RECIPE, seed=seed)
