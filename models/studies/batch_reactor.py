"""The batch reactor under GMC: tables 4.15 and 4.16 of Kaewpradit (2002)."""

from typing import TYPE_CHECKING, Any

import numpy as np

import dr_opt as dr
from dr_opt_models import batch_reactor as reactor
from dr_opt_models.studies import _thesis
from dr_opt_models.studies._reliability import WRONG, reliability
from dr_opt_models.studies._rig import Rig
from dr_opt_models.studies._study import Outcome, Row, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RATES = {f"k[{j}]": k for j, k in reactor.rate_constants(95).items()}
MISMATCH = {
    "nominal": {},
    "-30 % U": {"U": 0.7 * reactor.U},
    "-30 % rate": {name: 0.7 * k for name, k in RATES.items()},
    "-30 % heat": {f"dH[{j}]": 0.7 * dH for j, dH in reactor.ENTHALPY.items()},
}
SETPOINT: dict[str, Any] = {"regulation": 95, "tracking": {0: 95, 60: 100}}
PUBLISHED = {  # temperature IAE and ISE, heat release IAE and ISE
    "regulation, nominal": (779.682, 3.687e4, 4.631e4, 2.712e7),
    "regulation, -30 % U": (950.096, 4.565e4, 15.69e4, 29.06e7),
    "regulation, -30 % rate": (789.553, 3.711e4, 4.499e4, 2.588e7),
    "regulation, -30 % heat": (785.857, 3.710e4, 4.424e4, 2.469e7),
    "tracking, nominal": (790.407, 3.691e4, 4.510e4, 2.594e7),
    "tracking, -30 % U": (787.018, 3.744e4, 15.95e4, 33.16e7),
    "tracking, -30 % rate": (800.745, 3.715e4, 4.709e4, 2.715e7),
    "tracking, -30 % heat": (797.693, 3.715e4, 4.603e4, 2.627e7),
}
METRICS = ("temperature IAE", "temperature ISE", "heat release IAE", "heat release ISE")
MAIN, OTHER = "Recursive", "MovingHorizon"
FULL_HEAT, NOMINAL = "full heat, -30 % U", "regulation, nominal"
FACTORS = {"a tenth of the drift": 0.1, "ten times the drift": 10.0}
DRIFTS = _thesis.drifts(reactor, {"Q": 440}, setpoints={"Tr": 95}, inputs={"Tjsp": reactor.COLD})


def observer(case: str) -> dr.Plant:
    """The estimator's plant, which three cases change."""
    if case in FACTORS:
        return DRIFTS.plant.replace(drift={"Q": FACTORS[case] * DRIFTS.stored["Q"]})
    if case == WRONG:
        return _thesis.overcharged(reactor, DRIFTS)
    return DRIFTS.plant


def heat_up() -> list[Row]:
    """The error that no controller can avoid: the jacket at its limit, until 95 °C is reached."""
    inputs, times = {"Tjsp": 120, **MISMATCH["-30 % U"]}, reactor.TIMES[:251]
    truth = dr.simulate(reactor.plant(), times, inputs=inputs).truth
    error = (95 - truth["Tr"].cummax()).clip(lower=0).to_numpy()
    return [
        Row(FULL_HEAT, f"{metric} to 95 °C", float(np.diff(times) @ (part[1:] + part[:-1]) / 2))
        for metric, part in zip(METRICS, (error, error**2), strict=False)
    ]


def play(run: tuple[str, str], seed: int, short: bool) -> Outcome:
    case, estimator = run
    samples = 201 if short else None
    if case == FULL_HEAT:
        return Outcome(heat_up())
    if case == _thesis.FIT:
        true = {"U": 0.7 * reactor.U, "k[1]": 0.7 * RATES["k[1]"], "k[2]": 1.3 * RATES["k[2]"]}
        times = reactor.TIMES[::5]
        return Outcome(_thesis.recovered(reactor.plant(), times, reactor.RECIPE, true, seed))
    like = case if case in PUBLISHED else NOMINAL
    task, mismatch = like.split(", ")
    inputs = {"Tjsp": reactor.COLD, **MISMATCH[mismatch]}
    options: dict[str, Any] = {"setpoints": {"Tr": SETPOINT[task]}, "inputs": inputs}
    loop = _thesis.close(reactor, estimator, samples, observer=observer(case), seed=seed, **options)
    ours = [*loop.scores.loc["Tr"], *loop.errors.loc["Q"]]
    rows = [Row(case, *cell) for cell in zip(METRICS, ours, PUBLISHED[like], strict=True)]
    if like == NOMINAL and estimator == MAIN:
        hidden = {"the heat release": (["Q"], "kJ/min"), "U": (["U"], "%")}
        rows += reliability(case, loop.estimates, loop.truth, hidden, since=5)
    rows += [Row(case, "U error, %", _thesis.miss(loop, "U")), *_thesis.cost(case, loop)]
    return _thesis.outcome(rows, loop, estimator, MAIN)


def draw(figure: "Figure", traces: dict[Any, Any]) -> None:
    titles = {
        "Tr": "reactor, °C",
        "Tjsp": "jacket set point, °C",
        "Q": "heat release, kJ/min",
        "U": "U, kJ/(min m² K)",
    }
    cases = ["regulation, nominal", "tracking, -30 % U", "tracking, -30 % rate"]
    _thesis.grid(figure, {case: traces.get((case, MAIN)) for case in cases}, titles)


STUDY = Study(
    runs=[
        *((case, one) for case in PUBLISHED for one in (MAIN, OTHER)),
        *((case, MAIN) for case in (*FACTORS, WRONG)),
        (FULL_HEAT, ""),
        (_thesis.FIT, ""),
    ],
    play=play,
    draw=draw,
    seeds=2,
    once=[*((case, OTHER) for case in PUBLISHED), (FULL_HEAT, "")],
    short_runs=[("tracking, -30 % U", MAIN), ("tracking, -30 % U", OTHER)],
    notes=f"""
    Temperature is in °C, heat release in kJ/min and time in min. The estimator is {MAIN}, except in
    the rows marked {OTHER} (horizon {_thesis.HORIZON}). It knows only the two energy balances, and
    estimates U in every case. The published temperature figures for tracking with -30 % U cannot be
    reached: the heat-up alone costs more, as the rows for full heat show.

    {DRIFTS} That run is the nominal regulation, and so are the cases with other drifts and with the
    wrong model, whose heat capacity of the batch is 10 % too high. Their rms errors and coverage
    count from 5 min on.

    The fit has one batch, read every half minute, with U and k[1] 30 % below and k[2] 30 % above
    the values from which it starts.
    """,
)

RIG = Rig(
    reactor,
    MAIN,
    DRIFTS,
    setpoints={"Tr": SETPOINT["regulation"]},
    inputs={"Tjsp": reactor.COLD},
    constants={
        "U": {"U": reactor.U},
        "rate": RATES,
        "heat": {f"dH[{j}]": dH for j, dH in reactor.ENTHALPY.items()},
    },
    shown={
        "Tr": "reactor, °C",
        "Tjsp": "jacket set point, °C",
        "Q": "heat release, kJ/min",
        "U": "heat-transfer coefficient, kJ/(min m² K)",
    },
)
