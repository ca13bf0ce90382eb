"""Four units with two recycles: nine flows, of which two are not measured.

From Kaewpradit (2002), appendix D.4, after Romagnoli (1983). Flows are in L/min, and every reading
has the same weight. The readings are the published ones.
"""

import pyomo.environ as pyo

import dr_opt as dr

STREAMS = [f"F{number}" for number in range(1, 10)]
UNMEASURED = ("F4", "F8")


def plant() -> dr.Plant:
    m = pyo.ConcreteModel()
    for name in STREAMS:
        m.add_component(name, pyo.Var(bounds=(0, None)))

    m.unit1 = pyo.Constraint(expr=m.F1 + m.F3 + m.F8 == m.F2)
    m.unit2 = pyo.Constraint(expr=m.F2 == m.F3 + m.F4 + m.F5)
    m.unit3 = pyo.Constraint(expr=m.F4 == m.F6)
    m.unit4 = pyo.Constraint(expr=m.F5 + m.F6 + m.F7 == m.F8 + m.F9)

    return dr.Plant(m, [dr.Meter(name, name, 1.0) for name in STREAMS if name not in UNMEASURED])
