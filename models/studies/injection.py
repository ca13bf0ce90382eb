"""Injection moulding: an even melt front, learnt from shot to shot or worked out from one."""

from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import dr_opt as dr
from dr_opt_models import injection as machine
from dr_opt_models.studies import Outcome, Row, Study
from dr_opt_models.studies import _injection_control as control
from dr_opt_models.studies._drifts import Drifts
from dr_opt_models.studies._raw import Raw
from dr_opt_models.studies._reliability import WRONG, reliability

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PUBLISHED = {2: 2, 3: 3}
"""By mould, the iterations after which the source's front is straight."""
STRAIGHT, MOST = 2.0, 30  # in % of the course; iterations
LOCAL, CARRIED, POINTS = "law 5, local", "law 5, carried on", "law 2"
OURS, OURS_WRONG, LOCAL_THIN = "ours", f"ours, {WRONG}", "law 5, local, on that melt"
GAINS = {LOCAL: 8.0, LOCAL_THIN: 8.0, CARRIED: 2.1, POINTS: 0.47}
"""For each law, the best after two iterations on mould 2, found by trial as in the source."""
LAWS = {POINTS: "C3", CARRIED: "C4", LOCAL: "C2", OURS: "C0", OURS_WRONG: "C1", LOCAL_THIN: "C8"}
"""In the order of the table, with their colours."""
THINNING = 0.5
"""The flow index of the melt for which the model is wrong."""
process = cache(machine.plant)


def shoot(plant: dr.Plant, profile: control.Profile, seed: int) -> "dr.ClosedLoop":
    """One shot, to the end of the stroke."""
    times = np.arange(0, profile.duration(), machine.INTERVAL)
    return dr.closed_loop(
        plant,
        Raw(plant),
        profile,
        times,
        setpoints={"front": control.SPEED * times},
        inputs={"velocity": machine.VELOCITY},
        seed=seed,
    )


def history(flow_index: float, seed: int) -> pd.DataFrame:
    """A shot into mould 1, which is not scored."""
    profile = control.PointLaw(machine.LAST_STROKE[1], 0.0)
    return shoot(process(1, flow_index), profile, seed).readings


def doubting() -> dr.Plant:
    """The observer, with room for the melt's resistance to stray from its equation too."""
    return machine.observer().replace(drift={"taper": 10.0, "resistance": 0.1})


DRIFTS = Drifts(doubting, partial(history, 1.0), {"taper": 12.0, "resistance": 0.24})
WRONG_DRIFTS = Drifts(doubting, partial(history, THINNING), {"taper": 12.0, "resistance": 1.4})


def distances(front: "pd.Series[float]") -> tuple[float, float]:
    """The front's largest distances from its set point and its own line, in % of its course."""
    times, course = front.index.to_numpy(), front.to_numpy()
    lines = control.SPEED * times, np.polyval(np.polyfit(times, course, 1), times)
    off, bow = (float(100 * np.abs(course - line).max() / course[-1]) for line in lines)
    return off, bow


def profile_for(mould: int, law: str) -> control.Profile:
    stroke = machine.LAST_STROKE[mould]
    if law == POINTS:
        return control.PointLaw(stroke, GAINS[law])
    if law in GAINS:
        return control.SlopeLaw(stroke, GAINS[law], carried=law == CARRIED)
    return control.Inversion(stroke, (DRIFTS if law == OURS else WRONG_DRIFTS).plant)


def play(run: tuple[int, str], seed: int, short: bool) -> Outcome:
    mould, law = run
    case = f"mould {mould}, {law}"
    plant = process(mould, THINNING if law in (OURS_WRONG, LOCAL_THIN) else 1.0)
    profile, scored = profile_for(mould, law), PUBLISHED[mould] if law in GAINS else 1
    shots = [shoot(plant, profile, 100 * seed)]
    lasting = law == POINTS and seed == 0 and not short
    for iteration in range(1, (MOST if lasting else scored) + 1):
        profile.learn(shots[-1].readings)
        shots.append(shoot(plant, profile, 100 * seed + iteration))
    off, bow = np.array([distances(shot.truth["front"]) for shot in shots]).T
    rows = [
        Row(case, "off the set point at first, %", off[0]),
        Row(case, f"off the set point after iteration {scored}, %", off[scored]),
        Row(case, "off its own best line then, %", bow[scored]),
    ]
    if lasting:
        rows.append(Row(case, f"off the set point after iteration {MOST}, %", off[-1]))
    trace = {"off": off, "first": shots[0].truth, "scored": shots[scored].truth}
    if isinstance(profile, control.Inversion):
        found = profile.histories[0]
        rows += reliability(case, found, shots[0].truth, {"the cross-section": (["area"], "%")})
        trace["found"] = found.values, found.sigmas
    return Outcome(rows, trace)


def draw(figure: "Figure", traces: dict[Any, Any]) -> None:
    moulds = sorted({mould for mould, _ in traces})
    rows = dict(zip(moulds, figure.subplots(len(moulds), 4, squeeze=False), strict=True))
    for (mould, law), trace in traces.items():
        (course, velocity, learning, shape), colour = rows[mould], LAWS[law]
        shot, first = trace["scored"], trace["first"]
        course.plot(shot["front"] - control.SPEED * shot.index, color=colour)
        velocity.plot(shot["stroke"], shot["velocity"], color=colour)
        learning.semilogy(trace["off"], ".-", color=colour, label=law, linewidth=1)
        if "found" in trace:
            values, band = trace["found"][0], 2 * trace["found"][1]["area"]
            place, area = values["front"], values["area"]
            shape.plot(place, area, color=colour)
            shape.fill_between(
                place, area - band, area + band, color=colour, alpha=0.2, linewidth=0
            )
        if law == OURS:
            course.plot(first["front"] - control.SPEED * first.index, "k:", label="first shot")
            shape.plot(first["front"], first["area"], "k--", linewidth=1, label="truth")
    for mould, (course, velocity, learning, shape) in rows.items():
        course.set(xlabel="time, s", ylabel=f"Mould {mould}\nfront less its set point, mm")
        velocity.set(xlabel="stroke, mm", ylabel="screw's velocity, mm/s")
        learning.axhline(STRAIGHT, color="0.6", linewidth=1, zorder=0)
        learning.set(xlabel="iteration", ylabel="off the set point, % of the course")
        learning.set_xscale("symlog", linthresh=3)
        learning.set_xticks(ticks := [0, 1, 2, 3, 10, MOST], map(str, ticks))
        learning.set_xlim(-0.2, 1.1 * MOST)
        shape.set(xlabel="along the mould, mm", ylabel="cross-section ± 2σ, mm²")
        course.legend()
        shape.legend()
    figure.legend(*learning.get_legend_handles_labels(), loc="outside lower center", ncols=6)


STUDY = Study(
    runs=[(mould, law) for mould in PUBLISHED for law in LAWS],
    play=play,
    draw=draw,
    seeds=3,
    short_runs=[(2, LOCAL), (2, POINTS), (2, OURS)],
    notes=f"""
    Distances are the front's largest, as a share of its course. Published: Yang and Gao found law 5
    straight after two iterations on mould 2 and three on mould 3, and law 2 far from it after 30.
    They give no figures; we call {STRAIGHT:g} % straight. Nor do they say how the velocities
    follow from the slopes: a change of slope is either carried on to all later ramps, or is local
    and moves its own ramp's end. Each gain is the best of a trial on mould 2. Only the first seed
    goes on to iteration {MOST}.

    Ours smooths the first shot with MovingHorizon, and works the ramps out from the cross-section
    that it finds. The separate run is a shot into a third mould. {DRIFTS}

    The model is wrong where the melt thins with shear, with a flow index of {THINNING}.
    {WRONG_DRIFTS}
    """,
)
