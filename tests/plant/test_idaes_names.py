"""IDAES's own ways to name a quantity, and its stream table after `load`."""

import pyomo.environ as pyo
import pytest

import dr_opt as dr

idaes_models = pytest.importorskip("idaes_models", reason="idaes-pse is not installed")
pytestmark = pytest.mark.slow


def test_tags_and_the_stream_table():
    from idaes.core.util.tables import create_stream_table_dataframe
    from idaes.core.util.tags import ModelTag, ModelTagGroup

    m, u = idaes_models.mixer_and_splitter().model, pyo.units
    cold, hot, mixed = m.fs.mixer.inlet_1, m.fs.mixer.inlet_2, m.fs.mixer.outlet
    cold.flow_vol.unfix()
    hot.flow_vol.unfix()
    tags, shown = ModelTagGroup(), ModelTagGroup()
    tags.add("F1", cold.flow_vol[0], display_units=u.L / u.s)
    tags.add("F2", hot.flow_vol[:], display_units=u.L / u.s)
    shown.add("share", 100 * cold.flow_vol[0] / mixed.flow_vol[0], display_units="%")
    meters = [dr.Meter(name, tag, 0.1) for name, tag in tags.items()]
    meters.append(dr.Meter("F3", ModelTag(mixed.flow_vol, display_units="a label"), 1e-4))
    result = dr.reconcile(dr.Plant(m, meters, outputs=shown), {"F1": 2, "F2": 3, "F3": 5.3e-3})
    assert result[tags["F1"]]["value"] == pytest.approx(2.1e-3)
    assert result[shown["share"]]["value"] == pytest.approx(100 * 2.1 / 5.2)

    result.load(clone := m.clone())
    assert cold.flow_vol[0].value == 1e-3
    table = create_stream_table_dataframe({"mixed": clone.fs.mixed})["mixed"]
    assert table["Volumetric Flowrate"] == pytest.approx(5.2e-3)
    assert table["Temperature"] == pytest.approx((2.1 * 302 + 3.1 * 320) / 5.2)
    result.load()
    assert tags["F2"].value == {0.0: pytest.approx(3.1)}


def test_a_name_never_builds_a_property():
    case = idaes_models.boiling_heater().released()
    state = case.model.fs.heater.control_volume.properties_in[0]
    name = "fs.heater.control_volume.properties_in[0].entr_mol_phase[Liq]"
    with pytest.raises(dr.ModelError, match="IDAES has yet to build"):
        case.plant(outputs=[name])
    assert state.component("entr_mol_phase") is None
    entropy = state.entr_mol_phase["Liq"]
    assert entropy.name in case.plant(outputs=[name]).names
