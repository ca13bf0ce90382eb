"""The steam system of a methanol plant: 28 meters on 11 nodes, the usual test of finding faults.

From Serth and Heenan (1986), AIChE Journal 32(5), 733. Each sigma is 2.5 % of the true flow.
The sample data is simulated: the true flows with random errors, and no faulty meter.
"""

import pyomo.environ as pyo

import dr_opt as dr

# For each node, the streams that enter and those that leave.
NODES = {
    1: ([1, 2, 4], [3]),
    2: ([7, 8], [5, 6, 9]),
    3: ([5], [1, 10]),
    4: ([10, 11], [12]),
    5: ([3, 13], [11, 14, 15, 16, 17]),
    6: ([6], [2, 13]),
    7: ([14, 18], [7, 19, 20, 21]),
    8: ([15, 22], [18, 23, 24]),
    9: ([12, 16], [22, 25]),
    10: ([19, 23, 27], [26]),
    11: ([20, 26, 28], [8]),
}
TRUE_FLOWS = [
    *(0.86, 1.0, 111.82, 109.96, 53.27, 112.27, 2.32, 164.05, 0.83, 52.41),
    *(14.86, 67.27, 111.27, 91.86, 60.0, 23.64, 32.73, 16.23, 7.85, 10.6),
    *(87.32, 5.45, 2.59, 46.63, 85.46, 81.23, 70.79, 72.22),
]


def plant() -> dr.Plant:
    m = pyo.ConcreteModel()
    flow, meters = {}, []
    for number, true in enumerate(TRUE_FLOWS, start=1):
        flow[number] = pyo.Var(bounds=(0, None), initialize=true)
        m.add_component(f"F{number}", flow[number])
        meters.append(dr.Meter(f"F{number}", flow[number], 0.025 * true))

    m.node = pyo.Constraint(list(NODES))
    for node, (entering, leaving) in NODES.items():
        m.node[node] = sum(flow[n] for n in entering) == sum(flow[n] for n in leaving)

    return dr.Plant(m, meters)
