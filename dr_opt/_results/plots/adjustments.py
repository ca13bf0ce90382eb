"""How far reconciliation moved each reading."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dr_opt._results.plots import style
from dr_opt._results.plots.trends import Z95

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_BARS = 30


@style.styled
def plot_adjustments(meters: pd.DataFrame, suspects: Collection[str] = ()) -> "Figure":
    """Each adjustment in its meter's sigmas, the largest first, and the spread of all if many.

    `meters` is a result's table of that name. The suspects among its tags are marked.
    """
    ratios = ((meters["reconciled"] - meters["reading"]) / meters["sigma"]).dropna()
    marked = ratios.index.isin(list(suspects))
    order = np.lexsort((-np.abs(ratios.to_numpy()), ~marked))[:MOST_BARS]
    many = len(ratios) > len(order)
    height = 0.5 + 0.2 * max(len(order), 3)
    figure, axes = style.panels(1 + many, columns=2, height=height, sharex=False)
    _bars(axes[0], ratios.iloc[order], marked[order])
    if many:
        axes[0].set_title(f"The {len(order)} that stand out most")
        _spread(axes[1], ratios)
    style.legend(figure)
    return figure


def _bars(axes: "Axes", ratios: "pd.Series[float]", marked: np.ndarray) -> None:
    places, values = np.arange(len(ratios)), ratios.to_numpy()
    axes.axvspan(-Z95, Z95, color=style.FAINT, alpha=0.7, lw=0, label="the meter's own 95 % range")
    for group, colour, name in ((~marked, style.ESTIMATE, None), (marked, style.ALERT, "suspect")):
        if group.any():
            bars = axes.barh(places[group], values[group], 0.62, color=colour, label=name)
            texts = [
                f"{value:+.1f}" if abs(value) < 1e4 else f"{value:+.2g}" for value in values[group]
            ]
            texts = [text.replace("-", "−") if float(text) else "0" for text in texts]
            axes.bar_label(bars, texts, padding=3, fontsize=7.5, color=style.MUTED)
    axes.axvline(0, color=style.MUTED, lw=0.8)
    axes.set_yticks(places, [style.label(tag, 32) for tag in ratios.index], color=style.INK)
    reach = 1.18 * max(2.6, np.abs(values).max(initial=0))
    axes.set(xlim=(-reach, reach), ylim=(max(len(ratios), 1) - 0.4, -0.6))
    axes.set_xlabel("reconciled − reading, in sigmas of the meter")
    axes.grid(False, axis="y")
    axes.tick_params(axis="y", length=0)


def _spread(axes: "Axes", ratios: "pd.Series[float]") -> None:
    axes.axvspan(-Z95, Z95, color=style.FAINT, alpha=0.7, lw=0)
    axes.hist(ratios.clip(-5, 5), np.linspace(-5, 5, 42).tolist(), color=style.ESTIMATE)
    axes.set_title(f"All {len(ratios):,} meters")
    axes.set(xlabel="the same, with all beyond ±5 counted at ±5", ylabel="meters")
