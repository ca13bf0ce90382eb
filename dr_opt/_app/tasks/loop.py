"""The closed loops of the thesis, as the bundled studies set them up."""

import importlib
from typing import Any

from dr_opt._app.tasks.outcome import FrameTrends, outcome, tree
from dr_opt._app.tasks.task import Task
from dr_opt._reports.page import CAUTION, note
from dr_opt._reports.tables import table
from dr_opt._results.rounding import figures

_STUDIES = ("batch_reactor", "membrane_reactor", "pickling")
_GAINS = ("k1", "k2", "xi", "tau")


def rig(task: Task) -> dict[str, Any]:
    """The knobs of a plant, at the study's settings."""
    chosen = _rig(task)
    return {
        "about": chosen.module.__doc__.partition("\n")[0].replace("->", "→"),
        "setpoints": {name: repr(value) for name, value in chosen.setpoints.items()},
        "loops": [[one.output, one.input, _gains(one)] for one in chosen.loops],
        "constants": list(chosen.constants),
        "disturbances": {name: repr(value) for name, value in _disturbances(chosen).items()},
        "estimator": chosen.estimator,
        "until": float(chosen.module.TIMES[-1]),
        "titles": dict(chosen.shown),
    }


def loop(task: Task) -> dict[str, Any]:
    """Run a loop, and score it."""
    chosen = _rig(task)
    knobs = _knobs(task, chosen)
    run = chosen.run(**knobs, progress=task.stage("Simulating"))
    study = task.text("plant")
    arguments = "".join(f"    {name}={value!r},\n" for name, value in knobs.items() if value != {})
    repeat = (
        f"import dr_opt as dr\nfrom dr_opt_models.studies import {study}\n\n"
        f"run = {study}.RIG.run(\n{arguments})\nprint(run.scores)\n"
        'dr.write_result(run, "result.xlsx")'
    )
    shown = outcome(task, run, repeat) | {"headline": "The loop has run"}
    shown["verdict"] = [" ".join(shown["verdict"])]
    if run.summary()["estimated"] < run.summary()["samples"]:
        shown |= {
            "tone": CAUTION,
            "headline": "The loop has run, but the estimator failed at times",
        }
    key = note("IAE and ISE are the integrals of the absolute and of the squared error over time.")
    shown["sections"] = [
        ["True value less set point", tree(key + table(run.scores))],
        ["Estimate less true value", tree(table(run.errors))],
    ]
    shown["facts"] = [
        [f"{score} of {name}", figures(value, 4)]
        for name, scores in run.scores.iterrows()
        for score, value in scores.items()
    ]
    built = FrameTrends(run.truth.index, run.estimates.plant.time_unit)
    for name in dict.fromkeys([*chosen.shown, *run.inputs, *run.estimates.values, *run.truth]):
        series = [("input", "as set by the controller", built.of(run.inputs, name))]
        if name not in run.inputs:
            series = [
                *built.estimate(run.estimates, name),
                ("truth", "true", built.of(run.truth, name)),
                ("setpoint", "set point", built.of(run.setpoints, name)),
            ]
        built.trends.add(name, series, chosen.shown.get(name, ""))
    return (
        shown
        | built.keep(task)
        | {"first": [name for name in chosen.shown if name not in _disturbances(chosen)]}
    )


def _rig(task: Task) -> Any:
    return importlib.import_module(f"dr_opt_models.studies.{task.choice('plant', _STUDIES)}").RIG


def _gains(one: Any) -> dict[str, float]:
    return {name: getattr(one, name) for name in _GAINS if getattr(one, name) is not None}


def _disturbances(chosen: Any) -> dict[str, float]:
    moved = {one.input for one in chosen.loops}
    return {name: value for name, value in chosen.inputs.items() if name not in moved}


def _knobs(task: Task, chosen: Any) -> dict[str, Any]:
    mismatch = {name: task.number(f"mismatch:{name}", 0) for name in chosen.constants}
    return {
        "setpoints": {name: task.course(f"setpoint:{name}") for name in chosen.setpoints},
        "tuning": {
            one.output: {gain: task.number(f"{gain}:{one.output}") for gain in _gains(one)}
            for one in chosen.loops
        },
        "noise": task.number("noise", 1),
        "mismatch": {name: percent for name, percent in mismatch.items() if percent},
        "inputs": {name: task.course(f"input:{name}") for name in _disturbances(chosen)},
        "estimator": task.choice("estimator", (chosen.estimator, "Recursive", "MovingHorizon")),
        "until": task.number("until", float(chosen.module.TIMES[-1])),
        "seed": task.count("seed", 0),
    }
