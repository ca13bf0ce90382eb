"""Readings that are discounted, and steps of a random walk that turn out to be jumps."""

from dataclasses import replace

import numpy as np

from dr_opt._base.errors import SolveError
from dr_opt._base.tolerances import LEAST_REDUNDANCY, NEGLIGIBLE
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._inference.fit_covariance import Uncertainty
from dr_opt._inference.likelihood_ratio import critical_ratio, freeing_sigma, likelihood_ratios
from dr_opt._inference.reweighting import reweight, unsettled
from dr_opt._problem.fit.problem import JUMP, FitProblem
from dr_opt._solve.fit.local import FitSolution, again

_MAD = 1.4826
"""The sigma of a normal error over its median size."""
_FEWEST = 10
"""A meter with so many readings has its own scatter measured."""
_MOST_JUMPS, _CANDIDATES = 30, 200


def reweighted(solution: FitSolution, loss: str, absolute: bool) -> FitSolution:
    """Weights and residuals that agree. The biweight starts from Huber's answer and scatter."""
    if loss == "squares":
        return solution
    problem, scatter = solution.problem, np.ones(len(solution.problem.read))

    def residuals() -> Floats:
        errors = (solution.z[problem.read] - problem.readings) / problem.stated
        if stage == "huber" and not absolute:
            scatter[:] = _scatter(problem, errors)
        return np.asarray(errors / scatter)[None]

    def solve(weight: Floats, _rows: Ints) -> Floats:
        nonlocal solution
        weight = np.where(problem.metered, weight[0], problem.weight)
        solution = _with_weights(solution, weight, f"with loss={loss!r}")
        return residuals()

    for stage in dict.fromkeys(["huber", loss]):
        used = solution.problem.weight[None]
        if not reweight(stage, solve, residuals(), problem.metered, used, NEGLIGIBLE / 10)[0]:
            raise SolveError(unsettled(loss))
    return solution


def jumped(problem: FitProblem) -> Bools:
    return np.asarray((problem.sensor == JUMP) & (problem.weight < 1))


def with_jumps(solution: FitSolution, absolute: bool) -> FitSolution:
    """Set free, one at a time, each step that is larger than chance allows among so many."""
    for _ in range(_MOST_JUMPS):
        problem = solution.problem
        steps = np.flatnonzero((problem.sensor == JUMP) & ~jumped(problem))
        if not len(steps):
            break
        sizes = np.abs(solution.z[problem.read[steps]]) / problem.stated[steps]
        chosen = steps[np.argsort(-sizes)[:_CANDIDATES]]
        prior = problem.stated[chosen] ** 2
        variance = Uncertainty(solution).covariance(problem.read[chosen]).diagonal()
        score, information = (
            solution.z[problem.read[chosen]] / prior,
            (1 - variance / prior) / prior,
        )
        ratios = likelihood_ratios(score, information, information * prior > LEAST_REDUNDANCY**2)
        noise = 1.0 if absolute else solution.objective / problem.metered.sum()
        if ratios.max() <= critical_ratio(len(steps)) * noise:
            break
        best, weight = ratios.argmax(), problem.weight.copy()
        widened = prior[best] + freeing_sigma(score[best], information[best]) ** 2
        weight[chosen[best]] = prior[best] / widened
        solution = _with_weights(solution, weight, "once a jump was allowed")
    return solution


def _with_weights(solution: FitSolution, weight: Floats, when: str) -> FitSolution:
    found = again(solution, replace(solution.problem, weight=weight))
    if found is None:
        raise SolveError(
            f"The fit did not converge {when}. Give starting values nearer the answer."
        )
    return replace(found, iterations=solution.iterations + found.iterations)


def _scatter(problem: FitProblem, errors: Floats) -> Floats:
    """In stated sigmas, from the median residual."""
    size, count = np.abs(errors), int(problem.metered.sum())
    scatter = np.full(len(errors), np.median(size[problem.metered]))
    for sensor in np.unique(problem.sensor[problem.metered]):
        if (own := problem.sensor == sensor).sum() >= _FEWEST:
            scatter[own] = np.median(size[own])
    shrunk = (count / max(count - len(problem.outer), 1)) ** 0.5
    return np.asarray(_MAD * shrunk * scatter + 1e-9 * problem.signal / count**0.5)
