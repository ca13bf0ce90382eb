"""Follows the iterates of a fit, to report its progress and to say where a failed one stopped."""

import math

import numpy as np

from dr_opt._base.errors import SolveError
from dr_opt._base.parallel import Progress
from dr_opt._fitting.request import Request
from dr_opt._problem.fit.problem import FitProblem
from dr_opt._solve.fit.reduced import Linearisation
from dr_opt._solve.fit.trust_region import MOST_ITERATIONS


class FitMonitor:
    """Counts the iterates that it is called with, and keeps the best."""

    def __init__(self, problem: FitProblem, progress: Progress | None) -> None:
        self._problem, self._progress = problem, progress
        self._z, self._objective, self.iterations = problem.start, math.inf, 0

    def __call__(self, point: Linearisation) -> None:
        self.iterations += 1
        if point.space.problem.layout is self._problem.layout and point.objective < self._objective:
            self._z, self._objective = point.z, point.objective
        if self._progress:
            rounds = self.iterations // MOST_ITERATIONS + 1
            self._progress(self.iterations, rounds * MOST_ITERATIONS)

    def finish(self) -> None:
        if self._progress:
            self._progress(self.iterations + 1, self.iterations + 1)

    def failure(self, request: Request, message: str) -> SolveError:
        """The error with the best iterate, or else the start.

        A variable has its value at the first sample, and an equation its largest residual at any.
        """
        layout, equations = self._problem.layout, request.compiled.equations
        x = self._z[layout.nodes]
        at_nodes = equations.function.map(len(x))
        residuals = at_nodes(x.T, layout.constants[:, :-1].T, layout.times[None]).full()
        worst = [row[np.argmax(np.abs(row))] for row in residuals]
        return SolveError(
            message,
            iterate=dict(zip(layout.form.names, x[0], strict=True)),
            residuals=dict(zip(equations.names, worst, strict=True)),
        )
