"""A starting point for a row at whose first one some equations cannot be evaluated."""

from collections.abc import Iterator

import numpy as np

from dr_opt._base.types import Bools, Floats
from dr_opt._model.starts import inside
from dr_opt._problem.steady import SteadyProblem

_LARGEST, _ROUNDS = 500, 6


def balanced(problem: SteadyProblem, start: Floats, gaps: Bools) -> Iterator[Floats]:
    """The start with its gaps filled from the equations that can, if that mends the others.

    So a heat balance finds the missing temperature that a log-mean difference needs.
    """
    equations, model = problem.compiled.equations, problem.model
    x, usable = start.copy(), problem.defined(start)
    if usable.all() or not gaps.any() or len(gaps) > _LARGEST:
        return
    for _ in range(_ROUNDS):
        residuals, jacobian = problem.linearise(x)
        rows = usable & problem.defined(x)
        matrix = equations.pattern.dense(np.nan_to_num(jacobian))[0][np.ix_(rows, gaps)]
        size = np.abs(matrix).max(axis=1, initial=0.0, keepdims=True)
        size[size == 0] = np.inf
        x[0, gaps] -= np.linalg.lstsq(matrix / size, residuals[0, rows] / size[:, 0])[0]
        x = inside(x, equations.nonlinear, model.lower, model.upper)
    if problem.defined(x).all():
        yield x
