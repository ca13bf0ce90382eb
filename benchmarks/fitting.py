"""Fitting the heater, against pyomo.contrib.parmest, and against ourselves with ten times the data.

Both fit Ua, CH and CS with three Radau points on each interval between samples, from the same
start. Each time includes building the model; ours also includes the covariance and the check of
the grid. The readings are the real ones of ../shared/data/heater where those are at hand.
"""

import logging
import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyomo.dae as dae
import pyomo.environ as pyo
from peers import ipopt_executable

import dr_opt as dr
from dr_opt_models import heater

REAL = Path(__file__).resolve().parents[2] / "shared" / "data" / "heater" / "sine.csv"
START, UB = {"Ua": 0.05, "CH": 5.0, "CS": 0.2}, 0.00944071


def plant() -> dr.Plant:
    model = heater.plant().model
    model.Ub = UB
    return dr.Plant(model, [dr.Meter("T1", "TS", 1.0)], inputs=["Q1"])


def simulated(samples: int, seed: int = 0) -> pd.DataFrame:
    power = {"Q1": lambda t: 50 + 50 * np.sin(t / 48)}
    return dr.simulate(plant(), range(samples), inputs=power, start={"Ta": 22}, seed=seed).readings


def ours(data: pd.DataFrame | list[pd.DataFrame], ambient: float = 22.0) -> dr.Fit:
    return dr.fit(plant(), data, START, initial={"Ta": ambient})


def discretised(frame: pd.DataFrame) -> pyo.ConcreteModel:
    m, ambient = pyo.ConcreteModel(), frame["T1"].iloc[0]
    m.t = dae.ContinuousSet(initialize=frame.index.tolist())
    for name, value in START.items():
        m.add_component(name, pyo.Var(initialize=value, bounds=(1e-3, 100)))
        m.component(name).fix()
    m.TH, m.TS = pyo.Var(m.t, initialize=ambient), pyo.Var(m.t, initialize=ambient)
    m.dTH, m.dTS = dae.DerivativeVar(m.TH), dae.DerivativeVar(m.TS)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=len(frame) - 1, ncp=3)
    first, *later = m.t
    power = frame["Q1"].to_numpy()[np.searchsorted(frame.index, later) - 1]
    m.balances = pyo.ConstraintList()
    for t, Q in zip(later, power.tolist(), strict=True):
        to_sensor = UB * (m.TH[t] - m.TS[t])
        m.balances.add(m.CH * m.dTH[t] == 0.032 * Q - m.Ua * (m.TH[t] - ambient) - to_sensor)
        m.balances.add(m.CS * m.dTS[t] == to_sensor)
    m.TH[first].fix(), m.TS[first].fix()
    m.experiment_outputs, m.unknown_parameters = pyo.Suffix(), pyo.Suffix()
    m.experiment_outputs.update((m.TS[t], y) for t, y in frame["T1"].items())
    m.unknown_parameters.update((one, pyo.ComponentUID(one)) for one in map(m.component, START))
    return m


def with_parmest(frame: pd.DataFrame) -> pd.Series:
    from pyomo.contrib.parmest import parmest
    from pyomo.contrib.parmest.experiment import Experiment

    class Run(Experiment):
        def get_labeled_model(self):
            return discretised(frame)

    return pd.Series(parmest.Estimator([Run()], obj_function="SSE").theta_est()[1])


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The least time of three rounds, and the answer."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return min(times), answer


def against_parmest() -> None:
    frame = pd.read_csv(REAL, index_col=0)[["T1", "Q1"]] if REAL.is_file() else simulated(901)
    own, fit = timed(partial(ours, frame, frame["T1"].iloc[0]))
    logging.getLogger("pyomo").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:  # parmest takes only `ipopt` from the PATH
        Path(folder, "ipopt").symlink_to(ipopt_executable())
        os.environ["PATH"] = folder + os.pathsep + os.environ["PATH"]
        peer, values = timed(partial(with_parmest, frame))
    np.testing.assert_allclose(values[list(START)], fit.parameters["value"], rtol=1e-4)
    print(
        f"Heater fit, {len(frame)} {'real' if REAL.is_file() else 'simulated'} samples: "
        f"{own:.2f} s, parmest {peer:.2f} s: {peer / own:.1f} times as fast (target 3)"
    )


def growth() -> None:
    runs = [simulated(300, seed) for seed in range(30)]
    for what, few, many in (
        ("900 and 9,000 samples", simulated(900), simulated(9000)),
        ("3 and 30 experiments", runs[:3], runs),
    ):
        small, large = (timed(partial(ours, data))[0] for data in (few, many))
        print(f"{what}: {small:.2f} and {large:.2f} s: {large / small:.1f} times (target 15)")


if __name__ == "__main__":
    against_parmest()
    growth()
