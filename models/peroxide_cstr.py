"""A cooled laboratory tank that decomposes hydrogen peroxide, watched through two temperatures.

Section 3.1 and table 1 of Mikleš, Čirka and Fikar, "Youla-Kučera parametrisation in self-tuning LQ
control of a chemical reactor". Two printed units are changed: the rate law is in mol/L and seconds,
and the heat-transfer coefficient times area, UA, is per second. The energy balance then still
misses the printed steady state by 0.15 K/min.

Illustrative: the thermometers' errors, the prior, the drifts and the sampling interval.

Units: s, L, mol, J, K; flows in cm³/min. The sample data is simulated.
"""

import pyomo.dae as dae
import pyomo.environ as pyo

import dr_opt as dr

TANK, JACKET = 0.940, 0.090  # L
HEAT_CAPACITY = 4180.0  # J/(L K)
PEROXIDE_FLOW, CATALYST_FLOW, COOLANT_LIMIT = 15.0, 6.0, 140.0
LITRES_PER_SECOND = 1 / 60_000  # in one cm³/min
FEED, UA = 2.64, 116.09  # mol/L, W/K
INTERVAL, SAMPLES = 30.0, 240


def plant() -> dr.Plant:
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, SAMPLES * INTERVAL))

    m.k = pyo.Param(initialize=0.091, mutable=True)  # at 297.65 K
    m.E = pyo.Param(initialize=30_917, mutable=True)
    m.heat = pyo.Param(initialize=98_300, mutable=True)  # of reaction
    m.loss = pyo.Param(initialize=0.007, mutable=True)  # to the room, as a share of UA
    m.c_catalyst = pyo.Param(initialize=0.15297, mutable=True)  # in its own feed
    m.T_feed = pyo.Param(initialize=293.15, mutable=True)
    m.T_room = pyo.Param(initialize=293.15, mutable=True)
    m.T_coolant = pyo.Param(initialize=298.15, mutable=True)

    m.coolant = pyo.Var(m.t, bounds=(0, None), initialize=100)
    m.c_feed = pyo.Var(bounds=(0, 10), initialize=FEED)  # not measured
    m.UA = pyo.Var(bounds=(1, 1000), initialize=UA)
    m.c = pyo.Var(m.t, bounds=(1e-6, 10), initialize=0.14784)  # peroxide; not measured
    m.T = pyo.Var(m.t, bounds=(273, 373), initialize=303.46)
    m.T_jacket = pyo.Var(m.t, bounds=(273, 373), initialize=303.06)
    m.dc, m.dT, m.dT_jacket = (dae.DerivativeVar(v) for v in (m.c, m.T, m.T_jacket))

    q_A, q_B = PEROXIDE_FLOW * LITRES_PER_SECOND, CATALYST_FLOW * LITRES_PER_SECOND
    catalyst = m.c_catalyst * q_B / (q_A + q_B)
    m.mass, m.energy, m.jacket = (pyo.Constraint(m.t) for _ in range(3))
    for t in m.t:
        c, T, T_jacket = m.c[t], m.T[t], m.T_jacket[t]
        warmth = pyo.exp(m.E / 8.314 * (1 / 297.65 - 1 / T))
        reacted = TANK * 2 * m.k * c**1.641 * catalyst**0.875 * warmth
        fed = HEAT_CAPACITY * (q_A + q_B) * (m.T_feed - T)
        cooled, lost = m.UA * (T - T_jacket), m.loss * m.UA * (T - m.T_room)
        carried = HEAT_CAPACITY * m.coolant[t] * LITRES_PER_SECOND * (T_jacket - m.T_coolant)
        m.mass[t] = TANK * m.dc[t] == q_A * m.c_feed - (q_A + q_B) * c - reacted
        m.energy[t] = HEAT_CAPACITY * TANK * m.dT[t] == fed + m.heat * reacted - cooled - lost
        m.jacket[t] = HEAT_CAPACITY * JACKET * m.dT_jacket[t] == cooled - carried

    return dr.Plant(
        m,
        [dr.Meter("T", "T", 0.05), dr.Meter("T_jacket", "T_jacket", 0.05)],
        inputs=["coolant"],
        drift={"UA": 0.05, "c_feed": 2e-4},
        prior={"c": (0.2, 0.1), "c_feed": (2.4, 0.5), "UA": (90, 40)},
        time_unit="s",
    )


def controller(limit: float = COOLANT_LIMIT) -> dr.GMC:
    """The coolant holds T through the jacket. The tuning is illustrative."""
    loop = dr.Loop("T", "coolant", k1=1 / 240, via="T_jacket", limits=(0, limit))
    return dr.GMC(plant(), loop)


def simulated(seed: int) -> "dr.Simulation":
    """From the steady state, with the coolant cut from 120 to 50 cm³/min after an hour."""
    times = [INTERVAL * sample for sample in range(SAMPLES)]
    inputs = {"coolant": [120.0 if time < 3600 else 50.0 for time in times]}
    return dr.simulate(plant(), times, inputs=inputs, start="steady", seed=seed)
