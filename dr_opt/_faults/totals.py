"""Overall balances that are written beside those of their units.

Such a total would forbid every leak in the units. So it is set free to leak with them.
"""

import numpy as np
from scipy import sparse

from dr_opt._base.errors import ModelError, listing
from dr_opt._base.types import Floats, Ints
from dr_opt._linalg.projection import project
from dr_opt._problem.steady import SteadyProblem
from dr_opt._solve.steady.rows import starting_points


def totals_over(problem: SteadyProblem, leaks: Ints) -> list[str]:
    """The names of the balances that add up others, of which some may leak."""
    names, totals = problem.compiled.equations.names, []
    for weights in _dependencies(problem):
        group = np.flatnonzero(weights)
        if not np.isin(group, leaks).any():
            continue
        if len(group) <= 2:  # one balance written twice
            total = group[np.argsort(np.isin(group, leaks), kind="stable")[:1]]
        else:
            total = min(np.flatnonzero(weights > 0), np.flatnonzero(weights < 0), key=len)
        if len(total) != 1 or not np.isin(np.setdiff1d(group, total), leaks).any():
            raise ModelError(
                f"The balances {listing(names[i] for i in group)} imply each other, so none can "
                "leak alone. Deactivate the overall one, and name the units' balances as leaks."
            )
        totals.append(names[total[0]])
    return list(dict.fromkeys(totals))


def _dependencies(problem: SteadyProblem) -> Floats:
    """A row for each dependent equation: weights with which equations add up to nothing."""
    start = next(starting_points(problem))
    residuals, slopes = (np.nan_to_num(one, posinf=0, neginf=0) for one in problem.linearise(start))
    scale = problem.scale(start, residuals, slopes)
    sizes = problem.sizes(slopes, scale)[0]
    basis = problem.factorise(slopes, scale).independent(0)
    jacobian = problem.compiled.equations.pattern.sparse(slopes[0])
    dependent = np.flatnonzero(~basis & (abs(jacobian).sum(axis=1) > 0))
    weights = np.zeros((len(dependent), len(basis)))
    if len(dependent):
        turned, none = sparse.csr_array(jacobian[np.flatnonzero(basis)].T), dependent[:0]
        factors = project(turned, none, sparse.csr_array((0, 0)), 1 / sizes[basis])
        weights[:, basis] = factors.solve(jacobian[dependent].toarray(), weights[:, :0])
        weights[np.arange(len(dependent)), dependent] = -1.0
    return np.where(np.abs(weights) * sizes > 1e-8 * sizes[dependent, None], weights, 0.0)
