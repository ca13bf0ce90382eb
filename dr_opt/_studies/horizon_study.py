"""The result of a horizon study, and the horizon that it recommends."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from dr_opt._pyomo.plant import Plant
from dr_opt._results.base import BaseResult
from dr_opt._results.plots.horizons import plot_horizons

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NEAR = 5.0
"""An error within so many per cent of the least is taken to be as good."""
_FEW_FAILURES = 1.0
_HEADINGS = {
    "cut": "cut in error, %",
    "excess": "error over the least, %",
    "lag": "lag, samples",
    "median_ms": "median, ms",
    "p95_ms": "95th percentile, ms",
    "failed": "failed, %",
    "smoothed_cut": "smoothed cut, %",
}


@dataclass(frozen=True, eq=False, repr=False)
class HorizonStudy(BaseResult):
    """What `compare_horizons` returns. Cuts and shares are in per cent.

    Attributes:
        scores: By estimator: its `horizon` and `arrival`; the `cut` in error over all scored names;
            the `excess` of its error over the least; the `lag` after a step, in samples;
            `median_ms` and `p95_ms` per step; the samples that `failed`. These are means over the
            seeds, and the columns that end in `_sd` standard deviations among them.
        errors: By estimator and name: the `rms` error, the `raw` one without an estimator, the
            `cut`, `cut_sd`, and `std_cut`, the cut in the error's standard deviation.
        runs: The same by estimator, seed and name.
        held_out: Whether the scores are for predicting held-out readings, for want of a truth.
        budget: The seconds that a step may take, if given.
        notes: Sentences on what was left out or needs care.
        settings: How the study was made.
        plant: The plant that the estimators had, with its tuned drifts if they were tuned.

    Examples:
        >>> from dr_opt_models import cstr
        >>> plant, run = cstr.plant(), cstr.simulated(seed=0)
        >>> study = dr.compare_horizons(plant, run, horizons=[2, 5], arrivals=["filter"], others={})
        >>> estimator = dr.MovingHorizon(plant, study.horizon, arrival=study.arrival)
    """

    scores: pd.DataFrame
    errors: pd.DataFrame
    runs: pd.DataFrame
    held_out: bool
    budget: float | None
    notes: list[str]
    settings: dict[str, Any]
    plant: Plant

    @property
    def recommended(self) -> str | None:
        """The shortest horizon within 5 % of the least error, among those that keep the budget
        in 95 % of their steps and fail least. None if there is no such horizon."""
        usable = self._usable()
        near = usable[_relative(usable) <= 1 + NEAR / 100]
        return str(near.sort_values(["horizon", "excess"]).index[0]) if len(near) else None

    @property
    def horizon(self) -> int | None:
        """That of the recommended estimator."""
        return None if self.recommended is None else int(self._row(self.recommended)["horizon"])

    @property
    def arrival(self) -> str | None:
        """That of the recommended estimator."""
        return None if self.recommended is None else str(self._row(self.recommended)["arrival"])

    def verdict(self) -> list[str]:
        """What matters most, in plain sentences."""
        advice = self._refusal() if self.recommended is None else self._advice(self.recommended)
        return advice + self.notes

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables to store, the main one first."""
        return {"scores": self.scores, "errors": self.errors, "runs": self.runs}

    def summary(self) -> dict[str, Any]:
        """The recommendation and the settings, as plain values."""
        names = ("recommended", "horizon", "arrival", "held_out", "budget", "notes")
        return {name: getattr(self, name) for name in names} | self.settings

    def plot(self) -> "Figure":
        """Draw accuracy against the time per step, and accuracy and lag against the horizon.

        Returns:
            A Matplotlib figure.

        Examples:
            >>> study.plot().savefig("horizons.png")
        """
        return plot_horizons(self.scores, self.recommended, self.budget, self.held_out)

    def _row(self, label: str) -> dict[Any, Any]:
        return self.scores.loc[[label]].iloc[0].to_dict()

    def _windows(self) -> pd.DataFrame:
        return self.scores.dropna(subset=["horizon", "excess"])

    def _usable(self) -> pd.DataFrame:
        windows = self._windows()
        quick = windows[windows["p95_ms"] <= 1e3 * (self.budget or math.inf)]
        usable: pd.DataFrame = quick[quick["failed"] <= quick["failed"].min() + _FEW_FAILURES]
        return usable

    def _refusal(self) -> list[str]:
        times = self._windows()["p95_ms"]
        if self.budget is None or not len(times):
            return ["No horizon is recommended: none gave estimates of the scored names."]
        return [
            f"No horizon keeps the budget of {1e3 * self.budget:.3g} ms a step: the quickest, "
            f"{times.idxmin()}, needs {times.min():.3g} ms.",
            *self._rivals(math.inf, math.inf),
        ]

    def _advice(self, label: str) -> list[str]:
        row = self._row(label)
        limit = "" if self.budget is None else f" that keeps {1e3 * self.budget:.3g} ms a step"
        times = f"{row['median_ms']:.3g} ms, and 95 % take at most {row['p95_ms']:.3g} ms"
        lines = [
            f"Use horizon {self.horizon} {'with' if self.arrival == 'filter' else 'without'} the "
            f"arrival cost: the shortest within {NEAR:g} % of the best horizon{limit}.",
            f"{self._accuracy(row['cut'])}A step takes {times}.",
        ]
        if row["failed"] > _FEW_FAILURES:
            lines.append(f"Even so, it gave no estimate at {row['failed']:.0f} % of the samples.")
        if math.isinf(row["lag"]):
            lines.append("It did not follow a step in the truth. See `jumps` and `drift`.")
        return lines + self._longer(row["excess"]) + self._rivals(row["excess"], row["median_ms"])

    def _longer(self, excess: float) -> list[str]:
        """What another horizon would give."""
        windows = self._windows()
        best, gain = (
            windows["excess"].idxmin(),
            1 - (100 + windows["excess"].min()) / (100 + excess),
        )
        if best not in self._usable().index and 100 * gain > NEAR:
            return [f"{best} has {100 * gain:.0f} % less error, but is too slow or fails more."]
        if self.horizon != windows["horizon"].max():
            return ["A longer one gains little here, unless laboratory results arrive late."]
        return ["No longer one was tried, and one may do better still."]

    def _accuracy(self, cut: float) -> str:
        if math.isnan(cut):
            return ""
        if not self.held_out:
            worse = f"Its error is {-cut:.0f} % LARGER than that of the readings: check the model. "
            return f"It cuts the error of the readings by {cut:.0f} %. " if cut >= 0 else worse
        how = f"{cut:.0f} % better" if cut >= 0 else f"{-cut:.0f} % WORSE"
        advice = "" if cut >= 0 else ": check the model and its `drift`"
        return f"It predicts held-out readings {how} than holding the last reading does{advice}. "

    def _rivals(self, excess: float, milliseconds: float) -> list[str]:
        """The other estimators that keep the budget, and are better or as good and quicker."""
        others = self.scores[
            self.scores["horizon"].isna() & (self.scores["failed"] <= _FEW_FAILURES)
        ]
        lines = []
        for label, row in others[others["p95_ms"] <= 1e3 * (self.budget or math.inf)].iterrows():
            ratio, time = (
                (100 + row["excess"]) / (100 + excess),
                f"{row['median_ms']:.3g} ms a step",
            )
            if math.isinf(excess):
                lines.append(f"{label} keeps it, at {time}.")
            elif ratio < 1 - NEAR / 100:
                lines.append(f"{label} has {100 - 100 * ratio:.0f} % less error here, at {time}.")
            elif ratio < 1 + NEAR / 100 and row["median_ms"] < milliseconds / 1.5:
                lines.append(f"{label} is as accurate here, and quicker, at {time}.")
        return lines

    def _meaning(self) -> str:
        """What the figures are."""
        seeds = int(self.settings["seeds"])
        error = (
            "Error is the rms distance of the newest estimate from readings that it was not given, "
            "so it includes their noise; the cut is against holding the last reading."
            if self.held_out
            else "Error is the rms distance of the newest estimate from the simulated truth; the "
            "cut is against the raw readings."
        )
        if len(self.settings["names"]) > 1:
            error += " Over several names it is the geometric mean."
        smoothed = " Smoothed estimates use later readings too." * ("smoothed_cut" in self.scores)
        return error + smoothed + f" ± is the standard deviation among {seeds} seeds." * (seeds > 1)

    def _shown(self) -> dict[str, pd.DataFrame]:
        scores, errors = self.scores, self.errors
        known = [column for column in _HEADINGS if column in scores and scores[column].count()]
        overall = pd.DataFrame(
            {_HEADINGS[column]: _with_spread(scores, column) for column in known}
        )
        tables = {"Scores": overall}
        metered = errors["cut"].notna().groupby(level="name").transform("any")
        for title, cells in (
            ("Cut in error by name, %", _with_spread(errors[metered], "cut")),
            ("Rms error of what no meter reads", _with_spread(errors[~metered], "rms")),
        ):
            names = cells.index.unique("name")
            if len(names) and (len(names) > 1 or title.startswith("Rms")):
                tables[title] = (
                    cells.unstack("name")
                    .reindex(scores.index, columns=names)
                    .rename_axis(columns=None)
                )
        return tables

    def _sentences(self) -> list[str]:
        return [*self.verdict(), self._meaning()]


def _relative(scores: pd.DataFrame) -> "pd.Series[float]":
    """Each error over the least among these."""
    errors: pd.Series[float] = 100 + scores["excess"]
    return errors / errors.min()


def _with_spread(table: pd.DataFrame, column: str) -> "pd.Series[str]":
    form = ".2f" if column.endswith("_ms") else ".3g" if column == "rms" else ".1f"
    spreads = table.get(f"{column.removesuffix('_ms')}_sd", table[column] * math.nan)
    texts = [
        "-"
        if math.isnan(mean)
        else "never"
        if math.isinf(mean)
        else f"{mean:{form}}" + f" ± {spread:{form}}" * math.isfinite(spread)
        for mean, spread in zip(table[column], spreads, strict=True)
    ]
    return pd.Series(texts, table.index, dtype=str)
