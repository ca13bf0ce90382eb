"""A reactor and a condenser with a gas recycle, whose inert leaves through a small purge.

Equation 1 and table 1 of Baldea, Daoutidis and Kumar's study of process networks with recycle and
purge. A reacts to B; I is an impurity of the feed. Proportional controllers hold the three
hold-ups, which settle in a few units of time, while the inert takes a thousand: the model is stiff.
The source gives no units.

Two figures differ from the print. The printed Antoine constants do not balance the condenser, so
the volatilities are those that close table 1. The purge is 7.97e-3, which closes the inert's
balance, for the printed 7.8e-3.

Illustrative: the meters, none of which reads the inert, the prior and the drift. The sample data
is simulated.
"""

from typing import Any

import pyomo.dae as dae
import pyomo.environ as pyo

import dr_opt as dr

# Table 1: hold-ups of the reactor (R) and of the condenser's vapour (V) and liquid (L), and the
# mole fractions in them.
HOLDUPS = {"M_R": 1.740, "M_V": 6.789, "M_L": 2.784}
FRACTIONS = {
    "y_AR": 0.3916,
    "y_IR": 0.2552,
    "y_A": 0.3955,
    "y_I": 0.3764,
    "x_A": 0.3835,
    "x_I": 4.309e-7,
}
FLOWS = {"F": 3.082, "R": 2.082, "L": 0.993}  # to the condenser, recycle, product
PURGE, IMPURITY, GAIN = 7.97e-3, 0.003, 0.9
TRANSFER = {"A": 1.0, "B": 3.0, "I": 1e-6}
VOLATILITY = {"A": 0.0386, "B": 0.0386, "I": 0.525}  # I over A as by the printed constants
RESPONSE = 4000  # the time constant asked of the inert hold-up
INTERVAL, SAMPLES = 40.0, 150


def balances(m: Any, t: float) -> dict[str, Any]:
    """Each state's rate of change."""
    M_R, M_V, M_L, y_AR, y_IR, y_A, y_I, x_A, x_I, F, R, L = (
        m.component(name)[t] for name in [*HOLDUPS, *FRACTIONS, *FLOWS]
    )
    phases = {"A": (y_A, x_A), "B": (1 - y_A - y_I, 1 - x_A - x_I), "I": (y_I, x_I)}
    N_A, N_B, N_I = (TRANSFER[j] * (y - VOLATILITY[j] * x) for j, (y, x) in phases.items())
    N = N_A + N_B + N_I  # what condenses
    return {
        "M_R": m.F0 + R - F,
        "y_AR": (m.F0 * (1 - m.y_I0[t] - y_AR) + R * (y_A - y_AR)) / M_R - m.k * y_AR,
        "y_IR": (m.F0 * (m.y_I0[t] - y_IR) + R * (y_I - y_IR)) / M_R,
        "M_V": F - R - N - m.P[t],
        "y_A": (F * (y_AR - y_A) - N_A + y_A * N) / M_V,
        "y_I": (F * (y_IR - y_I) - N_I + y_I * N) / M_V,
        "M_L": N - L,
        "x_A": (N_A - x_A * N) / M_L,
        "x_I": (N_I - x_I * N) / M_L,
    }


def plant() -> dr.Plant:
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, SAMPLES * INTERVAL))

    m.F0 = pyo.Param(initialize=1.0, mutable=True)  # feed
    m.k = pyo.Param(initialize=0.9, mutable=True)

    m.P = pyo.Var(m.t, bounds=(0, 0.05), initialize=PURGE)
    m.y_I0 = pyo.Var(m.t, bounds=(0, 1), initialize=IMPURITY)  # in the feed; not measured
    for name, value in (HOLDUPS | FRACTIONS | FLOWS).items():
        m.add_component(name, pyo.Var(m.t, bounds=(0, None), initialize=value))
    for name in HOLDUPS | FRACTIONS:
        m.add_component(f"d{name}", dae.DerivativeVar(m.component(name)))

    m.inert = pyo.Expression(m.t, rule=lambda m, t: m.M_R[t] * m.y_IR[t] + m.M_V[t] * m.y_I[t])
    m.balance = pyo.Constraint(m.t, list(HOLDUPS | FRACTIONS))
    m.controller = pyo.Constraint(m.t, list(FLOWS))
    for t in m.t:
        for name, rate in balances(m, t).items():
            m.balance[t, name] = m.component(f"d{name}")[t] == rate
        for flow, holdup in zip(FLOWS, HOLDUPS, strict=True):
            excess = m.component(holdup)[t] - HOLDUPS[holdup]
            m.controller[t, flow] = m.component(flow)[t] == FLOWS[flow] + GAIN * excess

    usual = HOLDUPS | {name: FRACTIONS[name] for name in ("y_AR", "x_A")}
    return dr.Plant(
        m,
        [dr.Meter(name, name, 0.01 * value) for name, value in usual.items()],
        inputs=["P"],
        drift={"y_I0": 1e-6},
        prior={
            "y_I0": (0.002, 0.002),
            "y_IR": (0.2, 0.1),
            "y_I": (0.3, 0.1),
            "y_A": (0.4, 0.1),
            "x_I": (0.0, 1e-6),
        },
        outputs=["inert"],
    )


def controller() -> dr.GMC:
    """The purge gives the inert hold-up the published first-order response."""
    return dr.GMC(plant(), dr.Loop("inert", "P", k1=1 / RESPONSE))


def simulated(seed: int) -> "dr.Simulation":
    """From the steady state, with the purge opened by a tenth at time 2000."""
    times = [INTERVAL * sample for sample in range(SAMPLES)]
    purge = [PURGE * (1.1 if time >= 2000 else 1) for time in times]
    inputs = {"P": purge, "y_I0": [IMPURITY] * SAMPLES}
    return dr.simulate(plant(), times, inputs=inputs, start="steady", seed=seed)
