"""The likelihood of a fit, and its maximum where process noise moves the states.

Least squares over states and parameters together favours parameters under which the noise can do
much, such as slow dynamics. The likelihood integrates the noise out, which adds the log-determinant
of the innovations' covariance to the squares.
"""

from dataclasses import replace

import numpy as np

from dr_opt._inference.fit_covariance import Uncertainty
from dr_opt._problem.fit.problem import STEP, FitProblem
from dr_opt._solve.fit.local import FitSolution, again


def disturbed(problem: FitProblem) -> bool:
    """Whether a drift on a state, or the error of a balance, makes the states random."""
    layout, states = problem.layout, problem.layout.form.states
    on_states = layout.steps[np.isin(layout.steps[:, 1], states), 2]
    drifts = (problem.sensor == STEP) & np.isin(problem.read, on_states)
    errors = problem.disturbances & (problem.sensor >= 0)
    return bool(len(states) and (drifts | errors).any())


def marginalised(solution: FitSolution, problem: FitProblem, absolute: bool) -> FitSolution:
    """The maximum of the likelihood near a least-squares optimum, or that optimum if none is found.

    The effects of noisy feeds, and unless the sigmas are `absolute` the factor on their variances,
    are renewed in turn with the parameters. They change so little that a few rounds settle them.
    """
    found, feeds = solution, bool(len(solution.space.feeds))
    for _ in range(3 if feeds else 1 if absolute else 2):
        weight = problem.marginal or 1.0
        if not absolute:
            weight = found.objective / max(Uncertainty(found).redundancy - len(problem.outer), 1)
        effects = problem.feed_effects  # a rival optimum is judged as the best one was
        if feeds and effects is None:
            effects = found.point().holding(problem.read[problem.disturbances])
        better = again(found, replace(problem, marginal=weight, feed_effects=effects))
        if better is None or better.route == "ipopt":  # IPOPT is given the squares alone
            return solution
        found = replace(better, iterations=found.iterations + better.iterations)
    return replace(found, route=solution.route)


def log_likelihood(solution: FitSolution, factor: float) -> float:
    """Return -(a'V⁻¹a + log det 2πS) / 2, with every stated variance multiplied by `factor`.

    It is taken at the estimated parameters, initial states and measured feeds. Priors count as
    readings, and a discounted reading counts with its widened sigma.
    """
    problem = solution.problem
    read = ~problem.disturbances
    with np.errstate(all="ignore"):
        variances = factor * (problem.sigma / problem.decorrelation.diagonal())[read] ** 2
        squares = np.divide(solution.objective, factor)
        normaliser = np.log(2 * np.pi * variances).sum() + solution.point().log_determinant
    return float(-(squares + normaliser) / 2)
