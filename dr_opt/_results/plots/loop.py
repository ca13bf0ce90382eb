"""A closed loop against time."""

from collections.abc import Iterable
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import pandas as pd

from dr_opt._results.plots import style
from dr_opt._results.plots.trends import MOST_PANELS, TimeAxis, chosen

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOOKS: dict[str, dict[str, Any]] = {
    "estimate": {"color": style.ESTIMATE, "lw": 0.9},
    "true value": {"color": style.TRUTH, "lw": 1.1},
    "set point": {"color": style.CAUTION, "ls": "--", "drawstyle": "steps-post"},
    "input": {"color": style.GOOD, "lw": 0.9, "drawstyle": "steps-post"},
}


@style.styled
def plot_loop(
    truth: pd.DataFrame,
    estimates: pd.DataFrame,
    setpoints: pd.DataFrame,
    inputs: pd.DataFrame,
    names: str | Iterable[str] | None = None,
) -> "Figure":
    """One panel a name: by default the controlled ones on the left and the inputs on the right."""
    pairs = [name for pair in zip_longest(setpoints, inputs) for name in pair if name is not None]
    known = list(dict.fromkeys(map(str, [*pairs, *truth, *estimates])))
    shown = known[: min(len(pairs), MOST_PANELS)] if names is None else chosen(names, known)
    columns = 2 if len(shown) > 3 else 1
    figure, panels = style.panels(len(shown), columns=columns, height=1.7)
    time = TimeAxis(truth.index)
    # Every sample is drawn: a mean over neighbours would hide how hard an input works.
    places = truth.index.tz_localize(None) if isinstance(truth.index, pd.DatetimeIndex) else None
    for axes, name in zip(panels, shown, strict=False):
        axes.set_title(style.label(name))
        frames = {"estimate": estimates, "true value": truth, "set point": setpoints}
        for kind, frame in ({"input": inputs} if name in inputs else frames).items():
            if name in frame:
                axes.plot(_numbers(truth) if places is None else places, frame[name], label=kind)
                axes.lines[-1].set(**_LOOKS[kind])
    for axes in panels[-columns:]:
        time.finish(axes)
    style.legend(figure)
    return figure


def _numbers(frame: pd.DataFrame) -> "pd.Index[float]":
    index = frame.index
    return index.total_seconds() if isinstance(index, pd.TimedeltaIndex) else index.astype(float)
