"""A result as the page shows it: the sections of its report, its trends, and its files."""

import pickle
from collections.abc import Collection
from dataclasses import dataclass
from html.parser import HTMLParser
from typing import Any

import numpy as np
import pandas as pd

import dr_opt as dr
from dr_opt._app.tasks.task import Task
from dr_opt._app.trends import TEST, TEST_TITLE, Trends, estimated, tested
from dr_opt._base.types import Floats
from dr_opt._files.site.result_book import arranged
from dr_opt._reports.markup import join, tag
from dr_opt._reports.page import Page, render
from dr_opt._reports.tables import cell
from dr_opt._reports.write import page_of
from dr_opt._results.history import OK

DRAWN_BY_THE_PAGE = ("Trends", "The test over time")
"""The sections of a report in whose place the page has charts that zoom."""
_CAMEL = {name.lower(): name for name in ("viewBox", "clipPath", "preserveAspectRatio")}


@dataclass(frozen=True)
class _Stored:
    """All that `write_result` asks of a result."""

    frames: dict[str, pd.DataFrame]
    facts: dict[str, Any]

    def tables(self) -> dict[str, pd.DataFrame]:
        return self.frames

    def summary(self) -> dict[str, Any]:
        return self.facts


def outcome(task: Task, result: Any, repeat: str, hidden: Collection[str] = ()) -> dict[str, Any]:
    """Write the report, keep the tables for `export`, and word all but the `hidden` sections."""
    task.stage("Drawing")
    page = page_of(result)
    worded = described(page, hidden) | {"repeat": repeat}
    if task.notes:
        page.sections = {"Notes": join(tag("p", one) for one in task.notes)} | page.sections
    task.output("report", "report.html").write_text(render(page), encoding="utf-8")
    tables = result.tables()
    if isinstance(result, dr.Diagnosis | dr.HistoryDiagnosis):
        tables = {**result.result.tables(), **tables}
    stored = {"csv": tables, "xlsx": arranged(result, tables), "summary": result.summary()}
    task.output("tables", "tables").write_bytes(pickle.dumps(stored))
    return worded


def described(page: Page, hidden: Collection[str] = ()) -> dict[str, Any]:
    """A report's page as plain values."""
    return {
        "tone": page.tone,
        "headline": page.headline,
        "verdict": page.verdict,
        "facts": [[name, cell(value)] for name, value in page.facts.items()],
        "sections": [
            [name, tree(html)] for name, html in page.sections.items() if name not in hidden
        ],
    }


def export(task: Task) -> dict[str, Any]:
    """Write a result's tables only when they are asked for, as a long workbook takes a while."""
    ending = task.choice("ending", ("xlsx", "csv"))
    task.stage("Writing")
    stored = pickle.loads(task.files["tables"][0].read_bytes())  # never an upload: see Store.get
    dr.write_result(
        _Stored(stored[ending], stored["summary"]), task.output("download", f"result.{ending}")
    )
    return {}


def tree(markup: str) -> list[Any]:
    """Markup as text and `[tag, attributes, children]`, so that the page need parse none."""
    parser = _Tree()
    parser.feed(markup)
    parser.close()
    return parser.open[0]


class _Tree(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.open: list[list[Any]] = [[]]

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        children: list[Any] = []
        attributes = {_CAMEL.get(name, name): value or "" for name, value in attrs}
        self.open[-1].append([_CAMEL.get(tag, tag), attributes, children])
        if tag != "input":
            self.open.append(children)

    def handle_endtag(self, tag: str) -> None:
        self.open.pop()

    def handle_data(self, data: str) -> None:
        self.open[-1].append(data)


class FrameTrends:
    """Builds the trends of frames that share an index, which need not be times or in order."""

    def __init__(self, index: "pd.Index[Any]", unit: str | None) -> None:
        zone, unit = None, unit or ""
        if isinstance(index, pd.DatetimeIndex):
            zone, times = str(index.tz or "UTC"), index.as_unit("ms").to_numpy("int64") / 1e3
        elif isinstance(index, pd.TimedeltaIndex):
            times, unit = index.total_seconds().to_numpy(), "s"
        elif index.dtype.kind in "iuf":
            times = index.to_numpy(dtype=float)
        else:
            times, unit = np.arange(1.0, len(index) + 1), "row"
        self._order = np.argsort(times, kind="stable")
        self.trends = Trends(times[self._order], zone, unit)

    def of(self, frame: pd.DataFrame, name: str) -> Floats:
        """A column in the order of time; NaN where there is no number, or no such column."""
        if name not in frame or len(frame) != len(self._order):
            return np.full(len(self._order), np.nan)
        numbers = pd.to_numeric(frame[name], errors="coerce").to_numpy(float, na_value=np.nan)
        return numbers[self._order]

    def estimate(self, history: dr.History, name: str) -> list[tuple[str, str, Floats]]:
        """The readings of a name, and its estimate in its band."""
        solved = (history.steps["status"] == OK).to_numpy()[self._order]
        tags = [label for label, read in history.meters.items() if read == name]
        return [
            *(("reading", label, self.of(history.readings, label)) for label in tags),
            *estimated(self.of(history.values, name), self.of(history.sigmas, name), solved),
        ]

    def keep(self, task: Task) -> dict[str, Any]:
        """Store them for the server, and name the panels for the page."""
        task.made["trends"] = self.trends.save(task.folder)
        return {"panels": list(self.trends.panels)}


def history_trends(task: Task, history: dr.History, first: Collection[str] = ()) -> dict[str, Any]:
    """The test, then what the tags in `first` and the other meters read, then the rest."""
    built = FrameTrends(history.values.index, history.plant.time_unit if history.plant else None)
    metered = [history.meters[one] for one in [*first, *history.meters] if one in history.meters]
    for name in dict.fromkeys([*metered, *history.values]):
        built.trends.add(name, built.estimate(history, name))
    for label in history.readings:
        if label not in history.meters and label not in built.trends.panels:
            built.trends.add(
                str(label), [("reading", "reading", built.of(history.readings, str(label)))]
            )
    built.trends.add(TEST, tested(built.of(history.steps, "p_value")), TEST_TITLE)
    return built.keep(task)
