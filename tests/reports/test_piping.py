"""A model with Ports and Arcs is drawn from them, and an IDAES flowsheet shows its estimates."""

import pyomo.environ as pyo
import pytest
from pages import marked, reported, rows, section, text
from pyomo.network import Arc, Port

import dr_opt as dr
from dr_opt._pyomo.piping import Piping
from dr_opt._pyomo.plant import compiled_form


def boxes(page):
    titles = (g.find("title") for g in section(page, "flowsheet").iter("g"))
    parts = [title.text.split("; ") for title in titles if title is not None]
    return [(name, [line.split(":")[0] for line in lines]) for name, *lines in parts]


def ends(plant):
    streams = Piping(compiled_form(plant).naming).streams
    return {name: (one.source, one.destination) for name, one in streams.items()}


@pytest.fixture
def idaes_models():
    return pytest.importorskip("idaes_models", reason="idaes-pse is not installed")


@pytest.mark.parametrize("expanded", [False, True])
def test_units_and_arcs_of_plain_pyomo(expanded, tmp_path):
    m = pyo.ConcreteModel()
    m.pump = pyo.Block([1, 2])
    for pump in m.pump.values():
        pump.a, pump.b, pump.power = pyo.Var(), pyo.Var(), pyo.Var()
        pump.inlet, pump.outlet = (Port(initialize={"flow": one}) for one in (pump.a, pump.b))
        pump.mass = pyo.Constraint(expr=pump.a == pump.b)
        pump.work = pyo.Constraint(expr=pump.power == 2 * pump.a)
    m.line = Arc(source=m.pump[1].outlet, destination=m.pump[2].inlet)
    if expanded:
        pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    reads = {"F1": m.pump[1].a, "F2": m.pump[1].b, "F3": m.pump[2].b, "W": m.pump[2].power}
    plant = dr.Plant(m, [dr.Meter(tag, of, 1) for tag, of in reads.items()])
    page = reported(dr.diagnose(plant, {"F1": 10, "F2": 10, "F3": 10, "W": 40}), tmp_path)
    assert dict(boxes(page)) == {
        "inlet": ["F1"],
        "pump[1]": [],
        "line": ["F2"],
        "pump[2]": ["▲ W"],
        "outlet": ["F3"],
    }
    assert marked(page, "alert") == {"pump[2]"}


@pytest.mark.slow
def test_a_meter_is_drawn_in_its_own_unit(idaes_models, tmp_path):
    case = idaes_models.mixer_and_splitter()
    inlet = case.model.fs.mixer.inlet_1
    inlet.temperature.unfix()
    plant = dr.Plant(case.model, [dr.Meter("TI", inlet.temperature, 0.9, unit="degF")])
    drawn = text(section(reported(dr.reconcile(plant, {"TI": 86}), tmp_path), "flowsheet"))
    assert "inlet_1; TI: 86.00 ± 0.90 degF; flow_vol: 0.001 m^3/s" in drawn


@pytest.mark.slow
def test_a_recycle_of_idaes_units(idaes_models, tmp_path):
    case = idaes_models.recycle().released()
    plant = case.plant(outputs=[case.model.fs.purge.split_fraction[0, "back"]])
    assert ends(plant) == {
        "fs.s1": ("fs.mixer", "fs.reactor"),
        "fs.s2": ("fs.reactor", "fs.first"),
        "fs.s3": ("fs.first", "fs.second"),
        "fs.s4": ("fs.second", "fs.purge"),
        "fs.s5": ("fs.purge", "fs.mixer"),
        "fs.mixer.feed": ("", "fs.mixer"),
        "fs.first.vap_outlet": ("fs.first", ""),
        "fs.second.vap_outlet": ("fs.second", ""),
        "fs.purge.out": ("fs.purge", ""),
    }
    page = reported(dr.reconcile(plant, case.values()), tmp_path)
    assert ("second", ["Q2", "T2"]) in boxes(page)
    assert ("s5", ["R", "temperature", "pressure"]) in boxes(page)
    first = rows(page, "reconciled-values")
    assert [row["meters"] for row in first.values()] == [*case.sensors, "–"]
    assert "fs.mixer.feed_state[0.0].pressure" in text(section(page, "other-variables"))


@pytest.mark.slow
def test_a_column_is_one_unit(idaes_models, tmp_path):
    case = idaes_models.tray_column(3).released()
    drawn = dict(boxes(reported(dr.reconcile(case.plant(), case.values()), tmp_path)))
    assert {name: [one for one in lines if one.isupper()] for name, lines in drawn.items()} == {
        "feed": ["F", "TF"],
        "condenser.distillate": ["D", "XD"],
        "reboiler.bottoms": ["B", "XB", "TB"],
        "column": ["R", "QR"],
    }
