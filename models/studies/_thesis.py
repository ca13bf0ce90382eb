"""What the three studies from Kaewpradit (2002) have in common."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, Any

import pandas as pd

import dr_opt as dr
from dr_opt_models.studies._drifts import Drifts
from dr_opt_models.studies._study import Outcome, Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

HORIZON = 5
FIT = "fit"


def close(
    module: ModuleType,
    estimator: str,
    samples: int | None,
    *,
    observer: dr.Plant | None = None,
    process: dr.Plant | None = None,
    loops: Iterable[dr.Loop] | None = None,
    sigmas: float = 1.0,
    **options: Any,
) -> dr.ClosedLoop:
    """A plant under its controller, seen through its observer, for so many samples.

    `observer`, `process` and `loops` stand in for the module's own, and `sigmas` is a factor on
    every meter's sigma.
    """
    own = _parts(module)
    process, observer = process or own[0], observer or own[1]
    loops = own[2] if loops is None else loops
    if sigmas != 1:
        process, observer = _noisier(process, sigmas), _noisier(observer, sigmas)
    made = (
        dr.Recursive(observer) if estimator == "Recursive" else dr.MovingHorizon(observer, HORIZON)
    )
    times = module.TIMES[:samples]
    return dr.closed_loop(process, made, dr.GMC(observer, loops), times, **options)


def drifts(module: ModuleType, stored: Mapping[str, float], **options: Any) -> Drifts:
    """The observer's drifts, as tuned on a run of the loop with these `options`."""
    return Drifts(
        module.observer,
        lambda seed: close(module, "Recursive", None, seed=seed, **options).readings,
        stored,
    )


def overcharged(module: ModuleType, tuned: Drifts) -> dr.Plant:
    """A reactor's observer, with the tuned drifts, whose batch has 10 % too much heat capacity."""
    plant: dr.Plant = module.observer()
    for capacity in plant.model.capacity.values():
        capacity.fix(1.1 * capacity.value)
    return plant.replace(drift=dict(tuned.stored))


def _noisier(plant: dr.Plant, factor: float) -> dr.Plant:
    meters = [replace(meter, sigma=factor * float(meter.sigma)) for meter in plant.meters]
    return plant.replace(meters=meters)


@cache
def _parts(module: ModuleType) -> tuple[dr.Plant, dr.Plant, tuple[dr.Loop, ...]]:
    """Compiled once for all the runs, none of which changes them."""
    controller = module.controller()
    return module.plant(), controller.plant, controller.loops


def cost(case: str, run: dr.ClosedLoop) -> list[Row]:
    """The estimator's median time for a step, and how often it failed."""
    steps = run.estimates.steps
    return [
        Row(case, "ms a step", 1e3 * float(steps["seconds"].median())),
        Row(case, "failed steps", float((steps["status"] != "ok").sum())),
    ]


def miss(run: dr.ClosedLoop, name: str) -> float:
    """By how many per cent the last estimate of a constant is off, either way."""
    return float(100 * abs(run.estimates.values[name].iloc[-1] / run.truth[name].iloc[-1] - 1))


def recovered(
    plant: dr.Plant,
    times: Iterable[float],
    inputs: Mapping[str, Any],
    true: dict[str, float],
    seed: int,
) -> list[Row]:
    """Simulate with the `true` constants, and fit them from the model's own values."""
    data = dr.simulate(plant, times, inputs={**inputs, **true}, seed=seed).readings
    found = dr.fit(plant, data, list(true)).parameters.to_dict()
    return [
        row
        for name, value in true.items()
        for row in (
            Row(FIT, f"{name} error, %", 100 * abs(found["value"][name] / value - 1)),
            Row(FIT, f"{name} sigma, %", 100 * found["sigma"][name] / value),
        )
    ]


def outcome(rows: list[Row], run: dr.ClosedLoop, estimator: str, main: str) -> Outcome:
    """The main estimator's rows as they are; the other's under its name, and without the ISE."""
    if estimator == main:
        return Outcome(rows, trace(run))
    kept = [row for row in rows if "ISE" not in row.metric and "rinse" not in row.metric]
    return Outcome([row._replace(metric=f"{estimator}: {row.metric}") for row in kept])


def trace(run: dr.ClosedLoop) -> dict[str, pd.DataFrame]:
    return {
        "estimate": run.estimates.values,
        "true": run.truth,
        "set point": run.setpoints,
        "input": run.inputs,
    }


def grid(figure: "Figure", traces: Mapping[str, Any], titles: Mapping[str, str]) -> Any:
    """A row of axes for each name, and a column for each case that was run."""
    cases = {case: frames for case, frames in traces.items() if frames is not None}
    panels = figure.subplots(len(titles), len(cases), sharex=True, sharey="row", squeeze=False)
    for column, (case, frames) in zip(panels.T, cases.items(), strict=True):
        for axes, (name, title) in zip(column, titles.items(), strict=True):
            _show(axes, frames, name, f"{case}\n{title}" if axes is column[0] else title)
        column[-1].set_xlabel("min")
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    figure.legend(handles=list(lines.values()), loc="outside lower center", ncols=4, frameon=False)
    return panels


def _show(axes: "Axes", frames: Mapping[str, pd.DataFrame], name: str, title: str) -> None:
    """One name against time, from every frame of a trace that has it."""
    looks: dict[str, dict[str, Any]] = {
        "estimate": {"color": "#1766ab", "lw": 0.7},
        "true": {"color": "#1c2733", "lw": 1.1},
        "set point": {"color": "#c77700", "lw": 1.1, "ls": "--"},
        "input": {"color": "#1f7a4a", "lw": 0.7},
    }
    for kind in ["input"] if name in frames["input"] else looks:
        if name in frames[kind]:
            axes.plot(frames[kind][name], label=kind, **looks[kind])
    axes.set_title(title, fontsize=9)
    axes.tick_params(labelsize=8)
    axes.grid(color="#e3e8ee")
