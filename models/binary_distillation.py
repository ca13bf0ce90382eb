"""A column that splits a binary feed: bilinear balances of flows and compositions.

From North Carolina State University and University of Ottawa (2003), Basic Concepts in Data
Reconciliation, table 4.1, with its readings. FI is the flow of stream I (1 feed, 2 distillate,
3 bottoms), taken to be in kg/h, and xIJ the fraction of component J in it. The flow sigmas are
inferred, as 5 % of each reading.
"""

import pyomo.environ as pyo

import dr_opt as dr

FLOWS = {"F1": 54.8, "F2": 23.9, "F3": 24.4}
FRACTIONS = {"x11": 48e-4, "x12": 52e-4, "x21": 94e-4, "x22": 5e-4, "x31": 2e-4, "x32": 97e-4}


def plant() -> dr.Plant:
    m = pyo.ConcreteModel()
    for name in FLOWS:
        m.add_component(name, pyo.Var(bounds=(0, None)))
    for name in FRACTIONS:
        m.add_component(name, pyo.Var(bounds=(0, 1)))

    m.component1 = pyo.Constraint(expr=m.F1 * m.x11 == m.F2 * m.x21 + m.F3 * m.x31)
    m.component2 = pyo.Constraint(expr=m.F1 * m.x12 == m.F2 * m.x22 + m.F3 * m.x32)
    m.feed = pyo.Constraint(expr=m.x11 + m.x12 == 1)
    m.distillate = pyo.Constraint(expr=m.x21 + m.x22 == 1)
    m.bottoms = pyo.Constraint(expr=m.x31 + m.x32 == 1)

    return dr.Plant(m, [dr.Meter(name, name, sigma) for name, sigma in (FLOWS | FRACTIONS).items()])
