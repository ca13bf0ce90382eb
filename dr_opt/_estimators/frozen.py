"""Notices a meter that has stopped moving."""

import math

from dr_opt._base.errors import listing
from dr_opt._estimators.base import Estimate
from dr_opt._estimators.findings import note

FROZEN_AFTER = 10
"""A meter that gives the very same number this many times running has frozen."""
_PATIENCE = 5
"""But one that reads in coarse steps often repeats itself. It may do so for this many times as
long as it has done before."""


class FrozenSignals:
    def __init__(self, tags: list[str]) -> None:
        self._tags = tags
        self.last, self.runs = [math.nan] * len(tags), [0] * len(tags)
        self.limits = [FROZEN_AFTER] * len(tags)

    def watch(self, row: list[float], estimate: Estimate) -> None:
        runs, last, limits, still = self.runs, self.last, self.limits, False
        for i, before in enumerate(last):
            if (reading := row[i]) == before:
                runs[i] += 1
            elif reading == reading:
                if runs[i] > 1:
                    limits[i] = max(limits[i], _PATIENCE * min(runs[i], limits[i]))
                runs[i], last[i] = 1, reading
            still = still or runs[i] >= FROZEN_AFTER
        if still:
            estimate.frozen = tuple(tag for i, tag in enumerate(self._tags) if runs[i] >= limits[i])
            if estimate.frozen:
                note(estimate, f"Frozen, but still used: {listing(estimate.frozen)}.")
