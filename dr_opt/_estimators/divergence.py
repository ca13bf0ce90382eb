"""Notices that an estimator has lost the plant: a run of samples far from their predictions."""

from dataclasses import dataclass, replace

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._estimators.base import Estimate
from dr_opt._problem.stage import Stage
from dr_opt._problem.window import Window
from dr_opt._problem.window_problem import FAILED

LOST = "lost"
"""The status of an estimate that the readings have contradicted for several samples."""
PATIENCE = 5
"""So many samples running must misfit before the estimator counts as lost."""
WILD_PATIENCE = 3
"""For wild readings fewer do: one shows a change, and two more confirm it."""
IMPLAUSIBLE = 1e-6
"""A sample misfits if the chance of its test is below this, which is 4.9 sigmas for one meter."""
_FAR = 4.0
_MOST_SAMPLES = 40


@dataclass(frozen=True)
class Divergence:
    """The samples since the readings last agreed with their predictions."""

    samples: Window
    """The latest of them, with all their readings. Its prior is what was known before the first."""
    since: float
    """The time at which that prior holds."""
    tags: tuple[str, ...] = ()
    """The meters that have been far off."""
    count: int = 0
    """How many samples have misfitted,"""
    wild: int = 0
    """and how many of those had a reading set aside."""

    def concerns(self, estimate: Estimate) -> bool:
        """Say whether a sample that fits ends this: it must test a meter that was far off."""
        tested = estimate.innovations.keys() & self.tags if self.tags else estimate.redundancy
        return bool(tested)

    def extended(
        self, point: Floats, sample: Floats, estimate: Estimate, wild: bool
    ) -> "Divergence":
        """Add a sample. The oldest goes once twice `PATIENCE` have misfitted."""
        counted, kept = misfits(estimate), self.samples
        first = int(len(kept.data) >= _MOST_SAMPLES or (counted and self.count >= 2 * PATIENCE))
        points, data = (
            np.vstack([kept.points[first:], point]),
            np.vstack([kept.data[first:], sample]),
        )
        tags = tuple(dict.fromkeys([*self.tags, *(far_off(estimate) if counted else ())]))
        samples = replace(kept, points=points, data=data)
        return Divergence(samples, self.since, tags, self.count + counted, self.wild + wild)

    def stuck(self, stage: Stage) -> bool:
        """Say whether a meter that is far off has given the very same number throughout."""
        meters = [stage.compiled.sensors.position[tag] for tag in self.tags]
        readings = self.samples.data[:, stage.readings][:, meters]
        return bool((readings == readings[-1]).all(axis=0).any())

    @property
    def due(self) -> bool:
        """Whether it is time to try a restart."""
        return self.count % PATIENCE == 0 or self.count == self.wild == WILD_PATIENCE

    @property
    def lasting(self) -> bool:
        """Whether this is more than a spike or a passing disturbance."""
        return self.count >= PATIENCE or self.wild > 1


def misfits(estimate: Estimate) -> bool:
    """Say whether a sample failed, was implausible, or had every tested reading discounted."""
    if estimate.p_value < IMPLAUSIBLE or estimate.status == FAILED:
        return True
    return bool(estimate.discounted) and len(estimate.discounted) >= estimate.redundancy


def far_off(estimate: Estimate) -> list[str]:
    """List the meters whose readings were discounted, or far from their predictions."""
    return [*estimate.discounted, *(t for t, z in estimate.innovations.items() if abs(z) > _FAR)]


def unsupported(estimate: Estimate, stage: Stage) -> bool:
    """Say whether no reading bears the model out. One of a free signal, such as a feed, cannot."""
    sensors, far = stage.compiled.sensors, far_off(estimate)
    free = np.isin(sensors.target[: len(sensors.tags)], stage.dynamics.free) & (stage.states > 0)
    return all(tag in far or free[sensors.position[tag]] for tag in estimate.innovations)
