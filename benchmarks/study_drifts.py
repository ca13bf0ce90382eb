"""Tune the studies' drifts again, and compare them with the stored ones.

Give the names of studies, or none for all. The exit status is 1 if a drift has moved by over 10 %.
"""

import importlib
import sys

from dr_opt_models import studies
from dr_opt_models.studies._drifts import Drifts


def main(names: list[str]) -> int:
    moved = False
    for name in names or studies.names():
        module = importlib.import_module(f"dr_opt_models.studies.{name}")
        for label, drifts in vars(module).items():
            if isinstance(drifts, Drifts):
                tuning = drifts.tune()
                table = tuning.parameters[["value", "low", "high", "used"]]
                table = table.assign(stored=list(drifts.stored.values()))
                moved |= not ((table["used"] / table["stored"] - 1).abs() < 0.1).all()
                shown = table.to_string(float_format="{:.3g}".format)
                print(f"\n{name}.{label}", *tuning.verdict(), shown, sep="\n", flush=True)
    return int(moved)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
