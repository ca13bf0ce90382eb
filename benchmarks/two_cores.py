"""The speed-up from a second core, through joblib and through a local Dask cluster.

The work is a bootstrap of the heater fit on simulated data. Each time is the least of three rounds,
so it leaves out the few seconds in which the workers start.
"""

import logging
import time

import pandas as pd

import dr_opt as dr
from dr_opt_models import heater

REFITS = 100


def main() -> None:
    from distributed import LocalCluster

    fit = dr.fit(heater.plant(), heater.simulated(0).readings, ["Ua", "CH"])

    def timed(jobs: int) -> tuple[float, pd.DataFrame]:
        times = []
        for _ in range(3):
            start = time.perf_counter()
            samples = fit.bootstrap(REFITS, jobs=jobs).samples
            times.append(time.perf_counter() - start)
        return min(times), samples

    alone, expected = timed(1)
    found = {"joblib": timed(2)}
    options = {"threads_per_worker": 1, "dashboard_address": None, "silence_logs": logging.ERROR}
    with LocalCluster(n_workers=2, **options) as workers, dr.cluster(workers):
        found["Dask"] = timed(2)
    for name, (seconds, samples) in found.items():
        pd.testing.assert_frame_equal(samples, expected, check_exact=True)
        print(
            f"{REFITS} refits: {alone:.1f} s in one process, {seconds:.1f} s in two by {name}: "
            f"{alone / seconds:.2f} times as fast"
        )


if __name__ == "__main__":
    main()
