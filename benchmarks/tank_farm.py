"""Monthly totals and a small leak on the template `tank_farm`: coverage, power and false alarms.

Each month is simulated here with NumPy: new flows, and new calibration errors, loss and density,
all drawn with the sigmas that the workbook declares. In a leaking month one tank, drawn at random,
loses 4 t a day from a day between the 6th and the 24th. A day's imbalance of a tank has a sigma of
about 4.6 t, so no single day shows it.
"""

import argparse

import numpy as np
import pandas as pd

import dr_opt as dr
from dr_opt._cli.bundled import templates
from dr_opt._files.site.templates import read_template

DAYS, LEAK, TANKS = pd.date_range("2026-03-01", periods=31), 4.0, ["T1", "T2", "T3"]
TARGET = 0.95
"""The coverage of every interval."""
METERS = {
    "FQ-100": (0.001, 0.0005),
    "FQ-101": (0.003, 0.002),
    "FQ-102": (0.003, 0.002),
    "FQ-103": (0.002, 0.001),
    "FQ-201": (0.003, 0.002),
    "FQ-202": (0.003, 0.002),
    "FQ-203": (0.003, 0.002),
    "WQ-300": (0.001, 0.0005),
}


def month(random: np.random.Generator, leaks: np.ndarray) -> tuple[pd.DataFrame, pd.Series]:
    """The readings, and the true totals, with these leaks (tanks, days)."""
    count = len(DAYS)
    ship = np.where(np.arange(count) % 5 == 2, random.uniform(1200, 1600, count), 0.0)
    filled = np.vstack([random.uniform(200, 500, (2, count)), ship])
    drawn = np.vstack([random.uniform(200, 500, (2, count)), random.uniform(180, 360, count)])
    lost = leaks + np.array([[random.normal(0.25, 0.1)], [0], [0]])
    stocks = np.cumsum(np.column_stack([[3000, 2600, 1800], filled - drawn - lost]), axis=1)
    volume = ship / random.normal(0.845, 0.001)
    flows = [filled[:2].sum(axis=0), *filled[:2], volume, *drawn, drawn.sum(axis=0)]
    frame = pd.DataFrame(index=DAYS)
    for (tag, (share, lasting)), true in zip(METERS.items(), flows, strict=True):
        noise = random.normal(0, np.maximum(share * true, 0.2))
        frame[tag] = true * random.normal(1, lasting) + noise
    for number, dips in enumerate(stocks + random.normal(0, 3, stocks.shape), 1):
        frame[f"LT-{number}"] = dips[1:]
        frame.loc[DAYS[0], f"T{number} opening"] = dips[0]
    truth = {"receipts": filled.sum(), "sales": drawn.sum(), "site loss": lost.sum()}
    truth["stock change"] = (stocks[:, -1] - stocks[:, 0]).sum()
    truth |= {f"from {tank}": one.sum() for tank, one in zip(TANKS, drawn, strict=True)}
    return frame, pd.Series(truth)


def covered(totals: pd.DataFrame, truth: pd.Series) -> dict[str, bool]:
    chosen = totals.loc[truth.index]
    return truth.between(chosen["low"], chosen["high"]).add_prefix("covers ").to_dict()


def trial(plant: dr.Plant, random: np.random.Generator, leaking: bool) -> dict[str, float]:
    leaks, tank, day = np.zeros((3, len(DAYS))), random.integers(3), random.integers(5, 24)
    leaks[tank, day:] = LEAK * leaking
    frame, truth = month(random, leaks)
    diagnosis = dr.diagnose_history(plant, frame, leaks=TANKS)
    faults = diagnosis.faults
    if not leaking:
        history = dr.reconcile_history(plant, frame)
        tests = {"fails the global test": history.p_value < 0.05, "accuses": len(faults) > 0}
        return tests | covered(history.totals, truth)
    found = {"names the tank": TANKS[tank] in faults.index}
    found["names another"] = len(faults) > found["names the tank"]
    if found["names the tank"]:
        fault = faults.loc[TANKS[tank]]
        found["the range holds the day"] = fault["earliest"] <= DAYS[day] <= fault["latest"]
        found["onset within a day"] = abs((fault["onset"] - DAYS[day]).days) <= 1
        found["onset within two days"] = abs((fault["onset"] - DAYS[day]).days) <= 2
    return found | covered(diagnosis.result.totals, truth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--months", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    sheets = read_template(templates()["tank_farm"])
    plant = dr.read_flowsheet({k: rows for k, rows in sheets.items() if k != "Settings"})[0]
    for leaking in (False, True):
        random = np.random.default_rng([options.seed, leaking])
        found = pd.DataFrame([trial(plant, random, leaking) for _ in range(options.months)])
        print("\nWith a leak, after the diagnosis" if leaking else "Without a leak")
        print(found.astype(float).mean().round(3).to_string(), flush=True)
    print(f"\nThe target of each coverage is {TARGET}.")


if __name__ == "__main__":
    main()
