"""Tuned noise levels in their ranges."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dr_opt._results.plots import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 30.0
"""A range without an end is drawn to this factor, at the edge of the plot."""


@style.styled
def plot_levels(table: pd.DataFrame) -> "Figure":
    """Each level's range, likeliest value and declared value, over the level that is used."""
    ratios = table[["value", "low", "high", "declared"]].div(table["used"], axis=0)
    ratios, rows = ratios.clip(1 / _SHOWN, _SHOWN), np.arange(len(table))
    figure, (axes,) = style.panels(height=0.8 + 0.3 * len(table))
    axes.axvline(1, color=style.MUTED, lw=1)
    axes.hlines(rows, ratios["low"], ratios["high"], style.ESTIMATE, lw=3, label="95 % range")
    axes.plot(ratios["value"], rows, "o", color=style.INK, label="likeliest")
    axes.plot(ratios["declared"], rows, "x", color=style.CAUTION, label="declared")
    axes.set(xscale="log", xlim=(0.9 / _SHOWN, 1.1 * _SHOWN), ylim=(len(table) - 0.5, -0.5))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks(rows, [style.label(name) for name in table.index])
    axes.set_xlabel(f"times the level in the tuned plant (cut off at a factor of {_SHOWN:g})")
    style.legend(figure)
    return figure
