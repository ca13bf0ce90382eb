"""A study's figures, as a table and a plot."""

import html
import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH = 100


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """What `rerun` returns.

    Attributes:
        name: The study's name.
        title: The first line of its description.
        short: Whether this is the short version, whose figures are not the study's.
        trials: Every seed's figures: `seed`, `case`, `metric`, `ours`, `published`.
        notes: Units, sources, and how our plant differs.
        traces: The first seed's runs, as the plot uses them.

    Examples:
        >>> from dr_opt_models import studies
        >>> findings = studies.rerun("gasholder", short=True)
    """

    name: str
    title: str
    short: bool
    trials: pd.DataFrame
    notes: str
    traces: dict[Any, Any]
    _draw: Callable[["Figure", dict[Any, Any]], None]

    @property
    def table(self) -> pd.DataFrame:
        """`case`, `metric`, `ours` (the mean over seeds), `published` and `spread`.

        The spread is the standard deviation over seeds. A figure that one seed lacks has no mean.
        """
        groups = self.trials.groupby(["case", "metric"], sort=False)
        columns = {
            "ours": groups["ours"].agg(lambda figures: figures.mean(skipna=False)),
            "published": groups["published"].first(),
            "spread": groups["ours"].agg(lambda figures: figures.std(skipna=False)),
        }
        return pd.DataFrame(columns).reset_index()

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables that `dr.write_result` stores.

        Returns:
            `table` and `trials`.

        Examples:
            >>> list(findings.tables())
            ['results', 'seeds']
        """
        return {"results": self.table, "seeds": self.trials}

    def summary(self) -> dict[str, Any]:
        """Say how the figures were made.

        Returns:
            Plain values by name.

        Examples:
            >>> findings.summary()["data"]
            'simulated'
        """
        seeds = int(self.trials["seed"].nunique())
        return {"study": self.name, "seeds": seeds, "short": self.short, "data": "simulated"}

    def figure(self) -> "Figure":
        """Draw the first seed's runs.

        Returns:
            A Matplotlib figure.

        Examples:
            >>> findings.figure().savefig("study.png")
        """
        from matplotlib.figure import Figure

        figure = Figure(figsize=(11, 7.5), layout="constrained")
        figure.suptitle(f"{self.title.rstrip('.')} (simulated)")
        self._draw(figure, self.traces)
        return figure

    def _method(self) -> str:
        seeds = self.summary()["seeds"]
        how = f"mean and standard deviation over {seeds} seeds" if seeds > 1 else "one seed"
        if seeds > 1 and self.trials.groupby(["case", "metric"]).size().min() == 1:
            how += "; a figure without a spread is of the first seed"
        caveat = " This is the short version: do not quote its figures." if self.short else ""
        return f"Simulated data; {how}.{caveat}"

    def _cells(self) -> list[list[str]]:
        table = self.table
        cases = table["case"].where(table["case"] != table["case"].shift(), "")
        numbers = table[["ours", "spread", "published"]].map(_number)
        shown = pd.concat([cases, table["metric"], numbers], axis=1)
        return [list(shown.columns), *shown.to_numpy().tolist()]

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [
            "  ".join(f"{c:{side}{w}}" for c, side, w in zip(row, "<<>>>", widths, strict=True))
            for row in cells
        ]
        notes = [
            textwrap.fill(" ".join(part.split()), _WIDTH)
            for part in self.notes.split("\n\n")
            if part.strip()
        ]
        return "\n\n".join([f"{self.title}\n{self._method()}", "\n".join(lines), *notes])

    def _repr_html_(self) -> str:
        header, *rows = self._cells()
        table = pd.DataFrame(rows, columns=header).to_html(index=False)
        above, below = html.escape(f"{self.title} {self._method()}"), html.escape(self.notes)
        return f"<p>{above}</p>{table}<p>{below}</p>"


def _number(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
