"""A rate beside a drifting state, and estimators whose noise levels were tuned.

The plant is the lag x' = k (u - x), sampled exactly, with k = 0.2, a drift of 0.05 on x and a sigma
of 0.1.
"""

import sys
from functools import cache, partial
from pathlib import Path

import dr_opt as dr

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from lag import lag_plant, lag_record, lag_truth


@cache
def unknown_rate() -> dr.Plant:
    return lag_plant(prior={"k": (0.3, 0.2)})


def fitted(seed: int) -> dict:
    k = dr.fit(lag_plant(), lag_record(seed, 400), ["k"]).parameters.loc["k"]
    return {"z": [(k["value"] - 0.2) / k["sigma"]]}


def followed(kind: type, seed: int) -> dict:
    run = kind(unknown_rate()).run(lag_record(seed, 300))
    z = (run.values["k"].iloc[-1] - 0.2) / run.sigmas["k"].iloc[-1]
    warned = "too narrow" in " ".join(run.verdict())
    return {"z": [z], "failed": (run.steps["status"] != "ok").mean(), "warned": warned}


def tuned(kind: type, samples: int, seed: int) -> dict:
    """Tuned from a drift a hundred times too small, and judged on new data."""
    plant = dr.tune(lag_plant(0.2, 5e-4), lag_record(seed, samples), sigmas=["x"]).plant
    run = kind(plant).run(lag_record(10_000 + seed, 80))
    z = (run.values["x"] - lag_truth(10_000 + seed, 80)) / run.sigmas["x"]
    return {"z": z.iloc[10::5].tolist(), "failed": (run.steps["status"] != "ok").mean()}


KINDS = dr.MovingHorizon, dr.Recursive, dr.ExtendedKalman
ROWS = {
    "Rate beside a drifting state, fit": fitted,
    **{f"Rate beside a drifting state, {k.__name__}": partial(followed, k) for k in KINDS},
    **{f"Tuned on 200 samples, {k.__name__}": partial(tuned, k, 200) for k in KINDS},
    "Tuned on 30 samples, MovingHorizon": partial(tuned, dr.MovingHorizon, 30),
}
