"""How well `tune` learns the noise of a simulated heated tank that fouls, and at what cost.

    python benchmarks/tuning.py [SEEDS]

    T' = q (Tin - T) + U (Tj - T)        Tj' = (Q - 2 U (Tj - T) - 0.05 (Tj - 20)) / 2

The constants are illustrative. The tank, the jacket, the feed temperature Tin and the fouling
coefficient U each drift. All four drifts start a hundred times off, in turn too large and too
small, and the three sigmas are tuned too. The truth comes from SciPy's matrix exponential.
"""

import sys
import time

import numpy as np
import pandas as pd
import pyomo.dae as dae
import pyomo.environ as pyo
from scipy.linalg import expm

import dr_opt as dr

DRIFTS = {"T": 0.1, "Tj": 0.2, "Tin": 0.1, "U": 0.002}
SIGMAS = {"T": 0.2, "Tj": 0.3, "Tin": 0.3}
FLOW, SAMPLES = 0.2, 1000


def tank(drifts: dict, sigmas: dict) -> dr.Plant:
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.T, m.Tj, m.Tin, m.Q = (pyo.Var(m.t, initialize=start) for start in (40, 50, 20, 10))
    m.U = pyo.Var(initialize=0.4)
    m.dT, m.dTj = dae.DerivativeVar(m.T), dae.DerivativeVar(m.Tj)
    m.heat = pyo.Expression(m.t, rule=lambda m, t: m.U * (m.Tj[t] - m.T[t]))
    m.tank = pyo.Constraint(
        m.t, rule=lambda m, t: m.dT[t] == FLOW * (m.Tin[t] - m.T[t]) + m.heat[t]
    )
    m.jacket = pyo.Constraint(
        m.t, rule=lambda m, t: 2 * m.dTj[t] == m.Q[t] - 2 * m.heat[t] - 0.05 * (m.Tj[t] - 20)
    )
    meters = [dr.Meter(tag, tag, sigma) for tag, sigma in sigmas.items()]
    return dr.Plant(m, meters, inputs=["Q"], drift=drifts, prior={"U": (0.4, 0.1)})


def record(seed: int, samples: int = SAMPLES) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The readings and the truth."""
    random = np.random.default_rng(seed)
    duty = np.repeat(random.uniform(10, 30, samples // 25 + 1), 25)[:samples]
    truth = [np.array([40.0, 50.0, 20.0, 0.4])]
    for held in duty[:-1]:
        T, Tj, Tin, U = truth[-1]
        rates = [[-FLOW - U, U, FLOW * Tin], [U, -U - 0.025, held / 2 + 0.5], [0, 0, 0]]
        moved = [*(expm(np.array(rates)) @ [T, Tj, 1])[:2], Tin, U]
        truth.append(moved + random.normal(size=4) * [*DRIFTS.values()])
    table = pd.DataFrame(truth, columns=list(DRIFTS))
    errors = random.normal(size=(samples, 3)) * [*SIGMAS.values()]
    return (table[list(SIGMAS)] + errors).assign(Q=duty), table


def trial(seed: int) -> dict:
    off = {name: d * 100.0 ** (-1) ** (i + seed) for i, (name, d) in enumerate(DRIFTS.items())}
    began = time.process_time()
    tuning = dr.tune(tank(off, dict.fromkeys(SIGMAS, 1.0)), record(seed)[0], sigmas=list(SIGMAS))
    cost, errors = time.process_time() - began, []
    readings, truth = record(1000 + seed)
    for plant in (tuning.plant, tank(DRIFTS, SIGMAS)):
        began = time.process_time()
        values = dr.MovingHorizon(plant).run(readings).values
        run = time.process_time() - began
        errors.append((values[list(DRIFTS)] - truth)[50:].pow(2).mean() ** 0.5)
    ratios = tuning.parameters["value"] / [*DRIFTS.values(), *SIGMAS.values()]
    return {**ratios, "error": (errors[0] / errors[1]).max(), "runs": cost / run}


if __name__ == "__main__":
    found = pd.DataFrame(map(trial, range(int(sys.argv[1]) if sys.argv[1:] else 20)))
    print("Over the truth; the worst error over that with the true levels; the cost in runs:")
    print(found.round(2).to_string())
    drifts = np.abs(np.log(found.filter(like="drift"))).max(axis=1) < np.log(1.5)
    sigmas = np.abs(found.filter(like="sigma") - 1).max(axis=1) < 0.1
    print(f"Drifts within a factor of 1.5: {drifts.mean():.0%}.")
    print(f"Sigmas within 10 %: {sigmas.mean():.0%}.")
