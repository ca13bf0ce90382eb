"""The cases from which the stored files of the first release were made, by public calls alone.

A change to a plant here would orphan its stored checkpoints, so add cases and change none.
"""

import importlib
import inspect
import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pyomo.dae as dae
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

import dr_opt as dr
from dr_opt_models import cooling_water, cstr, heater


def parameters(function):
    """The name, kind and default of each argument."""
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def attributes(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def flags(help_text):
    """For each flag in a command's help, whether it takes a value."""
    lines = re.findall(r"^  (-\S+(?: [-/]\S*)*)( \S)?", help_text, re.MULTILINE)
    return {flag: bool(value) for names, value in lines for flag in re.findall(r"-[\w-]+", names)}


def switching_tank():
    """An illustrative tank with a dose while it is fed, an overflow and a pump with a limit."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 40))
    m.h = pyo.Var(m.t, initialize=1.0)
    m.dh = dae.DerivativeVar(m.h)
    m.feed = pyo.Var(m.t, initialize=0.5)
    m.spill = pyo.Var(m.t, initialize=0.0)

    def balance(m, t):
        dose = pyo.Expr_if(m.feed[t] >= 0.3, 0.1, 0.0)
        pump = MinExpression((0.3 * m.h[t], 0.45))
        return 2 * m.dh[t] == m.feed[t] + dose - pump - m.spill[t]

    m.mass = pyo.Constraint(m.t, rule=balance)
    m.weir = pyo.Constraint(
        m.t, rule=lambda m, t: m.spill[t] == 0.4 * MaxExpression((m.h[t] - 1.8, 0.0))
    )
    meters = [dr.Meter("LI", m.h, 0.02), dr.Meter("FI", m.feed, 0.02)]
    return dr.Plant(m, meters, drift={"feed": 0.003})


def valved_tank():
    """An illustrative fast tank, with a valve, a feed that steps, and unknown parameters.

    Nothing depends on `idle` until the bypass opens.
    """
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 60))
    m.h = pyo.Var(m.t, bounds=(0.01, None), initialize=1.0)
    m.dh = dae.DerivativeVar(m.h)
    m.feed = pyo.Var(m.t, initialize=0.5)
    m.valve = pyo.Var(m.t, initialize=1.0)
    m.bypass = pyo.Var(m.t, initialize=0.0)
    m.Cv = pyo.Var(initialize=0.5)
    m.idle = pyo.Var(initialize=0.1)
    m.area = pyo.Param(initialize=0.08, mutable=True)
    m.mass = pyo.Constraint(
        m.t,
        rule=lambda m, t: (
            m.area * m.dh[t]
            == m.feed[t] - m.Cv * m.valve[t] * pyo.sqrt(m.h[t]) - m.idle * m.bypass[t]
        ),
    )
    meters = [
        dr.Meter("LI", m.h, 0.002),
        dr.Meter("FI", m.feed, "1%"),
        dr.Meter("FI-2", m.feed, 0.01),
    ]
    return dr.Plant(
        m,
        meters,
        correlations={("FI", "FI-2"): 0.3},
        inputs={"valve": "ZI", "bypass": "ZI-2"},
        drift={"feed": 0.0005},
        jumps=["feed"],
        time_unit="min",
    )


def leaky_tanks():
    """Two illustrative tanks with every kind of helper unknown."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 40))
    m.flow = pyo.Var(m.t, initialize=0.5)
    m.h = pyo.Var([1, 2], m.t, initialize=1.0)
    m.dh = dae.DerivativeVar(m.h, wrt=m.t)
    m.feed = pyo.Var(m.t, initialize=0.5)
    m.stock = pyo.Expression(m.t, rule=lambda m, t: m.h[1, t] + 2 * m.h[2, t])
    m.span = pyo.Constraint(m.t, rule=lambda m, t: (0.1, m.h[1, t] + m.h[2, t], 9.0))
    m.weir = pyo.Constraint(m.t, rule=lambda m, t: m.flow[t] == 0.5 * m.h[1, t])
    m.first = pyo.Constraint(m.t, rule=lambda m, t: m.dh[1, t] == m.feed[t] - m.flow[t])
    m.second = pyo.Constraint(m.t, rule=lambda m, t: 2 * m.dh[2, t] == m.flow[t] - 0.4 * m.h[2, t])
    meters = [
        dr.Meter("LI", "h[1]", 0.02),
        dr.Meter("WI", "stock", 0.05),
        dr.Meter("FI", "feed", 0.02),
        dr.Meter("FI-2", "flow", 0.02, bias=True),
    ]
    return dr.Plant(m, meters, uncertain={"second": 0.01})


def split_tank():
    """An illustrative tank with two feeds in a fixed ratio, of which either may be free."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 10))
    m.h = pyo.Var(m.t, initialize=1.0)
    m.dh = dae.DerivativeVar(m.h)
    m.a = pyo.Var(m.t, initialize=0.2)
    m.b = pyo.Var(m.t, initialize=0.8)
    m.ratio = pyo.Constraint(m.t, rule=lambda m, t: m.b[t] == 4 * m.a[t])
    m.mass = pyo.Constraint(m.t, rule=lambda m, t: m.dh[t] == m.a[t] + m.b[t] - m.h[t])
    return dr.Plant(m, [dr.Meter("LI", m.h, 0.02)], prior={"b": (0.8, 0.1)})


def bundled(name):
    return importlib.import_module(f"dr_opt_models.{name}").plant()


CHECKPOINTS = {
    "switches": (lambda: dr.MovingHorizon(switching_tank(), 6), 15),
    "switches_recursive": (lambda: dr.Recursive(switching_tank()), 15),
    "switches_kalman": (lambda: dr.ExtendedKalman(switching_tank()), 15),
    "valve": (lambda: dr.MovingHorizon(valved_tank(), 6, loss="huber"), 18),
    "valve_early": (lambda: dr.MovingHorizon(valved_tank(), 6, loss="biweight"), 3),
    "valve_forgetful": (lambda: dr.MovingHorizon(valved_tank(), 6, arrival="none"), 18),
    "valve_recursive": (lambda: dr.Recursive(valved_tank()), 18),
    "valve_new": (lambda: dr.MovingHorizon(valved_tank(), 6), 0),
    "valve_sliding": (
        lambda: dr.MovingHorizon(
            valved_tank().replace(prior={"idle": (0.1, 0.05)}), 6, loss="huber"
        ),
        18,
    ),
    "leaky": (lambda: dr.MovingHorizon(leaky_tanks(), 3), 8),
    "leaky_recursive": (lambda: dr.Recursive(leaky_tanks()), 8),
    "leaky_kalman": (lambda: dr.ExtendedKalman(leaky_tanks()), 8),
    "gasholder": (lambda: dr.Recursive(bundled("gasholder")), 8),
    "heater": (lambda: dr.MovingHorizon(bundled("heater"), 2), 8),
    "pickling": (lambda: dr.MovingHorizon(bundled("pickling"), 2), 8),
    "recycle": (lambda: dr.MovingHorizon(bundled("recycle_purge"), 2), 8),
    "binary": (lambda: dr.MovingHorizon(bundled("binary_distillation"), 2), 3),
}
"""For each stored checkpoint, how its estimator is made and how many rows it had taken."""


@cache
def results():
    """A small result of each kind."""
    with warnings.catch_warnings(action="ignore", category=dr.ResultWarning):
        return _results()


def _results():
    water, tank = cooling_water.plant(), cstr.plant()
    readings = {"F1": 101.9, "F2": 74.5, "F3": 36.2, "F4": 64.2, "F5": 36.9, "F6": 100.4}
    rows = dr.simulate(water, range(40), inputs={"F2": 64, "F3": 36}).readings
    rows.loc[20:, "F2"] += 8
    feeds = {"A0": 6.5, "T0": 3.5}
    times = 2.5 * np.arange(12)
    run = dr.simulate(tank, times, inputs=feeds, start="steady")
    level = valved_tank().replace(jumps=[], prior={"Cv": (0.5, 0.01), "idle": (0.1, 0.01)})
    loop = dr.Loop("h", "valve", k1=1.0, k2=0.1, limits=(0, 2))
    return {
        "Result": dr.reconcile(water, readings),
        "History": dr.reconcile_history(water, rows.iloc[:5]),
        "History_in_time": dr.MovingHorizon(tank, 4).run(run.readings),
        "Diagnosis": dr.diagnose(water, readings),
        "HistoryDiagnosis": dr.diagnose_history(water, rows),
        "Simulation": run,
        "Fit": dr.fit(
            heater.plant().replace(drift={}), heater.simulated(0).readings.iloc[:60], {"Ua": 0.02}
        ),
        "HorizonStudy": dr.compare_horizons(tank, run, horizons=[2, 4], skip=2),
        "ClosedLoop": dr.closed_loop(
            level,
            dr.Recursive(level),
            dr.GMC(level, [loop]),
            0.1 * np.arange(8),
            setpoints={"h": 1.1},
            inputs={"feed": 0.5, "valve": 1.0, "bypass": 0.0},
            start={"h": 1.0},
        ),
        "review_meters": dr.review_meters(water, readings, target="F3"),
        "suggest_meters": dr.suggest_meters(water, readings, target="F3", sigma="1%"),
        "estimate_sigmas": dr.estimate_sigmas(water, rows),
        "steady_periods": dr.steady_periods(rows),
    }


def frames(result):
    """Every table of a result: those that are written, and those that are attributes."""
    if isinstance(result, pd.DataFrame):
        return {"table": result}
    held = {f".{name}": getattr(result, name) for name in attributes(result)}
    return result.tables() | {k: v for k, v in held.items() if isinstance(v, pd.DataFrame)}
