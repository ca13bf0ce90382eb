"""The generalised likelihood-ratio test for a sudden change (Willsky and Jones 1976).

A candidate change has a score r and an information N. Its estimated size is r / N, and setting it
free lowers the objective by r² / N, which without a change is chi-square with one degree
of freedom.
"""

from functools import cache
from statistics import NormalDist

import numpy as np

from dr_opt._base.tolerances import CHANGE_LEVEL
from dr_opt._base.types import Bools, Floats

_FREE = 1e3
"""A prior so many times wider than a change shrinks it by a millionth of its sigma."""


@cache
def critical_ratio(tests: int) -> float:
    """The r² / N that noise exceeds in any of so many tests with chance `CHANGE_LEVEL` at most.

    This is Bonferroni's bound, which holds however the tests are correlated.
    """
    return NormalDist().inv_cdf(CHANGE_LEVEL / (2 * max(tests, 1))) ** 2


def likelihood_ratios(score: Floats, information: Floats, testable: Bools) -> Floats:
    """r² / N for each candidate, and zero for those that the data cannot test."""
    return np.where(testable, score * score, 0.0) / np.where(testable, information, 1.0)


def freeing_sigma(score: float, information: float) -> float:
    """A prior sigma that leaves a detected change free to take its estimated size."""
    return _FREE * abs(score / information)
