"""A steelworks' gasholder, fed by blast furnaces and drawn on by coke ovens and power plants.

After Chu, Kim, Moon, Kang, Qin and Han, "Control of gasholder level by trend prediction based on
time-series analysis and process heuristics", which gives the balance, the sampling interval and
the cycles: 60 min for the furnaces and 20.5 min for the ovens. Its plant data is not public.

Illustrative: the sizes and shapes of all flows, the meters' errors and the drifts.

Units: min, kNm³; flows in kNm³/min. The sample data is simulated.
"""

import numpy as np
import pyomo.dae as dae
import pyomo.environ as pyo
from numpy.typing import NDArray

import dr_opt as dr

INTERVAL, SAMPLES = 0.5, 720
FURNACE_CYCLE, OVEN_CYCLE = 60.0, 20.5
USUAL = {"furnaces": 30.0, "ovens": 8.0, "power": 22.0}


def plant() -> dr.Plant:
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, SAMPLES * INTERVAL))

    m.level = pyo.Var(m.t, initialize=100)
    m.rise = dae.DerivativeVar(m.level)
    for name, flow in USUAL.items():
        m.add_component(name, pyo.Var(m.t, bounds=(0, None), initialize=flow))
    m.balance = pyo.Constraint(
        m.t, rule=lambda m, t: m.rise[t] == m.furnaces[t] - m.ovens[t] - m.power[t]
    )

    meters = [dr.Meter("level", "level", 0.5)]
    meters += [dr.Meter(name, name, 0.02 * flow) for name, flow in USUAL.items()]
    drift = {"furnaces": 0.7, "ovens": 0.7, "power": 0.4}
    return dr.Plant(m, meters, drift=drift, time_unit="min")


def flows(times: NDArray[np.float64], seed: int) -> dict[str, NDArray[np.float64]]:
    """The true flows: each one's cycle about its usual value, and a ripple that lasts 2 min."""
    cycles = {"furnaces": (FURNACE_CYCLE, 10.0, 3.0), "ovens": (OVEN_CYCLE, 3.0, 3.0)}
    random = np.random.default_rng([seed, 1])  # apart from the meters' noise
    memory = np.exp(-INTERVAL / 2)
    found = {}
    for name, usual in USUAL.items():
        ripple = random.normal(0, 0.01 * usual, len(times))
        for i in range(1, len(times)):
            ripple[i] = memory * ripple[i - 1] + np.sqrt(1 - memory**2) * ripple[i]
        found[name] = usual + ripple
    for name, (cycle, pause, dip) in cycles.items():
        found[name] -= dip * ((times % cycle >= cycle - pause) - pause / cycle)
    return found


def simulated(seed: int, samples: int = SAMPLES) -> "dr.Simulation":
    """Six hours from a level of 100 kNm³, or as many `samples` as are asked for."""
    times = INTERVAL * np.arange(samples, dtype=np.float64)
    return dr.simulate(plant(), times, inputs=flows(times, seed), start={"level": 100}, seed=seed)
