"""Readings that are discounted, and steps of a random walk that turn out to be jumps."""

from dataclasses import replace

import numpy as np

from dr_opt._base.errors import SolveError
from dr_opt._base.types import Bools, Floats
from dr_opt._inference.fit_covariance import Uncertainty
from dr_opt._inference.losses import weights
from dr_opt._problem.fit.problem import JUMP, FitProblem
from dr_opt._solve.fit.local import FitSolution, again

_CYCLES, _SETTLED, _NEARLY = 150, 1e-5, 1e-2
_MAD = 1.4826
_FEWEST = 10
"""A meter with so many readings has its own scatter measured."""
_MOST_JUMPS, _CANDIDATES = 30, 200


def reweighted(solution: FitSolution, loss: str, absolute: bool) -> FitSolution:
    """Weights and residuals that agree. The biweight starts from Huber's answer and scatter."""
    if loss == "squares":
        return solution
    for stage in dict.fromkeys(["huber", loss]):
        for _ in range(_CYCLES):
            problem = solution.problem
            errors = (solution.z[problem.read] - problem.readings) / problem.stated
            if stage == "huber":
                scatter = 1.0 if absolute else _scatter(problem, errors)
            weight = np.where(problem.metered, weights(stage, errors / scatter), problem.weight)
            change = np.abs(np.log((weight + 1e-4) / (problem.weight + 1e-4))).max()
            if change < _SETTLED:
                break
            solution = _with_weights(solution, weight, f"with loss={loss!r}")
        if change > _NEARLY:
            raise SolveError(f"The weights of loss={loss!r} did not settle. Try another loss.")
    return solution


def consistency(loss: str) -> float:
    """The mean weighted square of a normal error."""
    grid = np.linspace(-8, 8, 4001)
    density = np.exp(-(grid**2) / 2)
    return float(np.average(weights(loss, grid) * grid**2, weights=density))


def jumped(problem: FitProblem) -> Bools:
    return np.asarray((problem.sensor == JUMP) & (problem.weight < 1))


def with_jumps(solution: FitSolution, absolute: bool) -> FitSolution:
    """Set free, one at a time, each step that is larger than chance allows among so many."""
    for _ in range(_MOST_JUMPS):
        problem = solution.problem
        steps = np.flatnonzero((problem.sensor == JUMP) & ~jumped(problem))
        if not len(steps):
            break
        pull = np.abs(solution.z[problem.read[steps]]) / problem.stated[steps]
        strongest = np.argsort(-pull)[:_CANDIDATES]
        chosen = steps[strongest]
        variance = Uncertainty(solution).covariance(problem.read[chosen]).diagonal()
        gain = pull[strongest] ** 2 / np.maximum(1 - variance / problem.stated[chosen] ** 2, 1e-12)
        noise = 1.0 if absolute else solution.objective / problem.metered.sum()
        if gain.max() < (9 + 2 * np.log(len(steps))) * noise:
            break
        step, weight = chosen[gain.argmax()], problem.weight.copy()
        size = solution.space.system.scale(solution.z)[problem.read[step]]
        weight[step] = min(problem.stated[step] / size, 1.0) ** 2 / 1e4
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
