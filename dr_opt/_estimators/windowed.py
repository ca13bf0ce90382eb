"""What the moving horizon and the recursive filters share: a window that takes a sample a step."""

import math
import time as clock
import warnings
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, ResultWarning, listing
from dr_opt._base.limits import Limit
from dr_opt._base.types import Floats
from dr_opt._estimators.base import Estimate, Estimator
from dr_opt._estimators.findings import Findings, note
from dr_opt._estimators.frozen import FrozenSignals
from dr_opt._estimators.opening import openings
from dr_opt._estimators.stored.window_state import restore_window_state, window_state
from dr_opt._inference.arrival import Arrival
from dr_opt._inference.window_solver import Method, WindowSolver
from dr_opt._model.hold import held, moved_inputs
from dr_opt._model.readings import Readings
from dr_opt._model.screening import Screened
from dr_opt._model.timebase import backwards
from dr_opt._problem.columns import SPAN, TIME, UNSOLVED
from dr_opt._problem.setting import Setting
from dr_opt._problem.sizes import GROWN
from dr_opt._problem.window import Window
from dr_opt._problem.window_problem import FAILED, TIMEOUT, SolvedWindow, Unsolved
from dr_opt._pyomo.plant import Plant
from dr_opt._solve.multistart import multistart
from dr_opt._solve.window.mesh import MOST_ELEMENTS, WindowMesh

_PATIENCE = 5
"""After this many failures running, the estimator tries to start afresh from the readings."""
_RESIZE_EVERY = 250


class WindowEstimator(Estimator):
    """Keeps a window of `horizon` intervals. If it `remembers`, the rest is an arrival cost."""

    _takes_limits = True

    def __init__(
        self, plant: Plant, method: Method, horizon: int = 1, remembers: bool = True
    ) -> None:
        super().__init__(plant)
        self._setting = Setting(plant)
        self._stage, self._compiled = self._setting.stage, self._setting.compiled
        self._solver = WindowSolver(self._setting, method)
        self._slider = Arrival(
            self._solver, horizon, remembers, doubts_priors=not method.about_prior
        )
        self.reset()

    def reset(self) -> None:
        """Forget every sample, and be as when new."""
        self._timebase = self._compiled.timebase()
        self._grid = WindowMesh(self._setting, self._solver.builder, self._solver.integrator)
        self._findings = Findings(self._solver)
        self._frozen = FrozenSignals(self._compiled.sensors.tags)
        self._slider.weakly_identified = {}
        self._window: Window | None = None
        self._arrival: Floats | None = None
        self._newest: Floats | None = None
        """The data of the last sample."""
        self._limits: dict[int, Limit] = {}
        """By sensor, the readings of the sample in hand that are only limits."""
        self._time: Any = None
        self._first, self._count, self._failures, self._deaf = 0.0, 0, 0, 0
        self._pending = self._grown = self._warned = False

    def step(self, time: Any, readings: Readings) -> Estimate:
        """The estimate at `time`, after these readings. Bad input changes nothing."""
        started = clock.perf_counter()
        screened = Screened()
        row = self._compiled.columns.row(readings, screened=screened)
        self._limits = screened.by_row().get(0, {})
        self._refresh()
        if self._newest is None:
            self._timebase.origin = None
        now = self._timebase(time)
        if self._newest is not None and not now > self._newest[TIME]:
            raise backwards(time, self._time)
        estimate = self._take(time, now, row, started)
        self._time, self._count = time, self._count + 1
        self._frozen.watch(row, estimate)
        for sentence in screened.notes(self._compiled.sensors.tags):
            note(estimate, sentence)
        estimate.seconds = clock.perf_counter() - started
        return estimate

    def hold(self, inputs: Mapping[str, float]) -> None:
        given = moved_inputs(self._compiled.columns, inputs)
        if self._newest is None:
            raise DataError("There is no sample to hold inputs from. Give them to the first step.")
        self._gather()
        columns = self._stage.held
        self._newest[columns] = held(given, self._newest[columns])
        if self._window is not None:
            self._window.data[-1, columns] = self._newest[columns]

    def get_state(self) -> dict[str, Any]:
        self._gather()
        return window_state(self)

    def set_state(self, state: dict[str, Any]) -> None:
        restore_window_state(self, state)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self.plant, self._settings(), self.get_state())

    def _slid(self, window: Window) -> Window:
        """What stays of the window when a sample arrives."""
        return self._slider.slid(window, self._arrival)

    def _next_arrival(self, window: Window) -> Floats | None:
        """The arrival cost that `_slid` will need, from the sweep of this window."""
        return self._slider.prior(window)

    def _gather(self) -> None:
        """Bring the window up to date, if steps have been taken without it."""

    def _samples(self, frame: pd.DataFrame) -> Iterator[tuple[Any, dict[str, Any]]]:
        """A frame that begins where this estimator began, or earlier, starts it afresh."""
        samples = super()._samples(frame)
        if self._newest is not None and self._timebase(frame.index[0]) <= self._first:
            self.reset()
        return samples

    def _refresh(self) -> None:
        """New constants count from the last sample on: the window's past stays as it was."""
        if self._setting.refresh() and self._window is not None:
            self._gather()
            stage = self._stage
            constants = self._setting.constants[len(self._compiled.inputs) :]
            if stage.states:
                self._window.data[-1, stage.inputs.stop : stage.constants.stop] = constants

    def _take(self, time: Any, now: float, row: list[float], started: float) -> Estimate:
        """Take a sample. If Ctrl-C interrupts that, the same sample can be given again."""
        before = self._window, self._arrival, self._newest
        try:
            return self._solve_sample(time, now, row, started)
        except KeyboardInterrupt:
            self._window, self._arrival, self._newest = before
            raise

    def _solve_sample(self, time: Any, now: float, row: list[float], started: float) -> Estimate:
        if limits := self._limits:
            row = [limits[i].value if i in limits else value for i, value in enumerate(row)]
        sample = self._solver.builder.sample(now, row, self._newest)
        self._solver.builder.censor(sample, limits)
        deadline = started + (self._solver.method.time_limit or math.inf)
        if self._newest is None:
            self._first = now
        self._newest = sample
        with np.errstate(all="ignore"):
            if self._window is None:
                return self._open(time, sample, deadline)
            base = self._slid(self._window)
            try:
                window = self._grid.extended(base, sample)[0]
                self._resize(window)
                estimate = self._accept(time, *self._solve(window, deadline))
            except Unsolved as failure:
                return self._fail(time, base, sample, failure, deadline)
            if estimate.discounted or self._deaf:
                return self._unless_diverged(estimate, row, deadline)
            return estimate

    def _unless_diverged(self, estimate: Estimate, row: list[float], deadline: float) -> Estimate:
        """A robust loss takes a real change that the model did not allow for as endless spikes."""
        read = sum(one == one for one in row[: len(self._compiled.sensors.tags)])
        if read:
            self._deaf = self._deaf + 1 if len(estimate.discounted) == read else 0
        if self._deaf < _PATIENCE or self._newest is None:
            return estimate
        self._deaf = 0
        if fresh := self._afresh(estimate.time, self._newest, deadline):
            note(fresh, f"All readings of {_PATIENCE} samples were far off. Is a `jumps` missing?")
        return fresh or estimate

    def _afresh(self, time: Any, sample: Floats, deadline: float) -> Estimate | None:
        sizes = self._setting.sizes
        try:
            return self._first_solved(time, sample, deadline)
        except Unsolved:
            self._setting.use(sizes)
            return None

    def _needs_sizes(self, span: float) -> bool:
        usual = 4 * span > self._setting.sizes.interval
        return self._grown or not usual or self._count % _RESIZE_EVERY == 2

    def _resize(self, window: Window) -> None:
        sizes, span = self._setting.sizes, float(window.data[-1, SPAN])
        if self._needs_sizes(span):
            point, size = window.points[-1].copy(), self._stage.size
            unseen = np.flatnonzero(window.variances > sizes.unobservable_sigma[:size] ** 2)
            point[unseen] = np.clip(point[unseen], -sizes.scale[unseen], sizes.scale[unseen])
            self._setting.resize(point, window.data[-1], span)
            self._solver.builder.renew_noise(window.data)

    def _solve(self, window: Window, deadline: float) -> tuple[Window, SolvedWindow]:
        return self._grid.solved(window, lambda one: self._solver.solve(one, deadline))

    def _accept(self, time: Any, window: Window, solved: SolvedWindow) -> Estimate:
        if len(self._stage.dynamics.dependent):
            self._findings.check_dependent(window)
        if self._pending:
            window.data[:, UNSOLVED] = 0.0
        self._window, self._arrival = window, self._next_arrival(window)
        self._failures, self._pending = 0, False
        self._grown = bool((abs(window.points[-1]) > GROWN * self._setting.scale).any())
        estimate = self._findings.solved(time, window, solved)
        if self._grid.too_coarse:
            self._warn_of_grid(estimate)
        return estimate

    def _open(self, time: Any, sample: Floats, deadline: float) -> Estimate:
        """The first sample, or the first after the model was lost."""
        try:
            estimate = self._first_solved(time, sample, deadline)
        except Unsolved as failure:
            estimate = self._findings.nothing(time)
            for window in islice(openings(self._solver, self._unread(sample), not self._count), 2):
                try:
                    self._solver.solve(window, detector=False)
                    estimate = self._predict(time, window, sample, failure)
                    break
                except Unsolved:
                    continue
            estimate.status = failure.status
            estimate.message = f"{failure} {estimate.message}".strip()
        return estimate

    def _first_solved(self, time: Any, sample: Floats, deadline: float) -> Estimate:
        failures = []

        def attempt(window: Window) -> Estimate | None:
            try:
                return self._accept(time, *self._solve(window, deadline))
            except Unsolved as failure:
                failures.append(failure)
                return None

        windows = islice(openings(self._solver, sample, not self._count), 4)
        if not (found := multistart(map(attempt, windows))):
            raise failures[0]
        if self._count:
            note(found[0], "The estimator started afresh here: earlier samples do not count.")
        elif self._compiled.initial.names and sample[TIME] != self._compiled.naming.start:
            note(found[0], "The initial conditions were taken to hold at this first sample.")
        return found[0]

    def _fail(
        self, time: Any, base: Window, sample: Floats, failure: Unsolved, deadline: float
    ) -> Estimate:
        self._failures += failure.status == FAILED
        if self._failures >= _PATIENCE and (fresh := self._afresh(time, sample, deadline)):
            return fresh
        window, followed = self._grid.extended(base, self._unread(sample))
        try:
            if not followed:
                raise Unsolved(self._grid.why_lost())
            estimate = self._predict(time, window, sample, failure)
        except Unsolved as lost:
            self._window, estimate = None, self._findings.nothing(time)
            estimate.message = f"{lost} The estimator starts afresh at the next sample."
        estimate.status, estimate.message = failure.status, f"{failure} {estimate.message}"
        return estimate

    def _predict(self, time: Any, window: Window, sample: Floats, failure: Unsolved) -> Estimate:
        """The model's prediction, from a window whose last readings are left out."""
        solver, masked = self._solver, window.copy()
        for node in masked.data[:, UNSOLVED].nonzero()[0]:
            masked.data[node] = self._unread(masked.data[node])
        solver.descent.linearise(solver.problem(masked), masked.points)
        window.variances = masked.variances = solver.smoother.variances().copy()
        if not window.variances.sum() < math.inf:
            raise Unsolved("The model cannot be followed to this time.")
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

    def _unread(self, data: Floats) -> Floats:
        data = data.copy()
        data[self._stage.jump] = data[self._stage.side] = 0.0
        self._solver.builder.read(data, self._compiled.sensors.unread)
        return data

    def _warn_of_grid(self, estimate: Estimate) -> None:
        sentence = (
            f"Even {MOST_ELEMENTS} elements a sample leave a collocation error in "
            f"{listing(self._grid.too_coarse)} that its sigma does not include. Sample more often."
        )
        note(estimate, sentence)
        if not self._warned:
            self._warned = True
            warnings.warn(sentence, ResultWarning, stacklevel=5)


def _rebuild(kind: Any, plant: Plant, settings: dict[str, Any], state: dict[str, Any]) -> Any:
    estimator = kind(plant, **settings)
    estimator.set_state(state)
    return estimator
