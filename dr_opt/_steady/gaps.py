"""Solves the rows of a linear history that have rare patterns of gaps, all with one set of factors.

A gap that is filled with what the other readings predict changes neither the estimates nor the
objective. It only feigns precision and a degree of redundancy, and both are taken back.
"""

from dataclasses import dataclass

import numpy as np

from dr_opt._base.types import Floats, Ints
from dr_opt._model.compiled import Compiled
from dr_opt._problem.steady import ModelNumbers, SteadyProblem
from dr_opt._solve.steady.relinearise import project_linear
from dr_opt._solve.steady.rows import starting_points

_MOST_GAPS = 8
_REDUNDANT = 1e-6
"""The least eigenvalue at which the missing readings follow from the rest accurately."""


@dataclass(frozen=True)
class Filled:
    """The rows whose gaps could be filled."""

    places: Ints
    problem: SteadyProblem
    gaps: Ints
    """How many were filled in each row."""
    variance: Floats
    """What the gaps add to the variance of each unknown."""


def fill_gaps(compiled: Compiled, model: ModelNumbers, rows: Floats) -> Filled:
    """For a small linear plant with constant sigmas, independent errors and no inputs."""
    filler = np.where(np.isnan(rows).all(axis=0), np.nan, 0.0)  # any number serves
    problem = SteadyProblem.of(compiled, model, np.where(np.isnan(rows), filler, rows))
    missing, read, sigma = np.isnan(rows[:, problem.used]), problem.read, problem.sigma[0]
    point = project_linear(problem, next(starting_points(problem)))
    gain = point.factors.covariance(0, np.arange(point.x.shape[1]))[read] / sigma[:, None]
    left = np.eye(len(read)) - gain[:, read] / sigma
    errors = (problem.readings - point.x[:, read]) / sigma
    gaps, variance = missing.sum(axis=1), np.zeros_like(point.x)
    done = gaps == 0
    for count in np.unique(gaps[(gaps > 0) & (gaps <= _MOST_GAPS)]):
        some = np.flatnonzero(gaps == count)
        which = np.nonzero(missing[some])[1].reshape(-1, count)
        block = left[which[:, :, None], which[:, None, :]]
        sound = np.linalg.eigvalsh(block)[:, 0] > _REDUNDANT
        some, which, inverse = some[sound], which[sound], np.linalg.inv(block[sound])
        shift = (inverse @ errors[some[:, None], which][:, :, None])[:, :, 0]
        problem.readings[some[:, None], which] -= sigma[which] * shift
        variance[some] = (inverse @ gain[which] * gain[which]).sum(axis=1)
        done[some] = True
    return Filled(np.flatnonzero(done), problem.take(done), gaps[done], variance[done])
