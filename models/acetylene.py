"""Acetylene hydrogenation: three adiabatic beds, two intercoolers and ten components.

The flowsheet, the meters and the outlet limit follow chapter 7 of a thesis on this process,
"Dynamic data reconciliation of an acetylene hydrogenation process". Its hydrogen balance leaves out
what acetylene takes up, so the balances here come from the stoichiometry. Bed 1, the feed and the
C2 kinetics are those of Schbib, García, Gígola and Errazu (1996), Ind. Eng. Chem. Res. 35, with the
adsorption factors 10^17.2 and 10^10.16: the printed 10^20.2 and 10^13.6 give no conversion. Heat
capacities are at 350 K, from Poling, Prausnitz and O'Connell; the inert is counted as propane.

Illustrative: beds 2 and 3, the activities, the heat capacity of the catalyst, the coolers, the C3
kinetics, the split of C3H4, the errors of thermometers and flow meter, and the drifts.

The gas crosses a bed in seconds, so only the beds' temperatures are states. Each bed is in plug
flow at the mean of its inlet and outlet temperatures, and a bypass round each cooler sets the next
inlet temperature. Units: h, kmol, kg, K, kJ; compositions in mol %, outlet acetylene in ppm. The
sample data is simulated.
"""

from typing import Any

import pyomo.dae as dae
import pyomo.environ as pyo

import dr_opt as dr

# fmt: off
#                  kg/kmol  kJ/(kmol K)  feed, mol %  usual product, mol %
COMPONENTS = {
    "H2":         (2.016,   29.02,       38.80,       38.3),
    "CH4":        (16.043,  38.06,       6.04,        6.09),
    "C2H2":       (26.038,  47.07,       0.335,       4e-6),
    "C2H4":       (28.054,  47.71,       33.69,       33.8),
    "C2H6":       (30.070,  58.90,       19.92,       20.6),
    "MA":         (40.065,  66.67,       0.022,       0.0071),  # methylacetylene
    "PD":         (40.065,  65.52,       0.014,       0.0080),  # propadiene
    "C3H6":       (42.081,  72.37,       0.59,        0.616),
    "CO":         (28.010,  29.19,       0.026,       0.0262),
    "inert":      (44.097,  83.85,       0.563,       0.568),
}
# fmt: on
MASS, CP, FEED, PRODUCT = ({c: row[i] for c, row in COMPONENTS.items()} for i in range(4))
# Each reactant takes up one H2: what it becomes, and the heat released in kJ/kmol at 298.15 K.
REACTIONS = {
    "C2H2": ("C2H4", 175_760),
    "C2H4": ("C2H6", 136_340),
    "MA": ("C3H6", 165_460),
    "PD": ("C3H6", 169_790),
}
CATALYST = {1: 4290, 2: 5500, 3: 5500}  # kg
ACTIVITY = {1: 0.385, 2: 1.0, 3: 1.0}  # bed 1 converts 77 % of the acetylene, as in the plant
CP_CATALYST, CP_WATER = 0.9, 4.18  # kJ/(kg K)
PRESSURE = 35  # atm
FLOW = 57_900  # kg/h
INLETS = {1: 342.5, 2: 344.0, 3: 345.0}  # K
LIMIT = 0.1  # ppm of acetylene in the product
INTERVAL = 0.01

Flows = dict[str, Any]


def arrhenius(exponent: float, energy: float, T: Any) -> Any:
    """10^exponent exp(-E/RT), with E in kcal/mol."""
    return 10**exponent * pyo.exp(-energy / (1.987204e-3 * T))


def pace(gas: Flows, T: Any) -> Any:
    """The share of its acetylene that a kg of fresh catalyst takes out of this stream."""
    volume = sum(gas.values()) / 3600 * 0.082057 * T / PRESSURE  # m³/s
    H2, CO = (gas[c] / 3600 / volume for c in ("H2", "CO"))  # kmol/m³
    covered = 1 + pyo.sqrt(arrhenius(17.2, 21.22, T) * H2) + arrhenius(10.16, 9.95, T) * CO
    return arrhenius(31.1, 45.51, T) * H2 / covered**3 / volume


def relative_rates(T: Any) -> Flows:
    """Each reactant's rate constant over that of acetylene."""
    return {"C2H2": 1, "C2H4": arrhenius(26.6 - 31.1, 42.94 - 45.51, T), "MA": 0.1, "PD": 0.05}


def enthalpy(gas: Flows, T: Any) -> Any:
    """Sensible heat above 298.15 K, in kJ/h."""
    return sum(CP[c] * gas[c] for c in gas) * (T - 298.15)


def add_bed(m: Any, t: float, b: int, inlet: Flows) -> Flows:
    """Write the equations of bed `b`, and return its outlet."""
    T_in, T_out = m.T_in[t, b], m.T[t, b]
    T_mean = (T_in + T_out) / 2
    m.kinetics[t, b] = m.Da[t, b] == m.activity[b] * CATALYST[b] * pace(inlet, T_mean)
    relative, outlet, released = relative_rates(T_mean), dict(inlet), 0
    for c, (product, heat) in REACTIONS.items():
        left = inlet[c] * pyo.exp(-m.k[c] * relative[c] * m.Da[t, b])
        reacted = inlet[c] - left
        outlet[c] = left if c != "C2H4" else outlet[c] - reacted  # ethylene is also formed
        outlet[product] = outlet[product] + reacted
        outlet["H2"] = outlet["H2"] - reacted
        released = released + heat * reacted
    gained = enthalpy(inlet, T_in) - enthalpy(outlet, T_out) + released
    m.energy[t, b] = m.dT[t, b] == gained / (CP_CATALYST * CATALYST[b])
    return named(m, t, b, outlet)


def named(m: Any, t: float, b: int, gas: Flows) -> Flows:
    """Give a stream's flows the names F[b, component]."""
    for c in gas:
        m.F[t, b, c] = gas[c]
    return {c: m.F[t, b, c] for c in gas}


def model() -> Any:
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 2))
    m.c = pyo.Set(initialize=list(COMPONENTS))
    m.beds, m.coolers = pyo.RangeSet(3), pyo.RangeSet(2)

    m.k = pyo.Param(list(REACTIONS), initialize=1.0, mutable=True)  # factors on the rate constants
    m.activity = pyo.Param(m.beds, initialize=ACTIVITY, mutable=True)
    m.water = pyo.Param(m.coolers, initialize=35_000, mutable=True)  # kg/h
    m.T_supply = pyo.Param(initialize=303.15, mutable=True)  # of the water

    m.flow = pyo.Var(m.t, bounds=(1e3, None), initialize=FLOW)
    m.feed = pyo.Var(m.t, m.c, bounds=(0, 100), initialize=lambda _, t, c: FEED[c])
    m.T_in = pyo.Var(m.t, m.beds, bounds=(280, 450), initialize=lambda _, t, b: INLETS[b])
    m.T = pyo.Var(m.t, m.beds, bounds=(280, 450), initialize=353)  # at each bed's outlet
    m.dT = dae.DerivativeVar(m.T)
    m.Da = pyo.Var(m.t, m.beds, initialize=lambda _, t, b: 1.5 if b == 1 else 4.8)  # Damköhler
    m.T_water = pyo.Var(m.t, m.coolers, initialize=313)  # leaving each cooler
    m.F = pyo.Expression(m.t, [0, *m.beds], m.c)  # the feed, then each bed's outlet
    m.product = pyo.Expression(m.t, m.c)
    m.acetylene = pyo.Expression(m.t)

    m.closure, m.limit = pyo.Constraint(m.t), pyo.Constraint(m.t)
    m.kinetics, m.energy = pyo.Constraint(m.t, m.beds), pyo.Constraint(m.t, m.beds)
    m.cooler = pyo.Constraint(m.t, m.coolers)
    for t in m.t:
        m.closure[t] = m.feed[t, "C2H6"] == 100 - sum(m.feed[t, c] for c in m.c if c != "C2H6")
        moles = m.flow[t] / sum(MASS[c] * m.feed[t, c] for c in m.c)
        gas = named(m, t, 0, {c: moles * m.feed[t, c] for c in m.c})
        for b in m.beds:
            gas = add_bed(m, t, b, gas)
            if b in m.coolers:
                duty = enthalpy(gas, m.T[t, b]) - enthalpy(gas, m.T_in[t, b + 1])
                m.cooler[t, b] = m.T_water[t, b] == m.T_supply + duty / (m.water[b] * CP_WATER)
        for c in m.c:
            m.product[t, c] = 100 * gas[c] / sum(gas.values())
        m.acetylene[t] = 1e4 * m.product[t, "C2H2"]
        m.limit[t] = m.acetylene[t] <= LIMIT
    return m


def plant(noise: float = 0.05) -> dr.Plant:
    """`noise` is each analyser's sigma, as a share of its usual reading."""
    meters = [
        dr.Meter("flow", "flow", 0.01 * FLOW),
        *(dr.Meter(f"T{b}_in", f"T_in[{b}]", 0.5) for b in (1, 2, 3)),
        *(dr.Meter(f"T{b}_out", f"T[{b}]", 0.5) for b in (1, 2, 3)),
        *(dr.Meter(f"T{b}_water", f"T_water[{b}]", 0.5) for b in (1, 2)),
        *(dr.Meter(f"{c}_in", f"feed[{c}]", noise * FEED[c]) for c in FEED),
        *(dr.Meter(f"{c}_out", f"product[{c}]", noise * PRODUCT[c]) for c in FEED if c != "C2H2"),
        dr.Meter("C2H2_out", "acetylene", noise * 1e4 * PRODUCT["C2H2"]),
    ]
    # The feed is taken to be steady, within 0.1 % and 0.01 K in an hour, unless it steps.
    drift = {f"feed[{c}]": 1e-3 * FEED[c] for c in FEED if c != "C2H6"}
    drift |= {"flow": 1e-3 * FLOW, "T_in": 0.01}
    jumps = ["feed[C2H2]", "feed[CO]", "flow", "T_in[1]"]
    return dr.Plant(model(), meters, drift=drift, jumps=jumps, time_unit="h")


def design_feed() -> dict[str, Any]:
    """What `dr.simulate` needs as `inputs`. Ethane makes up the rest."""
    shares = {f"feed[{c}]": FEED[c] for c in FEED if c != "C2H6"}
    return {"flow": FLOW, **{f"T_in[{b}]": INLETS[b] for b in INLETS}, **shares}


def simulated(
    seed: int, noise: float = 0.05, step: bool = True, interval: float = INTERVAL
) -> "dr.Simulation":
    """Two hours from the steady state. With `step`, acetylene and CO rise 20 % after one.

    `noise` is as in `plant`, and `interval` is the time between samples, in hours.
    """
    times = [round(interval * sample, 6) for sample in range(round(2 / interval))]
    inputs = design_feed()
    for c in ("C2H2", "CO") if step else ():
        inputs[f"feed[{c}]"] = {0: FEED[c], 1: 1.2 * FEED[c]}
    return dr.simulate(plant(noise), times, inputs=inputs, start="steady", seed=seed)
