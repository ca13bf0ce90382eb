"""One run of the estimator, kept as a linear model whose noise levels can be changed.

The run decides all that is hard: the mesh, the events, the jumps, where late readings belong and
which are wild. What remains is a Kalman filter along its stages, which costs a small part of a run.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from dr_opt._base.errors import ResultWarning, SolveError
from dr_opt._base.parallel import Progress
from dr_opt._base.types import Bools, Floats
from dr_opt._estimators.moving_horizon import MovingHorizon
from dr_opt._estimators.smoothing import Archive
from dr_opt._linalg.implicit import Direct
from dr_opt._problem.columns import SPAN, TIME
from dr_opt._problem.setting import Setting
from dr_opt._problem.window import Window
from dr_opt._pyomo.plant import Plant
from dr_opt._solve.window.filter import LinearisedFilter
from dr_opt._solve.window.mesh import WindowMesh
from dr_opt._solve.window.programs import UNPREDICTED
from dr_opt._tuning.levels import split_label


class Innovations(NamedTuple):
    """For each reading: the error of its prediction, and the sigma of that error."""

    errors: Floats
    sigmas: Floats

    def deviance(self, counted: Bools | slice = slice(None)) -> float:
        """Return -2 log-likelihood, or infinity where the filter broke down."""
        errors, sigmas = self.errors[counted], self.sigmas[counted]
        total = float(((errors / sigmas) ** 2 + np.log(2 * np.pi * sigmas**2)).sum())
        return total if np.isfinite(total) else np.inf


class _Recorder(Archive):
    """Also keeps each sample's estimate as it was before any later reading."""

    def __init__(self) -> None:
        super().__init__()
        self.filtered: dict[float, Window] = {}

    def keep(self, window: Window | None, time: float | None, restarted: bool) -> None:
        super().keep(window, time, restarted)
        if window is not None:
            newest = window.after(len(window.data) - 1, None).copy()
            self.filtered[float(window.data[-1, TIME])] = newest


class LinearisedRecord:
    """A history as the estimator saw it, for a plant that has the noise levels `about`."""

    def __init__(
        self,
        plant: Plant,
        data: pd.DataFrame,
        about: Mapping[str, float],
        progress: Progress | None,
    ) -> None:
        estimator, recorder = MovingHorizon(plant, horizon=1), _Recorder()
        estimator._archive = recorder
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)
            self.history = estimator.run(data, progress=progress)
        setting, self._plant = estimator._setting, plant
        self._stage, self._direct = setting.stage, Direct(setting.scale)
        self._filter = LinearisedFilter(setting.compiled, self._direct)
        self._about, self._labels = np.array(list(about.values())), list(map(split_label, about))
        windows = recorder.windows()
        if not windows:
            raise SolveError(f"No row could be solved. {self.history.steps['message'].iloc[0]}")
        self._chains = []
        for window in windows:
            prior = estimator._solver.problem(window).arrival(self._direct, window.points[0])[0]
            ahead = _as_predicted(window, recorder.filtered, estimator._grid, setting)
            if np.isfinite(self._filter.run(prior, ahead.points, ahead.data)[0]).all():
                window = ahead
            self._chains.append((prior, *self._filter.bridged(window.points, window.data)))
        rows, count = np.vstack([one[2] for one in self._chains]), len(self._stage.read)
        self._read = rows[:, self._stage.whitener][:, :count] != 0
        node, self.sensors = np.nonzero(self._read)
        self.times = rows[node, TIME]
        """With `sensors`, where each innovation belongs."""

    def innovations(self, levels: Floats) -> Innovations:
        """Filter the record with other noise levels."""
        return self._filtered(levels)[0]

    def predicted(self, levels: Floats) -> Bools:
        """Return which readings the earlier ones say anything of."""
        return np.asarray(self._filtered(levels)[1] ** 2 < UNPREDICTED)

    def _filtered(self, levels: Floats) -> tuple[Innovations, Floats]:
        stage, parts = self._stage, []
        for prior, points, data, bridges in self._chains:
            prior, data = self._rescaled(prior, data, levels / self._about)
            weights = data[:, stage.whitener][:, : len(stage.read)]
            parts.append((*self._filter.run(prior, points, data, bridges), weights))
        errors, pivots, weights = (np.vstack(one)[self._read] for one in zip(*parts, strict=True))
        return Innovations(errors * pivots / weights, pivots / weights), pivots

    def _rescaled(self, prior: Floats, given: Floats, ratios: Floats) -> tuple[Floats, Floats]:
        stage, prior, data = self._stage, prior.copy(), given.copy()
        compiled, noise, whitener = stage.compiled, data[:, stage.noise], data[:, stage.whitener]
        tags, balances = compiled.sensors.tags, list(compiled.errors.values())
        for (kind, name), ratio in zip(self._labels, ratios, strict=True):
            if kind == "drift":
                column = stage.column[compiled.unknowns[name]]
                drift = stage.dynamics.drift[column] * np.sqrt(data[:, SPAN])
                noise[:, column] += (ratio - 1) * drift
                continue
            sensor = tags.index(name) if kind == "sigma" else len(tags) + balances.index(name)
            floor = self._plant.meters[sensor].floor if kind == "sigma" else None
            floored = data[:, stage.sigma.start + sensor, None] == floor
            factors = np.where(floored, 1.0, ratio)
            data[:, [stage.sigma.start + sensor]] *= factors  # a persistent error is in these units
            whitener[:, stage.whitening.columns == sensor] /= factors
        return prior, data


def _as_predicted(
    window: Window, filtered: dict[float, Window], mesh: WindowMesh, setting: Setting
) -> Window:
    """The window with each interval integrated from the estimate that was made at its start.

    A likelihood is a product of predictions, so no Jacobian and no event may know the readings to
    come. An interval in which something is read or set between the samples stays as it is.
    """
    stage, n, samples = setting.stage, setting.stage.carried, window.samples()
    if not stage.states or (stage.linear and not stage.switching):
        return window
    points, data = [window.points[: samples[0]]], [window.data[: samples[0]]]
    for first, last in pairwise(samples):
        nodes = slice(first, last + 1)
        own = replace(window, points=window.points[nodes], data=window.data[nodes])
        start, between = filtered.get(float(own.data[0, TIME])), own.data[1:-1]
        if (
            start is not None
            and not between[:, stage.whitener.start :].any()
            # An estimate whose sigma exceeds its size is a guess, and no place to linearise.
            and (start.variances[:n] < setting.scale[:n] ** 2).all()
        ):
            ahead, followed = mesh.extended(replace(start, data=own.data[:1]), own.data[-1])
            own = ahead if followed else own
        points.append(own.points[:-1])
        data.append(own.data[:-1])
    points.append(window.points[samples[-1] :])
    data.append(window.data[samples[-1] :])
    return replace(window, points=np.vstack(points), data=np.vstack(data))
