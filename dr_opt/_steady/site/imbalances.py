"""By how much each unit's balances fail to close at the readings."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.whitening import covariance_matrix
from dr_opt._model.site import ASSAY, Site, name_at
from dr_opt._problem.steady import SteadyProblem

_NEWTON_STEPS = 4
"""Each doubles the digits, from a start that is a few sigmas away."""
_PASSES = 30
"""How far a value is passed on from a reading. Each pass costs an evaluation of the whole plant."""


def imbalance_table(
    site: Site, problem: SteadyProblem, x: Floats, leaks: Mapping[str, float]
) -> pd.DataFrame:
    """Return what enters less what leaves, for each balance of each unit.

    It is given `before`, at the readings, with its `sigma`, and `after`, at the estimates x. Those
    satisfy the balances, so it is then zero but for the `leaks`. A term that is not read is taken
    from a balance that lacks nothing else, which is then used up and has no imbalance before.
    """
    compiled = problem.compiled
    assays = [one.label for one in site.quantities if one.kind == ASSAY]
    elements = dict.fromkeys(e for one in site.assays.values() for e in one.elements)
    balances: dict[str, tuple[str, str]] = {}
    for node in site.sides:
        balances |= {name_at(label, node): (node, label or "flow") for label in ["", *assays]}
        balances |= {name_at(f"element {one}", node): (node, f"element {one}") for one in elements}
        balances[name_at("heat_balance", node)] = node, "heat"
    place = {name: row for row, name in enumerate(compiled.equations.names)}
    names = [name for name in balances if name in place]
    rows = np.array([place[name] for name in names], dtype=np.intp)
    before, sigma = _at_readings(problem, x, rows, np.isin(names, list(site.sides)))
    columns = {
        "balance": [balances[name][1] for name in names],
        "before": before,
        "sigma": sigma,
        "z": before / np.where(sigma > 0, sigma, np.nan),
        "after": [leaks.get(name, 0.0) for name in names],
    }
    return pd.DataFrame(columns, pd.Index([balances[name][0] for name in names], name="unit"))


def _at_readings(
    problem: SteadyProblem, estimate: Floats, rows: Ints, of_flow: Bools
) -> tuple[Floats, Floats]:
    """Return these equations' residuals at the readings, and their sigmas.

    An equation that lacks just one value gives it: a conversion if there is one, or else a balance
    of flow, or else any. It is linear in that value, or nearly so, as an enthalpy is in its
    temperature; Newton's method starts from the estimate.
    """
    equations, x = problem.compiled.equations, estimate.copy()
    pattern, height = equations.pattern, equations.pattern.shape[0]
    known, used, turn = np.zeros(len(x), dtype=bool), np.zeros(height, dtype=bool), np.zeros(height)
    turn[rows] = np.where(of_flow, 1, 2)
    x[problem.read], known[problem.read] = problem.readings[0], True
    errors = list(problem.compiled.errors)
    x[errors], known[errors] = 0.0, True
    readers = np.unique(problem.read, return_index=True)
    response = sparse.csr_array((np.ones(len(readers[0])), readers), (len(x), len(problem.read)))
    for _ in range(_PASSES):
        single = np.bincount(pattern.rows, ~known[pattern.columns], height) == 1
        if not single.any():
            break
        single &= turn == turn[single].min()
        entries = np.flatnonzero(single[pattern.rows] & ~known[pattern.columns])
        entries = entries[np.unique(pattern.columns[entries], return_index=True)[1]]
        solving, solved = pattern.rows[entries], pattern.columns[entries]
        used[solving] = True
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                residuals, slopes = (one[0] for one in problem.linearise(x[None]))
                x[solved] -= residuals[solving] / slopes[entries]
            pivots = sparse.csr_array(
                (-1 / slopes[entries], (solved, solving)), pattern.shape[::-1]
            )
        response, known[solved] = response + pivots @ pattern.sparse(slopes) @ response, True
    residuals, slopes = (one[0] for one in problem.linearise(x[None]))
    response = pattern.sparse(slopes)[rows] @ response
    variance = (response @ covariance_matrix(problem.correlation, problem.sigma[0]) * response).sum(
        axis=1
    )
    lacking = np.bincount(pattern.rows, ~known[pattern.columns], height)
    complete = np.where((lacking[rows] == 0) & ~used[rows], 1.0, np.nan)
    return residuals[rows] * complete, np.sqrt(variance) * complete
