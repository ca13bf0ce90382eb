"""Readings with the model's values, and their residuals."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dr_opt._base.types import Floats
from dr_opt._inference.losses import DISCOUNTED
from dr_opt._results.plots import style
from dr_opt._results.plots.trends import Z95, TimeAxis, chosen

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_TAGS = 8
_CROWDED = 150


@dataclass(frozen=True, eq=False)
class Trace:
    """One meter in one experiment. The index of `fitted` is what it is plotted against."""

    tag: str
    experiment: str
    fitted: "pd.Series[Any]"
    readings: Floats
    sigma: Floats
    weight: Floats
    curve: "pd.Series[Any] | None"
    """The model as a line, where it is one."""


@style.styled
def plot_fit(traces: list[Trace], tags: str | Iterable[str] | None, name: str) -> "Figure":
    """A row for each tag: data and model on the left, residuals on the right."""
    known = list(dict.fromkeys(trace.tag for trace in traces))
    shown = known[:_MOST_TAGS] if tags is None else chosen(tags, known)
    runs = list(dict.fromkeys(trace.experiment for trace in traces))
    height = 2.8 if len(shown) < 2 else 1.8
    figure, panels = style.panels(2 * len(shown), columns=2, height=height, sharex=False)
    for tag, left, right in zip(shown, panels[::2], panels[1::2], strict=False):
        left.set_title(style.label(tag))
        right.set_title("residual, in stated sigmas", fontweight="normal")
        right.axhline(0, color=style.MUTED, lw=0.8)
        own = [trace for trace in traces if trace.tag == tag]
        for trace in own:
            colour = style.PALETTE[runs.index(trace.experiment) % len(style.PALETTE)]
            listed = 1 < len(runs) <= len(style.PALETTE)
            label = style.label(trace.experiment) if listed else name
            _draw(left, right, trace, colour if len(runs) > 1 else None, label)
        limits = right.get_ylim()
        right.axhspan(-Z95, Z95, color=style.FAINT, alpha=0.7, lw=0, zorder=0)
        right.set_ylim(limits)
        for axes in (left, right):
            TimeAxis(own[0].fitted.index).finish(axes)
    if tags is None and len(known) > len(shown):
        note = f"The first {len(shown)} of {len(known):,} tags; plot(tags) shows others."
        figure.supxlabel(note, color=style.MUTED, fontsize=8)
    style.legend(figure)
    return figure


def _draw(left: "Axes", right: "Axes", trace: Trace, colour: str | None, label: str) -> None:
    places, fitted = _places(trace.fitted.index), trace.fitted.to_numpy()
    scaled, crowded = (trace.readings - fitted) / trace.sigma, len(places) > _CROWDED
    dots: dict[str, Any] = {"ls": "", "marker": ".", "ms": 2.5 if crowded else 6, "mew": 0}
    dots |= {"color": colour or style.READING, "rasterized": len(places) > 10 * _CROWDED}
    left.plot(places, trace.readings, label=None if colour else "readings", **dots)
    right.plot(places, scaled, **dots)
    line: dict[str, Any] = {"color": colour or style.ESTIMATE, "label": label, "zorder": 3}
    if trace.curve is None:
        left.plot(places, fitted, "_", ms=7, **line)
    else:
        left.plot(_places(trace.curve.index), trace.curve.to_numpy(), **line)
    if (discounted := trace.weight < DISCOUNTED).any():
        for axes, values in ((left, trace.readings), (right, scaled)):
            axes.plot(
                places[discounted], values[discounted], "x", c=style.ALERT, label="discounted"
            )


def _places(index: "pd.Index[Any]") -> Any:
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds().to_numpy()
    return index.to_numpy(dtype=float) if index.dtype.kind in "fiu" else np.arange(len(index))
