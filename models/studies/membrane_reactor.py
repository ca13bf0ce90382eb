"""The membrane reactor under GMC: appendix D.2 of Kaewpradit (2002)."""

import math
from typing import TYPE_CHECKING, Any

from dr_opt_models import membrane_reactor as reactor
from dr_opt_models.studies import _thesis
from dr_opt_models.studies._reliability import WRONG, reliability
from dr_opt_models.studies._rig import Rig
from dr_opt_models.studies._study import Outcome, Row, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SETPOINT, HEATED = 363.0, 20.0  # K, min
MISMATCH = {
    "nominal": {},
    "-30 % U": {"U": 0.7 * reactor.U},
    "-30 % rate": {"catalyst": 0.7 * 8.9},
    "-30 % heat": {"dH": 0.7 * reactor.ENTHALPY},
    "no membrane": {"membrane": 0.0},
    WRONG: {},
}
DRIFTS = _thesis.drifts(
    reactor, {"Q": 24}, setpoints={"Tr": SETPOINT}, inputs={"Tjsp": reactor.COLD}
)


def equilibrium() -> float:
    """The conversion of butanol at which a closed reactor stops: x² = K (ratio - x) (1 - x)."""
    K = 4.531 / 4.376 * math.exp((7090 - 6390) / SETPOINT)
    ratio = reactor.CHARGE["acid"] / reactor.CHARGE["butanol"]
    half = K * (ratio + 1) / 2
    return (half - math.sqrt(half**2 - (K - 1) * K * ratio)) / (K - 1)


def play(case: str, seed: int, short: bool) -> Outcome:
    options: dict[str, Any] = {
        "observer": _thesis.overcharged(reactor, DRIFTS) if case == WRONG else DRIFTS.plant,
        "setpoints": {"Tr": SETPOINT},
        "inputs": {"Tjsp": reactor.COLD, **MISMATCH[case]},
    }
    loop = _thesis.close(reactor, "Recursive", 161 if short else None, seed=seed, **options)
    truth, found = (frame.loc[HEATED:] for frame in (loop.truth, loop.estimates.values))
    figures = {
        "temperature IAE": loop.scores["IAE"]["Tr"],
        f"largest offset after {HEATED:g} min, K": (truth["Tr"] - SETPOINT).abs().max(),
        f"heat release error after {HEATED:g} min, J/min": (found["Q"] - truth["Q"]).abs().mean(),
        "largest heat release, J/min": loop.truth["Q"].abs().max(),
        "U error, %": _thesis.miss(loop, "U"),
        "conversion, %": 100 * truth["conversion"].iloc[-1],
        "equilibrium if closed, %": 100 * equilibrium(),
    }
    rows = [Row(case, metric, float(figure)) for metric, figure in figures.items()]
    if not MISMATCH[case]:
        hidden = {"the heat release": (["Q"], "J/min"), "U": (["U"], "%")}
        rows += reliability(case, loop.estimates, loop.truth, hidden, since=5)
    return Outcome(rows + _thesis.cost(case, loop), _thesis.trace(loop))


def draw(figure: "Figure", traces: dict[Any, Any]) -> None:
    titles = {
        "Tr": "reactor, K",
        "Q": "net heat release, J/min",
        "U": "U, J/(min m² K)",
        "conversion": "conversion; dotted: equilibrium if closed",
    }
    cases = ["nominal", "-30 % U", "no membrane"]
    for axes in _thesis.grid(figure, {case: traces.get(case) for case in cases}, titles)[-1]:
        axes.axhline(equilibrium(), color="#5f6b78", ls=":")


STUDY = Study(
    runs=list(MISMATCH),
    play=play,
    draw=draw,
    seeds=3,
    short_runs=["-30 % U"],
    notes=f"""
    The thesis gives neither constants nor figures for this reactor: ours are illustrative. A batch
    starts at 298 K and lasts 240 min; the IAE is in K min. The estimator is Recursive, and knows
    only the two energy balances. The heat release is net of the water's evaporation, and its error
    is the mean absolute one.

    {DRIFTS} That run is the nominal one, and so is the case with the wrong model, whose heat
    capacity of the batch is 10 % too high. The rms errors and coverage count from 5 min on.
    """,
)

RIG = Rig(
    reactor,
    "Recursive",
    DRIFTS,
    setpoints={"Tr": SETPOINT},
    inputs={"Tjsp": reactor.COLD},
    constants={
        "U": {"U": reactor.U},
        "rate": {"catalyst": 8.9},
        "heat": {"dH": reactor.ENTHALPY},
        "membrane": {"membrane": 34.0},
    },
    shown={
        "Tr": "reactor, K",
        "Tjsp": "jacket set point, K",
        "Q": "net heat release, J/min",
        "U": "heat-transfer coefficient, J/(min m² K)",
        "conversion": "of butanol",
    },
)
