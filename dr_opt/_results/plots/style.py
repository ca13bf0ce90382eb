"""The look that every figure shares. Matplotlib is imported only when one is made."""

import functools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK, MUTED, FAINT = "#1c2733", "#5f6b78", "#e3e8ee"
ESTIMATE, READING, TRUTH = "#1766ab", "#8d98a5", INK
ALERT, CAUTION, GOOD = "#c4281c", "#c77700", "#1f7a4a"
PALETTE = (ESTIMATE, CAUTION, GOOD, "#8a4fa3", "#1b9aaa", "#8c6239", "#c2558a", MUTED)
WIDTH = 9.0
"""Inches. On a report's page this sets the labels in about the size of its tables."""

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "text.usetex": False,
    "text.parse_math": True,
    "text.color": INK,
    "figure.facecolor": "white",
    "axes.facecolor": "white",
    "axes.edgecolor": READING,
    "axes.labelcolor": MUTED,
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "legend.frameon": False,
    "svg.fonttype": "none",
}
_detached = ContextVar("detached", default=False)
Arguments = ParamSpec("Arguments")
Drawn = TypeVar("Drawn")


def styled(draw: Callable[Arguments, Drawn]) -> Callable[Arguments, Drawn]:
    """Run a drawing function in this style, and leave the user's own settings as they were."""

    @functools.wraps(draw)
    def drawn(*arguments: Arguments.args, **options: Arguments.kwargs) -> Drawn:
        import matplotlib

        cycle = matplotlib.rcsetup.cycler(color=PALETTE)
        with matplotlib.rc_context({**_SETTINGS, "axes.prop_cycle": cycle}):
            return draw(*arguments, **options)

    return drawn


@contextmanager
def detached() -> Iterator[None]:
    """Figures made in this block are unknown to pyplot, so they open no window."""
    token = _detached.set(True)
    try:
        yield
    finally:
        _detached.reset(token)


def panels(
    count: int = 1, *, columns: int = 1, height: float = 1.9, sharex: bool = True
) -> tuple["Figure", list["Axes"]]:
    """A figure with so many axes, filled row by row, each `height` inches tall."""
    from dr_opt._results.plots.figure import new_figure

    count = max(count, 1)
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = new_figure((WIDTH, rows * height + 0.6), managed=not _detached.get())
    axes: list[Axes] = []
    for place in range(count):
        shared = axes[0] if sharex and axes else None
        one = figure.add_subplot(rows, columns, place + 1, sharex=shared)
        ticks(one)
        one.tick_params(labelbottom=not sharex or place + columns >= count)
        axes.append(one)
    return figure, axes


def ticks(axes: "Axes") -> None:
    """Style the ticks, which Matplotlib makes only when the figure is drawn."""
    axes.tick_params(which="both", labelsize=8, color=READING, labelcolor=MUTED)


def legend(figure: "Figure") -> None:
    """One legend above the figure, for what its axes have labelled."""
    entries = {
        name: handle
        for axes in figure.axes
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        columns = len(entries) if sum(len(name) + 6 for name in entries) < 115 else 4
        figure.legend(entries.values(), entries, loc="outside upper right", ncols=columns)


def shortened(text: object, most: int) -> str:
    """A user's label on one line, with its middle left out if it is longer than `most`."""
    line = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", str(text))
    return line if len(line) <= most else f"{line[: most // 2]}…{line[1 - (most + 1) // 2 :]}"


def label(text: object, most: int = 48) -> str:
    """A user's label as Matplotlib must be given it: `$x$` is no formula, and `_x` not hidden."""
    line = shortened(text, most).replace("$", r"\$")
    return f" {line}" if line.startswith("_") else line
