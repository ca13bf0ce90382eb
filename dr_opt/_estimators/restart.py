"""Solves recent samples again from another start, for an estimator that may have gone astray."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, chdtri

from dr_opt._base.tolerances import CHANGE_LEVEL
from dr_opt._base.types import Floats
from dr_opt._estimators.divergence import IMPLAUSIBLE, Divergence
from dr_opt._estimators.opening import first_guess, openings
from dr_opt._inference.window_solver import WindowSolver
from dr_opt._problem.columns import SAMPLE, SPAN
from dr_opt._problem.window import Window
from dr_opt._problem.window_problem import SolvedWindow, Unsolved
from dr_opt._solve.window.mesh import WindowMesh

Solution = tuple[Window, SolvedWindow]

_ITERATIONS = 50
_STRAYED = 0.9
"""A parameter that has moved by this share of its guess has doubled, or all but vanished."""


class Restarts:
    """Each attempt returns a solved window, or None and leaves the sizes and the mesh as before."""

    def __init__(self, solver: WindowSolver, mesh: WindowMesh) -> None:
        self._solver, self._mesh = solver, mesh
        self._setting, self._stage = solver.setting, solver.setting.stage

    def from_readings(self, lost: Divergence, keep: bool, deadline: float) -> Solution | None:
        """Solve the samples of a divergence alone, and return them if they agree with each other.

        With `keep`, the parameters start with what was known of them before it.
        """
        data = lost.samples.data
        roughly = keep and lost.wild > 0 and not lost.stuck(self._stage)

        def attempt() -> Solution | None:
            first = next(openings(self._solver, data[0], False, lost if keep else None))
            self._solver.solve(first, deadline, iterations=_ITERATIONS)
            window, solved = self._followed(first, data[1:], deadline)
            return (window, solved) if self._agrees(window, solved, roughly) else None

        return self._tried(attempt)

    def from_guesses(
        self, window: Window, weak: Collection[int], to_beat: float, deadline: float
    ) -> Solution | None:
        """Solve a window from the guesses of weak parameters that strayed, if that fits better.

        A parameter that noise sent to where it has no effect has no gradient to bring it back.
        """
        stage, guess = self._stage, first_guess(self._setting)
        strayed = np.abs(window.points[0] - guess) > _STRAYED * np.abs(guess)
        if not (columns := [i for i in weak if strayed[i] and stage.nonlinear[i]]):
            return None
        read = ~np.all(np.isnan(window.data[1:, stage.sigma]), axis=1)
        later = window.data[1:][(window.data[1:, SAMPLE] > 0) | read]

        def attempt() -> Solution | None:
            first = replace(window, points=window.points[:1].copy(), data=window.data[:1].copy())
            first.points[0, columns] = guess[columns]
            self._solver.integrator.settle(first.points[0], first.data[0])
            self._setting.resize(first.points[0], first.data[0], self._setting.sizes.interval)
            found = self._followed(first, later, deadline)
            return found if found[1].objective < to_beat else None

        return self._tried(attempt)

    def _tried(self, attempt: Callable[[], Solution | None]) -> Solution | None:
        mesh, found = self._mesh, None
        sizes, longest, coarse = self._setting.sizes, mesh.longest, mesh.too_coarse
        mesh.longest = math.inf
        try:
            found = attempt()
        except Unsolved:
            return None
        finally:
            if found is None:
                self._setting.use(sizes)
                mesh.longest, mesh.too_coarse = longest, coarse
        return found

    def _followed(self, window: Window, samples: Floats, deadline: float) -> Solution:
        """Carry a window on through these samples by the model, and then solve it."""
        solver = self._solver
        if len(samples):
            self._setting.resize(window.points[0], window.data[0], float(samples[-1, SPAN]))
        for sample in samples:
            window = self._mesh.extended(window, sample)[0]
        solver.builder.renew_noise(window.data)
        return self._mesh.solved(
            window, lambda one: solver.solve(one, deadline, iterations=_ITERATIONS)
        )

    def _agrees(self, window: Window, solved: SolvedWindow, roughly: bool) -> bool:
        """Test a window as a whole. To agree `roughly`, its mean square need only be plausible."""
        solver, setting, degrees = self._solver, self._setting, 0
        problem, size = solver.problem(window), self._stage.size
        for end in range(1, len(window.data) + 1):  # the last sweep is of the whole window again
            solver.descent.linearise(replace(problem, data=window.data[:end]), window.points[:end])
            degrees += solver.smoother.test()[1]
        outside = np.maximum(setting.lower - window.points, window.points - setting.upper)[
            -1, :size
        ]
        if (
            not degrees
            or (outside > 5 * np.sqrt(window.variances) + 1e-6 * setting.scale[:size]).any()
        ):
            return False
        # A robust loss must not make samples agree by discounting them: w r² / w is r² again.
        weights = window.data[:, self._stage.robust]
        errors = window.points[:, self._stage.read] - window.data[:, self._stage.readings]
        squares = np.nan_to_num(errors / window.data[:, self._stage.sigma]) ** 2
        statistic = solved.objective + float(((1 - weights) * squares).sum())
        return bool(
            statistic < degrees * chdtri(1, IMPLAUSIBLE)
            if roughly
            else chdtrc(degrees, statistic) > CHANGE_LEVEL
        )
