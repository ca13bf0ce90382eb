"""Bounds at steady state: which of them act, and the step that respects them."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from dr_opt._base.tolerances import NEGLIGIBLE, ON_BOUND, PROXIMAL, RANK, SQRT_EPSILON
from dr_opt._base.types import Floats, Ints
from dr_opt._linalg.bounded import bounded_least_squares
from dr_opt._linalg.dense_projection import DenseStack
from dr_opt._linalg.least_distance import into_bounds
from dr_opt._linalg.scaling import balance_sizes
from dr_opt._linalg.stack import Stack
from dr_opt._linalg.whitening import decorrelator
from dr_opt._problem.steady import SteadyProblem


def bounded_steps(
    problem: SteadyProblem, x: Floats, free: Floats, scale: Floats, factors: Stack, rows: Ints
) -> Floats:
    """The points that the linearisation at x gives within the bounds, for some rows of a stack.

    `free` holds those that it gives without bounds. A row is NaN where there is no such point.
    """
    model, ends = problem.model, free[rows]
    if not len(rows):
        return ends
    if len(problem) > 1 and isinstance(factors, DenseStack):  # factors at hand make this quicker
        places = np.arange(len(rows))
        for some in [places] if len(factors.variance) == 1 else places[:, None]:
            ends[some] = into_bounds(
                ends[some], factors.freedom(rows[some[0]]), model.lower, model.upper
            )
    part = problem.take(rows)
    pending = np.flatnonzero(~part.within_bounds(ends, ON_BOUND * scale[rows]))
    residuals, jacobian = part.linearise(x[rows])
    observable = np.broadcast_to(factors.observable, x.shape)
    for i, row in zip(pending.tolist(), rows[pending], strict=True):
        weights = PROXIMAL * ~observable[row] / scale[row]
        step = _step(part.take([i]), x[row], residuals[i], jacobian[i], scale[row], weights)
        ends[i] = np.nan if step is None else x[row] + step
    for bound in (model.lower, model.upper):
        ends = np.where(np.abs(ends - bound) <= ON_BOUND * scale[rows], bound, ends)
    return ends


def _step(
    problem: SteadyProblem,
    x: Floats,
    residuals: Floats,
    jacobian: Floats,
    scale: Floats,
    weights: Floats,
) -> Floats | None:
    """One row's step. `weights` keep the unobservable variables near x."""
    read, sigma, loose = problem.read, problem.sigma[0], np.flatnonzero(weights)
    columns, entries = np.concatenate([read, loose]), np.concatenate([1 / sigma, weights[loose]])
    shape = len(columns), len(x)
    design = sparse.csr_array((entries, columns, np.arange(len(columns) + 1)), shape)
    target = np.concatenate([(problem.readings[0] - x[read]) / sigma, np.zeros(len(loose))])
    if problem.correlated:
        blocks = [decorrelator(problem.correlation), sparse.eye_array(len(loose))]
        mixing = sparse.block_diag(blocks, format="csr")
        design, target = sparse.csr_array(mixing @ design), mixing @ target
    unit = scale.copy()
    np.minimum.at(unit, read, sigma)
    matrix = problem.compiled.equations.pattern.sparse(jacobian)
    bounds = problem.model.lower - x, problem.model.upper - x
    return bounded_least_squares(design, target, matrix, -residuals, bounds, unit)


def without_positivity_bounds(
    problem: SteadyProblem, x: Floats, *, whole_plant: bool = False
) -> Iterator[tuple[Ints, SteadyProblem]]:
    """Groups of rows, each as a problem in which the bounds that only keep a sign are zero.

    A lower bound is of that kind if it is negligible beside the variable's sigma, and lost in the
    round-off of the largest balance that holds the variable near x. As modellers write 1e-8 for
    "positive" whatever the unit, a bound below that is also if the balance is as much larger.
    With `whole_plant`, the largest reading stands in for the balance.
    """
    lower, everything = problem.model.lower, np.arange(len(problem))
    slight = (lower > 0) & (lower < problem.model.upper)
    if slight.any():
        slight = slight & (lower <= np.maximum(RANK * np.abs(x).max(axis=1), SQRT_EPSILON)[:, None])
        slight[:, problem.read] &= lower[problem.read] <= NEGLIGIBLE * problem.declared_sigma
    if not slight.any():
        yield everything, problem
        return
    residuals, jacobian = (np.nan_to_num(one, posinf=0, neginf=0) for one in problem.linearise(x))
    pattern = problem.compiled.equations.pattern
    balance = balance_sizes(pattern, jacobian, problem.scale(x, residuals, jacobian))
    if whole_plant:
        balance = np.maximum(balance, np.abs(problem.readings).max(axis=1, initial=0.0)[:, None])
    slight &= lower <= np.maximum(RANK * balance, SQRT_EPSILON * np.minimum(balance, 1.0))
    kinds, kind_of = np.unique(slight, axis=0, return_inverse=True)
    for kind, chosen in enumerate(kinds):
        rows = everything[kind_of.ravel() == kind]
        first, near = problem.take(rows[:1]), x[rows[:1]]
        # Under a logarithm or in a divisor, a variable must stay positive.
        broken = first.defined(near) & ~first.defined(near * ~chosen)
        singular = np.isin(np.arange(len(lower)), pattern.columns[broken[pattern.rows]])
        singular &= problem.compiled.equations.nonlinear
        relaxed = np.where(chosen, np.where(singular, NEGLIGIBLE * lower, 0.0), lower)
        yield rows, problem.take(rows).bounded_by(relaxed, problem.model.upper)
