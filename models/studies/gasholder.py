"""Gasholder: level and flows reconciled, and the level forecast 2 to 10 minutes ahead."""

from typing import TYPE_CHECKING, Any

import pandas as pd

import dr_opt as dr
from dr_opt_models import gasholder
from dr_opt_models.studies import Outcome, Row, Study
from dr_opt_models.studies._drifts import Drifts
from dr_opt_models.studies._reliability import RIGHT, WRONG, reliability
from dr_opt_models.studies._tracking import draw_tracking, rms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By minutes ahead: the cut in the mean absolute error, in %. Table 1, blast-furnace gas.
PUBLISHED = {2: 42.2, 4: 52.2, 6: 55.2, 8: 60.0, 10: 64.3}
CYCLE = round(gasholder.FURNACE_CYCLE / gasholder.INTERVAL)
# Each flow is forecast as a weighted mean of its past: {samples back: weight}.
PREDICTORS = {
    "furnaces": {CYCLE: 1},
    "ovens": {41: 6, 42: 1, 81: 6, 82: 1},  # equation 4
    "power": dict.fromkeys(range(1, 121), 1),  # equation 3
}
HOLD = {name: {1: 1} for name in PREDICTORS}
SIGNS = {"furnaces": 1, "ovens": -1, "power": -1}
SAMPLES, LEAK = 1200, 0.01 * gasholder.USUAL["furnaces"]
DRIFTS = Drifts(
    gasholder.plant,
    lambda seed: gasholder.simulated(seed, SAMPLES).readings,
    {"furnaces": 0.58, "ovens": 0.94, "power": 0.059},
)


def forecast(known: pd.DataFrame, predictors: dict[str, dict[int, int]], minutes: int) -> Any:
    """The level `minutes` ahead, from what is known at each row (equations 1 and 2).

    The Series is indexed by the time that the forecast is for.
    """
    steps = round(minutes / gasholder.INTERVAL)
    level = known["level"].copy()
    for name, weights in predictors.items():
        flow: dict[int, Any] = {-back: known[name].shift(back) for back in range(max(weights))}
        for ahead in range(1, steps):
            past = sum(weight * flow[ahead - back] for back, weight in weights.items())
            flow[ahead] = past / sum(weights.values())
        level += SIGNS[name] * gasholder.INTERVAL * sum(flow[ahead] for ahead in range(steps))
    return level.shift(steps)


def play(run: str, seed: int, short: bool) -> Outcome:
    simulation = gasholder.simulated(seed, 200 if short else SAMPLES)
    truth, readings = simulation.truth, simulation.readings
    if run == WRONG:  # part of what was simulated as the power plants' draw leaks instead
        truth, readings = (frame.assign(power=frame["power"] - LEAK) for frame in (truth, readings))
    history = dr.Recursive(DRIFTS.plant).run(readings)
    judged = {"the level": (["level"], "kNm³"), "the flows": (list(SIGNS), "kNm³/min")}
    if run == WRONG:
        return Outcome(reliability(WRONG, history, truth, judged))
    rows = [
        Row("reconciled", f"{name}: cut in rms error, %", 100 * (1 - float(ratio)))
        for name in readings
        for ratio in [rms(history.values[name] - truth[name]) / rms(readings[name] - truth[name])]
    ]
    for minutes, published in PUBLISHED.items():
        forecasts = pd.DataFrame(
            {
                "holding the last flows": forecast(history.values, HOLD, minutes),
                "predictors on raw readings": forecast(readings, PREDICTORS, minutes),
                "predictors": forecast(history.values, PREDICTORS, minutes),
            }
        )
        errors = forecasts.sub(truth["level"], axis=0).dropna().abs().mean()
        cut = 100 * (1 - errors["predictors"] / errors["holding the last flows"])
        case = f"{minutes} min ahead"
        rows += [Row(case, f"error, {how}", error) for how, error in errors.items()]
        rows.append(Row(case, "cut by the predictors, %", cut, published))
    rows += reliability(RIGHT, history, truth, judged)
    return Outcome(rows, (history.values, history.sigmas, truth, readings, forecasts))


def draw(figure: "Figure", traces: dict[Any, Any]) -> None:
    values, sigmas, truth, readings, forecasts = (frame.iloc[-180:] for frame in traces["day"])
    panels = figure.subplots(4, sharex=True)
    for panel, name in zip(panels, ["level", "furnaces", "ovens"], strict=False):
        draw_tracking(panel, name, values, sigmas, truth, readings[name])
        panel.set_ylabel(f"{name}, kNm³" + ("" if name == "level" else "/min"))
    panels[0].legend(ncols=3)
    panels[3].plot(truth["level"], "k--", label="truth")
    for how in ("predictors", "holding the last flows"):
        panels[3].plot(forecasts[how], label=how)
    panels[3].set(xlabel="time, min", ylabel="level, forecast\n10 min before")
    panels[3].legend(ncols=3)


STUDY = Study(
    runs=["day", WRONG],
    play=play,
    draw=draw,
    seeds=10,
    notes=f"""
    Ten hours, reconciled by Recursive. A forecast's error is the mean absolute one in the level, in
    kNm³. The ovens' flow is forecast by the periodic predictor, the power plants' by the moving
    average, and the furnaces' as it was one cycle before.

    {DRIFTS} The wrong model leaves out a leak of 1 % of the furnaces' gas.

    Published: Chu et al., table 1, on plant data and against the works' own earlier logic. Our
    flows are illustrative and strictly periodic, so the two columns do not measure the same thing.
    """,
)
