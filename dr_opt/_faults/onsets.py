"""Lasting faults in a series of scores: which candidate changes, how, and from which row.

This is the generalised likelihood ratio of Willsky and Jones. A change with the course u has the
score Σ u score, and two changes share the information Σ u v W, both summed over the rows.
"""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dr_opt._base.statistics import critical_z
from dr_opt._base.types import Floats
from dr_opt._faults.ledger import DISTINCT
from dr_opt._faults.levels import critical_scan
from dr_opt._faults.scores import RowScores
from dr_opt._faults.shapes import Change, Shapes
from dr_opt._linalg.rank import semidefinite_inverse

DRIFTING = 4
"""So many changes in one candidate are taken for a course that has none of the shapes."""
MOST_CHANGES, _MOST_DRIFTING, _MOST_RIVALS = 12, 3, 8
_HANDICAP = np.array([0.0, 2.0, 6.0])[:, None, None]
"""Twice the log of the prior odds of a step against each shape. At a steady load a gain is a step,
and must not win by chance: at odds of 20 it is a rival only once it fits better."""


@dataclass(frozen=True)
class Fitted:
    """Some changes' coefficients, and the evidence (shapes, rows, candidates) for one more."""

    sizes: Floats
    covariance: Floats
    explained: float
    """By how much these changes lower the objective."""
    score: Floats
    information: Floats
    """Infinite where a further change would only repeat these."""
    shift: Floats
    """(changes, ...) By how much each coefficient falls for a unit of the further change."""

    @property
    def gain(self) -> Floats:
        """By how much the further change would lower the objective."""
        return np.asarray(self.score**2 / self.information)


class Onsets:
    """Searches for changes, at a level of which half goes to faults that are present throughout,
    and half to those that begin on the way. The `barred` candidates are never blamed."""

    def __init__(self, rows: RowScores, shapes: Shapes, alpha: float, barred: list[int]) -> None:
        self.rows, self.shapes, self.alpha, self._barred = rows, shapes, alpha, barred
        self._column = lru_cache(MOST_CHANGES + 1)(rows.column)
        self._shared = lru_cache(MOST_CHANGES + 1)(self._shared_with)
        self._score = shapes.sums(rows.unsystematic(rows.score))
        self._whole = shapes.square_sums(rows.information)
        self._information = self._whole.copy()
        for mode in rows.modes.T:
            self._information -= shapes.sums(rows.respond(rows.systematic * mode)) ** 2
        tested = rows.information > 0
        self._open = tested & (self._whole > 0)
        self._open[..., barred] = False
        tests, count = int(tested.any(axis=0).sum()), len(tested)
        self.critical = critical_scan(alpha / 2, tests, count)
        hurdle = np.full(self._score.shape, self.critical)
        first = tested.argmax(axis=0), np.arange(tested.shape[1])
        hurdle[:, first[0], first[1]] = critical_z(alpha / 2, tests)
        self.hurdle: Floats = hurdle**2 + _HANDICAP

    def fit(self, changes: list[Change]) -> Fitted:
        """Fit the coefficients of these changes together."""
        rows, candidates, shapes = np.array(changes, dtype=np.intp).reshape(-1, 3).T
        stack = np.reshape([self._shared(one) for one in changes], (len(rows), *self._score.shape))
        covariance = semidefinite_inverse(stack[:, shapes, rows, candidates])
        own = self._score[shapes, rows, candidates]
        sizes, shift = covariance @ own, np.tensordot(covariance, stack, 1)
        left = self._information - np.einsum("c...,c...->...", shift, stack)
        left[~(self._open & (left > DISTINCT * self._whole))] = np.inf
        score = self._score - np.tensordot(sizes, stack, 1)
        return Fitted(sizes, covariance, float(sizes @ own), score, left, shift)

    def courses(self, changes: list[Change]) -> dict[int, Floats]:
        """Return the fitted fault in each row, for each candidate that changes."""
        found: dict[int, Floats] = {}
        for change, size in zip(changes, self.fit(changes).sizes, strict=True):
            one = change.candidate
            found[one] = found.get(one, 0.0) + size * self.shapes.course(change)
        return found

    def residual(self, courses: dict[int, Floats]) -> Floats:
        """Return the scores of the rows once these faults are taken out."""
        taken = sum(course[:, None] * self._column(one) for one, course in courses.items())
        return self.rows.unsystematic(self.rows.score - taken)

    def mimics(self, course: Floats, one: int, leeway: float) -> list[int]:
        """Return the others that explain this fault if their own may change from row to row.

        Faults seldom keep to a shape exactly, so the load's changes must not decide between two
        meters that look alike in every row.
        """
        information = self.rows.information
        taken = self._column(one) ** 2 / np.where(information > 0, information, np.inf)
        left = course**2 @ (information[:, [one]] - taken)
        alike = left < min(leeway + 1e-6 * left.max(), left.max() / 2)
        return [
            other for other in np.flatnonzero(alike).tolist() if other not in (one, *self._barred)
        ]

    def find(self, inflation: Floats) -> tuple[list[Change], bool]:
        """Return the changes, and whether they are all that is wrong.

        A change must clear its hurdle times the `inflation` of its candidate. A meter that wanders
        takes up any number of changes. So once they run out, it is left free in every row, and the
        search goes on among the others.
        """
        onsets, kept = self, list[Change]()
        for _ in range(_MOST_DRIFTING + 1):
            changes = sorted(onsets._regrouped(onsets._extended([], inflation), inflation))
            if len(changes) < MOST_CHANGES:
                break
            worst, count = Counter(one.candidate for one in changes).most_common(1)[0]
            if count < DRIFTING:
                break
            kept, changes = kept + [one for one in changes if one.candidate == worst], []
            onsets = Onsets(onsets.rows.without(worst), self.shapes, self.alpha, self._barred)
        else:
            return sorted(kept), False
        return sorted(kept + changes), len(changes) < MOST_CHANGES

    def merit(self, fitted: Fitted, inflation: Floats | float) -> Floats:
        """Return twice the log of the posterior odds of each further change, but for a constant."""
        return np.asarray(fitted.gain / inflation - self.hurdle)

    def _shared_with(self, change: Change) -> Floats:
        scores = self.shapes.course(change)[:, None] * self._column(change.candidate)
        return self.shapes.sums(self.rows.unsystematic(scores))

    def _extended(self, changes: list[Change], inflation: Floats) -> list[Change]:
        """Add the best change while one is significant, and each time reconsider the others."""
        changes, given = changes.copy(), set(changes)
        for _ in range(2 * MOST_CHANGES):
            if len(changes) >= MOST_CHANGES or not (best := self._best(changes, inflation)):
                break
            changes += best
            for change in changes.copy() * (len(changes) > 1):
                if change in changes and change not in given:
                    changes.remove(change)
                    changes += self._best(changes, inflation)
        return changes

    def _regrouped(self, changes: list[Change], inflation: Floats) -> list[Change]:
        """Move all of a candidate's changes to its double where that fits better, or needs fewer.

        One at a time they would stay: a fault's end cannot change meters without its beginning.
        """
        for one in sorted({change.candidate for change in changes}) * (len(changes) > 1):
            if (course := self.courses(changes).get(one)) is None:
                continue
            price, options = self.critical**2 * inflation[one], [changes]
            for other in self.mimics(course, one, price)[:_MOST_RIVALS]:
                moved = {c._replace(candidate=other) if c.candidate == one else c for c in changes}
                if all(self._whole[c.shape, c.row, c.candidate] > 0 for c in moved):
                    options.append(sorted(moved))
                if any(c.candidate == other for c in changes):  # the two share one fault
                    alone = np.where(np.arange(len(inflation)) == other, inflation, np.inf)
                    rest = [c for c in changes if c.candidate not in (one, other)]
                    options.append(self._extended(rest, alone))
            merits = np.array(
                [
                    self.fit(some).explained
                    - price * (len(some) + len({c.candidate for c in some}))
                    for some in options
                ]
            )
            if merits.max() > merits[0] + 1e-6 * abs(merits[0]):
                changes = options[int(merits.argmax())]
        return changes

    def _best(self, changes: list[Change], inflation: Floats) -> list[Change]:
        """Return the further change that explains most, of those that clear their hurdles."""
        fitted = self.fit(changes)
        significant = self.merit(fitted, inflation) > 0
        if not significant.any():
            return []
        common = inflation[significant.any(axis=(0, 1))].min()
        merit = np.where(significant, self.merit(fitted, common), -np.inf)
        equal = merit >= merit.max() - 1e-7 * (merit + self.hurdle).max()
        shape, row, candidate = np.unravel_index(np.argmax(equal), merit.shape)
        return [Change(int(row), int(candidate), int(shape))]
