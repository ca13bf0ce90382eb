"""How well the moving horizon foretells real readings that it is not given.

Real data has no truth, so every second reading is withheld and compared with the estimate at its
time, which rests on earlier readings alone. The rivals are the last reading given, and the straight
line through the last two. Every error includes the withheld reading's own noise.

Constants, drifts and sigma come from one run, and other runs are scored. The data, in ../shared, is
the heater of Alexander Dowling's group and the cascaded tanks of Schoukens et al. (2016).
"""

import numpy as np
import overflow_fit as tanks
import pandas as pd

import dr_opt as dr
from dr_opt_models import heater

HEATER = tanks.DATA.parents[1] / "heater"
SETTLED = 20  # samples


def withheld(tuning: dr.Tuning, data: pd.DataFrame, tag: str, name: str) -> dict[str, float]:
    """The figures for the meter `tag`, which reads the quantity `name`."""
    read, hidden = data[tag], np.arange(len(data)) % 2 == 1
    history = dr.MovingHorizon(tuning.plant).run(data.assign(**{tag: read.mask(hidden)}))
    scored = hidden & (np.arange(len(data)) >= SETTLED)
    guesses = {
        "ours": history.values[name],
        "last reading": read.shift(1),
        "straight line": 1.5 * read.shift(1) - 0.5 * read.shift(3),
    }
    errors = pd.DataFrame(guesses).sub(read, axis=0)[scored]
    rms = np.sqrt((errors**2).mean(skipna=False))
    sigma = np.hypot(history.sigmas[name][scored], tuning.parameters["used"][f"sigma[{tag}]"])
    return {
        **rms,
        "cut on the better rival, %": 100 * (1 - rms["ours"] / rms.drop("ours").min()),
        "95 % intervals cover, %": 100 * (errors["ours"].abs() < 1.96 * sigma).mean(),
    }


def heater_runs() -> dict[str, dict[str, float]]:
    """The bundled constants are a fit to the run `sine`."""
    runs = {
        name: pd.read_csv(HEATER / f"{name}.csv", index_col="Time")[["T1", "Q1"]]
        for name in ("sine", "sine_repeat", "step", "step_repeat")
    }
    tuning = dr.tune(heater.plant(), runs.pop("sine"), sigmas=["T1"])
    print(tuning, end="\n\n")
    return {f"heater, {name}": withheld(tuning, run, "T1", "TS") for name, run in runs.items()}


def tank_runs() -> dict[str, dict[str, float]]:
    table = pd.read_csv(tanks.DATA)
    times = tanks.INTERVAL * table.index
    estimation, validation = (
        pd.DataFrame({"u": table[f"u{run}"], "y": table[f"y{run}"]}).set_axis(times)
        for run in ("Est", "Val")
    )
    fitted = dr.fit(tanks.plant(), estimation, ["k", "offset"]).plant
    tuning = dr.tune(fitted, estimation, drift={"a": 0.02, "b": 0.02}, sigmas=["y"])
    print(tuning, end="\n\n")
    return {"tanks, validation": withheld(tuning, validation, "y", "y")}


if __name__ == "__main__":
    print(pd.DataFrame(heater_runs() | tank_runs()).T.round(3).to_string())
