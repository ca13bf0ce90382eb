"""Cooling water through four plants: six flows, whose readings do not fit the balances.

From North Carolina State University and University of Ottawa (2003), Basic Concepts in Data
Reconciliation. Flows are in kt/h. The readings are the published ones.
"""

import pyomo.environ as pyo

import dr_opt as dr

SIGMAS = {"F1": 0.82, "F2": 0.53, "F3": 0.46, "F4": 0.71, "F5": 0.45, "F6": 1.20}


def plant() -> dr.Plant:
    m = pyo.ConcreteModel()
    for name in SIGMAS:
        m.add_component(name, pyo.Var(bounds=(0, None)))

    m.plant1 = pyo.Constraint(expr=m.F1 == m.F2 + m.F3)
    m.plant2 = pyo.Constraint(expr=m.F2 == m.F4)
    m.plant3 = pyo.Constraint(expr=m.F3 == m.F5)
    m.plant4 = pyo.Constraint(expr=m.F4 + m.F5 == m.F6)

    return dr.Plant(m, [dr.Meter(name, name, sigma) for name, sigma in SIGMAS.items()])
