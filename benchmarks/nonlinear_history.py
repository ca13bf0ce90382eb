"""1,000 simulated rows of a nonlinear steady-state plant, against a reused Pyomo model.

The peer changes the readings in one model and starts an IPOPT executable for each row, from the
last row's answer. Our time includes the translation, the sigmas, the classes and the tests.
"""

import time

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from peers import ipopt_executable

import dr_opt as dr
from dr_opt_models import pai_fisher

ROWS, SIGMA = 1000, 0.1
READINGS = {"x1": 4.4, "x2": 5.5, "x3": 1.7, "x4": 1.6, "x5": 5.0}


def plant() -> dr.Plant:
    meters = [dr.Meter(name, name, SIGMA) for name in READINGS]
    return pai_fisher.plant().replace(meters=meters)


def with_pyomo(frame: pd.DataFrame) -> pd.DataFrame:
    m = pai_fisher.plant().model
    m.y = pyo.Param(list(READINGS), initialize=READINGS, mutable=True)
    m.misfit = pyo.Objective(expr=sum(((m.component(x) - m.y[x]) / SIGMA) ** 2 for x in READINGS))
    for name, value in READINGS.items():
        m.component(name).value = value
    solver, rows = pyo.SolverFactory("ipopt", executable=ipopt_executable()), []
    for readings in frame.to_dict("records"):
        m.y.store_values(readings)
        pyo.assert_optimal_termination(solver.solve(m))
        rows.append({one.name: one.value for one in m.component_objects(pyo.Var)})
    return pd.DataFrame(rows)


def main() -> None:
    truth = dr.reconcile(plant(), READINGS).variables["value"][list(READINGS)]
    noise = SIGMA * np.random.default_rng(0).normal(size=(ROWS, len(truth)))
    frame = pd.DataFrame(truth.to_numpy() + noise, columns=truth.index)
    start = time.perf_counter()
    ours = dr.reconcile_history(plant(), frame)
    middle = time.perf_counter()
    theirs = with_pyomo(frame)
    own, peer = middle - start, time.perf_counter() - middle
    gap = ((theirs - ours.values) / ours.sigmas).abs().to_numpy().max()
    if not gap < 1e-3:
        raise SystemExit(f"The answers differ by {gap:.2g} sigma, so the times cannot be compared.")
    print(
        f"{ROWS:,} nonlinear rows: {own:.3f} s, Pyomo {peer:.1f} s: {peer / own:.0f} times as fast "
        f"(target 30), gap {gap:.1e}"
    )


if __name__ == "__main__":
    main()
