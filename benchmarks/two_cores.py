"""The speed-up from a second core, through joblib and through a local Dask cluster.

The work is a bootstrap of the heater fit on simulated data. Each time is the least of two rounds,
so it leaves out the few seconds in which the workers start. Two virtual cores may be one real one:
joblib, which adds next to no work, shows what the machine can give.
"""

import logging
import time

import pandas as pd

import dr_opt as dr
from dr_opt_models import heater

REFITS = 100
DASK = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}
"""By default a worker hands each freed array back to the system, and is interrupted by two
profilers. That suits large arrays, and adds much to the cost of tasks with many small ones."""


def main() -> None:
    import dask
    from distributed import LocalCluster

    fit = dr.fit(heater.plant(), heater.simulated(0).readings, ["Ua", "CH"])

    def timed(jobs: int) -> tuple[float, pd.DataFrame]:
        times = []
        for _ in range(2):
            start = time.perf_counter()
            samples = fit.bootstrap(REFITS, jobs=jobs).samples
            times.append(time.perf_counter() - start)
        return min(times), samples

    alone, expected = timed(1)
    found = {"joblib": timed(2)}
    options = {"threads_per_worker": 1, "dashboard_address": None, "silence_logs": logging.ERROR}
    with (
        dask.config.set(DASK),
        LocalCluster(n_workers=2, **options) as workers,
        dr.cluster(workers),
    ):
        found["Dask"] = timed(2)
    for name, (seconds, samples) in found.items():
        pd.testing.assert_frame_equal(samples, expected, check_exact=True)
        print(
            f"{REFITS} refits: {alone:.1f} s in one process, {seconds:.1f} s in two by {name}: "
            f"{alone / seconds:.2f} times as fast (target 1)"
        )


if __name__ == "__main__":
    main()
