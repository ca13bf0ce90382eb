"""How much of the meters' error the moving horizon removes on cstr, over many simulated runs.

    python benchmarks/tank_accuracy.py [SEEDS]

The feeds are first constant but for one step, as in the literature, and then wander at random. For
wandering feeds the drifts come from `tune` on a separate run; the last table keeps the plant's own.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import dr_opt as dr
from dr_opt_models import cstr

TARGETS = {"A": 90, "T": 88, "A0": 74, "T0": 82}
FEEDS, SIGMA = {"A0": 6.5, "T0": 3.5}, 0.05
TUNING_SEED = 1_000_000


def wandering(plant: dr.Plant, share: float, seed: int) -> dr.Simulation:
    """Each feed is a random walk, whose step at each sample is this share of its meter's sigma."""
    random, times = np.random.default_rng([seed, 1]), cstr.INTERVAL * np.arange(cstr.SAMPLES)
    steps = random.normal(0, share * SIGMA, (len(FEEDS), len(times)))
    steps[:, 0] = list(FEEDS.values())
    feeds = dict(zip(FEEDS, steps.cumsum(axis=1), strict=True))
    return dr.simulate(plant, times, inputs=feeds, start={"A": 0.152475, "T": 4.609221}, seed=seed)


def accuracy(
    plant: dr.Plant, simulated: Callable[[int], dr.Simulation], seeds: int
) -> pd.DataFrame:
    errors, noises, covered = [], [], []
    for seed in range(seeds):
        run = simulated(seed)
        history = dr.MovingHorizon(plant, 10).run(run.readings)
        error = (history.values - run.truth).iloc[10:]
        errors.append((error**2).mean(skipna=False))
        noises.append(((run.readings - run.truth).iloc[10:] ** 2).mean())
        covered.append((error.abs() < 1.96 * history.sigmas.iloc[10:]).mean())
    errors, noises = pd.DataFrame(errors), pd.DataFrame(noises)
    each = 100 * (1 - np.sqrt(errors / noises))
    table = {
        "cut in rms error, %": 100 * (1 - np.sqrt(errors.mean(skipna=False) / noises.mean())),
        "mean of single runs": each.mean(),
        "their spread": each.std(),
        "95 % intervals cover, %": 100 * pd.DataFrame(covered).mean(),
    }
    return pd.DataFrame(table).loc[list(TARGETS)]


def show(title: str, table: pd.DataFrame) -> None:
    print(title, table.T.round(1).to_string(), "", sep="\n", flush=True)


def main(seeds: int = 90) -> None:
    plant, fewer = cstr.plant(), max(seeds // 3, 2)
    show("One step", accuracy(plant, cstr.simulated, seeds).assign(target=pd.Series(TARGETS)))
    for share in (0.5, 0.1):
        simulated = partial(wandering, plant, share)
        tuning = dr.tune(plant, simulated(TUNING_SEED).readings)
        title = f"Wandering by {share} sigma a sample"
        drifts = tuning.parameters["used"].round(4).to_dict()
        show(f"{title}, tuned: {drifts}", accuracy(tuning.plant, simulated, fewer))
    show(f"{title}, not tuned", accuracy(plant, simulated, fewer))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
