"""Oxygen from air by pressure swing adsorption: two beds of zeolite and a tank.

After Bitzer, Graichen and Zeitz's study of trajectory control, which gives the flowsheet, the four
steps and the purity as a cycle's mean, but no constants. Each bed adsorbs, equalises, is purged and
equalises again, half a cycle after the other. Time is counted in cycles, and the input `cycle` says
how many seconds one takes, so the valves keep their timetable when a controller moves it.

Illustrative: all constants, the meters, the drift and the priors. Uptake follows a linear driving
force towards a Langmuir isotherm, in finite volumes. These smear the front, so their number is a
constant too: twenty in place of ten raise the purity by about 6 points. Unlike the source's, the
beds are isothermal, have no pressure drop and no prelayer, and an equalisation takes a fixed tenth
of the cycle.

With 64 stiff states a moving horizon is slow: reconcile with `--estimator kalman`.

Units: bar, mol, s; the take-off in Nl/min, the purity in %. The sample data is simulated.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyomo.dae as dae
import pyomo.environ as pyo

import dr_opt as dr

BEDS, GASES, CELLS = (1, 2), ("O2", "N2"), 10
AIR = 0.21  # its share of oxygen
SUPPLY, AMBIENT, FILLED = 4.0, 1.0, 2.0  # bar; the plant starts filled with air
ZEOLITE, VOIDS, TANK = 0.7, 0.02, 0.02  # kg in a bed; mol/bar of gas in a bed, and in the tank
SATURATION = 3.0  # mol/kg
AFFINITY = {"O2": 0.025, "N2": 0.15}  # 1/bar
UPTAKE = {"O2": 2.0, "N2": 1.0}  # 1/s
VALVES = {"feed": 0.08, "vent": 0.15, "product": 0.002, "purge": 0.002, "equalise": 0.02}
"""In mol/(s bar)."""
TURNING = 0.002  # mol/s
NORMAL = 0.044615 / 60  # mol/s in 1 Nl/min
CYCLE, TAKEOFF = 50.0, 3.0
SAMPLES = {0.0: (1, 0), 0.02: (1, 0), 0.4: (0, 0), 0.5: (0, 1), 0.52: (0, 1), 0.9: (0, 0)}
"""When in a cycle the meters are read: as each step begins, and while the pressures swing. From
each on, which bed is fed while the other is purged; with neither, they equalise."""
STATES = ("p", "y", "q", "p_tank", "y_tank")


def loading(gas: str, p: Any, y: Any) -> Any:
    """Langmuir's isotherm for the mixture, in mol/kg."""
    terms = {"O2": AFFINITY["O2"] * p * y, "N2": AFFINITY["N2"] * p * (1 - y)}
    return SATURATION * terms[gas] / (1 + terms["O2"] + terms["N2"])


def carried(flow: Any, behind: Any, ahead: Any) -> Any:
    """The oxygen in a flow of either direction: from upwind, and smooth where the flow turns."""
    return flow * (behind + ahead + pyo.tanh(flow / TURNING) * (behind - ahead)) / 2


def passing(m: Any, t: float, b: int) -> dict[str, tuple[Any, Any]]:
    """The gas, and the oxygen in it, that passes each valve of a bed towards the product end."""
    p, top, other = m.p[t, b], m.y[t, b, m.cells.last()], 3 - b
    feed = m.fed[t, b] * VALVES["feed"] * (SUPPLY - p)
    vent = m.fed[t, other] * VALVES["vent"] * (AMBIENT - p)
    product = VALVES["product"] * (p - m.p_tank[t])
    across = VALVES["purge"] + (1 - m.fed[t, b] - m.fed[t, other]) * VALVES["equalise"]
    across *= p - m.p[t, other]
    return {
        "feed": (feed, feed * AIR),
        "vent": (vent, vent * m.y[t, b, 1]),
        "product": (m.fed[t, b] * product, m.fed[t, b] * carried(product, top, m.y_tank[t])),
        "across": (across, carried(across, top, m.y[t, other, m.cells.last()])),
    }


def add_bed(m: Any, t: float, b: int) -> None:
    """Each cell's balances of all gas and of oxygen, and its zeolite's uptake."""
    valves, cells, cycle = passing(m, t, b), len(m.cells), m.cycle[t]
    p, dp = m.p[t, b], m.dp[t, b]
    faces = [
        np.add(valves["feed"], valves["vent"]),
        *(
            (m.flow[t, b, j], carried(m.flow[t, b, j], m.y[t, b, j], m.y[t, b, j + 1]))
            for j in m.faces
        ),
        np.add(valves["product"], valves["across"]),
    ]
    for j in m.cells:
        y, dy, dq = m.y[t, b, j], m.dy[t, b, j], {gas: m.dq[t, b, j, gas] for gas in GASES}
        gas_in, oxygen_in = np.subtract(faces[j - 1], faces[j]) * cells * cycle
        m.gas[t, b, j] = VOIDS * dp + ZEOLITE * (dq["O2"] + dq["N2"]) == gas_in
        m.oxygen[t, b, j] = VOIDS * (p * dy + y * dp) + ZEOLITE * dq["O2"] == oxygen_in
        for gas in GASES:
            shortfall = m.capacity * loading(gas, p, y) - m.q[t, b, j, gas]
            m.uptake[t, b, j, gas] = dq[gas] == cycle * UPTAKE[gas] * shortfall


def front(m: Any, t: float, b: int) -> Any:
    """How far air would reach, in % of the bed, if a sharp front parted it from pure oxygen."""
    return 100 * sum(1 - m.y[t, b, j] for j in m.cells) / len(m.cells) / (1 - AIR)


def streams(m: Any, t: float, stream: str, gas: str) -> Any:
    """What the plant takes in, vents and delivers of a gas, in mol/s."""
    if stream == "delivered":
        flow, oxygen = NORMAL * m.takeoff[t], NORMAL * m.takeoff[t] * m.y_tank[t]
    else:
        valve, sign = ("feed", 1) if stream == "fed" else ("vent", -1)
        flow, oxygen = sign * np.add(passing(m, t, 1)[valve], passing(m, t, 2)[valve])
    return oxygen if gas == "O2" else flow - oxygen


def model(cells: int) -> Any:
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.cells, m.faces = pyo.RangeSet(cells), pyo.RangeSet(cells - 1)

    m.cycle = pyo.Var(m.t, initialize=CYCLE)
    m.fed = pyo.Var(m.t, BEDS, initialize=0)
    m.takeoff = pyo.Var(m.t, initialize=TAKEOFF)
    m.capacity = pyo.Var(initialize=1.0)  # of the zeolite, as a share of its isotherm

    m.p, m.p_tank = pyo.Var(m.t, BEDS, initialize=FILLED), pyo.Var(m.t, initialize=FILLED)
    m.y, m.y_tank = pyo.Var(m.t, BEDS, m.cells, initialize=AIR), pyo.Var(m.t, initialize=AIR)
    m.q = pyo.Var(m.t, BEDS, m.cells, GASES, initialize=lambda *at: loading(at[-1], FILLED, AIR))
    for name in STATES:
        m.add_component(f"d{name}", dae.DerivativeVar(m.component(name)))
    m.flow = pyo.Var(m.t, BEDS, m.faces, initialize=0.01)

    m.gas, m.oxygen = (pyo.Constraint(m.t, BEDS, m.cells) for _ in range(2))
    m.uptake = pyo.Constraint(m.t, BEDS, m.cells, GASES)
    m.tank_gas, m.tank_oxygen = pyo.Constraint(m.t), pyo.Constraint(m.t)
    for t in m.t:
        for b in BEDS:
            add_bed(m, t, b)
        gas, oxygen = np.add(passing(m, t, 1)["product"], passing(m, t, 2)["product"])
        m.tank_gas[t] = TANK * m.dp_tank[t] == m.cycle[t] * (gas - NORMAL * m.takeoff[t])
        enrichment = m.cycle[t] * (oxygen - gas * m.y_tank[t])
        m.tank_oxygen[t] = TANK * m.p_tank[t] * m.dy_tank[t] == enrichment

    m.purity = pyo.Expression(m.t, rule=lambda m, t: 100 * m.y_tank[t])
    m.front = pyo.Expression(m.t, BEDS, rule=front)
    m.stream = pyo.Expression(m.t, ["fed", "vented", "delivered"], GASES, rule=streams)
    return m


def plant(cells: int = CELLS) -> dr.Plant:
    """Three pressures, and an analyser that gives the tank's mean purity since the last sample.

    Each bed is divided into so many `cells`.
    """
    meters = [dr.Meter(f"PI{b}", f"p[{b}]", 0.01) for b in BEDS]
    meters += [dr.Meter("PI3", "p_tank", 0.01), dr.Meter("AI", "purity", 0.1, average=True)]
    m = model(cells)
    filled = {
        f"{name}[{','.join(map(str, index[1:]))}]": variable.value
        for name in ("y", "q")
        for index, variable in m.component(name).items()
    }
    return dr.Plant(
        m,
        meters,
        inputs=["cycle", "fed[1]", "fed[2]"],
        drift={"takeoff": 0.01},
        jumps=["takeoff"],
        prior=belief(filled | {"y_tank": AIR}),
        outputs=["front"],
    )


def belief(state: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    """A prior: these states within 3 %, and the usual take-off and capacity."""
    states = {name: (value, 0.03 * value) for name, value in state.items()}
    return states | {"takeoff": (TAKEOFF, 0.1), "capacity": (1.0, 0.03)}


def timetable(cycles: Sequence[float]) -> pd.DataFrame:
    """The inputs at each sample, for cycles of these lengths, up to the end of the last."""
    rows = {
        k + begins: (cycle, *fed)
        for k, cycle in enumerate([*cycles, cycles[-1]])
        for begins, fed in SAMPLES.items()
    }
    table = pd.DataFrame(rows.values(), list(rows), ["cycle", "fed[1]", "fed[2]"], float)
    return table.loc[: len(cycles)].rename_axis("time")


def simulated(seed: int) -> "dr.Simulation":
    """The first three cycles after a start from air; in the last, 0.5 Nl/min more is taken off."""
    inputs = timetable([CYCLE] * 3)
    inputs["takeoff"] = TAKEOFF + 0.5 * (inputs.index >= 2)
    return dr.simulate(plant(), inputs.index, inputs=inputs, seed=seed)
