"""IDAES flowsheets as a user would hand them over: built, initialised and solved.

They use IDAES's pure-Pyomo property packages, with `pounce` in place of its IPOPT. Each builder
returns a `Case`. Operating points and sigmas are illustrative.
"""

import logging
import shutil
import warnings
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.network import Arc

import dr_opt as dr

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import idaes
    from idaes.core import (
        FlowsheetBlock,
        MaterialFlowBasis,
        ReactionBlockBase,
        ReactionBlockDataBase,
        ReactionParameterBlock,
        declare_process_block_class,
    )
    from idaes.core.util.initialization import propagate_state
    from idaes.models import unit_models as units
    from idaes.models.control.controller import ControllerType, PIDController
    from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import (
        BTXParameterBlock,
    )
    from idaes.models.properties.examples.saponification_reactions import (
        SaponificationReactionParameterBlock,
    )
    from idaes.models.properties.examples.saponification_thermo import SaponificationParameterBlock

SOLUTES = ("NaOH", "EthylAcetate", "SodiumAcetate", "Ethanol")
WATER = 55388.0


@dataclass
class Case:
    """A model, `{tag: (what it reads, sigma)}`, and the specifications that are really unknown."""

    model: pyo.ConcreteModel
    sensors: dict
    specified: list = field(default_factory=list)

    def released(self):
        """Unfix the specifications, as a user does before reconciling."""
        for variable in self.specified:
            variable.unfix()
        return self

    def plant(self, **options):
        meters = [dr.Meter(tag, of, sigma) for tag, (of, sigma) in self.sensors.items()]
        return dr.Plant(self.model, meters, **options)

    def values(self):
        """What perfect meters would read of a steady model."""
        return {tag: pyo.value(of) for tag, (of, _) in self.sensors.items()}

    def sigmas(self):
        return np.array([sigma for _, sigma in self.sensors.values()])

    def noisy(self, count):
        """Simulated readings of a steady model, a row for each set."""
        exact = self.values()
        noise = self.sigmas() * np.random.default_rng(0).normal(size=(count, len(exact)))
        return pd.DataFrame(noise + list(exact.values()), columns=list(exact))


class LeastSquares:
    """Reconciles a steady case by hand: an objective on the model itself, solved by pounce."""

    def __init__(self, case):
        self._case, variables = case, case.model.component_data_objects(pyo.Var)
        self._held = [(one, one.value) for one in variables]

    def solve(self, readings):
        """The meters' fitted values. The model is left at the answer."""
        model, sensors = self._case.model, self._case.sensors.items()
        errors = ((of - readings[tag]) / sigma for tag, (of, sigma) in sensors)
        model.misfit = pyo.Objective(expr=sum(error**2 for error in errors))
        solve(model, mu_init=1e-6, bound_push=1e-8, bound_frac=1e-8)  # it starts near the answer
        model.del_component(model.misfit)
        return list(self._case.values().values())

    def restore(self):
        for variable, value in self._held:
            variable.set_value(value, skip_validation=True)


@cache
def register_pounce():
    """Make `pounce` the solver that IDAES's initialisation routines call."""
    from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

    inside = Path(find_spec("pounce").origin).parent / "bin"  # starts sooner than pip's launcher

    @pyo.SolverFactory.register("pounce", doc="POUNCE, through the AMPL interface of IPOPT")
    class Pounce(IPOPT):
        def _default_executable(self):
            return shutil.which("pounce", path=inside) or shutil.which("pounce")

    idaes.cfg.default_solver = "pounce"
    logging.getLogger("idaes").setLevel(logging.ERROR)
    for part in ("init", "solve", "model"):
        logging.getLogger(f"idaes.{part}").setLevel(logging.ERROR)


def solve(model, **options):
    register_pounce()
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(model, options=options))


def _flowsheet(**options):
    register_pounce()
    m = pyo.ConcreteModel()
    m.fs = FlowsheetBlock(**{"dynamic": False, **options})
    return m, m.fs


def _aromatics():
    return BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal")


def _aqueous(fs):
    fs.props = SaponificationParameterBlock()
    fs.reactions = SaponificationReactionParameterBlock(property_package=fs.props)
    return {"property_package": fs.props, "reaction_package": fs.reactions}


def _feed_solution(port, flow, temperature, concentrations):
    port.flow_vol.fix(flow)
    port.temperature.fix(temperature)
    port.pressure.fix(101325)
    port.conc_mol_comp[:, "H2O"].fix(WATER)
    for name, value in zip(SOLUTES, concentrations, strict=True):
        port.conc_mol_comp[:, name].fix(value)


def _feed_aromatics(port, flow, temperature, benzene=0.5):
    port.flow_mol.fix(flow)
    port.temperature.fix(temperature)
    port.pressure.fix(101325)
    port.mole_frac_comp[0, "benzene"].fix(benzene)
    port.mole_frac_comp[0, "toluene"].fix(1 - benzene)


def _expand(m):
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)


def mixer_and_splitter():
    m, fs = _flowsheet()
    fs.props = SaponificationParameterBlock()
    fs.mixer = units.Mixer(property_package=fs.props)
    fs.splitter = units.Separator(property_package=fs.props)
    fs.mixed = Arc(source=fs.mixer.outlet, destination=fs.splitter.inlet)
    _expand(m)
    cold, hot = fs.mixer.inlet_1, fs.mixer.inlet_2
    _feed_solution(cold, 1e-3, 302, (100, 10, 5, 5))
    _feed_solution(hot, 2e-3, 320, (20, 80, 5, 5))
    share = fs.splitter.split_fraction[0, "outlet_1"]
    share.fix(0.3)
    fs.mixer.initialize()
    propagate_state(fs.mixed)
    fs.splitter.initialize()
    solve(m)
    one, other = fs.splitter.outlet_1, fs.splitter.outlet_2
    feeds = {
        "F1": (cold.flow_vol[0], 2e-5),
        "F2": (hot.flow_vol[0], 4e-5),
        "T1": (cold.temperature[0], 0.5),
        "T2": (hot.temperature[0], 0.5),
        "C1": (cold.conc_mol_comp[0, "NaOH"], 2.0),
    }
    products = {
        "F3": (one.flow_vol[0], 2e-5),
        "F4": (other.flow_vol[0], 4e-5),
        "T3": (one.temperature[0], 0.5),
        "C4": (other.conc_mol_comp[0, "NaOH"], 1.0),
    }
    return Case(m, feeds | products, [share, *(of for of, _ in feeds.values())])


def boiling_heater():
    m, fs = _flowsheet()
    fs.props = _aromatics()
    heater = fs.heater = units.Heater(property_package=fs.props)
    _feed_aromatics(heater.inlet, 1.0, 353)
    heater.heat_duty.fix(15000)
    heater.initialize()
    solve(m)
    feeds = {
        "F": (heater.inlet.flow_mol[0], 0.02),
        "T1": (heater.inlet.temperature[0], 0.5),
        "Q": (heater.heat_duty[0], 300.0),
    }
    vapour = heater.control_volume.properties_out[0].flow_mol_phase["Vap"]
    products = {"T2": (heater.outlet.temperature[0], 0.2), "V": (vapour, 0.01)}
    return Case(m, feeds | products, [of for of, _ in feeds.values()])


def flash():
    m, fs = _flowsheet()
    fs.props = _aromatics()
    drum = fs.flash = units.Flash(property_package=fs.props)
    _feed_aromatics(drum.inlet, 1.0, 368)
    drum.heat_duty.fix(1000)
    drum.deltaP.fix(0)
    drum.initialize()
    solve(m)
    feeds = {
        "F": (drum.inlet.flow_mol[0], 0.02),
        "T1": (drum.inlet.temperature[0], 0.2),
        "Q": (drum.heat_duty[0], 100.0),
    }
    state = drum.control_volume.properties_out[0]
    products = {
        "V": (state.flow_mol_phase["Vap"], 0.01),
        "L": (state.flow_mol_phase["Liq"], 0.01),
        "T2": (state.temperature, 0.2),
        "Y": (state.mole_frac_phase_comp["Vap", "benzene"], 0.005),
    }
    return Case(m, feeds | products, [of for of, _ in feeds.values()])


def exchanger():
    from idaes.models.unit_models.heat_exchanger import delta_temperature_lmtd_callback

    m, fs = _flowsheet()
    fs.props = SaponificationParameterBlock()
    unit = fs.exchanger = units.HeatExchanger(
        hot_side={"property_package": fs.props},
        cold_side={"property_package": fs.props},
        delta_temperature_callback=delta_temperature_lmtd_callback,
    )
    _feed_solution(unit.hot_side_inlet, 1e-3, 320, (100, 100, 5, 5))
    _feed_solution(unit.cold_side_inlet, 2e-3, 301, (100, 100, 5, 5))
    unit.area.fix(10)
    unit.overall_heat_transfer_coefficient.fix(500)
    unit.initialize(duty=(5e4, pyo.units.W))
    solve(m)
    feeds = {
        "FH": (unit.hot_side_inlet.flow_vol[0], 2e-5),
        "FC": (unit.cold_side_inlet.flow_vol[0], 4e-5),
        "TH1": (unit.hot_side_inlet.temperature[0], 0.5),
        "TC1": (unit.cold_side_inlet.temperature[0], 0.5),
    }
    products = {
        "TH2": (unit.hot_side_outlet.temperature[0], 0.5),
        "TC2": (unit.cold_side_outlet.temperature[0], 0.5),
    }
    specified = [unit.overall_heat_transfer_coefficient[0], *(of for of, _ in feeds.values())]
    return Case(m, feeds | products, specified)


def plug_flow_reactor():
    m, fs = _flowsheet()
    tube = fs.reactor = units.PFR(
        **_aqueous(fs), has_heat_of_reaction=True, has_equilibrium_reactions=False,
        finite_elements=10,
    )  # fmt: skip
    _feed_solution(tube.inlet, 1.0, 303.15, (100, 90, 1, 1))
    tube.length.fix(0.5)
    tube.area.fix(0.1)
    tube.initialize()
    solve(m)
    feeds = {
        "F": (tube.inlet.flow_vol[0], 0.02),
        "T1": (tube.inlet.temperature[0], 0.2),
        "A1": (tube.inlet.conc_mol_comp[0, "NaOH"], 2.0),
        "B1": (tube.inlet.conc_mol_comp[0, "EthylAcetate"], 2.0),
    }
    products = {
        "T2": (tube.outlet.temperature[0], 0.2),
        "A2": (tube.outlet.conc_mol_comp[0, "NaOH"], 1.0),
        "E2": (tube.outlet.conc_mol_comp[0, "Ethanol"], 1.0),
    }
    return Case(m, feeds | products, [of for of, _ in feeds.values()])


def tray_column(trays=10):
    from idaes.models_extra.column_models import TrayColumn
    from idaes.models_extra.column_models.condenser import CondenserType, TemperatureSpec

    m, fs = _flowsheet()
    fs.props = _aromatics()
    column = fs.column = TrayColumn(
        number_of_trays=trays,
        feed_tray_location=(trays + 1) // 2,
        condenser_type=CondenserType.totalCondenser,
        condenser_temperature_spec=TemperatureSpec.atBubblePoint,
        property_package=fs.props,
        has_heat_transfer=False,
        has_pressure_change=False,
    )
    _feed_aromatics(column.feed, 40, 368)
    condenser, reboiler = column.condenser, column.reboiler
    condenser.reflux_ratio.fix(1.4)
    condenser.condenser_pressure.fix(101325)
    reboiler.boilup_ratio.fix(1.3)
    column.initialize()
    solve(m)
    feeds = {"F": (column.feed.flow_mol[0], 0.8), "TF": (column.feed.temperature[0], 0.2)}
    products = {
        "D": (condenser.distillate.flow_mol[0], 0.4),
        "R": (condenser.reflux.flow_mol[0], 0.5),
        "B": (reboiler.bottoms.flow_mol[0], 0.4),
        "XD": (condenser.distillate.mole_frac_comp[0, "benzene"], 0.005),
        "XB": (reboiler.bottoms.mole_frac_comp[0, "benzene"], 0.005),
        "TB": (reboiler.bottoms.temperature[0], 0.3),
        "QR": (reboiler.heat_duty[0], 2e4),
    }
    specified = [condenser.reflux_ratio, reboiler.boilup_ratio, *(of for of, _ in feeds.values())]
    return Case(m, feeds | products, specified)


def recycle():
    """A reactor turns toluene into benzene; two flashes follow, and a liquid returns."""
    m, fs = _flowsheet()
    fs.props = _aromatics()
    fs.reactions = _ConversionParameters(property_package=fs.props)  # noqa: F821
    common = {"property_package": fs.props}
    fs.mixer = units.Mixer(
        **common, inlet_list=["feed", "back"], momentum_mixing_type=units.MomentumMixingType.none
    )
    fs.reactor = units.StoichiometricReactor(
        **common, reaction_package=fs.reactions, has_heat_transfer=True
    )
    fs.first, fs.second = units.Flash(**common), units.Flash(**common)
    fs.purge = units.Separator(**common, outlet_list=["out", "back"])
    fs.s1 = Arc(source=fs.mixer.outlet, destination=fs.reactor.inlet)
    fs.s2 = Arc(source=fs.reactor.outlet, destination=fs.first.inlet)
    fs.s3 = Arc(source=fs.first.liq_outlet, destination=fs.second.inlet)
    fs.s4 = Arc(source=fs.second.liq_outlet, destination=fs.purge.inlet)
    fs.s5 = Arc(source=fs.purge.back, destination=fs.mixer.back)
    _expand(m)
    _feed_aromatics(fs.mixer.feed, 1.0, 350, benzene=0.2)
    fs.mixer.outlet.pressure.fix(101325)
    extent, share = fs.reactor.rate_reaction_extent[0, "R1"], fs.purge.split_fraction[0, "back"]
    extent.fix(0.3)
    share.fix(0.5)
    fs.reactor.outlet.temperature.fix(360)
    for drum, duty in ((fs.first, 15000), (fs.second, 8000)):
        drum.heat_duty.fix(duty)
        drum.deltaP.fix(0)
    guess = {"flow_mol": 0.3, "temperature": 372, "pressure": 101325}
    for name, value in guess.items():
        getattr(fs.mixer.back, name)[0].value = value
    fs.mixer.initialize()
    for arc in (fs.s1, fs.s2, fs.s3, fs.s4):
        propagate_state(arc)
        arc.destination.parent_block().initialize()
    solve(m)
    feeds = {
        "F": (fs.mixer.feed.flow_mol[0], 0.02),
        "TF": (fs.mixer.feed.temperature[0], 0.5),
        "TR": (fs.reactor.outlet.temperature[0], 0.5),
        "Q1": (fs.first.heat_duty[0], 300.0),
        "Q2": (fs.second.heat_duty[0], 200.0),
    }
    first, second = (one.control_volume.properties_out[0] for one in (fs.first, fs.second))
    products = {
        "V1": (first.flow_mol_phase["Vap"], 0.01),
        "V2": (second.flow_mol_phase["Vap"], 0.01),
        "Y1": (first.mole_frac_phase_comp["Vap", "benzene"], 0.005),
        "T2": (second.temperature, 0.2),
        "P": (fs.purge.out.flow_mol[0], 0.01),
        "R": (fs.purge.back.flow_mol[0], 0.01),
    }
    return Case(m, feeds | products, [extent, share, *(of for of, _ in feeds.values())])


class _NothingToInitialise(ReactionBlockBase):
    def initialize(self, *args, **options):
        pass


@declare_process_block_class("Conversion", block_class=_NothingToInitialise)
class ConversionData(ReactionBlockDataBase):
    def get_reaction_rate_basis(self):
        return MaterialFlowBasis.molar


@declare_process_block_class("_ConversionParameters")
class ConversionParametersData(ReactionParameterBlock):
    """Toluene to benzene, mole for mole; the hydrogen and the methane are left out."""

    def build(self):
        super().build()
        self._reaction_block_class = Conversion  # noqa: F821 (the decorator declares it)
        self.rate_reaction_idx = pyo.Set(initialize=["R1"])
        self.rate_reaction_stoichiometry = {
            ("R1", phase, name): made * (phase == "Liq")
            for phase in ("Liq", "Vap")
            for name, made in (("benzene", 1), ("toluene", -1))
        }

    @classmethod
    def define_metadata(cls, obj):
        u = pyo.units
        obj.add_default_units(
            {"time": u.s, "length": u.m, "mass": u.kg, "amount": u.mol, "temperature": u.K}
        )


def _dynamic():
    return _flowsheet(dynamic=True, time_set=[0, 20], time_units=pyo.units.s)


def _start_at(port, temperature, concentrations):
    port.temperature[:].set_value(temperature)
    port.temperature[0].fix()
    port.flow_vol[:].set_value(1e-3)
    port.conc_mol_comp[:, "H2O"].set_value(WATER)
    for name, value in zip(SOLUTES, concentrations, strict=True):
        port.conc_mol_comp[:, name].set_value(value)
        port.conc_mol_comp[0, name].fix()


def _discretise(m, elements):
    if elements:
        pyo.TransformationFactory("dae.collocation").apply_to(m, wrt=m.fs.time, nfe=elements, ncp=3)
    _expand(m)


def dynamic_tank(elements=0):
    """A tank that drains through an orifice. With `elements`, it is discretised and solved."""
    m, fs = _dynamic()
    fs.props = SaponificationParameterBlock()
    tank = fs.tank = units.Heater(property_package=fs.props, has_holdup=True)
    volume = tank.control_volume.volume
    fs.orifice = pyo.Var(initialize=0.015)
    fs.drain = pyo.Constraint(
        fs.time, rule=lambda b, t: tank.outlet.flow_vol[t] == b.orifice * pyo.sqrt(volume[t])
    )
    _discretise(m, elements)
    volume[:].set_value(5e-3)
    volume[0].fix(8e-3)
    fs.orifice.fix()
    tank.heat_duty.fix(0)
    _feed_solution(tank.inlet, 1e-3, 310, (100, 50, 5, 5))
    _start_at(tank.outlet, 300, (20, 20, 20, 20))
    sensors = {
        "V": (volume, 5e-5),
        "T": (tank.outlet.temperature, 0.1),
        "A": (tank.outlet.conc_mol_comp[:, "NaOH"], 0.5),
    }
    return _solved(Case(m, sensors, [fs.orifice]), elements)


def dynamic_heater(elements=0):
    """A heater of constant volume, whose hold-up of water the equations pin."""
    m, fs = _dynamic()
    fs.props = SaponificationParameterBlock()
    heater = fs.heater = units.Heater(property_package=fs.props, has_holdup=True)
    _discretise(m, elements)
    heater.control_volume.volume.fix(5e-3)
    heater.heat_duty.fix(4e4)
    _feed_solution(heater.inlet, 1e-3, 300, (100, 50, 5, 5))
    _start_at(heater.outlet, 300, (20, 20, 20, 20))
    heater.control_volume.material_accumulation[0, "Liq", "H2O"].fix(0)
    sensors = {
        "T": (heater.outlet.temperature, 0.1),
        "A": (heater.outlet.conc_mol_comp[:, "NaOH"], 0.5),
    }
    return _solved(Case(m, sensors, [heater.heat_duty]), elements)


def controlled_reactor(elements=0):
    """A stirred reactor of constant volume, whose duty a PI controller sets."""
    m, fs = _dynamic()
    reactor = fs.reactor = units.CSTR(
        **_aqueous(fs), has_holdup=True, has_heat_transfer=True, has_heat_of_reaction=True,
        has_equilibrium_reactions=False,
    )  # fmt: skip
    control = fs.control = PIDController(
        process_var=reactor.outlet.temperature,
        manipulated_var=reactor.heat_duty,
        controller_type=ControllerType.PI,
        calculate_initial_integral=False,
    )
    _discretise(m, elements)
    reactor.volume.fix(5e-3)
    _feed_solution(reactor.inlet, 1e-3, 300, (100, 90, 1, 1))
    _start_at(reactor.outlet, 300, (19, 9, 82, 82))
    reactor.control_volume.material_accumulation[0, "Liq", "H2O"].fix(0)
    control.gain_p.fix(5000)
    control.gain_i.fix(2000)
    control.setpoint.fix(305)
    control.mv_ref.fix(0)
    control.mv_integral_component[0].fix(0)
    sensors = {
        "T": (reactor.outlet.temperature, 0.05),
        "Q": (reactor.heat_duty, 200.0),
        "A": (reactor.outlet.conc_mol_comp[:, "NaOH"], 0.1),
    }
    return _solved(Case(m, sensors, [control.gain_p]), elements)


def _solved(case, elements):
    if elements:
        solve(case.model)
    return case


STEADY = (
    mixer_and_splitter,
    boiling_heater,
    flash,
    exchanger,
    plug_flow_reactor,
    tray_column,
    recycle,
)
DYNAMIC = (dynamic_tank, dynamic_heater, controlled_reactor)
