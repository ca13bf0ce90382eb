"""A window's numbers, and how it grows, splits and slides."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dr_opt._base.limits import Limit
from dr_opt._base.tolerances import LEAST_WEIGHT
from dr_opt._base.types import Floats, Ints
from dr_opt._model.hold import held
from dr_opt._model.meter_unknowns import gauss_markov
from dr_opt._model.samples import Sample
from dr_opt._model.starts import inside
from dr_opt._problem.collocation import POINTS, interpolation
from dr_opt._problem.columns import FRESH, LENGTH, SAMPLE, SPAN, TIME
from dr_opt._problem.setting import Setting
from dr_opt._problem.stage import Stage

READ_WIDTH = 1e6
"""For what a meter reads directly, this many of its sigmas is wide enough."""


@dataclass(slots=True)
class Window:
    """A row of `points` and of `data` for each node."""

    points: Floats
    data: Floats
    prior: Floats | None
    """The arrival cost: what is known of the first node from before it. None for nothing."""
    opening: bool
    """Whether the first node is the first sample, to which priors and initial conditions apply."""
    variances: Floats
    """Of the newest node, when it was last solved."""

    def samples(self) -> Ints:
        return self.data[:, SAMPLE].nonzero()[0]

    def copy(self) -> "Window":
        return Window(
            self.points.copy(), self.data.copy(), self.prior, self.opening, self.variances
        )

    def after(self, node: int, prior: Floats | None) -> "Window":
        """The window from this node on."""
        return Window(self.points[node:], self.data[node:], prior, False, self.variances)

    def newest(self, stage: Stage, prior: Floats | None) -> "Window":
        """The last node alone, for a belief that already holds its noise and its readings."""
        data = self.data[-1:].copy()
        data[0, FRESH] = data[0, SPAN] = 0.0
        data[0, stage.side] = 0.0
        data[0, stage.sigma], data[0, stage.whitener.start :] = np.nan, 0.0
        return Window(self.points[-1:], data, prior, False, self.variances)


class WindowBuilder:
    """Fills rows of data, and adds nodes to windows. No window passed in is changed."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self.stage = stage = setting.stage
        self.sensors, self._split = setting.compiled.sensors, len(stage.read)
        self._direct = np.flatnonzero(stage.read < stage.carried)
        self._redrawn = self._direct[stage.dynamics.independent[stage.read[self._direct]]]
        self._independent = bool(stage.dynamics.independent.any())
        means = np.isin(stage.integrals, stage.counters, invert=True)
        self._idle = stage.restarts.start + np.flatnonzero(means)
        self._counting = stage.restart_columns(stage.source[stage.counters].tolist())
        self._proportional = bool(self.sensors.share.any())

    def sample(self, time: float, row: list[float], before: Floats | None) -> Floats:
        """The data of a sample, from a row of readings and inputs and the node before it."""
        stage = self.stage
        data = np.zeros(stage.data_width)
        data[stage.constants] = self._setting.constants
        data[stage.robust] = 1.0
        if before is None:
            data[:SPAN] = time, 1.0, 1.0, 0.0
        else:
            data[: SPAN + 1] = time, 1.0, 1.0, 1.0, time - before[TIME]
        if inputs := row[self._split :]:
            if before is not None:
                inputs = held(inputs, before[stage.held].tolist())
            elif np.isnan(inputs).any():
                raise self._setting.compiled.columns.missing_inputs(inputs, "at the first sample")
            data[stage.inputs] = data[stage.held] = inputs
        readings = np.array(row[: self._split])
        sigma = (row if isinstance(row, Sample) else self.sensors).sigma(readings)
        if stage.fading:
            data[self._idle] = 1.0
        if isinstance(row, Sample):
            for i in row.restarts:
                data[stage.restart_columns(self.sensors.added.integrals[i])] = 1.0
        self.read(data, readings, sigma)
        if isinstance(row, Sample):
            self.censor(data, {i: limit for i, limit in row.limits.items() if sigma[i] > 0})
        return data

    def read(self, data: Floats, readings: Floats, sigma: Floats | None = None) -> None:
        """Put readings, NaN where there is none, into one node's data.

        Without `sigma`, a reading that is there already keeps its own, and others get the meter's.
        """
        stage, sensors = self.stage, self.sensors
        if sigma is None:
            same = readings == self.readings(data)
            sigma = np.where(same, data[stage.sigma], sensors.sigma(readings))
        if self._proportional and not sigma.all():
            raise sensors.zero_sigma(sigma)
        if not all(one > 0 for one in sigma.tolist()):
            readings = np.where(sigma > 0, readings, 0.0)
        data[stage.sigma], data[stage.readings] = sigma, readings
        self.renew(data)

    def add(self, data: Floats, sensor: int, reading: float, sigma: float) -> None:
        """Put one more reading into a node's data."""
        readings, sigmas = self.readings(data), data[self.stage.sigma].copy()
        readings[sensor], sigmas[sensor] = reading, sigma
        self.read(data, readings, sigmas)

    def renew(self, data: Floats) -> None:
        """Work out what follows from the sigmas in one node's data, with the weights all one."""
        stage = self.stage
        sigma = data[stage.sigma] * stage.white if stage.fading else data[stage.sigma]
        data[stage.whitener] = stage.whitening.entries(sigma)
        self.renew_noise(data)

    def censor(self, data: Floats, limits: dict[int, Limit]) -> None:
        """Mark readings of one node, by sensor, as being only limits."""
        stage = self.stage
        for i, limit in limits.items():
            data[stage.side][i], data[stage.limit][i] = limit
            data[stage.limit_sigma][i] = data[stage.sigma][i]

    def readings(self, data: Floats) -> Floats:
        """The readings in data, NaN where there is none."""
        return data[..., self.stage.readings] + 0 * data[..., self.stage.sigma]

    def weigh(self, data: Floats, weights: Floats) -> None:
        """Give every reading of a window its robust weight."""
        stage = self.stage
        data[:, stage.robust] = weights
        sigma = np.where(weights > LEAST_WEIGHT, data[:, stage.sigma] / np.sqrt(weights), np.nan)
        if len(stage.persistent):  # the variance that a weight adds is white, and is all the white
            sigma *= np.sqrt(1 - weights * (1 - stage.white**2))
            weights = np.where(stage.white < 1, 0.0, weights)
        if stage.correlated:
            data[:, stage.whitener] = list(map(stage.whitening.entries, sigma, weights))
        else:
            data[:, stage.whitener] = np.fmax(1 / sigma, 0.0)

    def renew_noise(self, data: Floats) -> None:
        """Work out the noise of one node, or of many, from their other data."""
        stage, dynamics = self.stage, self.stage.dynamics
        root = math.sqrt(data[SPAN]) if data.ndim == 1 else np.sqrt(data[..., SPAN, None])
        noise = dynamics.drift * root + data[..., stage.jump]
        if self._independent:
            noise += data[..., FRESH, None] * dynamics.independent * self.widths(data)
        if stage.fading:
            noise[..., stage.persistent] = gauss_markov(data[..., SPAN, None], stage.persistence)[1]
            noise[..., stage.counters] = (
                data[..., self._counting] * READ_WIDTH * stage.counter_sigma
            )
        data[..., stage.noise] = noise

    def widths(self, data: Floats) -> Floats:
        """For each carried unknown, a sigma that stands for no knowledge at these nodes."""
        wide = self._setting.sizes.wide[: self.stage.carried]
        return np.fmin(wide, READ_WIDTH * self.direct_sigmas(data))

    def direct_sigmas(self, data: Floats) -> Floats:
        """For each carried unknown, the sigma of a reading of it at these nodes, or NaN."""
        stage = self.stage
        sigmas = np.full((*data.shape[:-1], stage.carried), np.nan)
        sigmas[..., stage.read[self._direct]] = data[..., stage.sigma][..., self._direct]
        return sigmas

    def split(self, window: Window, time: float) -> tuple[Window, int]:
        """The window with a node at this time, which must lie within it, and that node."""
        stage, times = self.stage, window.data[:, TIME]
        nearest = int(np.abs(times - time).argmin())
        if abs(times[nearest] - time) <= 1e-6 * (times[-1] - times[0]) / len(times):
            return window.copy(), nearest
        k = int(np.searchsorted(times, time)) - 1
        twice = np.insert(np.arange(len(times)), k, k)
        points, data = window.points[twice], window.data[twice]
        share = (time - times[k]) / data[k, LENGTH]
        first = points[k, stage.inner]
        changes = points[k, stage.size :].reshape(3, -1) - first
        shares = np.concatenate([share * POINTS, share + (1 - share) * POINTS])
        values = first + interpolation(shares) @ changes
        points[k : k + 2, stage.size :] = values.reshape(2, -1)
        points[k + 1, stage.inner] = values[2]
        data[k + 1] = stage.between(data[k], time)
        data[k + 1, LENGTH] = times[k + 1] - time
        data[k, LENGTH] = time - times[k]
        return replace(window, points=points, data=data), k + 1

    def start_at_readings(self, point: Floats, sample: Floats) -> None:
        """Start what is new at each sample from its reading, where it has one."""
        if not len(self._redrawn):
            return
        stage, setting = self.stage, self._setting
        readings, columns = self.readings(sample)[self._redrawn], stage.read[self._redrawn]
        point[columns] = np.where(np.isnan(readings), point[columns], readings)
        if setting.bounded and not stage.linear:
            point[:] = inside(point, stage.nonlinear, setting.lower, setting.upper)
