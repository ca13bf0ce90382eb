"""Whether the time and the memory of a step stay flat over 100,000 simulated samples of cstr."""

import resource
import sys

import numpy as np

import dr_opt as dr
from dr_opt_models import cstr

STEPS, PART = 100_000, 10_000


def main() -> None:
    estimator, random = dr.MovingHorizon(cstr.plant(), 10), np.random.default_rng(0)
    truth = cstr.simulated(0).truth[estimator.plant.tags].iloc[0]
    seconds, parts, failed = np.zeros(PART), [], 0
    for k in range(STEPS):
        values = truth.to_numpy() + 0.05 * random.normal(size=len(truth))
        readings = dict(zip(estimator.plant.tags, values.tolist(), strict=True))
        estimate = estimator.step(k * cstr.INTERVAL, readings)
        seconds[k % PART], failed = estimate.seconds, failed + (estimate.status != "ok")
        if (k + 1) % PART == 0:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            parts.append((np.median(seconds), peak / (1e6 if sys.platform == "darwin" else 1e3)))
    (early, low), (late, high) = parts[0], parts[-1]
    print(
        f"The last {PART:,} of {STEPS:,} steps against the first: {late / early:.2f} times the "
        f"time, {high - low:+.1f} MB of memory; {failed} steps failed"
    )


if __name__ == "__main__":
    main()
