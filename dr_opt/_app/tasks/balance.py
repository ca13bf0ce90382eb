"""The jobs of the Balance view: one set of readings, with some meters perhaps taken out."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

import dr_opt as dr
from dr_opt._app.store import UPLOAD
from dr_opt._app.tasks.outcome import DRAWN_BY_THE_PAGE, described, history_trends, outcome, tree
from dr_opt._app.tasks.sheets import (
    WORKBOOK,
    Sheets,
    as_text,
    flowsheet_model,
    read_grid,
    sheets_of,
    write_grid,
)
from dr_opt._app.tasks.task import Mistake, Model, Task, command
from dr_opt._base.errors import SolveError, listing
from dr_opt._base.parallel import Progress
from dr_opt._files.site.templates import column_help, read_template
from dr_opt._pyomo.plant import compiled_form
from dr_opt._reports import common
from dr_opt._reports.flowsheet import Marks
from dr_opt._reports.page import ALERT, PLAIN, Page, counted, note
from dr_opt._reports.piping import add_drawing
from dr_opt._reports.steady import suspects_of
from dr_opt._reports.tables import by_sigma, table
from dr_opt._results.rounding import figures

READINGS = "readings.xlsx"
_MOST_CHANGES = 30
_NO_METERS: dict[str, Any] = {"tags": [], "suspects": []}
_COLUMNS = (
    "A row is a stream. A blank “from” or “to” is the outside, and a blank value is not measured. "
    "Sigma is the meter's standard deviation, such as 0.5 or 2%."
)
_HEADER = ["stream", "from", "to", "value", "sigma"]
_EXAMPLES = {
    "blank": [_HEADER],
    "recycle": [
        _HEADER,
        ["feed", "", "mixer", "100.6", "1.5%"],
        ["charge", "mixer", "reactor", "139.2", "1.5%"],
        ["crude", "reactor", "column", "152.4", "1.5%"],
        ["product", "column", "", "89.5", "1%"],
        ["bottoms", "column", "splitter", "50.4", "2%"],
        ["recycle", "splitter", "mixer", "39.7", "2%"],
        ["purge", "splitter", "", "", ""],
    ],
}
"""The flows are invented, and that of `crude` reads about 12 too high."""


@dataclass(frozen=True)
class _BalanceCase:
    """A plant, a row of readings for each period, and the words that give a command the same."""

    model: Model
    frame: pd.DataFrame
    words: tuple[str, ...]
    out: list[str]

    @property
    def used(self) -> pd.DataFrame:
        return self.frame.drop(columns=self.out)

    @property
    def tags(self) -> list[str]:
        return [tag for tag in self.model.plant.tags if tag in self.frame]


def example(task: Task) -> dict[str, Any]:
    """The sheets of an example. A Python model has only its readings in the grid."""
    kind, _, key = task.text("example").partition(":")
    if kind == "template":
        return _explained(as_text(read_template(task.host.template(key))))
    if kind != "model":
        return _explained([("Streams", _EXAMPLES[task.choice("example", _EXAMPLES)])])
    if task.host.path(key).suffix.lower() != ".py":
        return _opened(read_grid(task.host.path(key), key))
    model = task.host.load(key)
    frame = dr.read_history(model.sample, plant=model.plant) if model.sample else pd.DataFrame()
    values = frame.iloc[0].dropna() if len(frame) == 1 else pd.Series()
    labels = dict.fromkeys([*model.plant.tags, *model.plant.inputs.values()])
    rows = [[label, str(values.get(label, ""))] for label in labels]
    return {"sheets": [["Readings", [["tag", "value"], *rows]]], "model": key}


def open_workbook(task: Task) -> dict[str, Any]:
    """The sheets of a file that was dropped."""
    task.stage("Reading")
    return _opened(read_grid(*task.files[UPLOAD], task.text("encoding") or None))


def save_workbook(task: Task) -> dict[str, Any]:
    """The grid as a file, whether or not it has a mistake."""
    write_grid(task, task.output("download", READINGS if task.text("model") else WORKBOOK))
    return {}


def draw(task: Task) -> dict[str, Any]:
    """The flowsheet, with the readings on it."""
    if sum(any(row) for _, rows in sheets_of(task) for row in rows) < 2 and not task.text("model"):
        return described(Page("", PLAIN, "Type or paste the streams", [_COLUMNS])) | _NO_METERS
    case = _case(task)
    plant, periods, first = case.model.plant, len(case.frame), case.used.iloc[0].dropna()
    names = compiled_form(plant).metered_names()
    read = {names[t]: x for t, x in first.items() if t in names and isinstance(x, float)}
    counts = counted(len(first), "reading") if periods == 1 else counted(periods, "period")
    advice = ["Reconcile them, or diagnose them to find a faulty meter."]
    advice += [] if task.text("model") else [_COLUMNS]
    page = Page("", PLAIN, f"{counts}, not yet reconciled", advice)
    shown = pd.DataFrame({"value": pd.Series(read, dtype=float), "sigma": 0.0})
    add_drawing(
        page, plant, shown, Marks(), "the raw readings" + " of the first period" * (periods > 1)
    )
    return described(page) | _NO_METERS | {"tags": case.tags}


def balance(task: Task) -> dict[str, Any]:
    """Reconcile or diagnose. If meters are out, say what that has changed."""
    case, diagnosing = _case(task), task.choice("mode", ("reconcile", "diagnose")) == "diagnose"
    plant, frame = case.model.plant, case.used
    anywhere = diagnosing and task.arguments.get("leaks") is True
    leaks: Any = "all" if anywhere else case.model.leaks
    progress = task.stage("Diagnosing" if diagnosing else "Reconciling")
    found: Any
    if not diagnosing:
        found = result = _reconciled(plant, frame, progress)
        tones = suspects_of(result) if len(frame) == 1 else {}
        suspects = [name for name, tone in tones.items() if tone == ALERT]
    else:
        if len(frame) == 1:
            found = dr.diagnose(plant, frame.iloc[0], leaks=leaks)
        else:
            found = dr.diagnose_history(plant, frame, leaks=leaks, progress=progress)
        result, faults = found.result, found.faults
        suspects = [*faults.index, *(one for some in faults["alternatives"] for one in some)]
    options = {"diagnose": diagnosing, "leak": anywhere and "all", "ignore": case.out}
    repeat = command(
        "reconcile", *case.words, **options, output="result.xlsx", report="report.html"
    )
    if case.out:
        task.notes.append(f"Taken out, and so not used: {listing(case.out, 20)}.")
    shown = outcome(task, found, repeat, DRAWN_BY_THE_PAGE)
    if len(frame) > 1:
        shown |= history_trends(task, result, suspects)
    if case.out and (len(frame) == 1 or hasattr(result, "totals")):
        shown["sections"].append(["What changed", tree(_changes(case, result))])
    return shown | {"tags": case.tags, "suspects": [t for t in suspects if t in case.tags]}


def _opened(sheets: Sheets) -> dict[str, Any]:
    """The sheets, and which to show first."""
    titles = [title.strip().casefold() for title, _ in sheets]
    return {"sheets": sheets, "sheet": titles.index("streams") if "streams" in titles else 0}


def _explained(sheets: Sheets) -> dict[str, Any]:
    """The same for an example, with what each of its columns holds."""
    told = {title: {one: column_help(title, one) for one in rows[0]} for title, rows in sheets}
    return _opened(sheets) | {"help": told}


def _case(task: Task) -> _BalanceCase:
    words: tuple[str, ...]
    if task.text("model"):
        model = task.host.load(task.text("model"))
        frame = model.read(write_grid(task, task.folder / READINGS), [])
        if len(frame) > 1:
            raise Mistake("This is a history. Keep one set of readings, or use the History view.")
        words = model.word, READINGS
    else:
        model = flowsheet_model(task)
        frame, words = model.read(None, []), (model.word,)
    frame = frame.dropna(axis=1, how="all")
    return _BalanceCase(
        model, frame, words, [t for t in task.arguments.get("out", []) if t in frame]
    )


def _reconciled(plant: dr.Plant, frame: pd.DataFrame, progress: Progress | None = None) -> Any:
    if len(frame) == 1:
        return dr.reconcile(plant, frame.iloc[0])
    return dr.reconcile_history(plant, frame, progress=progress)


def _changes(case: _BalanceCase, result: Any) -> str:
    """The values now beside those from every meter: a workbook's results, then what moved most."""
    try:
        whole = _reconciled(case.model.plant, case.frame)
    except SolveError:
        return note("With every meter in use, the readings could not be reconciled.")
    before, after = _figures(whole).align(_figures(result), join="inner", axis=0)
    change = after["value"] - before["value"]
    lost = after["value"].isna() & before["value"].notna()
    moved = (change.abs() / before["sigma"]).mask(lost, math.inf).sort_values(ascending=False)
    columns = {
        "with every meter": _with_sigma(before),
        "now": _with_sigma(after),
        "change": by_sigma(after.assign(change=change), "sigma", "change")["change"],
    }
    listed = common.first(
        pd.DataFrame(columns).loc[moved.index], getattr(result, "results", pd.DataFrame()).index
    )
    tests = [figures(one.p_value, 2) if one.redundancy else "no test" for one in (whole, result)]
    key = note(
        f"The global test's p was {tests[0]} with every meter, and is now {tests[1]}.",
        "These are totals over all periods." * (len(case.frame) > 1),
        f"Only the first {_MOST_CHANGES} are listed." * (len(listed) > _MOST_CHANGES),
    )
    return key + table(listed.head(_MOST_CHANGES))


def _figures(result: Any) -> pd.DataFrame:
    parts = [result.results, result.variables] if isinstance(result, dr.Result) else [result.totals]
    joined = pd.concat([part[["value", "sigma"]] for part in parts if len(part)])
    return pd.DataFrame(joined[~joined.index.duplicated()])


def _with_sigma(values: pd.DataFrame) -> "pd.Series[str]":
    texts = by_sigma(values, "sigma", "value")
    return (texts["value"] + " ± " + texts["sigma"]).mask(values["value"].isna(), "not determined")
