"""A simulated network with four assays, against the same problem in CasADi, solved by IPOPT.

Two fifths of the flows are unmeasured. Both times run from the table to the answer. Ours includes
the sigmas and the classes; the peer gives values alone.
"""

import sys

import casadi as ca
import numpy as np
import pandas as pd
from scipy import sparse
from sites import checked_gap, incidence, ours, site, timed

ASSAYS = "ABCD"


def with_casadi(table: pd.DataFrame) -> np.ndarray:
    """The flows, followed by each assay. Matrix expressions keep the set-up short."""
    readings = table[["value", *ASSAYS]].to_numpy()
    weights = np.nan_to_num(1 / table[["sigma", *(f"{one} sigma" for one in ASSAYS)]].to_numpy())
    start = np.where(np.isnan(readings), np.nanmedian(readings, axis=0), readings)
    x, nodes = ca.MX.sym("x", *start.shape), ca.DM(sparse.csc_matrix(incidence(table)))
    carried = ca.horzcat(x[:, 0], ca.repmat(x[:, 0], 1, len(ASSAYS)) * x[:, 1:])
    problem = {"x": ca.vec(x), "f": ca.sumsqr((x - start) * weights), "g": ca.vec(nodes @ carried)}
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = ca.nlpsol("peer", "ipopt", problem, options)
    lower = np.repeat([-np.inf, *[0.0] * len(ASSAYS)], len(table))
    answer = solver(x0=start.ravel("F"), lbx=lower, lbg=0, ubg=0)
    if not solver.stats()["success"]:
        raise SystemExit(f"IPOPT stopped with {solver.stats()['return_status']}.")
    return answer["x"].full().ravel()


def main(streams: int = 10_000) -> None:
    table = site(streams, unmeasured=0.4, assays=ASSAYS)
    own, found = timed(lambda: ours(table), 2)
    peer, expected = timed(lambda: with_casadi(table), 2)
    print(
        f"{streams:,} streams with four assays: {own:.2f} s, CasADi and IPOPT {peer:.2f} s: "
        f"{own / peer:.2f} times its time (target 1.5), gap {checked_gap(found, expected):.1e}"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
