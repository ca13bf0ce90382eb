"""Solves a whole run as one window, starting from the windows that slid over it."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from dr_opt._base.errors import SolveError
from dr_opt._base.types import Floats
from dr_opt._estimators.findings import StepFindings
from dr_opt._inference.window_solver import Method, WindowSolver
from dr_opt._problem.columns import TIME
from dr_opt._problem.setting import Setting
from dr_opt._problem.window import Window
from dr_opt._problem.window_problem import Unsolved
from dr_opt._results.history import OK, History
from dr_opt._solve.window.mesh import WindowMesh


class _Stretch:
    """The nodes between one fresh start and the next."""

    def __init__(self, window: Window) -> None:
        self.first = self.last = window
        self._left: list[tuple[Floats, Floats]] = []

    def slide_to(self, window: Window) -> None:
        gone = self.last.data[:, TIME] < window.data[0, TIME]
        self._left.append((self.last.points[gone], self.last.data[gone]))
        self.last = window

    def whole(self) -> Window:
        points, data = zip(*self._left, (self.last.points, self.last.data), strict=True)
        first, variances = self.first, self.last.variances
        return Window(np.vstack(points), np.vstack(data), first.prior, first.opening, variances)


class Archive:
    def __init__(self) -> None:
        self._stretches: list[_Stretch] = []
        self._rows: dict[float, int] = {}

    def keep(self, window: Window | None, time: float | None, restarted: bool) -> None:
        """Note the window after the step at this time, or None for a step that has no row."""
        if time is not None:
            self._rows[time] = len(self._rows)
        if window is None:
            return
        if self._stretches and self._stretches[0].last.data.shape[1] != window.data.shape[1]:
            self._stretches.clear()  # the estimator has gained unknowns; these rows stay filtered
        if restarted or len(window.data) == 1 or not self._stretches:
            self._stretches.append(_Stretch(window))
        else:
            self._stretches[-1].slide_to(window)

    def windows(self) -> list[Window]:
        """Return each stretch between fresh starts as one window."""
        return [stretch.whole() for stretch in self._stretches]

    def smoothed(self, setting: Setting, method: Method, filtered: History) -> History:
        """The tests stay those of the filter, and so do the steps that it found."""
        solver = WindowSolver(setting, replace(method, time_limit=None))
        findings = StepFindings(solver)
        mesh = WindowMesh(setting, solver.builder, solver.integrator)
        values, sigmas = filtered.values.to_numpy(copy=True), filtered.sigmas.to_numpy(copy=True)
        status, messages = filtered.steps["status"].tolist(), filtered.steps["message"].tolist()
        for stretch in self._stretches:
            window = stretch.whole()
            try:
                with np.errstate(all="ignore"), solver.threads():
                    window = mesh.solved(window, partial(solver.solve, detector=False))[0]
                    variances = solver.smoother.smoothed_variances()
            except Unsolved as failure:
                raise SolveError(f"The run could not be smoothed. {failure}") from None
            for k in window.samples():
                if (row := self._rows.get(window.data[k, TIME])) is not None:
                    one = findings.estimate(None, window.points[k], window.data[k], variances[k])
                    values[row], sigmas[row] = list(one.values.values()), list(one.sigmas.values())
                    messages[row] = one.message if status[row] == OK else messages[row]
        index, names = filtered.values.index, filtered.values.columns
        return replace(
            filtered,
            values=pd.DataFrame(values, index, names),
            sigmas=pd.DataFrame(sigmas, index, names),
            steps=filtered.steps.assign(message=messages),
            settings={**filtered.settings, "smoothed": True},
        )
