"""An exothermic tubular reactor with axial dispersion, by the method of lines.

Each cell has a concentration C and a temperature T. Length and time are in units of the tube and of
its residence time. The constants are illustrative, and the data are simulated.
"""

import numpy as np
import pyomo.dae as dae
import pyomo.environ as pyo

import dr_opt as dr

INTERVAL = 0.05
PECLET, DAMKOEHLER, ACTIVATION, HEATING, COOLING = 20.0, 1.0, 10.0, 0.25, 2.0
FEEDS = {"C0": [1.0], "T0": [1.0]}


def prior_sigma(name: str) -> float:
    """How well a variable is known to be at the steady state before the first sample."""
    return 0.05 if name.startswith("C") else 0.02


def declaration(states: int, drift: float = 0.0) -> dict:
    """The arguments of a plant in which both feeds, five temperatures and the outlet are read.

    The feeds drift, and every state does by `drift`.
    """
    cells = states // 2
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.z = pyo.RangeSet(cells)
    m.C = pyo.Var(m.z, m.t, bounds=(0, 5), initialize=lambda _, i, t: np.exp(-1.2 * i / cells))
    m.T = pyo.Var(m.z, m.t, bounds=(0.5, 2), initialize=1.03)
    m.C0 = pyo.Var(m.t, bounds=(0, 5), initialize=1.0)
    m.T0 = pyo.Var(m.t, bounds=(0.5, 2), initialize=1.0)
    m.dC, m.dT = (dae.DerivativeVar(x, wrt=m.t) for x in (m.C, m.T))

    def transport(x, feed, i, t):
        """Upwind flow and dispersion, with Danckwerts's conditions at the ends."""
        flow = (x[i - 1, t] if i > 1 else feed[t]) - x[i, t]
        spread = sum(x[j, t] - x[i, t] for j in (i - 1, i + 1) if 1 <= j <= cells)
        return cells * flow + cells**2 / PECLET * spread

    m.mass, m.energy = pyo.Constraint(m.z, m.t), pyo.Constraint(m.z, m.t)
    for i, t in m.z * m.t:
        rate = DAMKOEHLER * m.C[i, t] * pyo.exp(ACTIVATION * (1 - 1 / m.T[i, t]))
        heat = HEATING * rate - COOLING * (m.T[i, t] - 1)
        m.mass[i, t] = m.dC[i, t] == transport(m.C, m.C0, i, t) - rate
        m.energy[i, t] = m.dT[i, t] == transport(m.T, m.T0, i, t) + heat

    meters = [dr.Meter("C0", "C0", 0.02), dr.Meter("T0", "T0", 0.005)]
    meters += [dr.Meter(f"TI{k}", f"T[{k * cells // 5}]", 0.005) for k in range(1, 6)]
    meters += [dr.Meter("AI", f"C[{cells}]", 0.01)]
    profile = [f"{x}[{i}]" for x in "CT" for i in m.z]
    drifts = {"C0": 0.02, "T0": 0.005} | dict.fromkeys(profile if drift else (), drift)
    steady = dr.simulate(dr.Plant(m, meters), [0.0], inputs=FEEDS, start="steady").truth.iloc[0]
    prior = {name: (steady[name], prior_sigma(name)) for name in [*profile, *FEEDS]}
    return {"model": m, "meters": meters, "drift": drifts, "prior": prior}


def simulated(plant: dr.Plant, samples: int, seed: int = 0) -> dr.Simulation:
    """From the steady state, while the feeds wander."""
    return dr.simulate(plant, INTERVAL * np.arange(samples), start="steady", drift=True, seed=seed)
