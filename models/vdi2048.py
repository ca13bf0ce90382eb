"""The steam turbine circuit of VDI 2048: eleven flows, with correlated errors.

The worked example of VDI 2048 Part 1 (2000), in its notation and with its readings. Flows are in
kg/s. The guideline states each uncertainty as a 95 % half-width, which is 1.96 sigma.
"""

import pyomo.environ as pyo

import dr_opt as dr

HALF_WIDTHS = {
    "mFDKEL": 2.5,  # live steam, lines 1 and 2
    "mFDKELL": 2.5,
    "mSPL": 0.535,  # feed water, lines 1 and 2
    "mSPLL": 0.532,
    "mV": 0.105,  # losses
    "mHK": 0.854,  # main condensate
    "mA7": 0.168,  # extractions
    "mA6": 0.058,
    "mA5": 0.058,
    "mHDNK": 0.205,  # high-pressure drains
    "mD": 0.272,  # in no balance, so nothing checks it
}
CORRELATIONS = {("mFDKEL", "mFDKELL"): 0.2, ("mSPL", "mSPLL"): 0.39951}


def plant() -> dr.Plant:
    m = pyo.ConcreteModel()
    for name in [*HALF_WIDTHS, "mFD1", "mFD2", "mFD3", "mHDANZ"]:
        m.add_component(name, pyo.Var())

    # The live steam flow is found in three ways, which must agree.
    m.from_steam = pyo.Constraint(expr=m.mFD1 == m.mFDKEL + m.mFDKELL - 0.2 * m.mV)
    m.from_feed_water = pyo.Constraint(expr=m.mFD2 == m.mSPL + m.mSPLL - 0.6 * m.mV)
    m.from_condensate = pyo.Constraint(expr=m.mFD3 == m.mHK + m.mA7 + m.mA6 + m.mA5 + 0.4 * m.mV)
    m.steam_is_feed_water = pyo.Constraint(expr=m.mFD1 == m.mFD2)
    m.feed_water_is_condensate = pyo.Constraint(expr=m.mFD2 == m.mFD3)

    m.extractions = pyo.Constraint(expr=m.mHDANZ == m.mA7 + m.mA6 + m.mA5)
    m.drains = pyo.Constraint(expr=m.mHDANZ == m.mHDNK)

    meters = [dr.Meter(name, name, width / 1.96) for name, width in HALF_WIDTHS.items()]
    return dr.Plant(m, meters, correlations=CORRELATIONS)
