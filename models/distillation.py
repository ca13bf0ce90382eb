"""A methanol-water column of eight stages, watched through its temperatures.

After Farzi, Mehrabani-Zeinabad and Bozorgmehry Boozarjomehry (2008), "Data reconciliation:
development of an object-oriented software tool". Stage 1 is the reboiler and stage 8 a partial
condenser. Wilson's constants are ChemSep's; Antoine's are from Poling, Prausnitz and O'Connell, and
for methanol are used beyond their stated 356 K.

Illustrative: the hold-ups, the tray efficiency, the duty, the sampling interval and the drift.

Molar hold-ups are constant, and the heat stored in them is neglected, which keeps the equations of
index 1. Units: min, kmol, K, MJ; x and y are methanol's mole fractions. The sample data is
simulated.
"""

from typing import Any

import pyomo.dae as dae
import pyomo.environ as pyo

import dr_opt as dr

TOP, FEED_STAGE = 8, 4
HOLDUP = {1: 60.0, **dict.fromkeys(range(2, TOP), 6.0), TOP: 20.0}
PRESSURE = 101_325  # Pa
# For methanol and water: heats of vaporisation at the boiling points, and heat capacities.
BOILING, LATENT = (337.7, 373.15), (35.21, 40.65)
CP_LIQUID, CP_GAS = (0.0811, 0.0753), (0.0441, 0.0336)
INTERVAL, SAMPLES, STEP_TIME = 0.5, 200, 10.0


def equilibrium(x: Any, T: Any) -> tuple[Any, Any]:
    """Methanol's and water's partial pressures over the liquid, as shares of the pressure."""
    L12, L21 = pyo.exp(-0.81218522 - 103.310970 / T), pyo.exp(0.81218522 - 242.632330 / T)
    S1, S2 = x + L12 * (1 - x), 1 - x + L21 * x
    gap = L12 / S1 - L21 / S2
    methanol = x * pyo.exp((1 - x) * gap) / S1 * 10 ** (10.20277 - 1580.08 / (T - 33.65))
    water = (1 - x) * pyo.exp(-x * gap) / S2 * 10 ** (10.11564 - 1687.537 / (T - 42.98))
    return methanol / PRESSURE, water / PRESSURE


def liquid(x: Any, T: Any) -> Any:
    """Molar enthalpy, from the pure liquids at their boiling points."""
    methanol, water = (CP_LIQUID[i] * (T - BOILING[i]) for i in (0, 1))
    return x * methanol + (1 - x) * water


def vapour(y: Any, T: Any) -> Any:
    """Molar enthalpy, on the same basis."""
    methanol, water = (LATENT[i] + CP_GAS[i] * (T - BOILING[i]) for i in (0, 1))
    return y * methanol + (1 - y) * water


def add_stage(m: Any, t: float, n: int) -> None:
    """Write the equations of stage `n`."""
    x, y, T, L, V = (v[t, n] for v in (m.x, m.y, m.T, m.L, m.V))
    entering = []  # flow, composition, enthalpy
    if n > 1:
        entering.append((m.V[t, n - 1], m.y[t, n - 1], vapour(m.y[t, n - 1], m.T[t, n - 1])))
    if n < TOP:
        entering.append((m.L[t, n + 1], m.x[t, n + 1], liquid(m.x[t, n + 1], m.T[t, n + 1])))
    if n == FEED_STAGE:
        entering.append((m.F, m.z[t], liquid(m.z[t], m.T_feed)))
    flow = sum(F for F, _, _ in entering)
    methanol = sum(F * z for F, z, _ in entering)
    heat = sum(F * h for F, _, h in entering) + {1: m.duty, TOP: -m.cooling[t]}.get(n, 0)

    m.total[t, n] = flow == L + V
    m.methanol[t, n] = HOLDUP[n] * m.dx[t, n] == methanol - L * x - V * y
    m.energy[t, n] = heat == L * liquid(x, T) + V * vapour(y, T)
    ideal, water = equilibrium(x, T)
    m.boiling[t, n] = ideal + water == 1
    shortfall = (1 - m.efficiency) * (ideal - m.y[t, n - 1]) if 1 < n < TOP else 0
    m.murphree[t, n] = y == ideal - shortfall


def plant() -> dr.Plant:
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, SAMPLES * INTERVAL))
    m.n = pyo.RangeSet(TOP)

    m.F = pyo.Param(initialize=15.0, mutable=True)
    m.T_feed = pyo.Param(initialize=351.15, mutable=True)
    m.duty = pyo.Param(initialize=660.0, mutable=True)  # of the reboiler
    m.efficiency = pyo.Param(initialize=0.7, mutable=True)

    m.R = pyo.Var(m.t, bounds=(1, 10), initialize=3)  # reflux ratio
    m.z = pyo.Var(m.t, bounds=(0, 1), initialize=0.3)  # in the feed; not measured
    m.x = pyo.Var(m.t, m.n, bounds=(0, 1), initialize=lambda _, t, n: n / 9)
    m.y = pyo.Var(m.t, m.n, initialize=lambda _, t, n: (n + 7) / 16)
    m.T = pyo.Var(m.t, m.n, bounds=(300, 400), initialize=lambda _, t, n: 362 - 3 * n)
    m.L = pyo.Var(m.t, m.n, bounds=(0, None), initialize=15)  # L[1] is the bottom product
    m.V = pyo.Var(m.t, m.n, bounds=(0, None), initialize=15)  # V[8] is the distillate
    m.cooling = pyo.Var(m.t, initialize=500)  # the condenser's duty
    m.dx = dae.DerivativeVar(m.x)

    for name in ("total", "methanol", "energy", "boiling", "murphree"):
        m.add_component(name, pyo.Constraint(m.t, m.n))
    m.reflux = pyo.Constraint(m.t)
    for t in m.t:
        m.reflux[t] = m.L[t, TOP] == m.R[t] * m.V[t, TOP]
        for n in m.n:
            add_stage(m, t, n)

    meters = [dr.Meter(f"T{n}", f"T[{n}]", 1.0) for n in m.n]
    prior = {"z": (0.35, 0.1), **{f"x[{n}]": (n / 9, 0.2) for n in m.n}}
    return dr.Plant(m, meters, inputs=["R"], drift={"z": 1e-3}, prior=prior, time_unit="min")


def simulated(seed: int) -> "dr.Simulation":
    """From the steady state, with the reflux ratio stepping from 3 to 6 at 10 min."""
    times = [INTERVAL * sample for sample in range(SAMPLES)]
    inputs = {"R": [3.0 if time < STEP_TIME else 6.0 for time in times], "z": [0.3] * SAMPLES}
    return dr.simulate(plant(), times, inputs=inputs, start="steady", seed=seed)
