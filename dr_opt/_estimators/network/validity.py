"""How far a trained network can be trusted: its measured error, and the range that it has seen.

After a cold start or a gap the error is larger. Fading traces remember such events, and the
variance that each trace adds is fitted on held-out data from which readings were taken out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from dr_opt._base.types import Bools, Floats
from dr_opt._estimators.network.companion import CompanionNetwork, Rollout
from dr_opt._estimators.network.examples import LONGEST_GAP, TrainingRun, joined, stretches

_FADING = np.exp(-1 / np.array([[1.5], [6.0], [24.0]]))
_SMOOTHING = 0.125
_SETTLED = 20


@dataclass(frozen=True, eq=False)
class Validity:
    """The measured error and the range of a trained network, in its normalised units.

    Attributes:
        variance: (names,): the mean squared error on held-out data, once the filter has settled.
        growth: (names, traces): what each trace adds to it.
        low, high: The range of each reading, then of each input, with a margin.
        gap: For each meter, the longest gap that was practised.
        misfit: For each meter, the largest smoothed distance from the estimate, with a margin.
    """

    variance: Floats
    growth: Floats
    low: Floats
    high: Floats
    gap: Floats
    misfit: Floats

    def sigmas(self, traces: Floats) -> Floats:
        return np.sqrt(self.variance + self.growth @ traces.ravel())


@dataclass(eq=False)
class CoverageMonitor:
    """Tracks recent gaps and innovations, to compare with training. Leading axes are runs.

    Attributes:
        traces: (speeds, meters + 2): of each meter's gaps, of gaps in all, and of the start.
        unread: For each meter, the samples since it was read.
        misfit: For each meter, the smoothed distance of its readings from the estimates.
    """

    traces: Floats
    unread: Floats
    misfit: Floats

    @classmethod
    def cold(cls, *shape: int) -> "CoverageMonitor":
        """`shape` ends in the number of meters."""
        monitor = cls(np.zeros((*shape[:-1], len(_FADING), shape[-1] + 2)), *np.zeros((2, *shape)))
        monitor.restart()
        return monitor

    def restart(self) -> None:
        """Count the estimate as no better than after a cold start."""
        self.traces[..., -1] = 1.0

    def update(self, missing: Bools, distance: Floats) -> None:
        self.traces *= _FADING
        if missing.any():
            events = np.concatenate([missing, missing.all(axis=-1, keepdims=True)], axis=-1)
            self.traces[..., :-1] += (1 - _FADING) * events[..., None, :]
        self.unread = (self.unread + 1) * missing
        self.misfit = self.misfit + _SMOOTHING * (distance - self.misfit)


def assess(
    network: CompanionNetwork,
    kept: list[TrainingRun],
    held: list[TrainingRun],
    random: np.random.Generator,
) -> Validity:
    """Run the network as a filter on the held-out runs, and note the range of all."""
    whole = [
        _monitored(network, TrainingRun(*(series[None] for series in run))) for run in held + kept
    ]
    settled = [one[0][0, min(_SETTLED, one[0].shape[1] // 2) :] for one in whole[: len(held)]]
    variance = np.nanmean(np.concatenate(settled), axis=0)
    squares, traces, _, misfit = _monitored(network, stretches(held, 200, 0.8, random))
    squares, traces = squares.reshape(-1, len(variance)), traces.reshape(squares[..., 0].size, -1)
    growth = [
        _growth(traces, square / base) * base
        for square, base in zip(squares.T, variance, strict=True)
    ]
    y, u, _ = joined(kept + held)
    low, high = np.nanmin(np.c_[y, u], axis=0), np.nanmax(np.c_[y, u], axis=0)
    margin = np.r_[np.full(y.shape[1], 2.0), np.full(u.shape[1], 1e-9)] + 0.02 * (high - low)
    return Validity(
        variance,
        np.array(growth),
        low - margin,
        high + margin,
        gap=np.max([one[2] for one in whole], axis=0).clip(LONGEST_GAP),
        misfit=1.4 * np.max([misfit, *(one[3] for one in whole)], axis=0),
    )


def _monitored(
    network: CompanionNetwork, batch: TrainingRun
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each sample's squared errors and traces, and each meter's worst gap and misfit."""
    x, terms = Rollout(network, batch.y, batch.u).run(network)
    count, samples, meters = batch.y.shape
    monitor, traces, extremes = (
        CoverageMonitor.cold(count, meters),
        [],
        np.zeros((2, count, meters)),
    )
    for k in range(samples):
        monitor.update(np.isnan(batch.y[:, k]), network.innovations(terms[:, k]))
        traces.append(monitor.traces.copy())
        extremes = np.maximum(extremes, np.abs([monitor.unread, monitor.misfit]))
    gap, misfit = extremes.max(axis=1)
    return (x - batch.x) ** 2, np.stack(traces, axis=1), gap, misfit


def _growth(traces: Floats, ratio: Floats) -> Floats:
    """Fit `ratio = 1 + traces @ growth`. A squared error scatters in proportion to its mean."""
    known = ~np.isnan(ratio)
    traces, excess, growth = traces[known], ratio[known] - 1, np.zeros(traces.shape[1])
    for _ in range(4):
        weight = 1 / (1 + traces @ growth)
        reduced = np.asarray(np.linalg.qr(np.c_[traces, excess] * weight[:, None], mode="r"))
        growth = nnls(reduced[:, :-1], reduced[:, -1], maxiter=100 * len(growth))[0]
    return growth
