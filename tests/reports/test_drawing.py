from itertools import combinations

import numpy as np
import pyomo.dae as dae
import pyomo.environ as pyo
import pytest
from cases import network_plant, random_network
from pages import flowsheet

import dr_opt as dr
from dr_opt._reports.drawing import Box, Drawing
from dr_opt._reports.network import IN, OUT, equation_network, flow_network


@pytest.mark.parametrize("seed", range(8))
def test_the_streams_are_recovered_though_a_few_balances_are_written_backwards(seed):
    matrix, flows = random_network(seed, nodes=7, paths=12)
    written = matrix * np.where(np.arange(len(matrix)) == seed % len(matrix), -2.5, 1)[:, None]
    overall = matrix.sum(axis=0, keepdims=True)
    network = flow_network(network_plant(np.vstack([written, overall]), np.ones(len(flows))))
    assert network.balances == {
        f"node[{i}]": {f"F[{j}]": int(row[j]) for j in np.flatnonzero(row)}
        for i, row in enumerate(matrix)
    }


def test_a_hold_up_gives_the_direction_and_an_input_is_a_stream():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.area = pyo.Param(initialize=3, mutable=True)
    m.h, m.feed, m.draw = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t)
    m.dh = dae.DerivativeVar(m.h)
    m.tank = pyo.Constraint(m.t, rule=lambda m, t: m.dh[t] == (m.feed[t] - m.draw[t]) / m.area)
    plant = dr.Plant(m, [dr.Meter("LI", "h", 1), dr.Meter("FI", "draw", 1)], inputs=["feed"])
    assert flow_network(plant).balances == {"tank": {"feed": IN, "draw": OUT}}
    assert set(equation_network(plant).balances["tank"]) == {"h", "feed", "draw"}


def test_temperatures_go_with_their_streams_and_are_no_streams_themselves():
    m = pyo.ConcreteModel()
    m.F, m.T = pyo.Var([1, 2, 3]), pyo.Var([1, 2, 3])
    m.mass = pyo.Constraint(expr=m.F[1] == m.F[2] + m.F[3])
    m.heat = pyo.Constraint(expr=m.F[1] * m.T[1] == m.F[2] * m.T[2] + m.F[3] * m.T[3])
    m.same = pyo.Constraint(expr=m.T[2] == m.T[3])
    m.ratio = pyo.Constraint(expr=m.F[2] == 0.3 * m.F[1])
    m.limit = pyo.Constraint(expr=m.F[2] <= m.F[3])
    network = flow_network(dr.Plant(m, [dr.Meter("TI", m.T[2], 1, bias=True)]))
    assert network.balances == {"mass": {"F[1]": IN, "F[2]": OUT, "F[3]": OUT}}
    assert [network.place(f"T[{i}]") for i in (1, 2, 3)] == ["F[1]", "F[2]", "F[3]"]


def _drawn(network):
    boxes = {name: Box(name, ("1.0 ± 0.1",)) for name in network.quantities}
    return Drawing(network, boxes, {name: Box(name, kind="unit") for name in network.balances})


@pytest.mark.parametrize("seed", range(8))
def test_no_boxes_overlap_and_every_arrow_points_the_way_of_its_stream(seed):
    matrix, flows = random_network(seed, nodes=8, paths=9)
    network = flow_network(network_plant(matrix, np.ones(len(flows))))
    drawing = _drawn(network)
    centres = np.array([drawing._turned(centre) for centre in drawing.placed.centres])
    halves = np.array([box.size for box in drawing.boxes]) / 2
    for one, other in combinations(range(len(centres)), 2):
        assert (np.abs(centres[one] - centres[other]) >= halves[one] + halves[other]).any()

    def box_at(point):
        (box,) = np.flatnonzero((np.abs(centres - point) <= halves + 0.2).all(axis=1))
        return drawing.boxes[box].name

    def point(text):
        return np.array(text.split(","), dtype=float)

    svg = drawing.svg("")
    tails = [part.split()[0] for part in svg.split('d="M')[1:]]
    tips = [part.split()[0] for part in svg.split('points="')[1:]]
    arrows = {(box_at(point(a)), box_at(point(b))) for a, b in zip(tails, tips, strict=True)}
    assert arrows == {
        (stream, unit) if side == IN else (unit, stream)
        for unit, terms in network.balances.items()
        for stream, side in terms.items()
    }


def test_a_closed_loop_and_a_separate_part_are_drawn():
    loop = [("a", "U", "V", 1, 1), ("b", "V", "U", 1, 1)]
    plant, _ = flowsheet([*loop, ("c", "", "W", 1, 1), ("d", "W", "", 1, 1)])
    drawing = _drawn(flow_network(plant))
    assert len(drawing.backward) == 1 and len(set(drawing.placed.centres)) == 7
