"""One run of the estimator, kept as a linear model whose noise levels can be changed.

The run decides all that is hard: the mesh, the events, the jumps, where late readings belong and
which are wild. What remains is a Kalman filter along its stages, which costs a small part of a run.
"""

import warnings
from collections.abc import Mapping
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
from dr_opt._problem.window import Window
from dr_opt._pyomo.plant import Plant
from dr_opt._solve.window.filter import LinearisedFilter
from dr_opt._solve.window.programs import UNPREDICTED
from dr_opt._tuning.levels import split_label

_NEAR = 0.25
"""A filtered estimate further than this share of its size from the smoothed one is still no more
than a guess, and no place to linearise."""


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
        self.filtered: dict[float, Floats] = {}

    def keep(self, window: Window | None, time: float) -> None:
        super().keep(window, time)
        if window is not None:
            self.filtered[float(window.data[-1, TIME])] = window.points[-1].copy()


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
            points = self._before_later_readings(window, recorder.filtered, setting.scale)
            if not np.isfinite(self._filter.run(prior, points, window.data)[0]).all():
                points = window.points
            self._chains.append((prior, points, window.data))
        rows, count = np.vstack([one.data for one in windows]), len(self._stage.read)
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
        for prior, points, data in self._chains:
            prior, data = self._rescaled(prior, data, levels / self._about)
            weights = data[:, stage.whitener][:, : len(stage.read)]
            parts.append((*self._filter.run(prior, points, data), weights))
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
            whitener[:, stage.whitening.columns == sensor] /= np.where(floored, 1.0, ratio)
        return prior, data

    def _before_later_readings(
        self, window: Window, filtered: dict[float, Floats], scale: Floats
    ) -> Floats:
        """The points moved to the filtered estimates, and their elements with them.

        A likelihood is a product of predictions, so no Jacobian may know the readings to come.
        """
        stage, n, points = self._stage, self._stage.carried, window.points.copy()
        if stage.linear or not stage.states:
            return points
        shift = np.zeros(n)
        for point, data in zip(points, window.data, strict=True):
            if (estimate := filtered.get(float(data[TIME]))) is not None:
                shift = estimate[:n] - point[:n]
            if not (np.abs(shift) <= _NEAR * np.maximum(scale[:n], np.abs(point[:n]))).all():
                shift = np.zeros(n)
            at = point[:, None], data[:, None]
            node = self._direct.linearise(stage.node, *at)[0]
            interior, end = self._direct.linearise(stage.element, *at)
            move = np.concatenate([shift, node[:, 1:] @ shift, interior[:, 1:] @ shift])
            point += np.nan_to_num(move)
            shift = end[:, 1:] @ shift
        return points
