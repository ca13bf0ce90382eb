"""The time of one moving-horizon step on a tubular reactor with hundreds of states.

    python benchmarks/large_horizon.py [STATES ...]

We and do-mpc take turns at each simulated sample. Our step includes its sigmas, its test, the
arrival cost and the choice of its mesh. do-mpc has one element an interval, feeds that are constant
over the window, and an arrival cost with fixed weights. The answers are compared on that problem.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import tubular_reactor as reactor
from estimator_speed import HORIZON, checked, report
from horizon_peers import with_do_mpc

import dr_opt as dr

TARGETS = {200: "3", 500: "1"}
SAMPLES = 2 * HORIZON + 5
"""The last 14 count: those for which the window is full."""


def alone(states: int, frame: pd.DataFrame) -> tuple[float, float, float]:
    """Seconds from the Pyomo model to two estimates, seconds a step, and gigabytes at the peak.

    Here every state drifts too, which do-mpc's problem leaves out.
    """
    declaration = reactor.declaration(states, drift=0.002)
    start = time.perf_counter()
    estimator = dr.MovingHorizon(dr.Plant(**declaration), HORIZON)
    estimator.run(frame.iloc[:2])
    ready = time.perf_counter() - start
    steps = estimator.run(frame.iloc[2 : HORIZON + 4]).steps
    assert (steps["status"] == "ok").all()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return (
        ready,
        steps["seconds"].iloc[-3:].median(),
        peak / (1e9 if sys.platform == "darwin" else 1e6),
    )


def gap(plant: dr.Plant, window: pd.DataFrame, answer: dict, centre: dict) -> float:
    """We solve do-mpc's last problem, which does not count the readings at its start."""
    prior = {name: (value, reactor.prior_sigma(name)) for name, value in centre.items()}
    window = window.copy()
    window.iloc[0] = np.nan
    same = plant.replace(drift=dict.fromkeys(reactor.FEEDS, 1e-14), prior=prior)
    run = dr.MovingHorizon(same, HORIZON).run(window)
    return checked([answer], run.values[-1:], run.sigmas[-1:], 0.05)


def compare(states: int) -> None:
    plant = dr.Plant(**reactor.declaration(states))
    run = reactor.simulated(plant, SAMPLES)
    frame, guess = run.readings, run.truth.iloc[0].to_dict()
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        ready, drifting, peak = fresh.submit(alone, states, frame).result()
    start = time.perf_counter()
    sigmas = {name: reactor.prior_sigma(name) for name in guess}
    peer = with_do_mpc(plant, HORIZON, reactor.INTERVAL, guess, sigmas)
    built = time.perf_counter() - start
    steps, seconds = (dr.MovingHorizon(plant, HORIZON).step, peer), ([], [])
    for row in zip(frame.index.tolist(), frame.to_dict("records"), strict=True):
        for step, taken in zip(steps, seconds, strict=True):
            start = time.perf_counter()
            answer = step(*row)
            taken.append(time.perf_counter() - start)
    ours, theirs = (np.array(taken[HORIZON + 1 :]) for taken in seconds)
    apart = gap(plant, frame.iloc[-HORIZON - 1 :], answer, peer.centre)
    report(f"reactor, {states} states", ours, "do-mpc", theirs, apart, TARGETS.get(states, "none"))
    print(
        f"  set-up and two steps {ready:.1f} s (do-mpc {built + sum(seconds[1][:2]):.1f} s); with "
        f"every state drifting, {1e3 * drifting:.0f} ms a step and {peak:.2f} GB (target 1 at most)"
    )


if __name__ == "__main__":
    for count in list(map(int, sys.argv[1:])) or TARGETS:
        compare(count)
