"""Lasting faults in a series of scores: which candidate steps, by how much and in which row.

A step in candidate c at row t has the score Σ score[t:, c], and two steps share the information
of the rows in which both are present.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from dr_opt._base.types import Bools, Floats
from dr_opt._faults.ledger import DISTINCT
from dr_opt._faults.levels import critical_scan, critical_z
from dr_opt._linalg.rank import semidefinite_inverse

Step = tuple[int, int]
"""A row and a candidate."""
ONSET_RANGE = 7.35
"""The rise in the objective that bounds a 95 % range for a change point."""
DRIFTING = 4
"""So many steps in one candidate are taken for a gradual change."""
_MOST_STEPS, _MOST_DRIFTING, _MOST_RIVALS = 12, 3, 8
_SPIKE = 6.0


@dataclass(frozen=True)
class Fitted:
    """The sizes of some steps, and the evidence (rows, candidates) for one more."""

    sizes: Floats
    covariance: Floats
    gain: Floats
    """By how much the further step would lower the objective."""
    explained: float
    """By how much these steps lower it."""


class Onsets:
    """`column(c)` gives each row's information (rows, candidates) between c and all."""

    def __init__(self, score: Floats, information: Floats, column: Callable[[int], Floats]) -> None:
        self._rows = score, information, column
        self._score, self._information = _from_here(score), _from_here(information)
        self._column = cache(lambda candidate: _from_here(column(candidate)))
        self._open = information > 0
        self.tests = int(self._open.any(axis=0).sum())

    def fit(self, steps: list[Step]) -> Fitted:
        rows, candidates = np.array(steps, dtype=np.intp).reshape(-1, 2).T
        later = np.arange(len(self._score))
        shared = [self._column(candidate)[np.maximum(later, row)] for row, candidate in steps]
        inner = np.reshape([one[rows, candidates] for one in shared], (len(steps), len(steps)))
        covariance = semidefinite_inverse(inner)
        sizes = covariance @ self._score[rows, candidates]
        stack = np.reshape(shared, (len(steps), *self._score.shape))
        score = self._score - np.tensordot(sizes, stack, 1)
        left = self._information - (np.tensordot(covariance, stack, 1) * stack).sum(axis=0)
        usable = self._open & (left > DISTINCT * self._information)
        gain = score**2 / np.where(usable, left, np.inf)
        return Fitted(sizes, covariance, gain, float(sizes @ self._score[rows, candidates]))

    def mimics(self, steps: list[Step], sizes: Floats, one: int, leeway: float) -> list[int]:
        """The others that explain this candidate's fault if their own may change from row to row.

        Faults are seldom true offsets. An error of gain follows the load, so the load's changes
        must not decide between two meters that look alike in every row.
        """
        _, information, column = self._rows
        course = np.zeros(len(information))
        for (row, candidate), size in zip(steps, sizes, strict=True):
            course[row:] += size * (candidate == one)
        taken = column(one) ** 2 / np.where(self._open, information, np.inf)
        left = course**2 @ (information[:, [one]] - taken)
        alike = left < min(leeway + 1e-6 * left.max(), left.max() / 2)
        return [other for other in np.flatnonzero(alike).tolist() if other != one]

    def find(self, alpha: float) -> tuple[list[Step], bool]:
        """The steps, and whether they are all that is wrong.

        A meter that drifts takes up any number of steps. So once they run out, it is left free in
        every row, and the search goes on among the others.
        """
        onsets, kept = self, list[Step]()
        for _ in range(_MOST_DRIFTING + 1):
            steps = onsets._steps(alpha, _MOST_STEPS)
            if len(steps) < _MOST_STEPS:
                break
            worst, count = Counter(one for _, one in steps).most_common(1)[0]
            if count < DRIFTING:
                break
            kept, steps = kept + [step for step in steps if step[1] == worst], []
            onsets = onsets._without(worst)
        else:
            return sorted(kept), False
        return sorted(kept + steps), len(steps) < _MOST_STEPS

    def _without(self, free: int) -> "Onsets":
        """The evidence that is left if this candidate may take any size in each row."""
        score, information, column = self._rows
        shared = column(free)
        share = shared / np.where(information[:, [free]] > 0, information[:, [free]], np.inf)
        left = information - share * shared
        seen = left > DISTINCT * information
        return Onsets(
            seen * (score - share * score[:, [free]]),
            seen * left,
            lambda one: seen * seen[:, [one]] * (column(one) - share * shared[:, [one]]),
        )

    def _steps(self, alpha: float, most: int) -> list[Step]:
        """Add the best step while one is significant, and each time reconsider the others.

        Half of alpha goes to faults present throughout, half to those that begin on the way.
        """
        hurdle = np.full(self._score.shape, critical_scan(alpha / 2, self.tests, len(self._score)))
        hurdle[self._open.argmax(axis=0), np.arange(len(hurdle[0]))] = critical_z(
            alpha / 2, self.tests
        )
        steps: list[Step] = []
        for _ in range(2 * most):
            if len(steps) >= most or not (best := self._best(steps, hurdle**2)):
                break
            steps = self._reconsidered(steps + best, hurdle**2)
        return sorted(self._regrouped(steps, hurdle**2))

    def _reconsidered(self, steps: list[Step], hurdle: Floats) -> list[Step]:
        for step in steps.copy() * (len(steps) > 1):
            if step in steps:
                steps.remove(step)
                steps += self._best(steps, hurdle)
        return steps

    def _regrouped(self, steps: list[Step], hurdle: Floats) -> list[Step]:
        """Move all of a candidate's steps to its double where that fits better, or needs fewer.

        One at a time they would stay: a fault's end cannot change meters without its beginning.
        """
        price = float(hurdle.max())

        def merit(steps: list[Step]) -> float:
            return self.fit(steps).explained - price * len({one for _, one in steps})

        for one in sorted({one for _, one in steps}) * (len(steps) > 1):
            rivals = self.mimics(steps, self.fit(steps).sizes, one, price)[:_MOST_RIVALS]
            moved = [
                sorted({(row, other if own == one else own) for row, own in steps})
                for other in rivals
            ]
            moved = [some for some in moved if all(self._information[step] > 0 for step in some)]
            best = max(moved, key=merit, default=steps)
            steps = best if merit(best) > merit(steps) + 1e-6 * abs(merit(steps)) else steps
        return steps

    def _best(self, steps: list[Step], hurdle: Floats) -> list[Step]:
        """The further step that clears its hurdle by most, if any does."""
        merit = self.fit(steps).gain - hurdle
        if merit.max() <= 0:
            return []
        equal = merit >= merit.max() - 1e-7 * (merit + hurdle).max()
        row, candidate = np.unravel_index(np.argmax(equal), merit.shape)
        return [(int(row), int(candidate))]


def _from_here(array: Floats) -> Floats:
    return np.cumsum(array[::-1], axis=0)[::-1]


def spikes(z: Floats) -> Bools:
    """The rows in which some z (rows, candidates; NaN where untested) leaves its neighbours."""
    from scipy.ndimage import median_filter

    found = np.zeros(len(z), dtype=bool)
    for column in z.T:
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows) >= 7:
            away = np.abs(column[rows] - median_filter(column[rows], 7, mode="mirror"))
            found[rows[away > _SPIKE * max(1.0, 1.7 * float(np.median(away)))]] = True
    return found


def inflation(z: Floats) -> float:
    """By how much sums of the z vary more than those of independent standard numbers.

    Errors that persist from row to row, or understated sigmas, raise it. It is taken from the
    differences between the means of neighbouring blocks, which a step disturbs only once or twice.
    """
    ratios, count = [], 0
    for column in z.T:
        series = column[~np.isnan(column)]
        length = int(len(series) ** 0.5)
        if length >= 3:
            means = series[: len(series) // length * length].reshape(-1, length).mean(axis=1)
            squares = np.diff(means) ** 2 * length / 2
            ratios.append(np.mean(squares[squares <= 25 * np.median(squares)]))
            count = max(count, len(squares))
    ratio = float(np.median(ratios)) if ratios else 1.0
    return ratio if ratio > 1 + 2 / max(count, 1) ** 0.5 else 1.0
