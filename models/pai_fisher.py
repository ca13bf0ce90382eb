"""Six nonlinear equations in five measured and three unmeasured variables.

The test problem of Pai and Fisher (1988), AIChE Journal 34(5), 873, with its readings. It has no
units. The constant 255.8 is unconfirmed: one copy of the problem has 255.
"""

import pyomo.environ as pyo

import dr_opt as dr

MEASURED = ("x1", "x2", "x3", "x4", "x5")
GUESSES = {"u1": 8.0, "u2": 0.7, "u3": 1.8}


def plant() -> dr.Plant:
    m = pyo.ConcreteModel()
    for name in (*MEASURED, *GUESSES):
        m.add_component(name, pyo.Var(bounds=(0, None), initialize=GUESSES.get(name)))
    x1, x2, x3, x4, x5, u1, u2, u3 = m.component_objects(pyo.Var)

    m.equation = pyo.ConstraintList()
    m.equation.add(0.5 * x1**2 - 0.7 * x2 + x3 * u1 + x2**2 * u1 * u2 + 2 * x3 * u3**2 == 255.8)
    m.equation.add(x1 - 2 * x2 + 3 * x1 * x3 - 2 * x2 * u1 - x2 * u2 * u3 == -111.2)
    m.equation.add(x3 * u1 - x1 + 3 * x2 + x1 * u2 - x3 * pyo.sqrt(u3) == 33.57)
    m.equation.add(x4 - x1 - x3**2 + u2 + 3 * u3 == 0)
    m.equation.add(x5 - 2 * x3 * u2 * u3 == 0)
    m.equation.add(2 * x1 + x2 * x3 * u1 + u2 - u3 == 126.6)

    return dr.Plant(m, [dr.Meter(name, name, 1.0) for name in MEASURED])
