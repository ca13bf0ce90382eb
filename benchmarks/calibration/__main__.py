"""Prints the calibration table: are the sigmas honest when the model or a reading is wrong?

    python benchmarks/calibration [--seeds 100] [--jobs 2] [WORD ...]

Each module here has `ROWS`, functions of a seed by label. Such a function makes its truth with
SciPy or a closed form, runs dr_opt, and returns any of: `z`, each error over its sigma;
`false_alarm`; `failed`, the share of steps; and `warned`, whether dr_opt said not to trust it. A
row holds if its 95 % intervals cover 90 to 98 % of the time, or dr_opt warns in nine runs of ten.
"""

import argparse
import importlib
import os
import sys
import warnings
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from joblib import Parallel, delayed

HERE = Path(__file__).parent
COVERAGE, WARNED = (0.90, 0.98), 0.9
HEADINGS = ("Case", "Coverage, %", "rms of z", "False alarms, %", "Failed steps, %", "Warned, %")


def rows_of(module: str) -> dict:
    if str(HERE) not in sys.path:
        sys.path.insert(0, str(HERE))
    return getattr(importlib.import_module(module), "ROWS", {})


def trial(module: str, label: str, seed: int) -> dict:
    with warnings.catch_warnings(action="ignore"):
        return rows_of(module)[label](seed)


def summary(trials: list[dict]) -> tuple[list[str], bool]:
    """A row's cells, and whether it holds. An estimate that is missing counts as not covered."""
    z = np.concatenate([np.ravel(one.get("z", [])) for one in trials]).astype(float)
    shares = {
        key: np.mean([one[key] for one in trials if key in one])
        for key in ("false_alarm", "failed", "warned")
        if any(key in one for one in trials)
    }
    cells, holds = ["", ""], True
    if len(z):
        covered = np.mean(np.abs(z) < 1.96)
        cells = [f"{100 * covered:.1f}", f"{np.sqrt(np.nanmean(z**2)):.2f}"]
        holds = COVERAGE[0] <= covered <= COVERAGE[1] or shares.get("warned", 0) >= WARNED
    for key in ("false_alarm", "failed", "warned"):
        cells.append(f"{100 * shares[key]:.1f}" if key in shares else "")
    return cells, holds


def main() -> None:
    parser = argparse.ArgumentParser(description="Print the calibration table.")
    parser.add_argument("words", nargs="*", help="only the rows whose label holds one of these")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    asked, missed = parser.parse_args(), []
    print(f"| {' | '.join(HEADINGS)} |\n{'|---' * len(HEADINGS)}|")
    with Parallel(asked.jobs) as spread:
        for module in sorted(path.stem for path in HERE.glob("[a-z]*.py")):
            for label in rows_of(module):
                if asked.words and not any(word in f"{module} {label}" for word in asked.words):
                    continue
                trials = spread(delayed(trial)(module, label, seed) for seed in range(asked.seeds))
                cells, holds = summary(trials)
                missed += [] if holds else [label]
                print(f"| {' | '.join([label, *cells])} |", flush=True)
    if missed:
        sys.exit(f"Neither covered nor warned: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
