"""Scoring and drawing an estimate against the simulated truth."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def rms(errors: Any) -> float:
    """The root mean square; NaN if any error is missing."""
    return float(np.sqrt(np.mean(np.square(np.asarray(errors, dtype=float)))))


def draw_tracking(
    panel: "Axes",
    name: str,
    values: pd.DataFrame,
    sigmas: pd.DataFrame,
    truth: pd.DataFrame,
    readings: "pd.Series[float] | None" = None,
) -> None:
    """One quantity: its estimate within two sigmas, its truth, and its readings if it has any."""
    if readings is not None:
        panel.plot(readings, ".", color="0.7", markersize=3, label="reading")
    value, band = values[name], 2 * sigmas[name]
    panel.plot(value, color="C0", label="estimate ± 2σ")
    panel.plot(truth[name], "k--", linewidth=1, label="truth")
    panel.set_ylim(panel.get_ylim())  # the first, wide sigmas must not set the scale
    panel.fill_between(value.index, value - band, value + band, color="C0", alpha=0.2, linewidth=0)
    panel.ticklabel_format(axis="y", useOffset=False)
