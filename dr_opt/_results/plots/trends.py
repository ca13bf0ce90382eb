"""Quantities against time, thinned where there are more rows than a figure can show."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dr_opt._base.errors import DataError, suggestion
from dr_opt._base.types import Floats, Ints
from dr_opt._results.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 12
MOST_POINTS = 600
Z95 = 1.959964


class TimeAxis:
    """A frame's index as places along an axis, and its rows in at most `MOST_POINTS` groups."""

    def __init__(self, index: "pd.Index[Any]") -> None:
        places, self.title = _places(index)
        self._order = np.argsort(places, kind="stable")
        self.thinned = len(index) > MOST_POINTS
        places = places[self._order]
        self._starts: Ints = _equal_spans(places) if self.thinned else np.arange(len(index))
        ends = np.append(self._starts[1:], len(index))[: len(self._starts)]
        self._empty = ends == self._starts
        self.places = places[(self._starts + ends - 1) // 2]

    def mean(self, column: Any) -> Floats:
        """Of each group; NaN where it holds no number."""
        values = self._sorted(column)
        known = np.isfinite(values)
        counts = self._reduce(np.add, known.astype(float))
        return self._reduce(np.add, np.where(known, values, 0)) / np.where(counts, counts, np.nan)

    def span(self, low: Any, high: Any) -> tuple[Floats, Floats]:
        """The extremes of each group, so that thinning hides no spike."""
        return self._reduce(np.fmin, self._sorted(low)), self._reduce(np.fmax, self._sorted(high))

    def finish(self, axes: "Axes") -> None:
        """Give an axis at the foot of a figure its ticks and title."""
        axes.set_xlabel(style.label(self.title))
        if self.places.dtype.kind == "M":
            from matplotlib import dates

            locator: Any = dates.AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]

    def _sorted(self, column: Any) -> Floats:
        values: Floats = np.asarray(column, dtype=float)[self._order]
        return np.where(np.isfinite(values), values, np.nan)

    def _reduce(self, operation: np.ufunc, values: Floats) -> Floats:
        reduced = operation.reduceat(values, self._starts) if len(values) else values
        return np.where(self._empty, np.nan, reduced)


def _places(index: "pd.Index[Any]") -> tuple[Any, str]:
    """Numbers or time stamps for an axis, and its title."""
    if index.hasnans or index.dtype.kind not in "fiumM":
        return np.arange(len(index)), "row"
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy(), f"time ({index.tz})" if index.tz else ""
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds().to_numpy(), "time (s)"
    return index.to_numpy(dtype=float), str(index.name or "time")


def _equal_spans(places: Any) -> Ints:
    """Where each group starts. A long gap in time gets an empty group, so no line crosses it."""
    elapsed = (places - places[0]).astype(float)
    group = np.minimum(elapsed * (MOST_POINTS / (elapsed[-1] or 1.0)), MOST_POINTS - 1).astype(int)
    leaps = np.diff(group, prepend=-1)
    return np.repeat(np.arange(len(group)), (leaps > 0).astype(int) + (leaps > 3))


def draw_readings(axes: "Axes", time: TimeAxis, readings: Any, name: str = "readings") -> None:
    """Dots, or where rows are grouped, a stroke from the least reading to the greatest."""
    if not time.thinned:
        dots = time.mean(readings)
        axes.plot(time.places, dots, ".", ms=3.5, color=style.READING, label=name, zorder=1.6)
        return
    low, high = time.span(readings, readings)
    strokes = np.column_stack([low, high, np.full_like(low, np.nan)]).ravel()
    look: dict[str, Any] = {"color": "#bcc4cd", "lw": 1, "solid_capstyle": "round", "zorder": 1.6}
    axes.plot(time.places.repeat(3), strokes, label=f"range of the {name}", **look)


def draw_estimate(
    axes: "Axes", time: TimeAxis, values: Any, sigmas: Any = None, name: str = "estimate"
) -> None:
    """A line, in its 95 % band if there are sigmas."""
    line = time.mean(values)
    known = np.pad(np.isfinite(line), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    name += " (local mean)" * time.thinned
    width = 0.9 if time.thinned else 1.4
    axes.plot(time.places, line, color=style.ESTIMATE, lw=width, label=name, zorder=3)
    axes.plot(time.places[alone], line[alone], ".", color=style.ESTIMATE, zorder=3)
    if sigmas is None:
        return
    centre, half = np.asarray(values, dtype=float), Z95 * np.asarray(sigmas, dtype=float)
    low, high = time.span(centre - half, centre + half)
    band = "range of the 95 % bands" if time.thinned else "95 % band"
    look: dict[str, Any] = {"color": style.ESTIMATE, "alpha": 0.22, "zorder": 2}
    axes.fill_between(time.places, low, high, lw=0, label=band, **look)
    axes.vlines(time.places[alone], low[alone], high[alone], lw=3, **look)


def draw_truth(axes: "Axes", time: TimeAxis, values: Any, name: str = "truth") -> None:
    """A dashed line, for the truth of a simulation or for a set point."""
    axes.plot(time.places, time.mean(values), "--", color=style.TRUTH, lw=1, label=name, zorder=4)


def draw_unsolved(axes: "Axes", time: TimeAxis, unsolved: Any) -> None:
    """Ticks along the top, at the rows where there is no estimate or only a prediction."""
    if len(places := time.places[time.mean(unsolved) > 0]):
        top = axes.get_xaxis_transform()
        axes.vlines(places, 0.93, 1, color=style.CAUTION, transform=top, label="not solved")


def chosen(names: str | Iterable[str] | None, known: Iterable[str]) -> list[str]:
    """The names asked for, or else the first that are known."""
    known = list(known)
    if names is None:
        return known[:MOST_PANELS]
    asked = [names] if isinstance(names, str) else list(names)
    for name in asked:
        if name not in known:
            raise DataError(f"There is no {name!r} to plot. {suggestion(name, known)}")
    return asked


@style.styled
def plot_trends(
    values: pd.DataFrame | None = None,
    *,
    sigmas: pd.DataFrame | None = None,
    readings: pd.DataFrame | None = None,
    truth: pd.DataFrame | None = None,
    meters: Mapping[str, str] | None = None,
    names: str | Iterable[str] | None = None,
    unsolved: Any = None,
) -> "Figure":
    """One panel a name, with whichever of the frames hold it. Metered names come first.

    `meters` says which name each column of `readings` reads; any other column has its own panel.
    `unsolved` flags rows of `values`.
    """
    values, sigmas, readings, truth = (
        pd.DataFrame() if frame is None else frame for frame in (values, sigmas, readings, truth)
    )
    tags: dict[str, list[str]] = {}
    for tag in readings:
        tags.setdefault((meters or {}).get(str(tag), str(tag)), []).append(str(tag))
    known = list(dict.fromkeys([*tags, *map(str, values if values.shape[1] else truth)]))
    shown = chosen(names, known)
    columns = 2 if len(shown) > 3 else 1
    figure, panels = style.panels(len(shown), columns=columns, height=1.7)
    at_values, at_readings, at_truth = (TimeAxis(f.index) for f in (values, readings, truth))
    for axes, name in zip(panels, shown, strict=False):
        others = [tag for tag in tags.get(name, []) if tag != name]
        title = f"{name}  ({', '.join(others)})" if others else name
        axes.set_title(style.label(title, 96 // columns))
        for tag in tags.get(name, []):
            draw_readings(axes, at_readings, readings[tag])
        if name in values:
            draw_estimate(axes, at_values, values[name], sigmas.get(name))
        if name in truth:
            draw_truth(axes, at_truth, truth[name])
        _frame(axes, values.get(name))
        if unsolved is not None:
            draw_unsolved(axes, at_values, unsolved)
    time = max(at_values, at_readings, at_truth, key=lambda one: len(one.places))
    for axes in panels[-columns:]:
        time.finish(axes)
    if names is None and len(known) > len(shown):
        note = f"The first {len(shown)} of {len(known):,} names; plot(names) shows others."
        figure.supxlabel(note, color=style.MUTED, fontsize=8)
    style.legend(figure)
    return figure


def _frame(axes: "Axes", values: "pd.Series[Any] | None") -> None:
    """Keep the wide band of the first few estimates from flattening all the rest."""
    if values is not None and not np.isfinite(values.to_numpy(dtype=float)).any():
        axes.text(0.5, 0.5, "not determined", ha="center", transform=axes.transAxes)
    lines = np.concatenate([np.zeros(0), *(np.asarray(line.get_ydata()) for line in axes.lines)])
    lines = lines[np.isfinite(lines)]
    bands = [path.vertices for band in axes.collections for path in band.get_paths()]
    if not len(lines) or not bands:
        return
    edges = np.concatenate([np.asarray(points)[:, 1] for points in bands])
    if not np.isfinite(edges).any():
        return
    low, high = np.nanquantile(edges, [0.05, 0.95])
    low, high = min(low, lines.min()), max(high, lines.max())
    if high > low:
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, low - (high - low) / 2), min(top, high + (high - low) / 2))
