"""Fitting the cascaded tanks, which overflow, against SciPy's least squares round a plain loop.

The readings are the real ones of Schoukens et al. (2016), in ../shared/data/tanks. The loop takes
Euler steps and clips the levels; it is timed with the fewest steps a sample, of 10, 20, 40 and so
on, that bring its parameters within one of their sigmas of ours.
"""

import math
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.dae as dae
import pyomo.environ as pyo
from scipy.optimize import least_squares

import dr_opt as dr

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "tanks" / "dataBenchmark.csv"
START = {1: 0.05, 2: 0.05, 3: 0.05, 4: 0.05, 5: 0.5}
BRIM, INTERVAL = 10.0, 4.0


def plant() -> dr.Plant:
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 4092))
    m.a, m.b = (pyo.Var(m.t, bounds=(0, None), initialize=5) for _ in range(2))
    m.da, m.db, m.u = dae.DerivativeVar(m.a), dae.DerivativeVar(m.b), pyo.Var(m.t, initialize=3)
    m.k = pyo.Param(list(START), initialize=START, mutable=True)
    m.offset = pyo.Param(initialize=0.0, mutable=True)
    m.y = pyo.Expression(m.t, rule=lambda m, t: m.b[t] + m.offset)

    def flows(t):
        to_a = m.k[4] * m.u[t] - m.k[1] * pyo.sqrt(m.a[t])
        spill = pyo.Expr_if(m.a[t] >= BRIM, pyo.Expr_if(to_a >= 0, to_a, 0), 0)
        to_b = m.k[2] * pyo.sqrt(m.a[t]) - m.k[3] * pyo.sqrt(m.b[t]) + m.k[5] * spill
        return to_a - spill, to_b - pyo.Expr_if(m.y[t] >= BRIM, pyo.Expr_if(to_b >= 0, to_b, 0), 0)

    m.upper = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == flows(t)[0])
    m.lower = pyo.Constraint(m.t, rule=lambda m, t: m.db[t] == flows(t)[1])
    return dr.Plant(m, [dr.Meter("y", m.y, 0.02)], inputs=["u"])


def loop(values: np.ndarray, pump: list[float], steps: int) -> np.ndarray:
    k1, k2, k3, k4, k5, offset, a, b = values.tolist()
    dt, levels = INTERVAL / steps, []
    for u in pump:
        levels.append(b + offset)
        for _ in range(steps):
            root = math.sqrt(max(a, 0))
            a, b = a + dt * (k4 * u - k1 * root), b + dt * (k2 * root - k3 * math.sqrt(max(b, 0)))
            if a > BRIM:
                a, b = BRIM, b + k5 * (a - BRIM)
            if b + offset > BRIM:
                b = BRIM - offset
    return np.array(levels)


def main() -> None:
    if not DATA.is_file():
        print("Skipped: the readings of the cascaded tanks are not at hand.")
        return
    table = pd.read_csv(DATA)
    frame = pd.DataFrame({"u": table["uEst"], "y": table["yEst"]}).set_axis(INTERVAL * table.index)
    fit, pump = dr.fit, table["uEst"].tolist()
    began = time.process_time()
    ours = fit(plant(), frame, ["k", "offset"]).parameters
    own = time.process_time() - began
    for steps in (10, 20, 40, 80, 160):
        began = time.process_time()
        found = least_squares(
            lambda values, steps=steps: loop(values, pump, steps) - table["yEst"].to_numpy(),
            [*START.values(), 0, 5, 5],
            x_scale=[0.05] * 4 + [1] * 4,
        ).x
        peer = time.process_time() - began
        apart = (np.abs(found[:6] - ours["value"]) / ours["sigma"]).max()
        print(
            f"Cascaded tanks: {own:.1f} s; SciPy with {steps} steps a sample {peer:.1f} s, "
            f"{apart:.1f} sigmas apart: {own / peer:.1f} times its time (target at most 3)"
        )
        if apart < 1:
            return
    raise SystemExit("The answers differ.")


if __name__ == "__main__":
    main()
