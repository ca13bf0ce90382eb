"""The Kalman filter alone, along stages whose points of linearisation are given."""

from collections.abc import Mapping

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._linalg.algebra import Matrix
from dr_opt._linalg.implicit import Calculus, Direct
from dr_opt._linalg.tracing import BoundCall
from dr_opt._model.compiled import Compiled
from dr_opt._solve.window.programs import Programs


class _FilterProgram:
    """The smoother's step forward, without what it keeps for the way back."""

    def __init__(self, compiled: Compiled) -> None:
        self._programs = compiled.part(Programs)

    def innovate(
        self, ops: Calculus, prior: Matrix, point: Matrix, data: Matrix
    ) -> tuple[Matrix, Matrix]:
        """The next belief, and the innovations beside the pivots of their covariance's factor."""
        update, _, following, _ = self._programs.forward(ops, prior, point, data)
        pivots = ops.row_sums(update.root * ops.eye(update.root.shape[0]))
        return following, ops.beside(update.innovations, pivots)


class LinearisedFilter:
    """Working memory for chains of any length."""

    def __init__(self, compiled: Compiled, direct: Direct) -> None:
        programs = compiled.part(Programs)
        self._bind, self._stage = (programs.compiler or direct).bind, programs.stage
        self._program = compiled.part(_FilterProgram).innovate
        self._direct = direct
        self._allocate(16)

    def bridged(self, points: Floats, data: Floats) -> tuple[Floats, Floats, dict[int, Floats]]:
        """A chain without the stages at which nothing is read, added or forgotten, for many runs.

        Those only map a belief, x -> b + A x. Their maps are joined into one bridge [b, A] after
        the stage before them, so a run costs as much on a fine mesh as on a coarse one.
        """
        stage, n, kept = self._stage, self._stage.carried, list[int]()
        bridges: dict[int, Floats] = {}
        for k, (point, row) in enumerate(zip(points[..., None], data[..., None], strict=True)):
            acts = row[stage.whitener].any() or row[stage.noise].any()
            if acts or k in (0, len(data) - 1) or (stage.retention(row) != 1).any():
                kept.append(k)
                continue
            end = self._direct.linearise(stage.element, point, row)[1]
            bridge = end[:, 1:] @ bridges.get(len(kept) - 1, np.eye(n, n + 1, 1))
            bridge[:, :1] += end[:, :1] - end[:, 1:] @ point[:n]
            bridges[len(kept) - 1] = bridge
        return points[kept], data[kept], bridges

    def run(
        self,
        prior: Floats,
        points: Floats,
        data: Floats,
        bridges: Mapping[int, Floats] | None = None,
    ) -> tuple[Floats, Floats]:
        """By node and sensor: the error of each prediction in its own sigmas, and that sigma in
        the reading's. A prediction uses earlier nodes, and the sensors before it at its own."""
        length = len(points)
        if length > len(self._points):
            self._allocate(max(length, 2 * len(self._points)))
        self._priors[0], self._points[:length], self._data[:length] = prior.T, points, data
        for k in range(len(self._calls), length):
            reads = [self._priors[k].T, self._points[k, :, None], self._data[k, :, None]]
            writes = [self._priors[k + 1].T, self._results[k].T]
            self._calls.append(self._bind(self._program, reads, writes))
        for k, call in enumerate(self._calls[:length]):
            call()
            if bridges and k in bridges:
                self._priors[k + 1] = self._priors[k + 1] @ bridges[k][:, 1:].T
                self._priors[k + 1, 0] += bridges[k][:, 0]
        innovations, pivots = self._results[:length, 0], self._results[:length, 1]
        return innovations * np.sign(pivots), np.abs(pivots)

    def variances(self, node: int) -> Floats:
        """Of the carried unknowns as they arrived at a node of the last run, before its noise."""
        return np.asarray((self._priors[node, 1:] ** 2).sum(axis=0))

    def _allocate(self, count: int) -> None:
        stage = self._stage
        self._points = np.zeros((count, stage.width))
        self._data = np.zeros((count, stage.data_width))
        self._priors = np.zeros((count + 1, 1 + stage.carried, stage.carried))
        self._results = np.zeros((count, 2, len(stage.read)))
        self._calls: list[BoundCall] = []
