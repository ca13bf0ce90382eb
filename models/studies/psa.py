"""Pressure swing adsorption: the purity steered by the cycle's length, and the front estimated."""

from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import dr_opt as dr
from dr_opt_models import psa
from dr_opt_models.studies import Outcome, Row, Study
from dr_opt_models.studies import _psa_control as control
from dr_opt_models.studies._drifts import Drifts
from dr_opt_models.studies._raw import Raw
from dr_opt_models.studies._reliability import NOTICED, RIGHT, WRONG, reliability
from dr_opt_models.studies._tracking import draw_tracking, rms

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Size(NamedTuple):
    """Of the full study, or of the short one. Times are in cycles."""

    cells: dict[str, int]
    settled: float
    rise: float
    cycles: int
    step: int
    estimated: int


FULL = Size({RIGHT: psa.CELLS, WRONG: 12}, 1e-6, rise=3.0, cycles=16, step=5, estimated=8)
SHORT = Size({RIGHT: 3, WRONG: 4}, 1e-2, rise=0.5, cycles=3, step=1, estimated=2)
STEP, RISING = 0.5, 8  # Nl/min; the cycles that the change of purity takes
STEADY, PLANNED, OPEN = "cyclic steady state", "feedforward", "step, open loop"
FRONTS = [f"front[{b}]" for b in psa.BEDS]


@cache
def settled(cells: int, within: float) -> tuple[dr.Plant, control.State]:
    """A plant in its cyclic steady state, with a flawless analyser for the scoring alone."""
    plant = psa.plant(cells)
    plant = plant.replace(meters=[*plant.meters, dr.Meter("true", "purity", 1e-9, average=True)])
    return plant, control.cyclic_steady_state(plant, psa.CYCLE, within)


@cache
def plan(short: bool) -> tuple[NDArray[np.float64], list[float]]:
    """The purity wanted of each cycle, and the cycles that the model takes to give it."""
    size = SHORT if short else FULL
    model, state = settled(size.cells[RIGHT], size.settled)
    first = true_purity(control.run_cycles(model, state, [psa.CYCLE]).readings)[0]
    progress = np.minimum(np.arange(size.cycles) / RISING, 1)
    wanted = first + size.rise * (1 - np.cos(np.pi * progress)) / 2
    return wanted, control.feedforward(model, state, psa.CYCLE, wanted.tolist())


def true_purity(readings: pd.DataFrame) -> NDArray[np.float64]:
    return control.cycle_means(readings["true"].iloc[1:])


def operate(run: str, seed: int, short: bool = False) -> "dr.ClosedLoop":
    size, (wanted, planned) = SHORT if short else FULL, plan(short)
    process, state = settled(size.cells[WRONG if run == WRONG else RIGHT], size.settled)
    inputs = psa.timetable([psa.CYCLE] * size.cycles)
    inputs["takeoff"] = psa.TAKEOFF + STEP * (run != PLANNED) * (inputs.index >= size.step)
    gains = (0.0, 0.0, 0.0) if run in (PLANNED, OPEN) else control.GAINS
    return dr.closed_loop(
        process,
        Raw(process),
        control.PurityController(planned, gains),
        inputs.index,
        setpoints={"purity": dict(enumerate(wanted))},
        inputs=inputs,
        start=state,
        seed=seed,
    )


def observer(size: Size = FULL) -> dr.Plant:
    """The model, believed to be near the state to which cycles a tenth shorter would bring it."""
    model = psa.plant(size.cells[RIGHT])
    state = control.cyclic_steady_state(model, 0.9 * psa.CYCLE, 1e-2)
    return model.replace(prior=psa.belief(state), drift={"takeoff": 0.01, "capacity": 0.01})


def history(run: str, seed: int) -> pd.DataFrame:
    return operate(run, seed).readings.drop(columns="true").loc[: FULL.estimated]


DRIFTS = Drifts(observer, partial(history, RIGHT), {"takeoff": 0.01, "capacity": 0.0032})
WRONG_DRIFTS = Drifts(observer, partial(history, WRONG), {"takeoff": 0.0086, "capacity": 0.0056})


def steady(size: Size) -> Outcome:
    """What a further cycle changes, and what it fails to give back of each gas that it takes in."""
    model, state = settled(size.cells[RIGHT], size.settled)
    names = [f"stream[{stream},{gas}]" for t, stream, gas in model.model.stream if t == 0]
    meters = [dr.Meter(name, name, 1, average=True) for name in names]
    cycle = control.run_cycles(model.replace(meters=meters), state, [psa.CYCLE])
    means = {name: control.cycle_means(cycle.readings[name].iloc[1:])[0] for name in names}
    change = pd.Series(control.state_at(cycle.truth, 1)) / pd.Series(state) - 1
    rows = [Row(STEADY, "largest change of a state in a cycle, ppm", 1e6 * change.abs().max())]
    for gas in psa.GASES:
        fed, *out = (means[f"stream[{one},{gas}]"] for one in ("fed", "vented", "delivered"))
        rows.append(Row(STEADY, f"{gas} fed but not given back, ppm", 1e6 * (1 - sum(out) / fed)))
    return Outcome(rows)


def estimate(run: str, loop: "dr.ClosedLoop", short: bool) -> tuple[list[Row], dr.History]:
    """The front by the filter, beside that by the model alone, which is not told of the step."""
    size, drifts = SHORT if short else FULL, DRIFTS if run == RIGHT else WRONG_DRIFTS
    plant = observer(size).replace(drift=dict(drifts.stored)) if short else drifts.plant
    readings = loop.readings.drop(columns="true").loc[: size.estimated]
    found = dr.ExtendedKalman(plant).run(readings)
    quantities = {"the front": (FRONTS, "% of the bed"), "the take-off": (["takeoff"], "Nl/min")}
    # The verdict warns of the wrong start whatever the model, so the later tests stand in for it.
    rows = reliability(run, found, loop.truth, quantities, since=1)
    rows = [row for row in rows if row.metric != NOTICED]
    failed = found.steps["p_value"].loc[1:] < 0.05
    rows.append(Row(run, "samples that fail the 5 % test, %", 100 * failed.mean()))
    cycles = readings["cycle"].iloc[: -1 : len(psa.SAMPLES)].tolist()
    alone = control.run_cycles(*settled(size.cells[RIGHT], size.settled), cycles).truth
    error = (alone[FRONTS] - loop.truth.loc[alone.index, FRONTS]).loc[1:]
    rows.append(Row(run, "rms error of the front by the model alone, % of the bed", rms(error)))
    return [*rows, Row(run, "ms a step", 1e3 * found.steps["seconds"].median())], found


def play(run: str, seed: int, short: bool) -> Outcome:
    if run == STEADY:
        return steady(SHORT if short else FULL)
    loop = operate(run, seed, short)
    purity, wanted = true_purity(loop.readings), plan(short)[0]
    rows = [
        Row(run, "largest error of the purity, points", np.abs(purity - wanted).max()),
        Row(run, "its mean error in the last three cycles, points", (purity - wanted)[-3:].mean()),
    ]
    cycles = loop.inputs["cycle"].to_numpy()[: -1 : len(psa.SAMPLES)]
    trace: dict[str, Any] = {"purity": purity, "wanted": wanted, "cycles": cycles}
    if run in (RIGHT, WRONG):
        more, found = estimate(run, loop, short)
        rows += more
        trace["frames"] = found.values, found.sigmas, loop.truth.loc[found.values.index]
    return Outcome(rows, trace)


def draw_profile(panel: Any, frames: list[pd.DataFrame], time: float, colour: str) -> None:
    """Oxygen along bed 1: the estimate within two sigmas, and the truth."""
    value, sigma, truth = (100 * frame.filter(like="y[1,").loc[time] for frame in frames)
    model, plant = (100 * (np.arange(len(one)) + 0.5) / len(one) for one in (value, truth))
    panel.errorbar(model, value, 2 * sigma, fmt="o", color=colour, markersize=4)
    panel.plot(plant, truth, "--", color=colour, linewidth=1)


def draw(figure: "Figure", traces: dict[Any, Any]) -> None:
    (purity, cycles), (profile, error), (takeoff, capacity) = figure.subplots(2, 3).T
    loops = {run: trace for run, trace in traces.items() if trace}
    colours = {RIGHT: "C0", WRONG: "C1", PLANNED: "C2", OPEN: "C3"}
    for run, trace in loops.items():
        count, label = np.arange(len(trace["purity"])) + 1, run
        if "frames" in trace:
            label = f"step, PID, {run}"
            values, sigmas, truth = trace["frames"]
            for time in values.index[[-5, -2]]:
                draw_profile(profile, trace["frames"], time, colours[run])
            band = 2 * sigmas[FRONTS[0]].loc[1:]
            error.plot((values - truth)[FRONTS[0]].loc[1:], ".-", color=colours[run], label=run)
            error.fill_between(band.index, -band, band, color=colours[run], alpha=0.2, linewidth=0)
            capacity.plot(values["capacity"], color=colours[run], label=run)
        purity.plot(count, trace["purity"], ".-", color=colours[run], label=label)
        if run != OPEN:
            cycles.plot(count, trace["cycles"], ".-", color=colours[run])
    purity.plot(count, trace["wanted"], "k--", linewidth=1, label="wanted")
    draw_tracking(takeoff, "takeoff", *loops[RIGHT]["frames"])
    purity.set(xlabel="cycle", ylabel="mean purity, %")
    cycles.set(xlabel="cycle", ylabel="length of the cycle, s")
    profile.set(xlabel="along bed 1, %", ylabel="oxygen, %")
    profile.set_title(
        "After adsorption (steep) and after purge:\nestimate ± 2σ, truth dashed", size=10
    )
    error.set(xlabel="time, cycles", ylabel="error of bed 1's front, % of the bed")
    takeoff.set(xlabel="time, cycles", ylabel="take-off, Nl/min (right model)")
    capacity.set(xlabel="time, cycles", ylabel="estimated capacity; truly 1")
    takeoff.legend()
    figure.legend(*purity.get_legend_handles_labels(), loc="outside lower center", ncols=5)


STUDY = Study(
    runs=[STEADY, PLANNED, OPEN, RIGHT, WRONG],
    play=play,
    draw=draw,
    seeds=1,
    short_runs=[STEADY, RIGHT],
    notes=f"""
    After Bitzer, Graichen and Zeitz, who give no constants or figures. The purity is to rise by
    {FULL.rise:g} points over {RISING} cycles. In all cases but the feedforward's, {STEP} Nl/min
    more is taken off after cycle {FULL.step}. In the last two a PID law on the analyser corrects
    the feedforward, and ExtendedKalman follows the first {FULL.estimated} cycles from three
    pressures and the analyser. It starts from a wrong state, and is scored from cycle 2.

    The model has {FULL.cells[RIGHT]} cells a bed. {DRIFTS}

    It is wrong where the plant has {FULL.cells[WRONG]}, and so a sharper front. {WRONG_DRIFTS}
    """,
)
