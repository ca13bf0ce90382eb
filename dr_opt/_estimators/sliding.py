"""The window of an estimator: how it is solved, sized, slid, and carried on without readings."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np

from dr_opt._base.errors import ResultWarning, listing
from dr_opt._base.types import Floats
from dr_opt._estimators.base import Estimate, Estimator
from dr_opt._estimators.feeding import Feeder
from dr_opt._estimators.findings import StepFindings, note
from dr_opt._estimators.prediction import predicted
from dr_opt._inference.arrival import Arrival
from dr_opt._inference.wild_readings import WildReading, may_hold_wild, set_aside
from dr_opt._inference.window_solver import Method, WindowSolver
from dr_opt._linalg.quick import some
from dr_opt._model.meter_unknowns import Pooling
from dr_opt._problem.columns import SPAN, UNSOLVED
from dr_opt._problem.setting import Setting
from dr_opt._problem.sizes import GROWN
from dr_opt._problem.window import Window
from dr_opt._problem.window_problem import TIMEOUT, SolvedWindow, Unsolved
from dr_opt._pyomo.plant import Plant
from dr_opt._solve.window.mesh import MOST_ELEMENTS, WindowMesh

_RESIZE_EVERY = 250


class SlidingEstimator(Estimator):
    """Keeps a window of `horizon` intervals. If it `remembers`, the rest is an arrival cost."""

    def __init__(
        self, plant: Plant, method: Method, horizon: int = 1, remembers: bool = True
    ) -> None:
        super().__init__(plant)
        self._arguments = method, horizon, remembers
        self._build()

    def _build(self, integrals: tuple[int, ...] = ()) -> None:
        """Be as when new, with so many integrals for each meter's means (see `Pooling`)."""
        method, horizon, remembers = self._arguments
        vars(self).pop("_screening", None)
        self._setting = Setting(self.plant, Pooling(window=True, integrals=integrals))
        self._stage, self._compiled = self._setting.stage, self._setting.compiled
        self._solver = WindowSolver(self._setting, method)
        self._slider = Arrival(
            self._solver, horizon, remembers, doubts_priors=not method.about_prior
        )
        self.reset()

    def reset(self) -> None:
        """Forget every sample, and be as when new."""
        self._grid = WindowMesh(self._setting, self._solver.builder, self._solver.integrator)
        self._findings, self._feeder = StepFindings(self._solver), Feeder(self._solver)
        self._slider.keep_from = self._slider.kept_from = np.inf
        self._slider.weakly_identified.clear()
        self._solver.coordinates.reset()
        self._window: Window | None = None
        self._arrival: Floats | None = None
        self._count = 0
        self._pending = self._grown = self._warned = False

    @cached_property
    def _screening(self) -> WindowSolver:
        """A second solver, with least squares, whose sweeps leave the first one's as they are."""
        return WindowSolver(self._setting, Method("sweeps"))

    def _slid(self, window: Window) -> Window:
        """Give what stays of the window when a sample arrives."""
        return self._slider.slid(window, self._arrival)

    def _next_arrival(self, window: Window) -> Floats | None:
        """Take the arrival cost that `_slid` will need from the sweep of this window."""
        return self._slider.prior(window)

    def _needs_sizes(self, span: float) -> bool:
        """Say whether the typical sizes are due to be measured again."""
        usual = 4 * span > self._setting.sizes.interval
        return self._grown or not usual or self._count % _RESIZE_EVERY == 2

    def _resize(self, window: Window) -> None:
        """Measure the typical sizes at the newest node, if that is due."""
        sizes, span = self._setting.sizes, window.data.item(-1, SPAN)
        if self._needs_sizes(span):
            point, size = window.points[-1].copy(), self._stage.size
            unseen = np.flatnonzero(window.variances > sizes.unobservable_sigma[:size] ** 2)
            point[unseen] = np.clip(point[unseen], -sizes.scale[unseen], sizes.scale[unseen])
            self._setting.resize(point, window.data[-1], span)
            self._solver.builder.renew_noise(window.data)

    def _solve(self, window: Window, deadline: float) -> tuple[Window, SolvedWindow]:
        """Solve a window on a mesh that suits its solution."""
        return self._grid.solved(window, lambda one: self._solver.solve(one, deadline))

    def _solve_screened(
        self, window: Window, deadline: float
    ) -> tuple[Window, SolvedWindow, list[WildReading]]:
        """Solve a window, and again without its wild readings if it fails or misfits grossly."""
        sizes = self._setting.sizes
        self._resize(window)
        outcome: tuple[Window, SolvedWindow] | Unsolved
        try:
            outcome = self._solve(window.copy(), deadline)
            if not may_hold_wild(outcome[0], outcome[1].objective, self._solver):
                return *outcome, []
        except Unsolved as failure:
            outcome = failure
        resized = self._setting.sizes
        self._setting.use(sizes)
        if wild := set_aside(self._screening, window):
            return *self._solve(window, deadline), wild
        self._setting.use(resized)
        if isinstance(outcome, Unsolved):
            raise outcome
        return *outcome, []

    def _accept(self, time: Any, window: Window, solved: SolvedWindow) -> Estimate:
        """Make a solved window the estimator's own, and word its newest estimate."""
        if len(self._stage.dynamics.dependent):
            self._findings.check_dependent(window)
        if self._pending:
            window.data[:, UNSOLVED] = 0.0
        self._window, self._arrival = window, self._next_arrival(window)
        self._pending = False
        self._grown = some(abs(window.points[-1]) > GROWN * self._setting.scale)
        estimate = self._findings.solved(time, window, solved)
        self._solver.rewind(window, solved)
        if self._grid.too_coarse:
            self._warn_of_grid(estimate)
        return estimate

    def _predict(self, time: Any, window: Window, sample: Floats, failure: Unsolved) -> Estimate:
        """Give the model's prediction, from a window whose last readings are left out."""
        solver, masked = self._solver, predicted(self._solver, window)
        self._arrival, self._pending = self._next_arrival(masked), failure.status == TIMEOUT
        self._window = window if self._pending else masked
        if self._pending:
            window.data[-1], window.data[-1, UNSOLVED] = sample, 1.0
            solver.builder.renew_noise(window.data)
        estimate = self._findings.estimate(time, window.points[-1], sample, window.variances)
        later = "count in the next solve" if self._pending else "are set aside"
        estimate.message = (
            f"This is the model's prediction; the readings {later}. " + estimate.message
        )
        estimate.message, estimate.route = estimate.message.strip(), "prediction"
        return estimate

    def _warn_of_grid(self, estimate: Estimate) -> None:
        """Say that the mesh is too coarse: in each such estimate, and once as a warning."""
        sentence = (
            f"Even {MOST_ELEMENTS} elements a sample leave a collocation error in "
            f"{listing(self._grid.too_coarse)} that its sigma does not include. Sample more often."
        )
        note(estimate, sentence)
        if not self._warned:
            self._warned = True
            warnings.warn(sentence, ResultWarning, stacklevel=6)
