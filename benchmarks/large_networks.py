"""Simulated linear networks of up to a million streams, a fifth of them unmeasured.

Our time runs from the table to the result's tables, sigmas and classes included. Times are those
of this process.

    python benchmarks/large_networks.py [dense | sparse | faults | million ...]
"""

import resource
import sys
from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu
from sites import checked_gap, incidence, ours, site, textbook, timed

import dr_opt as dr

FAULTS, FAULT_SIZE = 20, 12.0


@cache
def large() -> pd.DataFrame:
    return site(100_000)


def with_sparse_lu(table: pd.DataFrame) -> np.ndarray:
    """The values from the optimality equations. A slight weight on the unmeasured flows keeps
    those that are unobservable from making the matrix singular."""
    nodes, weights = incidence(table), np.nan_to_num(table["sigma"] ** -2.0, nan=1e-12)
    matrix = sparse.block_array([[sparse.diags_array(weights), nodes.T], [nodes, None]])
    sides = np.append(weights * np.nan_to_num(table["value"]), np.zeros(nodes.shape[0]))
    return splu(matrix.tocsc()).solve(sides)[: len(table)]


def against_dense() -> None:
    table = site(4000)
    y, sigma = table[["value", "sigma"]].to_numpy().T
    own, found = timed(lambda: ours(table))
    peer, expected = timed(lambda: textbook(incidence(table).toarray(), y[None], sigma), 2)
    np.testing.assert_allclose(found[["value", "sigma"]].T, np.vstack(expected), 1e-6, 1e-6)
    print(f"4,000 streams: {own:.2f} s, dense {peer:.2f} s: {peer / own:.1f} times (target 3)")


def against_sparse() -> None:
    table = large()
    own, found = timed(lambda: ours(table))
    peer, expected = timed(lambda: with_sparse_lu(table))
    print(
        f"100,000 streams: {own:.2f} s, SciPy's sparse LU {peer:.2f} s: {own / peer:.1f} times its "
        f"time (target 3), gap {checked_gap(found, expected):.1e}"
    )


def faults() -> None:
    """The biases are put on meters that the others check well, each twelve sigmas of its test."""
    plant, readings = dr.read_flowsheet(large())
    once, result = timed(lambda: (one := dr.reconcile(plant, readings), one.tables())[0])
    meters = result.meters
    checked = 1 - (meters["reconciled_sigma"] / meters["sigma"]) ** 2
    biases = (FAULT_SIZE * meters["sigma"] / checked**0.5)[checked > 0.5].sample(
        FAULTS, random_state=0
    )
    faulty = readings | {tag: readings[tag] + bias for tag, bias in biases.items()}
    own, found = timed(lambda: (one := dr.diagnose(plant, faulty), one.result.tables())[0], 2)
    named = set(found.faults.index).union(*found.faults["alternatives"])
    right = len(named.intersection(biases.index))
    if right < 0.9 * FAULTS or len(found.faults) > 1.1 * FAULTS:  # neighbours can be mistaken
        raise SystemExit(f"The diagnosis blamed {len(found.faults)}, and named {right} rightly.")
    print(
        f"{FAULTS} faults among 100,000 streams, {right} of them named: {own:.2f} s, one "
        f"reconciliation {once:.2f} s: {own / once:.1f} times its time (target 5)"
    )


def million() -> None:
    small, table = timed(lambda: ours(large()))[0], site(1_000_000)
    own, found = timed(lambda: ours(table), 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gap = checked_gap(found, with_sparse_lu(table))
    print(
        f"A million streams: {own:.1f} s, 100,000: {small:.2f} s: {own / small:.1f} times as long "
        f"(target 12), in {peak / (1e9 if sys.platform == 'darwin' else 1e6):.2f} GB (target 2), "
        f"gap {gap:.1e}"
    )


if __name__ == "__main__":
    parts = {"dense": against_dense, "sparse": against_sparse, "faults": faults, "million": million}
    for name in sys.argv[1:] or parts:
        parts[name]()
