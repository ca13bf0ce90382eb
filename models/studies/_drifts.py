"""A study's drifts, learnt by `tune` from a run that is never scored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

import dr_opt as dr

SEED = 1_000_000
"""The noise seed of the tuning run. The scored runs have the seeds 0, 1, ..."""


@dataclass(frozen=True)
class Drifts:
    """What `tune` gave, kept so that a study need not repeat it, and the call that gives it.

    `benchmarks/study_drifts.py` repeats every call and compares.

    Attributes:
        declared: Makes the estimator's plant. Its own drifts are only the starts.
        history: Makes the readings of the tuning run from a seed.
        stored: By name, the column `used` of the tuning, to two digits.
    """

    declared: Callable[[], dr.Plant]
    history: Callable[[int], pd.DataFrame]
    stored: Mapping[str, float]

    @cached_property
    def plant(self) -> dr.Plant:
        """The estimator's plant, with the stored drifts."""
        return self.declared().replace(drift=dict(self.stored))

    def tune(self) -> dr.Tuning:
        """Learn the drifts again."""
        return dr.tune(self.declared(), self.history(SEED), drift=list(self.stored))

    def __str__(self) -> str:
        levels = ", ".join(f"{name} {level:g}" for name, level in self.stored.items())
        return f"Drifts, from tune on a separate run: {levels}."
