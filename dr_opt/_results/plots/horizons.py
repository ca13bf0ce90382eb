"""The accuracy of estimators against their time per step and their horizon."""

from collections.abc import Iterator
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dr_opt._results.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WINDOWS = {
    "filter": {"label": "with the arrival cost", "color": style.ESTIMATE, "marker": "o"},
    "none": {"label": "without the arrival cost", "color": style.CAUTION, "marker": "s"},
}


@style.styled
def plot_horizons(
    scores: pd.DataFrame, recommended: str | None, budget: float | None, held_out: bool
) -> "Figure":
    """From a horizon study's `scores`. Bars are the standard deviation among the seeds."""
    lagged = bool(np.isfinite(scores["lag"]).any())
    figure, (timed,) = style.panels(height=5.6)
    grid = figure.add_gridspec(2, 1 + lagged, height_ratios=(3, 2))
    timed.set_subplotspec(grid[0, :])
    column, title = "cut", f"cut in {'prediction' if held_out else 'rms'} error, %"
    if not scores["cut"].count():
        column, title = "excess", "error over the least, %"
    _against_time(timed, scores, column, budget)
    timed.set_ylabel(title)
    if recommended is not None:
        ring: dict[str, Any] = {"s": 230, "facecolors": "none", "edgecolors": style.INK}
        best = scores.loc[[recommended]]
        timed.scatter(best["median_ms"], best[column], label="recommended", zorder=5, **ring)
    panels = [(column, "Accuracy", title), ("lag", "Lag after a step", "samples")]
    for place, (shown, heading, unit) in enumerate(panels[: 1 + lagged]):
        axes = figure.add_subplot(grid[1, place])
        style.ticks(axes)
        _against_horizon(axes, scores, shown)
        axes.set(title=f"{heading} against the horizon", xlabel="horizon", ylabel=unit)
    style.legend(figure)
    return figure


def _series(scores: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """The rows that belong on one line, and how it looks."""
    for arrival, look in _WINDOWS.items():
        if len(rows := scores[scores["arrival"] == arrival]):
            yield rows, look
    looks = zip(cycle(style.PALETTE[2:]), cycle("D^vPX"))
    for label, (colour, marker) in zip(scores.index[scores["horizon"].isna()], looks, strict=False):
        yield (
            scores.loc[[label]],
            {"label": style.label(label, 30), "color": colour, "marker": marker},
        )


def _line(axes: "Axes", x: Any, rows: pd.DataFrame, column: str, look: dict[str, Any]) -> None:
    values = rows[column].where(np.isfinite(rows[column]))
    axes.plot(x, values, ms=5, ls="-" if len(rows) > 1 else "", **look)
    if (spread := rows.get(f"{column}_sd")) is not None:
        axes.vlines(x, values - spread, values + spread, color=look["color"], lw=1, alpha=0.6)


def _against_time(axes: "Axes", scores: pd.DataFrame, column: str, budget: float | None) -> None:
    from matplotlib import ticker

    for number, (rows, look) in enumerate(_series(scores)):
        _line(axes, rows["median_ms"], rows, column, look)
        axes.hlines(rows[column], rows["median_ms"], rows["p95_ms"], look["color"], ":", lw=1)
        for _, row in rows.dropna(subset=["horizon", column]).iterrows():
            place: Any = {"xytext": (7, -12 if number else 7), "textcoords": "offset points"}
            at = row["median_ms"], row[column]
            axes.annotate(str(row["horizon"]), at, color=look["color"], fontsize=8, **place)
    if budget is not None:
        axes.axvline(1e3 * budget, color=style.ALERT, lw=1, ls="--", label="budget")
    axes.set_xscale("log")
    axes.margins(0.06, 0.1)
    low, high = axes.get_xlim()
    marks = (1, 1.5, 2, 3, 5, 7) if high < 30 * low else (1, 2, 5) if high < 1e4 * low else (1,)
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=marks))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.set_title("Accuracy against time (the numbers are horizons)")
    axes.set_xlabel("ms per step: the median, dotted to the 95th percentile")


def _against_horizon(axes: "Axes", scores: pd.DataFrame, column: str) -> None:
    horizons = sorted(scores["horizon"].dropna().unique())
    for rows, look in _series(scores):
        if rows["horizon"].notna().all():
            _line(axes, [horizons.index(one) for one in rows["horizon"]], rows, column, look)
        elif np.isfinite(level := rows[column].iloc[0]):
            axes.axhline(level, color=look["color"], lw=1, ls="--")
    if column == "lag":
        top = max(axes.get_ylim()[1], 2)
        axes.set_ylim(-0.05 * top, top)
    axes.set_xticks(range(len(horizons)), list(map(str, horizons)))
