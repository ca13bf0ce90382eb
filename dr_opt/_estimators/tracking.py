"""The course of one sample: open or extend the window, and find the plant again if it is lost."""

from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from scipy.special import chdtri

from dr_opt._base.types import Floats
from dr_opt._estimators.base import Estimate
from dr_opt._estimators.divergence import (
    IMPLAUSIBLE,
    LOST,
    PATIENCE,
    Divergence,
    misfits,
    unsupported,
)
from dr_opt._estimators.findings import note
from dr_opt._estimators.opening import first_guess, openings, parameters
from dr_opt._estimators.prediction import unread
from dr_opt._estimators.restart import Restarts, Solution
from dr_opt._estimators.sliding import SlidingEstimator
from dr_opt._inference.wild_readings import WildReading
from dr_opt._model.operating import STOPPED
from dr_opt._problem.columns import TIME
from dr_opt._problem.window import Window
from dr_opt._problem.window_problem import FAILED, SolvedWindow, Unsolved
from dr_opt._results.history import OK
from dr_opt._solve.multistart import multistart

RESTART = "restart"
"""The route of an estimate for which the earlier states were given up."""
_RETRY_EVERY = 8
"""Samples between attempts to bring back a parameter that has strayed, after the first few."""


class TrackingEstimator(SlidingEstimator):
    """Takes samples into its window, and restarts when they show that it has lost the plant."""

    def reset(self) -> None:
        """Forget every sample, and be as when new."""
        super().reset()
        self._restarts = Restarts(self._solver, self._grid)
        self._divergence: Divergence | None = None
        self._failures = 0

    def _track(self, time: Any, sample: Floats, deadline: float) -> Estimate:
        """Estimate the plant at a new sample."""
        if (running := self._compiled.columns.running) and sample[self._stage.inputs][
            running.place - len(self._stage.read)
        ] != running.state:
            return self._pause(time, sample, str(running.error()))
        if self._window is None and self._grid.inputs and self._divergence:
            self._grid.inputs.note(sample)
            self._grid.inputs.arrange(self._divergence.samples.points[-1], sample, sample[TIME])
        if self._window is None:
            return self._open(time, sample, deadline)
        base = self._slid(self._window)
        wild: list[WildReading] = []
        try:
            window = self._feeder.completed(self._grid.extended(base, sample)[0])
            window, solved, wild = self._solve_screened(window, deadline)
            if self._feeder.proportioned_again(window):
                window, solved = self._solve(window, deadline)
            estimate = self._accept(time, *self._unless_strayed(window, solved, deadline))
            if wild:
                self._findings.set_aside(estimate, window, wild)
            self._failures = 0
        except Unsolved as failure:
            self._failures += failure.status == FAILED
            estimate = self._fail(time, base, sample, failure)
        if misfits(estimate):
            self._diverge(base, sample, estimate, bool(wild))
            return self._recovered(estimate, sample, deadline)
        if lost := self._divergence:
            self._divergence = None
            if not lost.concerns(estimate):
                self._divergence = lost.extended(base.points[-1], sample, estimate, False)
        return estimate

    def _pause(self, time: Any, sample: Floats, why: str) -> Estimate:
        """Give up the states of a plant that has stopped, and keep the rest for its restart."""
        if (window := self._window) is not None:
            lost = self._divergence or self._before_divergence(window)
            last = replace(lost.samples, points=window.points[-1:], data=window.data[-1:])
            self._window, self._divergence = None, Divergence(last, lost.since)
        if self._grid.inputs and self._divergence:
            self._grid.inputs.note(sample)
            self._grid.inputs.forget(self._divergence.samples.points[-1], sample)
        estimate = self._findings.nothing(time)
        estimate.status, estimate.message = STOPPED, why
        return estimate

    def _unless_strayed(self, window: Window, solved: SolvedWindow, deadline: float) -> Solution:
        """Now and then, try the guesses of the parameters that the readings do not determine.

        If they have led to where the mesh cannot follow, any plausible fit is preferred.
        """
        weak, coarse = self._slider.weakly_identified, bool(self._grid.too_coarse)
        due = self._count % _RETRY_EVERY == 0 or self._count in (2, 4)
        if not (weak and (due or (coarse and self._count < _RETRY_EVERY))):
            return window, solved
        to_beat = solved.objective + (float(chdtri(1, IMPLAUSIBLE)) if coarse else -1.0)
        if found := self._restarts.from_guesses(window, weak, to_beat, deadline):
            return found
        self._solver.descent.linearise(self._solver.problem(window), window.points)
        return window, solved

    def _diverge(self, base: Window, sample: Floats, estimate: Estimate, wild: bool) -> None:
        """Record a sample that misfits. At the first, note what was known before it."""
        lost = self._divergence or self._before_divergence(base)
        self._divergence = lost.extended(base.points[-1], sample, estimate, wild)

    def _before_divergence(self, base: Window) -> Divergence:
        """Note what is known at the end of a window, as a divergence without samples."""
        self._screening.descent.linearise(self._screening.problem(base), base.points)
        prior = self._screening.smoother.prior(len(base.data))
        usable = None
        if np.isfinite(prior).all():
            usable = self._slider.trusted(prior, first_guess(self._setting))
        none = Window(base.points[:0], base.data[:0], usable, False, base.variances)
        return Divergence(none, float(base.data[-1, TIME]))

    def _recovered(self, estimate: Estimate, sample: Floats, deadline: float) -> Estimate:
        """Restart if the samples that misfit agree with each other, or say if it is lost."""
        lost, time = self._divergence, estimate.time
        assert lost is not None
        # The parameters are given up last, and never for a meter that has stuck.
        relearn = lost.count >= 2 * PATIENCE and len(parameters(self._setting))
        for keep in (True, False)[: lost.due * (1 + bool(relearn and not lost.stuck(self._stage)))]:
            if found := self._restarts.from_readings(lost, keep, deadline):
                with suppress(Unsolved):
                    fresh = self._accept(time, *found)
                    note(fresh, f"{lost.count} samples were far off. Is a `jumps` missing?")
                    self._restarted(fresh, f"{len(lost.samples.data) - 1} sample(s) ago", keep)
                    return fresh
        if self._failures >= PATIENCE:
            sizes = self._setting.sizes
            with suppress(Unsolved):
                return self._first_solved(time, sample, deadline)
            self._setting.use(sizes)
        if estimate.status == OK and lost.lasting and unsupported(estimate, self._stage):
            estimate.status = LOST
            note(estimate, f"The plant is lost: {lost.count} samples running were far off.")
        return estimate

    def _restarted(self, estimate: Estimate, when: str, kept: bool) -> None:
        """End a divergence, and say what is left of the earlier samples."""
        self._divergence, self._failures, estimate.route = None, 0, RESTART
        kept = kept and len(parameters(self._setting)) > 0
        left = "count for the parameters alone" if kept else "do not count"
        note(estimate, f"The estimator started afresh {when}: earlier samples {left}.")

    def _open(self, time: Any, sample: Floats, deadline: float) -> Estimate:
        """Estimate from the first sample, or the first after the model could not be followed."""
        try:
            estimate = self._first_solved(time, sample, deadline)
        except Unsolved as failure:
            estimate = self._findings.nothing(time)
            for window in islice(
                openings(
                    self._solver, unread(self._solver, sample), not self._count, self._divergence
                ),
                2,
            ):
                try:
                    self._solver.solve(window, detector=False)
                    estimate = self._predict(time, window, sample, failure)
                    break
                except Unsolved:
                    continue
            estimate.status = failure.status
            estimate.message = f"{failure} {estimate.message}".strip() + self._compiled.complaints()
        return estimate

    def _first_solved(self, time: Any, sample: Floats, deadline: float) -> Estimate:
        """Solve one sample alone, from one start after another. Raises `Unsolved`."""
        failures = []

        def attempt(window: Window) -> Estimate | None:
            try:
                return self._accept(time, *self._solve(window, deadline))
            except Unsolved as failure:
                failures.append(failure)
                return None

        lost = self._divergence
        windows = islice(openings(self._solver, sample, not self._count, lost), 4)
        if not (found := multistart(map(attempt, windows))):
            raise failures[0]
        if self._count:
            self._restarted(found[0], "here", lost is not None)
        elif self._compiled.initial.names and sample[TIME] != self._compiled.naming.start:
            note(found[0], "The initial conditions were taken to hold at this first sample.")
        return found[0]

    def _fail(self, time: Any, base: Window, sample: Floats, failure: Unsolved) -> Estimate:
        """Give the prediction for a sample that was not solved, or nothing if there is none."""
        window, followed = self._grid.extended(base, unread(self._solver, sample))
        try:
            if not followed:
                raise Unsolved(self._grid.why_lost())
            estimate = self._predict(time, window, sample, failure)
        except Unsolved as lost:
            self._window, estimate = None, self._findings.nothing(time)
            estimate.message = f"{lost} The estimator starts afresh at the next sample."
        estimate.status, estimate.message = failure.status, f"{failure} {estimate.message}"
        estimate.message += self._compiled.complaints()
        return estimate
