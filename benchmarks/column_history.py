"""40 simulated rows of an IDAES column with ten trays, against Pyomo and pounce on the same model.

The peer changes the readings in one model and solves it from the last row's answer, for values
alone. Our time includes the translation, the sigmas, the classes and the tests. Both are processor
times, the solver's process included.
"""

import os
import sys
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo

import dr_opt as dr

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import idaes_models

ROWS = 40


def processor_time() -> float:
    return sum(os.times()[:4])


def with_pyomo(case: idaes_models.Case, frame: pd.DataFrame) -> pd.DataFrame:
    m, rows = case.model, []
    m.reading = pyo.Param(list(frame), initialize=0.0, mutable=True)
    errors = ((of - m.reading[tag]) / sigma for tag, (of, sigma) in case.sensors.items())
    m.misfit = pyo.Objective(expr=sum(error**2 for error in errors))
    for readings in frame.to_dict("records"):
        m.reading.store_values(readings)
        idaes_models.solve(m)
        rows.append(case.values())
    return pd.DataFrame(rows)


def main() -> None:
    case = idaes_models.tray_column().released()
    frame = case.noisy(ROWS)
    start = processor_time()
    plant = case.plant()
    translated = processor_time()
    ours = dr.reconcile_history(plant, frame)
    middle = processor_time()
    theirs = with_pyomo(case, frame)
    own, peer = (middle - start) / ROWS, (processor_time() - middle) / ROWS
    names = [ours.meters[tag] for tag in frame]
    gap = (abs(theirs.to_numpy() - ours.values[names]) / ours.sigmas[names]).to_numpy().max()
    if not gap < 1e-3:
        raise SystemExit(f"The answers differ by {gap:.2g} sigma, so the times cannot be compared.")
    print(
        f"A row of the column: {1e3 * own:.0f} ms ({1e3 * (middle - translated) / ROWS:.0f} once "
        f"translated), Pyomo and pounce {1e3 * peer:.0f} ms: {peer / own:.1f} times as fast "
        f"(target 1), gap {gap:.1e}"
    )


if __name__ == "__main__":
    main()
