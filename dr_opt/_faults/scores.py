"""The scores of every candidate in every row of a history, and the errors that stay in them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._faults.ledger import DISTINCT


@dataclass(frozen=True, eq=False)
class RowScores:
    """Arrays are (rows, candidates), and zero where a candidate cannot be tested."""

    score: Floats
    information: Floats
    column: Callable[[int], Floats]
    """The information between one candidate and all."""
    respond: Callable[[Floats], Floats]
    """The scores that such errors in the readings and priors would give."""
    systematic: Floats
    """The sigma of the error that is the same in every row: a calibration's, or a prior's."""

    def without(self, free: int) -> "RowScores":
        """Return the evidence that is left if this candidate may take any size in each row."""
        shared, own = self.column(free), self.information[:, [free]]
        share = shared / np.where(own > 0, own, np.inf)
        left = self.information - share * shared
        seen = left > DISTINCT * self.information

        def rest(scores: Floats) -> Floats:
            return np.asarray(seen * (scores - share * scores[:, [free]]))

        return replace(
            self,
            score=rest(self.score),
            information=seen * left,
            column=lambda one: seen[:, [one]] * rest(self.column(one)),
            respond=lambda errors: rest(self.respond(errors)),
        )

    def unsystematic(self, scores: Floats) -> Floats:
        """Return the scores less what the systematic errors explain of them (Woodbury)."""
        if not self.systematic.any():
            return scores
        errors = self.modes @ (self.modes.T @ (self.systematic * scores).sum(axis=0))
        return np.asarray(scores - self.respond(self.systematic * errors))

    @cached_property
    def modes(self) -> Floats:
        """(candidates, modes) A square root of the covariance of the systematic errors, in their
        sigmas S, once all rows are known: the inverse of I + Σ S W S."""
        own = np.flatnonzero((self.systematic * self.information).any(axis=0))
        precision, modes = np.eye(len(own)), np.zeros((self.score.shape[1], len(own)))
        for row, one in enumerate(own.tolist()):
            shared = (self.column(one) * self.systematic)[:, own]
            precision[row] += self.systematic[:, one] @ shared
        values, vectors = np.linalg.eigh(precision)
        modes[own] = vectors / np.sqrt(np.maximum(values, 1.0))
        return modes
