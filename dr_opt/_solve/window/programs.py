"""What is computed at each stage, written once for numbers and for symbols.

A *belief* is the matrix `[mean, factor]` of the carried unknowns as they arrive at a node, before
its noise and its readings.
"""

from typing import NamedTuple

import numpy as np

from dr_opt._linalg import kalman
from dr_opt._linalg.algebra import Matrix
from dr_opt._linalg.implicit import Calculus, Traced
from dr_opt._linalg.tracing import Compiler
from dr_opt._model.compiled import Compiled
from dr_opt._problem.stage import Stage

UNPREDICTED = 1e7
"""A reading whose prediction has this many times its own variance tests nothing."""
_TRACED_LIMIT = 25_000
"""A stage with fewer operations than this is faster compiled as a whole."""


class Links(NamedTuple):
    """How the rest of a stage changes with the carried unknowns s; the first two act on [1; s]."""

    node: Matrix
    interior: Matrix
    transition: Matrix


class Programs:
    """Each method takes an algebra and matrices, and returns a tuple of results."""

    def __init__(self, compiled: Compiled) -> None:
        self.stage = stage = compiled.part(Stage)
        n, p = stage.carried, len(stage.read)
        self._noisy = np.eye(n)[:, stage.noisy]
        self._independent = stage.dynamics.independent[:, None].astype(float)
        self._rows, self._columns = (
            np.eye(p)[stage.whitening.rows],
            np.eye(p)[stage.whitening.columns],
        )
        self.unpredicted = UNPREDICTED / stage.white**2
        """For each sensor, that limit on the variance of its whitened prediction error."""
        small = n > 0 and 6 * n**3 + 4 * n * p * (n + p / 2) < _TRACED_LIMIT
        small = small and stage.node.compiled is not None and stage.element.compiled is not None
        self.compiler = Compiler(Traced()) if small else None

    def forward(
        self, ops: Calculus, prior: Matrix, point: Matrix, data: Matrix
    ) -> tuple[kalman.Update, Links, Matrix, Matrix]:
        """Through a node and its element: also the next belief, and the share of the objective."""
        update, node = self._observe(ops, prior, point, data)
        interior, end = ops.linearise(self.stage.element, point, data)
        transition = end[:, 1:]
        following = ops.beside(end[:, :1] + transition @ update.offset, transition @ update.factor)
        cost = update.innovations.T @ update.innovations
        return update, Links(node, interior, transition), following, cost

    def close(
        self, ops: Calculus, prior: Matrix, point: Matrix, data: Matrix
    ) -> tuple[kalman.Update, Links, Matrix, Matrix, Matrix]:
        """Through the last node: also its variances, then those of its prediction errors, then
        each sensor's standardised innovation."""
        stage = self.stage
        update, node = self._observe(ops, prior, point, data)
        n = stage.carried
        links = Links(node, ops.zeros(stage.width - stage.size, 1 + n), ops.zeros(n, n))
        filtered = ops.beside(point[:n, :] + update.offset, update.factor)
        errors = self.prediction_errors(ops, update.root, update.innovations)
        variances = ops.above(_variances(ops, node, update.factor), errors)
        return update, links, filtered, update.innovations.T @ update.innovations, variances

    def prediction_errors(self, ops: Calculus, root: Matrix, innovations: Matrix) -> Matrix:
        """The variance of each whitened prediction error given those before it, and then each
        error over its sigma, or zero for a reading that nothing predicts.

        Where the past alone says nothing, the prediction uses the meters earlier in the list too.
        """
        limit = ops.constant(self.unpredicted[:, None])
        pivots, spreads = ops.row_sums(root * ops.eye(root.shape[0])), ops.row_sums(root * root)
        alone = (root @ innovations) / spreads**0.5
        in_turn = innovations * pivots / (pivots * pivots) ** 0.5
        in_turn = in_turn * (pivots * pivots < limit)
        return ops.above(pivots * pivots, alone * (spreads < limit) + in_turn * (spreads >= limit))

    def back(
        self, ops: Calculus, update: kalman.Update, links: Links, later: Matrix
    ) -> tuple[Matrix, Matrix]:
        """The smoother's step back, and the change to the stage's point."""
        change = update.offset + update.factor @ later
        rest = ops.above(links.node, links.interior)
        step = ops.above(change, rest[:, :1] + rest[:, 1:] @ change)
        return kalman.smooth(ops, update, later), step

    def spread(
        self, ops: Calculus, update: kalman.Update, links: Links, later: Matrix
    ) -> tuple[Matrix, Matrix]:
        """The same for the covariance, and the node's smoothed variances."""
        variances = _variances(ops, links.node, update.factor @ later)
        return kalman.smooth_factor(ops, update, later), variances

    def score(
        self, ops: Calculus, update: kalman.Update, links: Links, later: Matrix, data: Matrix
    ) -> tuple[Matrix, Matrix]:
        """The step back of `kalman.scores`, and its scores: for jumps, then for readings."""
        pulled = links.transition.T @ later
        later = ops.beside(pulled[:, :1], pulled[:, 1:] @ links.transition)
        whitening = ops.zeros(0, 0)
        if self._rows.size:
            entries = ops.constant(self._columns) * data[self.stage.whitener, :]
            whitening = ops.constant(self._rows).T @ entries
        earlier, jumps, readings = kalman.scores(ops, update, later, whitening)
        keep = self.stage.retention(data)
        earlier = ops.beside(earlier[:, :1], (earlier[:, 1:] * keep).T) * keep
        return earlier, ops.above(jumps, readings)

    def ratio(
        self, ops: Calculus, update: kalman.Update, links: Links, later: Matrix, data: Matrix
    ) -> tuple[Matrix, Matrix]:
        """The same, but only r² / N for the unknowns that may jump. Traced, it drops the rest."""
        earlier, scores = self.score(ops, update, links, later, data)
        jumps = scores[np.flatnonzero(self.stage.dynamics.jumps).tolist(), :]
        return earlier, jumps[:, :1] * jumps[:, :1] / jumps[:, 1:]

    def retained(
        self, ops: Calculus, prior: Matrix, point: Matrix, data: Matrix
    ) -> tuple[Matrix, Matrix]:
        """What a node keeps of an arriving belief: its offset from the point, and its factor."""
        stage = self.stage
        offset, factor = prior[:, :1] - point[: stage.carried, :], prior[:, 1:]
        if self._independent.any() or stage.fading:
            keep = stage.retention(data)
            offset, factor = offset * keep, factor * keep
            if stage.fading:  # what is not retained goes to zero; an independent one to its point
                offset = (
                    offset
                    - ops.constant(1 - self._independent) * (1 - keep) * point[: stage.carried, :]
                )
        return offset, factor

    def _observe(
        self, ops: Calculus, prior: Matrix, point: Matrix, data: Matrix
    ) -> tuple[kalman.Update, Matrix]:
        stage, (offset, factor) = self.stage, self.retained(ops, prior, point, data)
        noise = ops.constant(self._noisy)
        if self._noisy.size:
            noise = noise * data[stage.noise, :]
        node, misfit = ops.linearise(stage.node, point, data)
        return kalman.update(ops, offset, factor, noise, misfit), node


def _variances(ops: Calculus, node: Matrix, factor: Matrix) -> Matrix:
    whole = ops.above(factor, node[:, 1:] @ factor)
    return ops.row_sums(whole * whole)
