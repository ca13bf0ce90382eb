"""The time of one estimator step, against other tools on the same simulated samples.

Our step includes its sigmas, its test and the arrival cost. Contenders take turns over the same
run, so that a busy spell slows all alike, and the first samples, which fill the window, are not
counted. The gap is the largest distance between the two answers to the same problem, in our sigmas.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from types import ModuleType

import numpy as np
import pandas as pd
import pyomo.dae as dae
import pyomo.environ as pyo
from horizon_peers import Step, with_do_mpc, with_gekko, with_pyomo
from scipy.linalg import expm

import dr_opt as dr
from dr_opt._model.dynamics import Dynamics
from dr_opt._pyomo.plant import compiled_form
from dr_opt_models import acetylene, cstr, distillation

HORIZON, ROUNDS = 10, 3


def race(makers: dict[str, Callable[[], Callable]], frame: pd.DataFrame, skip: int) -> dict:
    """For each contender, the seconds of its steps and its answers."""
    rows = list(zip(frame.index.tolist(), frame.to_dict("records"), strict=True))
    seconds, answers = {name: [] for name in makers}, {}
    for _ in range(ROUNDS):
        for name, make in makers.items():
            step, answers[name] = make(), []
            for k, row in enumerate(rows):
                start = time.perf_counter()
                answer = step(*row)
                if k >= skip:
                    seconds[name].append(time.perf_counter() - start)
                    answers[name].append(answer)
    return {name: (np.array(seconds[name]), answers[name]) for name in makers}


def report(work: str, ours: np.ndarray, peer: str, theirs: np.ndarray, gap: float, target: str):
    times = (
        f"{1e3 * np.median(s):7.3f} ms (99 %: {1e3 * np.quantile(s, 0.99):7.3f})"
        for s in (ours, theirs)
    )
    ratio = np.median(theirs) / np.median(ours)
    print(f"{work:<22}{next(times)}  {peer:<9}{next(times)}", end="  ")
    print(f"{ratio:6.1f} times as fast (target {target}), gap {gap:.1e}")


def checked(theirs: list[dict], values: pd.DataFrame, sigmas: pd.DataFrame, most: float) -> float:
    """The gap between the answers, which must be small."""
    gap = float(((pd.DataFrame(theirs, values.index) - values) / sigmas).abs().max(axis=None))
    if not gap < most:
        sys.exit(f"The answers differ by {gap:.2g} sigma, so the times cannot be compared.")
    return gap


def window_gap(
    plant: dr.Plant, frame: pd.DataFrame, peer: str, answers: list, method: str
) -> float:
    """We solve the peers' own problem for every fifteenth window."""
    compiled = compiled_form(plant)
    still = {compiled.names[i]: 1e-14 for i in compiled.part(Dynamics).free}
    plain, ends, runs = (
        plant.replace(drift=still, jumps=(), prior=None),
        range(0, len(answers), 15),
        [],
    )
    for k in ends:
        window = frame.iloc[k + 1 : k + HORIZON + 2].copy()
        if peer != "Pyomo":  # the others do not count the readings at the start of the window
            window.loc[window.index[0], plant.tags] = np.nan
        runs.append(dr.MovingHorizon(plain, HORIZON, method=method).run(window))
    values, sigmas = (
        pd.concat(getattr(run, part)[-1:] for run in runs) for part in ("values", "sigmas")
    )
    return checked([answers[k] for k in ends], values, sigmas, 0.05)


def horizon(plant: dr.Plant, length: int = HORIZON, method: str = "auto") -> Callable[[], Step]:
    return lambda: dr.MovingHorizon(plant, length, method=method).step


def compare(module: ModuleType, samples: int, pairs: list[tuple[str, str, str]]) -> None:
    """`pairs` holds our method, the peer and the target."""
    plant, run = module.plant(), module.simulated(0)
    frame, start = run.readings.iloc[:samples], run.truth.iloc[0].to_dict()
    peers = {
        "do-mpc": partial(with_do_mpc, plant, HORIZON, module.INTERVAL, start),
        "Pyomo": partial(with_pyomo, HORIZON + 1, module.INTERVAL),
        "GEKKO": partial(with_gekko, HORIZON + 1, module.INTERVAL),
    }
    makers = {method: horizon(plant, method=method) for method, _, _ in pairs}
    raced = race(makers | {peer: peers[peer] for _, peer, _ in pairs}, frame, HORIZON + 1)
    for method, peer, target in pairs:
        gap = window_gap(plant, frame, peer, raced[peer][1], method)
        work = f"{module.__name__.split('.')[-1]}, {method}"
        report(work, raced[method][0], peer, raced[peer][0], gap, target)


def stirred_tank() -> None:
    pairs = [("auto", "do-mpc", "20"), ("ipopt", "do-mpc", "2")]
    compare(cstr, 100, [*pairs, ("auto", "Pyomo", "30"), ("auto", "GEKKO", "20")])


def large_plants() -> None:
    for module in (distillation, acetylene):
        compare(module, 60, [("auto", "do-mpc", "4")])


def long_horizon() -> None:
    plant = cstr.plant()
    frame = dr.simulate(plant, cstr.INTERVAL * np.arange(400), start="steady").readings
    raced = race({H: horizon(plant, H) for H in (10, 100)}, frame, skip=101)
    short, long = (np.median(raced[H][0]) for H in (10, 100))
    print(f"H = 100 takes {1e3 * long:.3f} ms, {long / short:.1f} times H = 10 (target 12 at most)")


def recursive() -> None:
    """Four tanks in series, of which the second and the last are read."""
    from filterpy.kalman import KalmanFilter

    A, drift, sigma = 0.1 * (np.eye(4, k=-1) - np.eye(4)), 0.02, 0.1
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(range(4), m.t, initialize=1.0)
    m.dx = dae.DerivativeVar(m.x)
    m.flow = pyo.Constraint(
        range(4),
        m.t,
        rule=lambda m, i, t: m.dx[i, t] == sum(a * m.x[j, t] for j, a in enumerate(A[i])),
    )
    names = [f"x[{i}]" for i in range(4)]
    plant = dr.Plant(
        m,
        [dr.Meter("a", "x[1]", sigma), dr.Meter("b", "x[3]", sigma)],
        drift=dict.fromkeys(names, drift),
        prior=dict.fromkeys(names, (1.0, 1.0)),
    )
    frame = dr.simulate(plant, np.arange(5000.0), drift=True).readings

    def filterpy():
        kf = KalmanFilter(4, 2)
        kf.x, kf.F, kf.H = np.ones((4, 1)), expm(A), np.eye(4)[[1, 3]]
        kf.Q, kf.R = drift**2 * np.eye(4), sigma**2 * np.eye(2)
        vectors = iter(frame.to_numpy())

        def step(time, _):
            if time:
                kf.predict()
            kf.update(next(vectors))
            return kf.x

        return step

    raced = race({"ours": lambda: dr.Recursive(plant).step, "peer": filterpy}, frame, skip=10)
    answers = [dict(zip(names, x[:, 0], strict=True)) for x in raced["peer"][1]]
    ours = dr.Recursive(plant).run(frame)
    gap = checked(answers, ours.values[10:], ours.sigmas[10:], 1e-3)
    report("Recursive, 4 states", raced["ours"][0], "filterpy", raced["peer"][0], gap, "1")


PARTS = {part.__name__: part for part in (stirred_tank, large_plants, long_horizon, recursive)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
