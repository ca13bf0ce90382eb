"""Injection moulding: a screw fills a mould of changing cross-section through a compressible melt.

After Yang and Gao's study of iterative learning control of the melt front, which gives the screw's
first velocity and its strokes, but no model and no dimensions. A shot begins when the front reaches
its transducer, at a stroke of 16.5 mm. The melt behind the front is compressed, and the pressure
that it needs grows as the mould fills. So the front follows the screw with a lag that grows, here
from 50 to about 130 ms.

Illustrative: the equations, the moulds, the melt, the meters and the priors. The screw
takes the velocity that it is given.

Units: mm, s, MPa. The sample data is simulated.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.dae as dae
import pyomo.environ as pyo

import dr_opt as dr

VELOCITY, FIRST_STROKE = 25.0, 16.5
LAST_STROKE = {1: 37.5, 2: 37.5, 3: 39.0}  # mould 1's is illustrative
BARREL, ENTRY = 1256.0, 314.0  # cross-sections of the barrel, and of a mould at the transducer
FLOW = BARREL * VELOCITY
COMPLIANCE = 60.0  # mm³ by which 1 MPa compresses the melt
RESISTANCE, GROWTH = 26.0, 0.275
"""The pressure that drives `FLOW` at first, and its rise for each mm filled at `ENTRY`."""
INTERVAL = 0.01


def edge(front: Any, at: float, width: float) -> Any:
    """A smooth step from 0 to 1."""
    return (1 + pyo.tanh((front - at) / width)) / 2


MOULDS: dict[int, Callable[[Any], Any]] = {
    1: lambda x: 1 - 0.3 * edge(x, 25, 10) + 0.5 * edge(x, 65, 12),
    2: lambda x: 1 - x / 220,
    3: lambda x: 1 + 0.25 * edge(x, 14, 6) - 0.7 * edge(x, 50, 14),
}
"""The cross-section along each mould, as a share of `ENTRY`: a waist, a taper, a bulb and neck."""


def filling(flow_index: float) -> Any:
    """The screw, the melt and the front. Nothing says yet what the area at the front is."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.velocity = pyo.Var(m.t, initialize=VELOCITY)
    m.area = pyo.Var(m.t, initialize=ENTRY)
    m.flow = pyo.Var(m.t, initialize=FLOW)
    first = {"stroke": FIRST_STROKE, "pressure": RESISTANCE, "resistance": RESISTANCE, "front": 0}
    for name, value in first.items():
        m.add_component(name, pyo.Var(m.t, initialize=value))
        m.add_component(f"d{name}", dae.DerivativeVar(m.component(name)))

    m.equations = pyo.Constraint(m.t, ["screw", "melt", "friction", "front", "growth"])
    for t in m.t:
        driven = (m.pressure[t] / m.resistance[t]) ** (1 / flow_index)
        m.equations[t, "screw"] = m.dstroke[t] == m.velocity[t]
        m.equations[t, "melt"] = COMPLIANCE * m.dpressure[t] == BARREL * m.velocity[t] - m.flow[t]
        m.equations[t, "friction"] = m.flow[t] == FLOW * driven
        m.equations[t, "front"] = m.area[t] * m.dfront[t] == m.flow[t]
        m.equations[t, "growth"] = m.area[t] * m.dresistance[t] == GROWTH * ENTRY * m.dfront[t]
    return m


def metered(m: Any, **options: Any) -> dr.Plant:
    sigmas = {"stroke": 0.02, "pressure": 0.2, "front": 0.2}
    meters = [dr.Meter(name, name, sigma) for name, sigma in sigmas.items()]
    return dr.Plant(m, meters, inputs=["velocity"], time_unit="s", **options)


def plant(mould: int = 2, flow_index: float = 1.0) -> dr.Plant:
    """A known `mould`. With a `flow_index` below 1 the melt thins as it is sheared."""
    m = filling(flow_index)
    m.shape = pyo.Constraint(m.t, rule=lambda m, t: m.area[t] == ENTRY * MOULDS[mould](m.front[t]))
    return metered(m)


def observer() -> dr.Plant:
    """An unknown mould, whose taper wanders, and a Newtonian melt."""
    m = filling(1.0)
    m.taper = pyo.Var(m.t, initialize=0)  # mm² for each mm
    m.darea = dae.DerivativeVar(m.area)
    m.shape = pyo.Constraint(m.t, rule=lambda m, t: m.darea[t] == m.taper[t] * m.dfront[t])
    prior = {"area": (300, 50), "taper": (0, 3), "resistance": (25, 5)}
    return metered(m, drift={"taper": 12.0}, prior=prior)


def simulated(seed: int) -> "dr.Simulation":
    """Mould 2, filled at a constant velocity."""
    times = INTERVAL * np.arange(round((LAST_STROKE[2] - FIRST_STROKE) / VELOCITY / INTERVAL) + 1)
    return dr.simulate(plant(), times, inputs={"velocity": VELOCITY}, seed=seed)
