"""The jobs on a history: each does what the command of the same name does."""

import re
from dataclasses import dataclass
from functools import partial
from typing import Any, get_args

import numpy as np
import pandas as pd

import dr_opt as dr
from dr_opt._app.store import UPLOAD
from dr_opt._app.tasks.outcome import (
    DRAWN_BY_THE_PAGE,
    FrameTrends,
    described,
    history_trends,
    outcome,
)
from dr_opt._app.tasks.sheets import flowsheet_model
from dr_opt._app.tasks.task import Mistake, Model, Task, command
from dr_opt._base.choices import Loss
from dr_opt._files.tuning import with_tuning
from dr_opt._pyomo.plant import compiled_form
from dr_opt._reports.page import CAUTION, PLAIN, Page, counted, note
from dr_opt._reports.tables import table
from dr_opt._results.rounding import figures

_WORDS = ("sheet", "encoding", "decimal", "time", "dates", "timezone", "duplicates", "names")
_SPANS = ("interval", "every", "rule", "max_age")
_LOSSES: tuple[Loss, ...] = get_args(Loss)
_MOST_OFFERED = 60


@dataclass(frozen=True)
class _HistoryCase:
    """A plant and its data, with the words and options that give a command the same."""

    plant: dr.Plant
    frame: pd.DataFrame
    words: tuple[str, ...]
    options: dict[str, Any]
    leaks: list[str]
    before: str = ""

    def command(self, name: str, **options: Any) -> str:
        return self.before + command(name, *self.words, **self.options, **options)


def read(task: Task) -> dict[str, Any]:
    """What was read, and what the forms can offer for this plant."""
    case = _case(task)
    plant, frame, compiled = case.plant, case.frame, compiled_form(case.plant)
    built = FrameTrends(frame.index, plant.time_unit)
    for label in map(str, frame if len(frame) > 1 else []):
        built.trends.add(label, [("reading", "reading", built.of(frame, label))])
    span = f", from {frame.index[0]} to {frame.index[-1]}" * (len(frame) > 1)
    headline = f"Read {counted(len(frame), 'row')} of {counted(frame.shape[1], 'column')}{span}"
    page = Page("", PLAIN, headline, ["These are the raw readings. Choose a job, and run it."])
    if len(frame) == 1:
        page.verdict = [
            "That is one set of readings, as for the Balance view. Drop a history here."
        ]
    constants = zip(compiled.constants, compiled.constant_values().tolist(), strict=False)
    steps = np.diff(compiled.timebase().increasing(frame.index) if plant.dynamic else [0.0])
    offers = {
        "dynamic": plant.dynamic,
        "unit": plant.time_unit,
        "tags": plant.tags[:_MOST_OFFERED],
        "drifts": list(compiled.declared.drift)[:_MOST_OFFERED],
        "constants": [[n, figures(x)] for n, x in constants if n not in plant.inputs][
            :_MOST_OFFERED
        ],
        "ranges": _ranges(task, case) if plant.dynamic else [],
        "interval": figures(float(np.median(steps))) if len(steps) else "",
    }
    return described(page) | built.keep(task) | {"offers": offers}


def estimate(task: Task) -> dict[str, Any]:
    """Reconcile row by row, or follow the plant in time."""
    case = _case(task)
    kind = task.choice("estimator", ("horizon", "rows", "kalman", "recursive", "network"))
    loss: Loss = task.choice("loss", _LOSSES) if kind in ("horizon", "rows") else "squares"
    options: dict[str, Any] = {"loss": loss != "squares" and loss}
    run: Any
    if kind == "rows":
        run = partial(dr.reconcile_history, case.plant, loss=loss)
    elif kind == "horizon":
        options["horizon"] = task.count("horizon", 10)
        run = dr.MovingHorizon(case.plant, options["horizon"], loss=loss).run
    elif kind == "network":
        if "network" not in task.files:
            raise Mistake("Train the neural filter first.", field="estimator")
        path, options["network"] = task.files["network"]
        run = dr.NeuralFilter.load(case.plant, path).run
    else:
        options["estimator"] = kind
        run = (dr.ExtendedKalman if kind == "kalman" else dr.Recursive)(case.plant).run
    history = run(case.frame, progress=task.stage("Estimating"))
    repeat = case.command("reconcile", **options, output="result.csv", report="report.html")
    return outcome(task, history, repeat, DRAWN_BY_THE_PAGE) | history_trends(task, history)


def diagnose(task: Task) -> dict[str, Any]:
    """Find and date the lasting faults of a steady-state plant."""
    case, leaks = _case(task), task.arguments.get("leaks") is True
    found = dr.diagnose_history(
        case.plant,
        case.frame,
        leaks="all" if leaks else case.leaks,
        progress=task.stage("Examining"),
    )
    repeat = case.command(
        "reconcile", diagnose=True, leak=leaks and "all", output="result.csv", report="report.html"
    )
    shown = outcome(task, found, repeat, DRAWN_BY_THE_PAGE)
    return shown | history_trends(task, found.result, found.faults.index.tolist())


def tune(task: Task) -> dict[str, Any]:
    """Learn the ticked noise levels, and keep them for later jobs."""
    case, drifts, sigmas = _case(task), task.ticked("drift"), task.ticked("sigma")
    progress = task.stage("Tuning")
    tuning = dr.tune(case.plant, case.frame, drift=drifts, sigmas=sigmas, progress=progress)
    dr.write_result(tuning, task.output("tuning", "tuning.csv"))
    chosen = {"drift": drifts, "keep_drifts": not drifts, "sigma": sigmas}
    shown = outcome(task, tuning, case.command("tune", **chosen, output="tuning.csv"))
    shown["verdict"].append("Later jobs use these levels, until you untick them.")
    tone = CAUTION if tuning.warnings else PLAIN
    return shown | {"headline": "The noise levels are tuned", "tone": tone}


def fit(task: Task) -> dict[str, Any]:
    """Fit the ticked constants, and any others that are named."""
    case = _case(task)
    others = re.findall(r"(?:[^,\s\[]|\[[^\]]*\])+", task.text("parameters"))
    names = list(dict.fromkeys(task.ticked("fit") + others))
    if not names:
        raise Mistake("Tick or name at least one parameter to fit.", field="parameters")
    rescale = task.arguments.get("rescale") is True
    progress = task.stage("Fitting", exact=False)
    found = dr.fit(case.plant, case.frame, names, absolute_sigma=not rescale, progress=progress)
    repeat = case.command(
        "fit", parameter=names, rescale=rescale, output="result.csv", report="report.html"
    )
    return outcome(task, found, repeat)


def horizons(task: Task) -> dict[str, Any]:
    """Compare horizons on readings that are held out."""
    case, seeds = _case(task), task.count("seeds", 2, 1)
    given = task.text("horizons").replace(",", " ").split() or ["0"]
    tried = [task.count("horizons", 0, 1, word) for word in given]
    progress = task.stage("Comparing")
    study = dr.compare_horizons(
        case.plant, case.frame, horizons=tried, seeds=seeds, progress=progress
    )
    listed = ",".join(map(str, tried))
    repeat = case.command(
        "horizons", horizons=listed, seeds=seeds, output="result.csv", report="report.html"
    )
    return outcome(task, study, repeat)


def train(task: Task) -> dict[str, Any]:
    """Train the neural filter on a simulation, and keep it for `estimate`."""
    model, ranges = _model(task), dict[str, Any]()
    for name in (key.removeprefix("low:") for key in task.arguments if key.startswith("low:")):
        if task.text(f"low:{name}") or task.text(f"high:{name}"):
            low, high = task.number(f"low:{name}"), task.number(f"high:{name}")
            ranges[name] = low if low == high else (low, high)
    every, start = task.number("spacing"), "steady" if task.arguments.get("steady") else None
    sizes: dict[str, Any] = {
        name: task.count(name, usual, 1)
        for name, usual in (("samples", 4000), ("hold", 50), ("hidden", 8), ("delays", 1))
    }
    network = dr.NeuralFilter.train_on_simulation(
        model.plant, ranges, every, start=start, progress=task.stage("Training"), **sizes
    )
    network.save(task.output("network", "filter.network"))
    page = Page("", PLAIN, "The neural filter is trained", ["To use it, choose the job Estimate."])
    key = note(
        "The rms error on simulated data that training did not see. It is the filter's sigma."
    )
    page.add("Error on held-out data", key, table(network.validation.to_frame()))
    spans = [
        f"{name}={':'.join(map(repr, ends)) if isinstance(ends, tuple) else ends}"
        for name, ends in ranges.items()
    ]
    options = {"vary": spans, "every": every, "steady": bool(start), **sizes}
    return described(page) | {
        "repeat": command("train", model.word, **options, output="filter.network")
    }


def _model(task: Task) -> Model:
    task.stage("Loading the model")
    if "sheets" in task.arguments:
        return flowsheet_model(task)
    return task.host.load(task.text("model"))


def _case(task: Task) -> _HistoryCase:
    model = _model(task)
    plant, options = model.plant, _reader_options(task)
    flags = options | {"columns": [f"{k}={v}" for k, v in options.get("columns", {}).items()]}
    if "tuning" in task.files:
        path, flags["tuning"] = task.files["tuning"]
        plant = with_tuning(plant, path, None, None)
    before = ""
    if UPLOAD in task.files:
        path, name = task.files[UPLOAD]
    elif model.sample and model.word == model.path.stem:  # a bundled plant
        path, name, before = model.sample, model.sample.name, command("examples", model.word) + "\n"
    elif model.sample:
        path, name = model.sample, str(model.sample)
    elif getattr(plant, "periods", None) is not None:
        kept: dict[str, Any] = {name: flags[name] for name in ("ignore", "tuning") if name in flags}
        return _HistoryCase(
            plant, model.read(None, kept.get("ignore", [])), (model.word,), kept, model.leaks
        )
    else:
        raise Mistake("This plant comes with no history. Drop an export of its readings.")
    task.stage("Reading")
    frame = dr.read_history(path, plant=plant, **options)
    return _HistoryCase(plant, frame, (model.word, name), flags, model.leaks, before)


def _reader_options(task: Task) -> dict[str, Any]:
    options: dict[str, Any] = {name: task.text(name) for name in (*_WORDS, *_SPANS)}
    for name in ("ignore", "good"):
        options[name] = [word.strip() for word in task.text(name).split(";") if word.strip()]
    pairs = [
        part.partition("=") for part in re.split(r",(?=\s*\w+=)", task.text("columns")) if part
    ]
    options["columns"] = {role.strip(): heading.strip() for role, _, heading in pairs}
    options["skip_lines"] = task.count("skip_lines", 0)
    return {name: value for name, value in options.items() if value}


def _ranges(task: Task, case: _HistoryCase) -> list[list[str]]:
    """For each input and feed, the least and the most that the data show of it."""
    plant = case.plant
    read = {name: tag for tag, name in compiled_form(plant).metered_names().items()} | plant.inputs
    found = []
    for name in [*plant.inputs, *task.host.free(plant)][:_MOST_OFFERED]:
        column = pd.to_numeric(case.frame.get(read.get(name), pd.Series()), errors="coerce")
        ends = [figures(x, 3) for x in (column.min(), column.max())] if column.count() else ["", ""]
        found.append([name, *ends])
    return found
