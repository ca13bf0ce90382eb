"""A steam cycle with two extractions and feedwater heaters: heat rate and efficiencies.

Live steam expands through three turbine sections. The first extraction heats a closed feedwater
heater, whose drain runs to the deaerator. The second heats the deaerator. The exhaust is wet, so
no thermometer gives its enthalpy: the generator's power does. As VDI 2048 intends, the heat rate
and efficiencies come from the reconciled values, with their sigmas.

The constants are illustrative, and the sample data simulated. It needs the `steam` extra.
Flows are in kg/s, absolute pressures in bar, temperatures in °C, enthalpies in kJ/kg, powers in MW.
"""

import pyomo.environ as pyo

import dr_opt as dr

# The design point, from which the solver starts.
FLOWS = {"live": 100, "bleed1": 10.2, "bleed2": 15.8, "exhaust": 74, "condensate": 74}
FLOWS |= {"feed": 100, "drain": 10.2}
PRESSURES = {"live": 100, "bleed1": 20, "bleed2": 5, "exhaust": 0.08, "feed": 120}
TEMPERATURES = {"live": 530, "bleed1": 315, "bleed2": 175, "condensate": 41.5}
TEMPERATURES |= {"deaerator": 151.8, "pumped": 153.8, "feed": 209, "drain": 162}
ENTHALPIES = {"live": 3450, "bleed1": 3060, "bleed2": 2800, "exhaust": 2300, "condensate": 174}
ENTHALPIES |= {"deaerator": 640, "pumped": 656, "feed": 897, "drain": 685}
SECTIONS = {"HP": ("live", "bleed1"), "IP": ("bleed1", "bleed2"), "LP": ("bleed2", "exhaust")}
GENERATOR, PUMP = 0.98, 0.8  # efficiencies, taken as known

METERS: dict[str, tuple[str, float | str]] = {
    "FT_live": ("F[live]", "1.5%"),
    "FT_feed": ("F[feed]", "0.8%"),
    "FT_condensate": ("F[condensate]", "0.5%"),
    "FT_drain": ("F[drain]", "2%"),
    "PT_live": ("p[live]", "0.5%"),
    "PT_bleed1": ("p[bleed1]", "0.5%"),
    "PT_bleed2": ("p[bleed2]", "0.5%"),
    "PT_exhaust": ("p[exhaust]", "2%"),
    "PT_feed": ("p[feed]", "0.5%"),
    "TT_live": ("T[live]", 1.5),
    "TT_bleed1": ("T[bleed1]", 1.5),
    "TT_bleed2": ("T[bleed2]", 1.0),
    "TT_condensate": ("T[condensate]", 0.4),
    "TT_deaerator": ("T[deaerator]", 0.6),
    "TT_pumped": ("T[pumped]", 0.6),
    "TT_feed": ("T[feed]", 0.6),
    "TT_drain": ("T[drain]", 0.8),
    "JT_generator": ("power", "0.3%"),
}


def plant() -> dr.Plant:
    water = dr.Fluid("Water", pressure="bar", temperature="degC", energy="kJ")
    m = pyo.ConcreteModel()
    F = m.F = pyo.Var(list(FLOWS), initialize=FLOWS, bounds=(0, None))
    p = m.p = pyo.Var(list(PRESSURES), initialize=PRESSURES, bounds=(0, None))
    T = m.T = pyo.Var(list(TEMPERATURES), initialize=TEMPERATURES)
    h = m.h = pyo.Var(list(ENTHALPIES), initialize=ENTHALPIES)
    m.power = pyo.Var(initialize=96)

    # Enthalpies. Naming the phase keeps a noisy reading near saturation from changing it.
    m.state = pyo.Constraint(list(TEMPERATURES))
    for at in ("live", "bleed1", "bleed2"):
        m.state[at] = h[at] == water.enthalpy(p=p[at], T=T[at], phase="vapour")
    for at, line in {"pumped": "feed", "feed": "feed", "drain": "bleed1"}.items():
        m.state[at] = h[at] == water.enthalpy(p=p[line], T=T[at], phase="liquid")
    m.saturated = pyo.Constraint(["condensate", "deaerator"])
    for at, vessel in {"condensate": "exhaust", "deaerator": "bleed2"}.items():
        m.state[at] = h[at] == water.enthalpy(p=p[vessel], x=0)
        m.saturated[at] = T[at] == water.saturation_temperature(p[vessel])

    # Mass.
    m.boiler = pyo.Constraint(expr=F["feed"] == F["live"])
    m.turbine = pyo.Constraint(expr=F["live"] == F["bleed1"] + F["bleed2"] + F["exhaust"])
    m.condenser = pyo.Constraint(expr=F["exhaust"] == F["condensate"])
    m.heater_shell = pyo.Constraint(expr=F["bleed1"] == F["drain"])

    # Energy. The work of the condensate pump, 0.5 kJ/kg, is left out.
    m.heater = pyo.Constraint(
        expr=F["bleed1"] * (h["bleed1"] - h["drain"]) == F["feed"] * (h["feed"] - h["pumped"])
    )
    entering = sum(F[at] * h[at] for at in ("condensate", "bleed2", "drain"))
    m.deaerator = pyo.Constraint(expr=entering == F["feed"] * h["deaerator"])
    lifted = water.enthalpy(p=p["feed"], s=water.entropy(p=p["bleed2"], x=0))
    m.pump = pyo.Constraint(expr=PUMP * (h["pumped"] - h["deaerator"]) == lifted - h["deaerator"])
    work = sum(F[at] * (h["live"] - h[at]) for at in ("bleed1", "bleed2", "exhaust"))
    m.generator = pyo.Constraint(expr=m.power == GENERATOR * work / 1000)

    # What the test is for. The heat rate is gross, in kJ/kWh.
    m.heat = pyo.Expression(expr=F["live"] * (h["live"] - h["feed"]) / 1000)
    m.heat_rate = pyo.Expression(expr=3600 * m.heat / m.power)
    m.cycle_efficiency = pyo.Expression(expr=m.power / m.heat)
    m.exhaust_quality = pyo.Expression(expr=water.quality(p=p["exhaust"], h=h["exhaust"]))
    m.efficiency = pyo.Expression(list(SECTIONS))
    for section, (inlet, outlet) in SECTIONS.items():
        entropy = water.entropy(p=p[inlet], T=T[inlet], phase="vapour")
        ideal = water.enthalpy(p=p[outlet], s=entropy)
        m.efficiency[section] = (h[inlet] - h[outlet]) / (h[inlet] - ideal)

    meters = [dr.Meter(tag, of, sigma) for tag, (of, sigma) in METERS.items()]
    outputs = ["heat", "heat_rate", "cycle_efficiency", "efficiency", "exhaust_quality"]
    return dr.Plant(m, meters, outputs=outputs)
