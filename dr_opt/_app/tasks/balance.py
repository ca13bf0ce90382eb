"""The jobs of the Balance view: one set of readings, with some meters perhaps taken out."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

import dr_opt as dr
from dr_opt._app.store import UPLOAD
from dr_opt._app.tasks.outcome import described, outcome, tree
from dr_opt._app.tasks.sheets import WORKBOOK, flowsheet_model, read_grid, write_grid
from dr_opt._app.tasks.task import Mistake, Task, command
from dr_opt._base.errors import SolveError, listing
from dr_opt._pyomo.plant import compiled_form
from dr_opt._reports.flowsheet import Marks
from dr_opt._reports.page import ALERT, PLAIN, Page, counted, note
from dr_opt._reports.piping import add_drawing
from dr_opt._reports.steady import suspects_of
from dr_opt._reports.tables import by_sigma, figures, table

READINGS = "readings.xlsx"
_MOST_CHANGES = 30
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
class _Case:
    """A plant, all its readings, and the words that give a command the same."""

    plant: dr.Plant
    readings: dict[str, Any]
    words: tuple[str, ...]
    out: list[str]

    @property
    def used(self) -> dict[str, Any]:
        return {tag: value for tag, value in self.readings.items() if tag not in self.out}

    @property
    def tags(self) -> list[str]:
        return [tag for tag in self.plant.tags if tag in self.readings]


def example(task: Task) -> dict[str, Any]:
    """The sheets of an example. A Python model has only its readings in the grid."""
    kind, _, key = task.text("example").partition(":")
    if kind != "model":
        return {"sheets": [["Streams", _EXAMPLES[task.choice("example", _EXAMPLES)]]]}
    if task.host.path(key).suffix.lower() != ".py":
        return {"sheets": read_grid(task.host.path(key), key)}
    model = task.host.load(key)
    frame = dr.read_history(model.sample, plant=model.plant) if model.sample else pd.DataFrame()
    values = frame.iloc[0].dropna() if len(frame) == 1 else pd.Series()
    labels = dict.fromkeys([*model.plant.tags, *model.plant.inputs.values()])
    rows = [[label, str(values.get(label, ""))] for label in labels]
    return {"sheets": [["Readings", [["tag", "value"], *rows]]], "model": key}


def open_workbook(task: Task) -> dict[str, Any]:
    """The sheets of a file that was dropped."""
    task.stage("Reading")
    return {"sheets": read_grid(*task.files[UPLOAD], task.text("encoding") or None)}


def save_workbook(task: Task) -> dict[str, Any]:
    """The grid as a file, whether or not it has a mistake."""
    write_grid(task, task.output("download", READINGS if task.text("model") else WORKBOOK))
    return {}


def draw(task: Task) -> dict[str, Any]:
    """The flowsheet, with the readings on it."""
    case = _case(task)
    names = compiled_form(case.plant).metered_names()
    read = {names[t]: x for t, x in case.used.items() if t in names and isinstance(x, float)}
    headline = f"{counted(len(case.used), 'reading')}, not yet reconciled"
    page = Page("", PLAIN, headline, ["Reconcile them, or diagnose them to find a faulty meter."])
    shown = pd.DataFrame({"value": pd.Series(read, dtype=float), "sigma": 0.0})
    add_drawing(page, case.plant, shown, Marks(), "the raw readings")
    return described(page) | {"tags": case.tags, "suspects": []}


def balance(task: Task) -> dict[str, Any]:
    """Reconcile or diagnose. If meters are out, say what that has changed."""
    case, diagnosing = _case(task), task.choice("mode", ("reconcile", "diagnose")) == "diagnose"
    leaks = diagnosing and task.arguments.get("leaks") is True
    task.stage("Diagnosing" if diagnosing else "Reconciling")
    found: Any
    if diagnosing:
        found = dr.diagnose(case.plant, case.used, leaks="all" if leaks else ())
        result, faults = found.result, found.faults
        suspects = [*faults.index, *(one for some in faults["alternatives"] for one in some)]
    else:
        found = result = dr.reconcile(case.plant, case.used)
        suspects = [name for name, tone in suspects_of(result).items() if tone == ALERT]
    options = {"diagnose": diagnosing, "leak": leaks and "all", "ignore": case.out}
    repeat = command(
        "reconcile", *case.words, **options, output="result.xlsx", report="report.html"
    )
    if case.out:
        task.notes.append(f"Taken out, and so not used: {listing(case.out, 20)}.")
    shown = outcome(task, found, repeat)
    if case.out:
        shown["sections"].append(["What changed", tree(_changes(case, result))])
    return shown | {"tags": case.tags, "suspects": [t for t in suspects if t in case.tags]}


def _case(task: Task) -> _Case:
    words: tuple[str, ...]
    if task.text("model"):
        model = task.host.load(task.text("model"))
        frame = dr.read_history(write_grid(task, task.folder / READINGS), plant=model.plant)
        if len(frame) > 1:
            raise Mistake("This is a history. Keep one set of readings, or use the History view.")
        readings = {str(tag): value for tag, value in frame.iloc[-1].dropna().items()}
        words = model.word, READINGS
    else:
        model, readings = flowsheet_model(task)
        words = (model.word,)
    out = [tag for tag in task.arguments.get("out", []) if tag in readings]
    return _Case(model.plant, readings, words, out)


def _changes(case: _Case, result: dr.Result) -> str:
    """The values now beside those from every meter, the ones that moved most first."""
    try:
        whole = dr.reconcile(case.plant, case.readings)
    except SolveError:
        return note("With every meter in use, the readings could not be reconciled.")
    before, after = (one.variables[["value", "sigma"]] for one in (whole, result))
    before, after = before.align(after, join="inner", axis=0)
    change = after["value"] - before["value"]
    lost = after["value"].isna() & before["value"].notna()
    order = (change.abs() / before["sigma"]).mask(lost, math.inf).sort_values(ascending=False).index
    columns = {
        "with every meter": _with_sigma(before),
        "now": _with_sigma(after),
        "change": by_sigma(after.assign(change=change), "sigma", "change")["change"],
    }
    tests = [figures(one.p_value, 2) if one.redundancy else "no test" for one in (whole, result)]
    key = note(
        f"The global test's p was {tests[0]} with every meter, and is now {tests[1]}.",
        f"These are the {_MOST_CHANGES} values that moved most." * (len(order) > _MOST_CHANGES),
    )
    return key + table(pd.DataFrame(columns).loc[order[:_MOST_CHANGES]])


def _with_sigma(values: pd.DataFrame) -> "pd.Series[str]":
    texts = by_sigma(values, "sigma", "value")
    return (texts["value"] + " ± " + texts["sigma"]).mask(values["value"].isna(), "not determined")
