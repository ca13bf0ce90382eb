"""Series over time, and the few points of them that a chart of so many pixels can show."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from dr_opt._base.statistics import ALPHA
from dr_opt._base.types import Floats

Series = tuple[str, str, Floats]
"""Its kind, which decides how it is drawn; its label; and a value for each time."""
MOST_PIXELS = 4000
TEST, TEST_TITLE = "The test", "chance of so large a misfit"
_SIGMAS = NormalDist().inv_cdf(1 - ALPHA / 2)


@dataclass
class Trends:
    """Panels that share their times.

    Attributes:
        times: In rising order. With a `zone`, they are seconds since 1970.
        zone: The time zone in which to show them, or None for plain numbers.
        unit: That of plain numbers.
        panels: By name, a `title` and `series`, each of a `kind`, a `label` and a `row` in `rows`.
    """

    times: Floats
    zone: str | None = None
    unit: str = ""
    panels: dict[str, dict[str, Any]] = field(default_factory=dict)
    rows: Any = field(default_factory=list)

    def add(self, name: str, series: Iterable[Series], title: str = "") -> None:
        """Append a panel of those series that have a number in them."""
        kept = []
        for kind, label, values in series:
            if np.isfinite(values).any():
                kept.append({"kind": kind, "label": label, "row": len(self.rows)})
                self.rows.append(np.where(np.isfinite(values), values, np.nan))
        if kept:
            self.panels[name] = {"title": title, "series": kept}

    def save(self, folder: Path) -> str:
        """Write them for `load`, and return the name of the file that it takes."""
        np.save(folder / "trends.npy", np.vstack([self.times, *self.rows]))
        about = {"zone": self.zone, "unit": self.unit, "panels": self.panels}
        (folder / "trends.json").write_text(json.dumps(about))
        return "trends.json"

    @classmethod
    def load(cls, path: Path) -> Self:
        """Map the stored numbers, of which a view then reads only its own."""
        stored = np.load(path.with_suffix(".npy"), mmap_mode="r")
        return cls(stored[0], rows=stored[1:], **json.loads(path.read_text()))

    def view(self, names: Iterable[str], start: float, end: float, pixels: int) -> dict[str, Any]:
        """The panels between two times, with the least and the most of each series in each pixel.

        So no spike is lost. Where there are fewer samples than pixels, each is given as it is.
        One sample beyond each end lets the lines reach the edges.
        """
        first = max(int(np.searchsorted(self.times, start)) - 1, 0)
        last = int(np.searchsorted(self.times, end, "right")) + 1
        times = np.asarray(self.times[first:last])
        starts = np.arange(len(times))
        if len(times) > pixels:
            edges = np.linspace(max(start, times[0]), min(end, times[-1]), pixels + 1)
            starts = np.union1d(np.searchsorted(times, edges), [0, len(times) - 1])

        def ranges(series: dict[str, Any]) -> dict[str, Any]:
            values = np.asarray(self.rows[series["row"]][first:last])
            low, high = (_listed(ends.reduceat(values, starts)) for ends in (np.fmin, np.fmax))
            return {"kind": series["kind"], "label": series["label"], "low": low, "high": high}

        return {
            "span": self.times[[0, -1]].tolist() if len(times) else None,
            "zone": self.zone,
            "unit": self.unit,
            "grouped": len(starts) < len(times),
            "times": times[starts].tolist(),
            "panels": {
                name: panel | {"series": [ranges(one) for one in panel["series"]]}
                for name in names
                if (panel := self.panels.get(name))
            },
        }


def estimated(values: Floats, sigmas: Floats, solved: Any) -> list[Series]:
    """An estimate in its band. What a step gave that was not solved is kept apart from it."""
    sound = np.where(solved, values, np.nan)
    return [
        ("lower", f"{1 - ALPHA:.0%} band".replace("%", " %"), sound - _SIGMAS * sigmas),
        ("upper", "", sound + _SIGMAS * sigmas),
        ("estimate", "estimate", sound),
        ("unsolved", "not a sound estimate", np.where(solved, np.nan, values)),
    ]


def tested(p_values: Floats) -> list[Series]:
    """The chance of each sample's misfit, above the level at which it fails. It is cut at 1e-6."""
    level = np.where(np.isfinite(p_values).any(), np.full(len(p_values), ALPHA), np.nan)
    return [("chance", "p", np.maximum(p_values, 1e-6)), ("limit", "fails below", level)]


def _listed(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
