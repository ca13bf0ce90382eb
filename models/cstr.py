"""An exothermic stirred tank whose feed may step: the usual test of a moving horizon.

After Liebman, Edgar and Lasdon (1992), Computers & Chemical Engineering 16, 963; the constants were
not checked against that paper. Time is in seconds. The concentrations (A in the tank, A0 in the
feed) and temperatures (T, T0) are scaled. The sample data is simulated.
"""

import pyomo.dae as dae
import pyomo.environ as pyo

import dr_opt as dr

INTERVAL = 2.5
SAMPLES = 100
STEP_TIME = 30 * INTERVAL


def plant() -> dr.Plant:
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, SAMPLES * INTERVAL))

    m.dilution = pyo.Param(initialize=0.01, mutable=True)  # flow over volume
    m.k0 = pyo.Param(initialize=7.86e12, mutable=True)
    m.activation = pyo.Param(initialize=140.90, mutable=True)
    m.heating = pyo.Param(initialize=0.27, mutable=True)  # by the reaction
    m.cooling = pyo.Param(initialize=0.005, mutable=True)
    m.Tc = pyo.Param(initialize=3.4, mutable=True)  # coolant

    m.A = pyo.Var(m.t, bounds=(0, 20), initialize=0.152475)
    m.T = pyo.Var(m.t, bounds=(1, 10), initialize=4.609221)
    m.A0 = pyo.Var(m.t, bounds=(0, 20), initialize=6.5)
    m.T0 = pyo.Var(m.t, bounds=(1, 10), initialize=3.5)
    m.dA = dae.DerivativeVar(m.A)
    m.dT = dae.DerivativeVar(m.T)

    m.mass = pyo.Constraint(m.t)
    m.energy = pyo.Constraint(m.t)
    for t in m.t:
        rate = m.k0 * pyo.exp(-m.activation / m.T[t]) * m.A[t]
        cooled = m.cooling * (m.T[t] - m.Tc)
        m.mass[t] = m.dA[t] == m.dilution * (m.A0[t] - m.A[t]) - rate
        m.energy[t] = m.dT[t] == m.dilution * (m.T0[t] - m.T[t]) + m.heating * rate - cooled

    meters = [dr.Meter(name, name, 0.05) for name in ("A", "T", "A0", "T0")]
    return dr.Plant(m, meters, drift={"A0": 1e-4, "T0": 1e-4}, jumps=["A0", "T0"], time_unit="s")


def simulated(seed: int) -> "dr.Simulation":
    """From the steady state, with the feed concentration stepping from 6.5 to 7.5 at sample 30."""
    times = [INTERVAL * sample for sample in range(SAMPLES)]
    feeds = {"A0": [6.5 if time < STEP_TIME else 7.5 for time in times], "T0": [3.5] * SAMPLES}
    return dr.simulate(
        plant(), times, inputs=feeds, start={"A": 0.152475, "T": 4.609221}, seed=seed
    )
