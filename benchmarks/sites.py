"""Simulated networks of any size, as tables of streams, and what their benchmarks share."""

import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

import dr_opt as dr


def site(streams: int, unmeasured: float = 0.2, assays: str = "", seed: int = 0) -> pd.DataFrame:
    """Material enters, passes a few units that lie near each other, and leaves.

    Each letter of `assays` is a component, which is analysed in every stream. Flows are read to
    2 %, and assays to 3 %. With assays, the flow through a unit of one inlet and one outlet is
    always metered. Least squares could otherwise stop it, to be rid of that unit's balances: IPOPT
    returns such answers and we do not, so they could not be compared.
    """
    random, nodes, flows = np.random.default_rng(seed), streams // 3, {}
    while len(flows) < streams:
        inner = (random.integers(nodes) + np.cumsum(random.integers(1, 9, 6))) % nodes
        route = ["", *(f"N{node}" for node in inner[: random.integers(2, 7)]), ""]
        amount = random.uniform(5, 50)
        for ends in itertools.pairwise(route):
            flows[ends] = flows.get(ends, 0.0) + amount
    table = pd.DataFrame(list(flows), columns=["from", "to"])
    table.insert(0, "stream", [f"S{number}" for number in table.index])
    truth = np.array(list(flows.values()))
    chance = random.random(len(truth))
    if assays:
        nodes = abs(incidence(table))
        chance[nodes[np.flatnonzero(nodes.sum(axis=1) == 2)].indices] = 1.0
    sigma = np.where(chance < np.quantile(chance, unmeasured), np.nan, 0.02 * truth)
    table = table.assign(value=truth + sigma * random.normal(size=len(truth)), sigma=sigma)
    for name in assays:
        assay = _separated(incidence(table), truth, random)
        table[name] = assay * (1 + 0.03 * random.normal(size=len(truth)))
        table[f"{name} sigma"] = 0.03 * assay
    return table


def _separated(
    nodes: sparse.csr_array, flows: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """The true assays of a component that each unit enriches in some outlets and not in others."""
    leaving, entering = (nodes < 0) * 1.0, (nodes > 0) * 1.0
    liking = flows * random.lognormal(0.0, 0.3, len(flows))
    split = sparse.diags_array(liking) @ leaving.T @ sparse.diags_array(1 / (leaving @ liking))
    fed = np.where(leaving.sum(axis=0) == 0, flows * random.uniform(1, 10, len(flows)), 0.0)
    through = spsolve(sparse.csc_array(sparse.eye_array(len(flows)) - split @ entering), fed)
    return through / flows


def incidence(table: pd.DataFrame) -> sparse.csr_array:
    """A row for each node, with 1 for the streams that enter it and -1 for those that leave."""
    places, nodes = pd.factorize(pd.concat([table["from"], table["to"]]))
    signs, streams = np.repeat([-1.0, 1.0], len(table)), np.tile(np.arange(len(table)), 2)
    return sparse.csr_array((signs, (places, streams)))[np.flatnonzero(nodes != "")]


def ours(table: pd.DataFrame) -> pd.DataFrame:
    """From the table to the values, with their sigmas and classes."""
    return dr.reconcile(*dr.read_flowsheet(table)).variables


def timed(work: Callable[[], Any], rounds: int = 3) -> tuple[float, Any]:
    """The least processor time of some rounds, and the answer."""
    times = []
    for _ in range(rounds):
        answer, start = None, time.process_time()
        answer = work()
        times.append(time.process_time() - start)
    return min(times), answer


def checked_gap(found: pd.DataFrame, values: np.ndarray) -> float:
    """The largest difference in sigmas between our observable values and a peer's."""
    gap = np.nanmax(np.abs(found["value"] - values) / found["sigma"].where(found["sigma"] > 0))
    if not gap < 1e-3:
        raise SystemExit(f"The answers differ by {gap:.2g} sigma, so the times cannot be compared.")
    return float(gap)


def textbook(matrix: np.ndarray, y: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Project out the unmeasured flows; y - V G'(G V G')⁻¹ G y; solve for the unmeasured ones.

    The rows of y have the same gaps. Returns their values, and the sigmas that they share.
    """
    read = ~np.isnan(y[0])
    measured, variance = matrix[:, read], sigma[read] ** 2
    left, values, right = np.linalg.svd(matrix[:, ~read])
    rank = int((values > 1e-10).sum())
    reduced = left[:, rank:].T @ measured
    weighted = reduced * variance
    gain = np.linalg.solve(weighted @ reduced.T, weighted).T
    covariance = np.diag(variance) - gain @ weighted
    back = -(right[:rank].T / values[:rank]) @ (left[:, :rank].T @ measured)
    unobservable = np.where(np.abs(right[rank:]).sum(axis=0) > 1e-8, np.nan, 0.0)
    x, spread, readings = np.empty(y.shape), np.empty(len(read)), y[:, read]
    x[:, read] = adjusted = readings - readings @ reduced.T @ gain.T
    x[:, ~read] = adjusted @ back.T + unobservable
    spread[read] = covariance.diagonal()
    spread[~read] = (back @ covariance * back).sum(axis=1) + unobservable
    return x, np.sqrt(np.maximum(spread, 0))
