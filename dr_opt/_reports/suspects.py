"""Which meters the tests point to, where no diagnosis was made."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dr_opt._base.statistics import ALPHA, critical_z
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._faults.levels import normal_tails
from dr_opt._pyomo.plant import Plant, compiled_form
from dr_opt._reports.page import ALERT, CAUTION
from dr_opt._results.history import OK, History
from dr_opt._steady.site.history import SiteHistory

_TIE = 1 - 1e-6
"""Meters that the balances cannot tell apart have the same |z|, but for round-off."""
_BLOCK = 1_000_000


def outlying(z: "pd.Series[float]") -> dict[Any, str]:
    """The tones of those that fail the measurement test, worst first.

    One fault raises the z of its neighbours too, so only the largest is called a suspect.
    """
    size = z.abs().dropna().sort_values(ascending=False, kind="stable")
    failed = size[size > critical_z(ALPHA, len(size))]
    limit = _TIE * failed.max()
    return {name: ALERT if value >= limit else CAUTION for name, value in failed.items()}


class MeterRecord:
    """How each meter fared over a history.

    Attributes:
        table: By tag, worst first: `readings`, `missing`, `mean adjustment`, `mean z`,
            `largest |z|`, the row `at` which that was, and the rows in which it was the `worst`
            of the meters that failed the measurement test; and if any, those in which it was
            `discounted` or `frozen`.
        tones: Of the meters that stand out by more than chance explains.
    """

    def __init__(self, history: History, plant: Plant) -> None:
        tags = pd.Index(plant.tags, name="tag")
        self.critical = critical_z(ALPHA, len(tags))
        sums = np.zeros((5, len(tags)))
        largest, at, start = np.zeros(len(tags)), np.zeros(len(tags), dtype=int), 0
        for adjustment, z in _adjustments(history, plant):
            size = np.nan_to_num(np.abs(z))
            worst = (size > self.critical) & (size >= _TIE * size.max(axis=1, keepdims=True))
            parts = np.isfinite(adjustment), adjustment, np.isfinite(z), z, worst
            sums += [np.nansum(part, axis=0) for part in parts]
            at = np.where(size.max(axis=0) > largest, start + size.argmax(axis=0), at)
            largest, start = np.maximum(largest, size.max(axis=0)), start + len(z)
        adjusted, total, tested, total_z, worsts = sums
        read = history.readings.reindex(columns=tags).count().to_numpy()
        columns = {
            "readings": read,
            "missing": len(history.steps) - read,
            "mean adjustment": total / np.where(adjusted, adjusted, np.nan),
            "mean z": total_z / np.where(tested, tested, np.nan),
            "largest |z|": np.where(tested, largest, np.nan),
            "at": np.where(tested, history.steps.index[at].astype(str), ""),
            "worst": worsts.astype(int),
        }
        for column in ("discounted", "frozen"):
            kinds, named = _mentions(history.steps, column, plant.tags)
            if named.any():
                columns[column] = np.bincount(kinds) @ named
        self.table = pd.DataFrame(columns, tags).sort_values(
            ["worst", "largest |z|"], ascending=False
        )
        self.tones = self._judge(tested[tags.get_indexer(self.table.index)])

    def _judge(self, tested: Floats) -> dict[str, str]:
        """A meter stands out by being the worst too often, by a spike, an offset or a freeze."""
        from scipy.special import bdtrc

        worst, level = self.table["worst"].to_numpy(), ALPHA / 3
        chance = float(normal_tails(self.critical))
        tail = bdtrc(worst - 1, tested.astype(int), chance)
        often = (tail < level / max(len(worst), 1)) & (worst > 2 * chance * tested)
        spike = self.table["largest |z|"] > critical_z(level, int(tested.sum()))
        mean = self.table["mean z"].abs()
        offset = (mean * np.sqrt(tested) > critical_z(level, len(worst))) & (mean > 0.3)
        frozen = self.table.get("frozen", 0) > 0
        leading = often & (2 * worst >= worst.max(initial=0))
        judged = zip(self.table.index, leading, often | spike | offset | frozen, strict=True)
        return {tag: ALERT if first else CAUTION for tag, first, out in judged if out}


def _mentions(steps: pd.DataFrame, column: str, tags: list[str]) -> tuple[Ints, Bools]:
    """For a column of tags joined by commas: each row's kind, and the tags that each kind names."""
    if column not in steps:
        return np.zeros(len(steps), dtype=np.intp), np.zeros((1, len(tags)), dtype=bool)
    kinds, texts = pd.factorize(steps[column])
    padded = [f", {tag}, " for tag in tags]
    named = [[tag in f", {text}, " for tag in padded] for text in texts]
    return kinds, np.array(named, dtype=bool).reshape(len(texts), len(tags))


def _adjustments(history: History, plant: Plant) -> Iterator[tuple[Floats, Floats]]:
    """For blocks of rows, each meter's adjustment and its z; NaN where there is none.

    The variance of an adjustment is that of the reading less that of the estimate, for a filter's
    newest estimate as at steady state; their sum where the reading was discounted. A meter with
    an estimated bias has no z.
    """
    compiled = compiled_form(plant)
    sensors, names = compiled.sensors, {i: name for name, i in compiled.reported.items()}
    count = len(sensors.tags)
    read = [names[i] for i in sensors.target[:count].tolist()]
    factor, offset = sensors.factor[:count], sensors.offset[:count]
    biased = np.isin(sensors.tags, list(compiled.biases))
    kinds, discounted = _mentions(history.steps, "discounted", sensors.tags)
    solved = (history.steps["status"] == OK).to_numpy()
    size = max(1, _BLOCK // max(count, 1))
    for start in range(0, len(solved) if count else 0, size):
        rows = slice(start, start + size)
        readings = history.readings.iloc[rows].reindex(columns=sensors.tags).to_numpy(dtype=float)
        values, sigmas = (
            frame.iloc[rows].reindex(columns=read).to_numpy(dtype=float)
            for frame in (history.values, history.sigmas)
        )
        adjustment = np.where(solved[rows, None], factor * values + offset - readings, np.nan)
        if isinstance(history, SiteHistory):  # its estimates also use the other periods
            yield adjustment, history._z.iloc[rows].to_numpy()
            continue
        stated = np.maximum(sensors.share[:count] * np.abs(readings), sensors.least[:count]) ** 2
        variance = stated + np.where(discounted[kinds[rows]], 1, -1) * (factor * sigmas) ** 2
        testable = (variance > 1e-6 * stated) & ~biased
        yield adjustment, adjustment / np.sqrt(np.where(testable, variance, np.nan))
