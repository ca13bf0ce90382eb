"""A steel pickling line: three acid and three rinse baths, from 6 down to 5e-8 mol/L of HCl.

From Kaewpradit (2002), section 4.1 and tables 4.1-4.4. Time is in min, flows in L/min and
concentrations in mol/L. The sample data are simulated.

Steel passes through baths 1 to 6 and drags q from each to the next. Liquid is pumped the other
way: fresh acid F5 into bath 3, then F3 and F2; fresh water F8 into bath 6, then F7 and F6; and F4
from the first rinse into the last acid bath. What a bath gets in excess overflows, so its volume
is constant. The thesis has no overflow on baths 5 and 6, and no limit on the flows.

`plant` is the whole line. `observer` is what the thesis lets the estimator know: the balances, in
which the reaction rates r and the drag-out q are unknown.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import dr_opt as dr

BATHS, ACID_BATHS = [1, 2, 3, 4, 5, 6], [1, 2, 3]
VOLUME = 14.945  # L
DRAG_OUT = 5e-4  # L/min
K = 0.003267  # 1/min
ACID, WATER = 6.034, 5e-8
START = {1: 1.4, 2: 2.87, 3: 4.408, 4: 5.979e-8, 5: 5.979e-8, 6: 5.979e-8}
FLOWS = {"F2": 0.145, "F3": 0.145, "F4": 0.0, "F5": 0.145, "F6": 1.25, "F7": 1.25, "F8": 1.25}
SETPOINTS = {
    "C[1]": 1.4, "C[2]": 2.87, "C[3]": 4.408, "C[4]": 1e-3, "C[5]": 10**-6.5, "C[6]": 10**-7.3,
}  # fmt: skip
TIMES = np.linspace(0, 400, 801)


def streams(m: pyo.ConcreteModel, t: float) -> list[tuple[int | str, int, pyo.Var]]:
    """Every stream into a bath: from where, to where, and its flow."""
    return [
        (2, 1, m.F2[t]), (3, 2, m.F3[t]), ("acid", 3, m.F5[t]), (4, 3, m.F4[t]),
        (5, 4, m.F6[t]), (6, 5, m.F7[t]), ("water", 6, m.F8[t]),
        *((i - 1, i, m.q) for i in BATHS[1:]),
    ]  # fmt: skip


def balances() -> pyo.ConcreteModel:
    """The acid in each bath, for given reaction rates."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 400))
    m.C = pyo.Var(BATHS, m.t, bounds=(0, None), initialize=lambda m, i, t: START[i])
    m.dC = DerivativeVar(m.C, wrt=m.t)
    m.r = pyo.Var(ACID_BATHS, m.t, bounds=(0, None), initialize=0.01)  # mol/(L min)
    m.q = pyo.Var(initialize=DRAG_OUT)
    for name, flow in FLOWS.items():
        m.add_component(name, pyo.Var(m.t, bounds=(0, 5), initialize=flow))

    def acid(m: Any, i: Any, t: float) -> Any:
        C = {"acid": ACID, "water": WATER} | {j: m.C[j, t] for j in BATHS}
        gained = sum(flow * (C[source] - C[i]) for source, to, flow in streams(m, t) if to == i)
        return m.dC[i, t] == gained / VOLUME - (m.r[i, t] if i in ACID_BATHS else 0)

    m.acid = pyo.Constraint(BATHS, m.t, rule=acid)

    def overflow(m: Any, i: Any, t: float) -> Any:
        net = sum(flow * ((to == i) - (source == i)) for source, to, flow in streams(m, t))
        return net - (m.q if i == 6 else 0)

    m.overflow = pyo.Expression(BATHS, m.t, rule=overflow)

    return m


def meters() -> list[dr.Meter]:
    return [dr.Meter(f"AI-{i}", f"C[{i}]", 0.01 * START[i], unit="mol/L") for i in BATHS]


def prior() -> dict[str, tuple[float, float]]:
    return {f"C[{i}]": (START[i], 0.1 * START[i]) for i in BATHS}


def plant() -> dr.Plant:
    m = balances()
    m.q.fix()
    m.k = pyo.Param(initialize=K, mutable=True)
    m.kinetics = pyo.Constraint(ACID_BATHS, m.t, rule=lambda m, i, t: m.r[i, t] == m.k * m.C[i, t])
    return dr.Plant(
        m, meters(), inputs=list(FLOWS), prior=prior(), outputs=["overflow"], time_unit="min"
    )


def observer() -> dr.Plant:
    unknown = {"r": (0.01, 0.01), "q": (DRAG_OUT, DRAG_OUT / 2)}
    return dr.Plant(
        balances(),
        meters(),
        inputs=list(FLOWS),
        drift={"r": 1e-4},
        prior=prior() | unknown,
        time_unit="min",
    )


def controller() -> dr.GMC:
    """The tuning of table 4.2. No bath is fed less than is pumped out of it."""
    loops = [
        dr.Loop("C[1]", "F2", xi=3, tau=4.375, limits=(2 * DRAG_OUT, None)),
        dr.Loop("C[2]", "F3", xi=3, tau=5, limits=("F2", None)),
        dr.Loop("C[3]", "F5", xi=0.5, tau=3.6496, limits=("F3", None)),
        dr.Loop("C[4]", "F6", xi=10, tau=400, limits=("F4", None)),
        dr.Loop("C[5]", "F7", xi=3, tau=6.25, limits=("F6", None)),
        dr.Loop("C[6]", "F8", xi=0.5, tau=3.6496, limits=("F7", None)),
    ]
    return dr.GMC(observer(), loops)


def simulated(seed: int) -> dr.Simulation:
    """The line left at its initial flows, with a sample every 2 min."""
    return dr.simulate(plant(), TIMES[::4], inputs=FLOWS, seed=seed)
