"""How often each strategy finds a biased meter on the steam network, and how often it errs.

Readings are simulated: the true flows, normal errors, and biases of 5 to 9 sigma with a random sign
in meters drawn at random. Power is the share of the biased meters that are named in `faults`;
being listed among the alternatives does not count. Every strategy sees the same readings.
"""

import argparse
import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

import dr_opt as dr
from dr_opt._base.parallel import parallel_map
from dr_opt_models import steam_network

CASE = Path(__file__).resolve().parents[2] / "shared" / "cases" / "serth_heenan_steam.json"
PLAIN, PLAIN_CRITICAL, PUBLISHED = "measurement test", 2.782, 0.554
"""|z| at a level of 0.0054 a test, and do Valle's power there for one bias."""
BATCH = 100


def network() -> tuple[dr.Plant, np.ndarray]:
    """The plant and its true flows, with the case file's rounded sigmas where that is at hand."""
    plant, truth = steam_network.plant(), np.array(steam_network.TRUE_FLOWS)
    if CASE.is_file():
        case = json.loads(CASE.read_text())
        meters = [dr.Meter(tag, tag, sigma) for tag, (_, sigma) in case["readings"].items()]
        plant, truth = plant.replace(meters=meters), np.array(list(case["truth"].values()))
    return plant, truth


def trials(seed: int, strategies: list[str], task: tuple[int, int]) -> list[dict]:
    biases, batch = task
    plant, truth = network()
    random = np.random.default_rng([seed, biases, batch])
    sigma, records = np.array([meter.sigma for meter in plant.meters]), []
    for _ in range(BATCH):
        errors = random.normal(size=len(truth))
        faulty = random.choice(len(truth), biases, replace=False)
        errors[faulty] += random.uniform(5, 9, biases) * random.choice([-1, 1], biases)
        readings = dict(zip(plant.tags, truth + sigma * errors, strict=True))
        z = dr.reconcile(plant, readings).meters["z"]
        named = {PLAIN: z.index[z.abs() > PLAIN_CRITICAL]}
        for strategy in strategies:
            named[strategy] = dr.diagnose(plant, readings, strategy=strategy).faults.index
        for strategy, tags in named.items():
            found = sum(plant.tags[i] in tags for i in faulty)
            power = found / biases if biases else np.nan
            records.append((biases, strategy, power, len(tags) - found))
    return records


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000, help="for each number of biases")
    parser.add_argument("--biases", type=int, nargs="+", default=[0, 1, 2, 3])
    parser.add_argument("--strategies", nargs="+", default=["serial", "glr", "search"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    tasks = [(count, batch) for count in given.biases for batch in range(-(-given.runs // BATCH))]
    parts = parallel_map(partial(trials, given.seed, given.strategies), tasks, given.jobs)
    columns = ["biases", "strategy", "power", "good meters accused"]
    table = pd.DataFrame([record for part in parts for record in part], columns=columns)
    print(table.groupby(columns[:2], sort=False).agg(["mean", "sem"]).round(3).to_string())
    print(
        "\nTargets for search: at most 0.05 accused with no bias; with three, a power of at least"
    )
    print(f"0.48 and at most 0.17 accused. Published for the {PLAIN}, one bias: {PUBLISHED}.")
    review = dr.review_meters(network()[0], power=0.5)
    shifts = np.outer(np.sqrt(1 - (1 - review["adjustability"]) ** 2), np.linspace(5, 9, 401))
    exact = (ndtr(shifts - PLAIN_CRITICAL) + ndtr(-shifts - PLAIN_CRITICAL)).mean()
    print(f"In closed form it is {exact:.3f}.")
    missed = review.index[review["detectable_sigmas"] > 9]
    print("A bias of 9 sigma is mostly missed in:", ", ".join(missed))


if __name__ == "__main__":
    main()
