"""100,000 simulated rows of a steam network with gaps, against NumPy on rows grouped by their gaps.

One reading in a hundred is missing. The peer applies the textbook formula once to each pattern of
gaps. Both give values and sigmas; ours adds the tests, and keeps to the bounds. With a fifth of the
flows unmeasured most rows would reach a bound, which the peer ignores, so there they are lifted.
"""

from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from sites import textbook, timed

import dr_opt as dr
from dr_opt_models import steam_network

ROWS = 100_000


def by_pattern(matrix: np.ndarray, y: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """(2, rows, streams) The values and the sigmas."""
    keys = np.isnan(y) @ (1 << np.arange(y.shape[1]))
    order, found = np.argsort(keys), np.empty((2, *y.shape))
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        found[0, rows], found[1, rows] = textbook(matrix, y[rows], sigma)
    return found


def main() -> None:
    random, truth = np.random.default_rng(0), np.array(steam_network.TRUE_FLOWS)
    plant, sigma = steam_network.plant(), 0.025 * truth
    matrix = np.zeros((len(steam_network.NODES), len(truth)))
    for row, (entering, leaving) in zip(matrix, steam_network.NODES.values(), strict=True):
        row[np.array(entering) - 1], row[np.array(leaving) - 1] = 1, -1
    for label, unmeasured in (("all metered", 0), ("a fifth unmeasured", 0.2)):
        y = truth + sigma * random.normal(size=(ROWS, len(truth)))
        y[random.random(y.shape) < 0.01] = np.nan
        y[:, random.permutation(len(truth))[: round(unmeasured * len(truth))]] = np.nan
        frame = pd.DataFrame(y, columns=plant.tags)
        for flow in plant.model.component_data_objects(pyo.Var) if unmeasured else ():
            flow.domain, flow.bounds = pyo.Reals, (None, None)
        own, found = timed(partial(dr.reconcile_history, plant, frame))
        peer, expected = timed(partial(by_pattern, matrix, y, sigma))
        # The formula knows no bounds: a small flow deduced from large ones may be negative.
        free = (found.steps["message"] == "").to_numpy()
        both = np.stack([found.values, found.sigmas])
        np.testing.assert_allclose(both[:, free], expected[:, free], rtol=1e-6, atol=1e-6)
        print(
            f"{ROWS:,} rows, {label}, {(~free).sum()} at a bound: {own:.2f} s, NumPy by pattern "
            f"{peer:.2f} s: {own / peer:.1f} times its time (target 2)"
        )


if __name__ == "__main__":
    main()
