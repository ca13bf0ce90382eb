"""What a network learns from: runs of readings, inputs and true values, and their scales."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dr_opt._base.errors import DataError
from dr_opt._base.types import Floats

LONGEST_GAP = 30
"""Gaps of up to so many samples are practised."""
_STRETCH, _SHORTEST, _FOLDS = 100, 30, 5


class TrainingRun(NamedTuple):
    """Evenly spaced samples, by (sample, column) or (stretch, sample, column); NaN is unknown."""

    y: Floats
    u: Floats
    x: Floats

    def part(self, start: int, stop: int | None = None) -> "TrainingRun":
        return TrainingRun(*(series[start:stop] for series in self))


def joined(runs: list[TrainingRun]) -> TrainingRun:
    return TrainingRun(*map(np.concatenate, zip(*runs, strict=True)))


def hold_out(runs: list[TrainingRun]) -> tuple[list[TrainingRun], list[TrainingRun]]:
    """Split off a fifth to validate on: whole runs, or else the end of each."""
    if len(runs) >= _FOLDS:
        kept, held = (
            [run for i, run in enumerate(runs, 1) if i % _FOLDS],
            runs[_FOLDS - 1 :: _FOLDS],
        )
    else:
        cuts = [len(run.y) - len(run.y) // _FOLDS for run in runs]
        kept = [run.part(0, cut) for run, cut in zip(runs, cuts, strict=True)]
        held = [run.part(cut) for run, cut in zip(runs, cuts, strict=True)]
    for part, least in ((kept, 8 * _SHORTEST), (held, 2 * _SHORTEST)):
        known = (~np.isnan(joined(part).x)).all(axis=1).sum()
        if known < least or min(len(run.y) for run in part) < _SHORTEST:
            raise DataError(
                f"The runs are too short to train and validate on. Give {10 * _SHORTEST} samples "
                f"or more with true values throughout, in runs of at least {_FOLDS * _SHORTEST} "
                f"(or {_SHORTEST}, if there are {_FOLDS} runs or more). Thousands are better."
            )
    return kept, held


def stretches(
    runs: list[TrainingRun], count: int, gappy: float, random: np.random.Generator
) -> TrainingRun:
    """Draw stretches at random, the share `gappy` of them with readings taken out."""
    lengths = np.array([len(run.y) for run in runs])
    length = min(_STRETCH, lengths.min())
    chosen = []
    for pick in random.choice(len(runs), count, p=lengths / lengths.sum()):
        # Drawn from beyond both ends, or the first and last samples would hardly ever be seen.
        start = np.clip(
            random.integers(-length // 2, lengths[pick] - length // 2), 0, lengths[pick] - length
        )
        chosen.append(runs[pick].part(start, start + length))
    batch = TrainingRun(*map(np.stack, zip(*chosen, strict=True)))
    for readings in batch.y[: round(gappy * count)]:
        _make_gaps(readings, random)
    return batch


def _make_gaps(readings: Floats, random: np.random.Generator) -> None:
    """Make scattered gaps, and one outage of a meter, of some or of all."""
    samples, meters = readings.shape
    readings[random.random(readings.shape) < random.choice([0.0, 0.1, 0.4])] = np.nan
    start, length = random.integers(1, samples - 5), random.integers(1, LONGEST_GAP + 10)
    count = random.choice([1, random.integers(1, meters + 1), meters])
    readings[start : start + length, random.permutation(meters)[:count]] = np.nan


@dataclass(frozen=True, eq=False)
class Normalisation:
    """The centres and units in which the network sees readings, inputs and estimates."""

    y_centre: Floats
    y_unit: Floats
    u_centre: Floats
    u_unit: Floats
    x_centre: Floats
    x_unit: Floats

    def scaled(self, run: TrainingRun) -> TrainingRun:
        return TrainingRun(
            (run.y - self.y_centre) / self.y_unit,
            (run.u - self.u_centre) / self.u_unit,
            (run.x - self.x_centre) / self.x_unit,
        )


def measure(run: TrainingRun, reads: list[int | None]) -> tuple[Normalisation, Floats]:
    """Find the normalisation, and the observation matrix from true values to readings.

    `reads` gives the column of `x` that each meter reads; the other meters are regressed on all.
    """
    centre, unit = np.nanmean(run.x, axis=0), np.nanstd(run.x, axis=0)
    x, observation = (run.x - centre) / unit, np.zeros((len(reads), len(unit)))
    offsets, noise = np.zeros((2, len(reads)))
    for meter, (y, column) in enumerate(zip(run.y.T, reads, strict=True)):
        rows = ~np.isnan(y) & ~np.isnan(x).any(axis=1)
        if column is None:
            known = x[rows] - x[rows].mean(axis=0)
            observation[meter] = np.linalg.lstsq(known, y[rows] - y[rows].mean(), rcond=0.01)[0]
        else:
            observation[meter, column] = unit[column]
        errors = y[rows] - x[rows] @ observation[meter]
        offsets[meter], noise[meter] = errors.mean(), max(errors.std(), 1e-3 * y[rows].std()) or 1.0
    spread = np.where(np.ptp(run.u, axis=0) > 0, run.u.std(axis=0), 1.0)
    return Normalisation(
        offsets, noise, run.u.mean(axis=0), spread, centre, unit
    ), observation / noise[:, None]
