"""Starting points that the balances themselves give, for each row from its own readings."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from dr_opt._base.tolerances import HUGE, NEGLIGIBLE
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.projection import DENSE_LIMIT
from dr_opt._linalg.rank import truncated_svd
from dr_opt._model.compiled import Compiled
from dr_opt._model.starts import inside
from dr_opt._problem.steady import SteadyProblem
from dr_opt._solve.gauss_newton import DampedDescent, gauss_newton
from dr_opt._solve.steady.newton import projected_steps, suits_newton

_PASSES = 2
"""Crowe's weights need the unknown flows, which a first pass supplies."""
_ROUNDS = 6
"""Newton's method doubles the digits, so this many steps give all of them."""


def fill_from_balances(problem: SteadyProblem, known: Floats) -> Floats:
    """`known` (r, n), with its gaps filled by Crowe's method if the balances are bilinear.

    It is returned as it is if the model has initial values for the gaps, or if no flow is read.
    """
    gaps = np.isnan(known[0]) & problem.compiled.equations.nonlinear
    if not (gaps & (np.nan_to_num(problem.model.guesses) == 0)).any():
        return known
    pairs = problem.compiled.part(_flows_and_assays)
    if pairs is None or gaps[pairs[0]].all():
        return known
    found = crowe(problem, known, *pairs)
    return np.where(gaps & (found > 0), found, known)


def crowe(problem: SteadyProblem, known: Floats, flows: Ints, assays: Ints) -> Floats:
    """Crowe's (1986) solution of flow and component balances; NaN where they give no value.

    In terms of component flows the balances are linear. Each is the flow F times the assay as
    read, plus an adjustment F₀ δ, where F₀ is a first value of the flow. That is the
    linearisation at F₀, so one projection gives F and δ, and the assay moves by F₀ δ / F.
    """
    x, size = np.nan_to_num(known), np.zeros_like(known)
    size[:, problem.read] = np.maximum(np.abs(x[:, problem.read]), problem.declared_sigma)
    read = ~np.isnan(known[0, flows])
    typical = np.median(size[:, flows[read]], axis=1, keepdims=True)
    x[:, flows] = np.where(read, size[:, flows], typical)
    for _ in range(1 if read.all() else _PASSES):
        residuals, jacobian = (np.clip(one, -HUGE, HUGE) for one in problem.linearise(x))
        scale = problem.scale(x, residuals, jacobian)
        found = _linearised_solution(problem, x, residuals, jacobian, scale)
        found[~(np.abs(found) > NEGLIGIBLE**2 * scale)] = np.nan
        found[:, assays] = x[:, assays] + (found - x)[:, assays] * x[:, flows] / found[:, flows]
        better = np.maximum(np.abs(found[:, flows]), NEGLIGIBLE * x[:, flows])
        x[:, flows] = np.where(read | np.isnan(better), x[:, flows], better)
    return found


def _linearised_solution(
    problem: SteadyProblem, x: Floats, residuals: Floats, jacobian: Floats, scale: Floats
) -> Floats:
    """NaN where unobservable; in a large network, whose ranks are costly, near x instead."""
    if suits_newton(problem):
        return x + projected_steps(problem, x, residuals, jacobian, scale)
    factors = problem.factorise(jacobian, scale)
    step = factors.solve(-residuals, problem.readings - x[:, problem.read])
    return np.where(factors.observable, x + step, np.nan)


def _flows_and_assays(compiled: Compiled) -> tuple[Ints, Ints] | None:
    """The two factors of each product, if every nonlinear term is a flow times an assay.

    A flow is a variable in a linear balance of such factors alone. An assay has just one flow.
    """
    equations = compiled.equations
    pattern, nonlinear = equations.pattern, equations.nonlinear
    if compiled.externals:
        return None
    hessian = equations.hessian[1]
    if not hessian.nnz() or ca.depends_on(hessian, equations.x):
        return None
    first, second, bent = equations.curved.columns, equations.curved.rows, equations.bent
    linear = ~bent & (np.bincount(pattern.rows, nonlinear[pattern.columns], len(bent)) > 1)
    is_flow = np.isin(np.arange(len(nonlinear)), pattern.columns[linear[pattern.rows]])
    flows, assays = first[is_flow[first]], second[is_flow[first]]
    if (is_flow[first] == is_flow[second]).any() or len(np.unique(assays)) < len(assays):
        return None
    return flows, assays


def balanced(problem: SteadyProblem, start: Floats, gaps: Bools) -> Iterator[Floats]:
    """One row's start with its gaps filled from the equations that can be evaluated there, if that
    mends the others. So a heat balance finds the missing temperature that a log mean needs."""
    equations, model = problem.compiled.equations, problem.model
    usable = problem.defined(start)
    if usable.all() or not gaps.any() or gaps.sum() > 4 * DENSE_LIMIT:
        return

    def newton(x: Floats) -> tuple[Floats, float]:
        residuals, jacobian = problem.linearise(x)
        rows, step = usable & problem.defined(x), np.zeros_like(x)
        matrix = equations.pattern.sparse(jacobian[0])[rows][:, gaps].toarray()
        size = np.abs(matrix).max(axis=1, initial=0.0)
        size[size == 0] = np.inf
        inverse = truncated_svd(matrix / size[:, None]).pseudoinverse()
        step[0, gaps] = -inverse @ (residuals[0, rows] / size)
        step = inside(x + step, equations.nonlinear, model.lower, model.upper) - x
        return step, float((np.abs(step) > NEGLIGIBLE * np.abs(x)).any()) * 1 / NEGLIGIBLE

    descent = DampedDescent("Balanced start", start.copy(), newton)
    gauss_newton(descent, _ROUNDS)
    if problem.defined(descent.x).all():
        yield descent.x
