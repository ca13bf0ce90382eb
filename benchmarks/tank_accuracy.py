"""How much of the meters' error the moving horizon removes on cstr, over many simulated runs."""

import sys

import numpy as np
import pandas as pd

import dr_opt as dr
from dr_opt_models import cstr

TARGETS = {"A": 90, "T": 88, "A0": 74, "T0": 82}


def main(seeds: int = 300) -> None:
    plant, errors, noises, covered = cstr.plant(), [], [], []
    for seed in range(seeds):
        run = cstr.simulated(seed)
        history = dr.MovingHorizon(plant, 10).run(run.readings)
        error = (history.values - run.truth).iloc[10:]
        errors.append((error**2).mean())
        noises.append(((run.readings - run.truth).iloc[10:] ** 2).mean())
        covered.append((error.abs() < 1.96 * history.sigmas.iloc[10:]).mean())
    errors, noises = pd.DataFrame(errors), pd.DataFrame(noises)
    each = 100 * (1 - np.sqrt(errors / noises))
    table = {
        "cut in rms error, %": 100 * (1 - np.sqrt(errors.mean() / noises.mean())),
        "target": pd.Series(TARGETS),
        "mean of single runs": each.mean(),
        "their spread": each.std(),
        "95 % intervals cover, %": 100 * pd.DataFrame(covered).mean(),
    }
    print(pd.DataFrame(table).loc[list(TARGETS)].T.round(1).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
