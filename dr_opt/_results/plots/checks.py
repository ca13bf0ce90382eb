"""The global test, row by row."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dr_opt._results.plots import style
from dr_opt._results.plots.trends import TimeAxis, draw_estimate, draw_readings, draw_unsolved

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@style.styled
def plot_checks(steps: pd.DataFrame, level: float = 0.05) -> "Figure":
    """Each row's chi-square over the limit of its test, and the rows that were not solved."""
    from scipy.special import chdtri

    degrees, of_row = np.unique(steps["redundancy"].to_numpy(dtype=float), return_inverse=True)
    limits = chdtri(np.where(degrees > 0, degrees, np.nan), level)[of_row]
    statistic = steps["statistic" if "statistic" in steps else "objective"]
    ratio = statistic.where(steps["p_value"].notna()).to_numpy(dtype=float) / limits
    figure, (axes,) = style.panels(height=1.8)
    time = TimeAxis(steps.index)
    draw_readings(axes, time, ratio, "rows")
    if time.thinned:
        draw_estimate(axes, time, ratio, name="chi-square")
    axes.axhline(1, color=style.ALERT, lw=1, label=f"limit at {level:.0%}", zorder=4)
    draw_unsolved(axes, time, ~steps["status"].isin(["ok", "stopped"]))
    if (ratio > 20).any():
        axes.set_yscale("symlog", linthresh=1)
        axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylim(bottom=0)
    axes.set_ylabel("chi-square / limit")
    time.finish(axes)
    style.legend(figure)
    return figure
