"""Site-sized flowsheets and long histories, against the textbook formula in NumPy.

The networks are simulated, with a fifth of the streams unmeasured. Our time runs from the table to
the result's tables, sigmas and classes included. Times are those of this process.
"""

import itertools
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import dr_opt as dr
from dr_opt_models import steam_network

UNMEASURED = 0.2


def site(streams: int, seed: int = 0) -> pd.DataFrame:
    """Material enters, passes a few units that lie near each other, and leaves."""
    random, nodes, flows = np.random.default_rng(seed), streams // 3, {}
    while len(flows) < streams:
        inner = (random.integers(nodes) + np.cumsum(random.integers(1, 9, 6))) % nodes
        route = ["", *(f"N{node}" for node in inner[: random.integers(2, 7)]), ""]
        amount = random.uniform(5, 50)
        for ends in itertools.pairwise(route):
            flows[ends] = flows.get(ends, 0.0) + amount
    table = pd.DataFrame(list(flows), columns=["from", "to"])
    truth = np.array(list(flows.values()))
    sigma = np.where(random.random(len(truth)) < UNMEASURED, np.nan, 0.02 * truth)
    table.insert(0, "stream", [f"S{number}" for number in table.index])
    return table.assign(value=truth + sigma * random.normal(size=len(truth)), sigma=sigma)


def incidence(table: pd.DataFrame) -> np.ndarray:
    nodes, places = np.unique(table[["from", "to"]].to_numpy(dtype=str), return_inverse=True)
    matrix = np.zeros((len(nodes), len(table)))
    matrix[places.reshape(-1, 2).T, np.arange(len(table))] = [[-1], [1]]
    return matrix[nodes != ""]


def textbook(matrix: np.ndarray, y: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Project out the unmeasured flows; y - V G'(G V G')⁻¹ G y; solve for the unmeasured ones."""
    read = ~np.isnan(y)
    measured, variance = matrix[:, read], sigma[read] ** 2
    left, values, right = np.linalg.svd(matrix[:, ~read])
    rank = int((values > 1e-10).sum())
    reduced = left[:, rank:].T @ measured
    weighted = reduced * variance
    gain = np.linalg.solve(weighted @ reduced.T, weighted).T
    covariance = np.diag(variance) - gain @ weighted
    back = -(right[:rank].T / values[:rank]) @ (left[:, :rank].T @ measured)
    unobservable = np.where(np.abs(right[rank:]).sum(axis=0) > 1e-8, np.nan, 0.0)
    x, spread = np.empty((2, len(y)))
    x[read], spread[read] = y[read] - gain @ (reduced @ y[read]), covariance.diagonal()
    x[~read] = back @ x[read] + unobservable
    spread[~read] = (back @ covariance * back).sum(axis=1) + unobservable
    return x, np.sqrt(np.maximum(spread, 0))


def ours(table: pd.DataFrame) -> pd.DataFrame:
    return dr.reconcile(*dr.read_flowsheet(table)).variables


def timed(work: Callable[[], Any], rounds: int = 3) -> tuple[float, Any]:
    """The least time of some rounds, and the answer."""
    times = []
    for _ in range(rounds):
        answer, start = None, time.process_time()
        answer = work()
        times.append(time.process_time() - start)
    return min(times), answer


def against_dense() -> None:
    table = site(4000)
    own, found = timed(lambda: ours(table))
    peer, expected = timed(lambda: textbook(incidence(table), *table[["value", "sigma"]].T.values))
    np.testing.assert_allclose(found[["value", "sigma"]].T, expected, rtol=1e-6, atol=1e-6)
    print(f"4,000 streams: {own:.2f} s, dense {peer:.2f} s: {peer / own:.1f} times (target 3)")


def growth() -> None:
    small, large = (timed(partial(ours, site(streams)))[0] for streams in (10_000, 100_000))
    print(
        f"10,000 streams: {small:.2f} s, 100,000: {large:.2f} s: "
        f"{large / small:.1f} times as long (target 15)"
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"Peak memory: {peak / (1e9 if sys.platform == 'darwin' else 1e6):.2f} GB (target 2)")


def long_history(rows: int = 100_000) -> None:
    random, truth = np.random.default_rng(0), np.array(steam_network.TRUE_FLOWS)
    plant, sigma = steam_network.plant(), 0.025 * truth
    matrix = np.zeros((len(steam_network.NODES), len(truth)))
    for row, (entering, leaving) in zip(matrix, steam_network.NODES.values(), strict=True):
        row[np.array(entering) - 1], row[np.array(leaving) - 1] = 1, -1
    for label, unmeasured in (("all metered", 0), ("a fifth unmeasured", UNMEASURED)):
        y = truth + sigma * random.normal(size=(rows, len(truth)))
        y[random.random(y.shape) < 0.01] = np.nan
        y[:, random.permutation(len(truth))[: round(unmeasured * len(truth))]] = np.nan
        frame = pd.DataFrame(y, columns=plant.tags)
        own, found = timed(partial(dr.reconcile_history, plant, frame))
        peer, expected = timed(lambda y=y: np.array([textbook(matrix, row, sigma) for row in y]), 1)
        # The formula knows no bounds: a small flow deduced from large ones may be negative.
        free = (found.steps["message"] == "").to_numpy()
        both = np.stack([found.values, found.sigmas], axis=1)
        np.testing.assert_allclose(both[free], expected[free], rtol=1e-6, atol=1e-6)
        print(
            f"{rows:,} rows, {label}, {(~free).sum()} at a bound: {own:.2f} s, "
            f"a loop {peer:.2f} s: {peer / own:.1f} times as fast (target 5)"
        )


if __name__ == "__main__":
    parts = {"growth": growth, "dense": against_dense, "history": long_history}
    for name in sys.argv[1:] or parts:
        parts[name]()
