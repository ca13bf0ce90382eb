"""The pickling line under six GMC loops: tables 4.5 to 4.10 of Kaewpradit (2002)."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import dr_opt as dr
from dr_opt_models import pickling as line
from dr_opt_models.studies import _thesis
from dr_opt_models.studies._reliability import WRONG, reliability
from dr_opt_models.studies._rig import Rig
from dr_opt_models.studies._study import Outcome, Row, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MISMATCH: dict[str, dict[str, Any]] = {
    "nominal": {},
    "+30 % drag-out": {"q": 1.3 * line.DRAG_OUT},
    "-30 % rate": {"k": 0.7 * line.K},
    "disturbance": {"F4": {0: 0, 180: 1, 280: 0}},
}
LOWERED = {"C[1]": 1.2, "C[2]": 2.5, "C[3]": 4.0}
SETPOINTS: dict[str, dict[str, Any]] = {
    "regulation": line.SETPOINTS,
    "tracking": line.SETPOINTS | {n: {0: line.SETPOINTS[n], 200: x} for n, x in LOWERED.items()},
}
PUBLISHED = {  # IAE and ISE of each acid bath, each rinse bath and each reaction rate
    "regulation, nominal": (
        (4.479, 0.083, 7.008, 0.209, 16.463, 1.039),
        (0.017, 7.243e-6, 2.123e-5, 1.838e-12, 1.676e-6, 1.577e-14),
        (10.546, 0.417, 10.683, 0.419, 10.632, 0.416),
    ),
    "regulation, +30 % drag-out": (
        (4.647, 0.105, 7.001, 0.215, 13.008, 0.665),
        (0.015, 5.561e-6, 2.048e-5, 1.632e-12, 1.917e-6, 1.739e-14),
        (10.881, 0.442, 10.542, 0.425, 10.266, 0.397),
    ),
    "regulation, -30 % rate": (
        (4.793, 0.099, 6.668, 0.205, 16.677, 1.145),
        (0.017, 7.337e-6, 2.121e-5, 1.845e-12, 1.691e-6, 1.586e-14),
        (10.777, 0.430, 10.303, 0.401, 10.676, 0.428),
    ),
    "regulation, disturbance": (
        (4.506, 0.085, 7.386, 0.237, 14.446, 0.842),
        (0.017, 7.270e-6, 2.123e-5, 1.841e-12, 1.699e-6, 1.579e-14),
        (10.900, 0.447, 10.546, 0.416, 10.306, 0.401),
    ),
    "tracking, nominal": (
        (12.438, 1.003, 17.752, 2.238, 29.494, 5.484),
        (0.017, 7.223e-6, 1.711e-5, 1.625e-12, 1.608e-6, 1.487e-14),
        (10.522, 0.426, 10.943, 0.443, 11.057, 0.453),
    ),
    "tracking, +30 % drag-out": (
        (12.825, 1.056, 21.776, 3.416, 26.958, 5.179),
        (0.015, 5.540e-6, 1.585e-5, 1.403e-12, 1.855e-6, 1.679e-14),
        (10.462, 0.412, 11.112, 0.467, 10.663, 0.433),
    ),
    "tracking, -30 % rate": (
        (15.88, 1.456, 25.308, 4.112, 35.095, 7.839),
        (0.017, 7.222e-6, 1.674e-5, 1.619e-12, 1.605e-6, 1.484e-14),
        (10.772, 0.429, 10.702, 0.432, 10.378, 0.405),
    ),
    "tracking, disturbance": (
        (11.620, 0.886, 19.656, 2.846, 17.289, 1.507),
        (0.017, 7.314e-6, 1.667e-5, 1.608e-12, 1.776e-6, 1.679e-14),
        (10.696, 0.425, 10.500, 0.408, 10.656, 0.418),
    ),
}
METRICS = [
    f"{kind} {i} {score}"
    for kind in ("acid bath", "rinse bath", "reaction rate")
    for i in (1, 2, 3)
    for score in ("IAE", "ISE")
]
MAIN, OTHER = "MovingHorizon", "Recursive"
NOMINAL, RATES = "regulation, nominal", [f"r[{i}]" for i in line.ACID_BATHS]
DRIFTS = _thesis.drifts(
    line,
    {"r[1]": 3.8e-5, "r[2]": 7.5e-5, "r[3]": 2.2e-5},
    setpoints=SETPOINTS["tracking"],
    inputs=line.FLOWS,
)


def weak_acid() -> dr.Plant:
    """The line, fed with acid that is 2 % weaker than the estimator and the controller believe."""
    plant = line.plant()
    m = plant.model
    for t in m.t:
        rate, gained = m.acid[3, t].expr.args
        m.acid[3, t] = rate == gained - m.F5[t] * 0.02 * line.ACID / line.VOLUME
    return plant.replace()


def as_read(loop: dr.ClosedLoop, bath: int) -> float:
    """The IAE of a bath's noisy readings about its set point, by the rule of `loop.scores`."""
    read, held = loop.readings[f"AI-{bath}"].to_numpy(), loop.setpoints[f"C[{bath}]"].to_numpy()
    errors = np.abs([read[:-1] - held[:-1], read[1:] - held[:-1]]).mean(axis=0)
    return float(np.diff(loop.readings.index) @ errors)


def play(run: tuple[str, str], seed: int, short: bool) -> Outcome:
    case, estimator = run
    if case == _thesis.FIT:
        true = {"k": 0.7 * line.K, "q": 1.3 * line.DRAG_OUT}
        return Outcome(_thesis.recovered(line.plant(), line.TIMES[::4], line.FLOWS, true, seed))
    task, mismatch = (NOMINAL if case == WRONG else case).split(", ")
    options: dict[str, Any] = {
        "observer": DRIFTS.plant,
        "process": weak_acid() if case == WRONG else None,
        "setpoints": SETPOINTS[task],
        "inputs": line.FLOWS | MISMATCH[mismatch],
    }
    loop = _thesis.close(line, estimator, 81 if short else None, seed=seed, **options)
    hidden = {"the reaction rates": (RATES, "%")}
    judged = reliability(case, loop.estimates, loop.truth, hidden, since=20)
    if case == WRONG:
        return Outcome([*judged, Row(case, "acid bath 3 IAE", loop.scores["IAE"]["C[3]"])])
    ours = pd.concat([loop.scores, loop.errors.loc[RATES]]).to_numpy().ravel()
    published = [figure for table in PUBLISHED[case] for figure in table]
    rows = [Row(case, *cell) for cell in zip(METRICS, ours.tolist(), published, strict=True)]
    if estimator == MAIN:
        rows += [
            Row(case, f"acid bath {i} IAE of the readings", as_read(loop, i), figure)
            for i, figure in zip(line.ACID_BATHS, PUBLISHED[case][0][::2], strict=True)
        ]
        rows += judged
    rows += [
        Row(case, "drag-out error, %", _thesis.miss(loop, "q")),
        Row(case, "negative values", negatives(loop)),
        *_thesis.cost(case, loop),
    ]
    return _thesis.outcome(rows, loop, estimator, MAIN)


def negatives(loop: dr.ClosedLoop) -> float:
    """How many flows, overflows and concentrations, true or estimated, are below zero."""
    flows = loop.truth.filter(regex=r"^(F|overflow)")
    concentrations = [frame.filter(regex=r"^C") for frame in (loop.truth, loop.estimates.values)]
    round_off = 1e-12
    values = pd.concat([loop.inputs, flows + round_off, *concentrations], axis=1)
    return float((values < 0).to_numpy().sum())


def draw(figure: "Figure", traces: dict[Any, Any]) -> None:
    titles = {
        "C[1]": "acid bath 1, mol/L",
        "C[3]": "acid bath 3, mol/L",
        "F5": "fresh acid, L/min",
        "C[5]": "rinse bath 2, mol/L",
        "r[2]": "reaction rate 2, mol/(L min)",
    }
    cases = ["regulation, +30 % drag-out", "tracking, -30 % rate", "tracking, disturbance"]
    _thesis.grid(figure, {case: traces.get((case, MAIN)) for case in cases}, titles)


STUDY = Study(
    runs=[
        *((case, one) for case in PUBLISHED for one in (MAIN, OTHER)),
        (WRONG, MAIN),
        (_thesis.FIT, ""),
    ],
    play=play,
    draw=draw,
    seeds=2,
    once=[(case, OTHER) for case in PUBLISHED],
    short_runs=[("regulation, +30 % drag-out", MAIN), ("regulation, +30 % drag-out", OTHER)],
    notes=f"""
    Concentrations are in mol/L and time in min. The estimator is {MAIN} (horizon
    {_thesis.HORIZON}), except in the rows marked {OTHER}. It knows no kinetics, and estimates the
    drag-out in every case. No bath is fed less than is pumped out of it, so rinse bath 2 gets more
    water than its set point needs, and stays below it. As in the thesis, each meter's sigma is 1 %
    of its bath's initial value. That makes the meter of rinse bath 1 unrealistically good, and with
    it the drag-out.

    A bath's IAE is that of its true concentration, unless the row says "of the readings". The
    published IAEs may be that other measure, in which the meters' noise alone gives 4.5, 9.2 and
    14 for the three acid baths.

    {DRIFTS} That run is the nominal tracking. The wrong model is the nominal regulation with fresh
    acid that is 2 % weaker than believed. The rms errors and coverage count from 20 min on.

    The fit has 400 min at the initial flows, read every 2 min, with k 30 % below and q 30 % above
    the values from which it starts.
    """,
)

RIG = Rig(
    line,
    MAIN,
    DRIFTS,
    setpoints=SETPOINTS["regulation"],
    inputs=line.FLOWS,
    constants={"drag-out": {"q": line.DRAG_OUT}, "rate": {"k": line.K}},
    shown={
        **{f"C[{i}]": f"acid bath {i}, mol/L" for i in line.ACID_BATHS},
        **{f"C[{i + 3}]": f"rinse bath {i}, mol/L" for i in (1, 2, 3)},
        "F4": "from the first rinse to the last acid bath, L/min",
        "F5": "fresh acid, L/min",
        "F8": "fresh water, L/min",
        "r[2]": "reaction rate in bath 2, mol/(L min)",
        "q": "drag-out, L/min",
    },
)
