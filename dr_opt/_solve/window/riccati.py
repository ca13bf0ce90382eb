"""Solves a linearised window in one pass forward and one back, in time linear in its length.

The pass forward is a Kalman filter, so the same sweep gives Gauss-Newton's step, the sigmas of
the newest node, and the arrival cost of any later window.
"""

import math
from collections.abc import Callable

import numpy as np

from dr_opt._base.types import Floats
from dr_opt._linalg.implicit import Direct
from dr_opt._linalg.tracing import BoundCall, Memo
from dr_opt._model.compiled import Compiled
from dr_opt._problem.columns import TIME
from dr_opt._solve.window.programs import Programs

_LOG_TAU = math.log(math.tau)


class RiccatiSmoother:
    """Working memory for windows of any length. Its results last until the next `run`."""

    def __init__(self, compiled: Compiled, direct: Direct) -> None:
        self._programs, self._direct = compiled.part(Programs), direct
        self._bind = (self._programs.compiler or direct).bind
        self._stage = self._programs.stage
        self._limits = self._programs.unpredicted.tolist()
        self._allocate(16)
        self.length = 0

    def run(self, prior: Floats, points: Floats, data: Floats) -> Floats:
        """The change to the points that solves the window, linearised about them."""
        length = len(points)
        if length > len(self._points):
            self._allocate(max(length, 2 * len(self._points)))
        unmoved, self._sizes, self.length = self._unmoved(points, data), b"", length
        self._points[:length], self._data[:length] = points, data
        self._sweep(prior, unmoved)
        self._sizes = self._direct.scale.tobytes()
        return self._steps[:length]

    def prior(self, node: int) -> Floats:
        """What the readings before a node say of it; past the last, what all say of the last."""
        return np.asarray(self._priors[node].T.copy())

    def swept(self) -> tuple[Floats, Floats, Floats]:
        """The prior, the points and the data of the last run."""
        return self._priors[0].T, self._points[: self.length], self._data[: self.length]

    def point(self, node: int) -> Floats:
        """The point about which a node was linearised; past the last, that of the last."""
        return np.asarray(self._points[min(node, self.length - 1)])

    def variances(self) -> Floats:
        """Of the last node."""
        return self._last[: self._stage.size]

    def objective(self) -> float:
        return float(sum(self._costs[: self.length].tolist()))

    def test(self) -> tuple[float, int, float]:
        """The chi-square statistic of the last node's prediction errors, its degrees, and the log
        of the density of its readings, given all earlier ones.

        That is -(e'e + log det 2πS) / 2, for whitened prediction errors e and the covariance S of
        the raw ones, whose determinant is the product of the squared pivots over the whitener's.
        A reading that nothing predicted has no density, and is left out as it is of the test.
        """
        read = self._data[self.length - 1, self._stage.whitener].tolist()
        pivots = self._last[self._stage.size :].tolist()
        deviance = statistic = self._costs.item(self.length - 1)
        degrees = 0
        for weight, spread, most in zip(read, pivots, self._limits, strict=False):
            if weight != 0 and spread < most:
                deviance += _LOG_TAU + 2 * math.log(spread**0.5 / abs(weight))
                degrees += 1
        return statistic, degrees, -deviance / 2

    def innovations(self) -> list[float]:
        """The standardised innovation of each sensor at the last node; zero where there is none."""
        found: list[float] = self._last[self._stage.size + len(self._stage.read) :].tolist()
        return found

    def scores(self) -> tuple[Floats, Floats]:
        """r and N of `kalman.scores`, by node: for each carried unknown, then for each sensor."""
        self._adjoints[self.length] = 0.0
        self._call(self._score, range(self.length - 1, -1, -1))
        return self._scores[: self.length, 0], self._scores[: self.length, 1]

    def jump_ratios(self) -> Floats:
        """r² / N alone, by node, for the unknowns that may jump."""
        self._adjoints[self.length] = 0.0
        self._call(self._ratio, range(self.length - 1, -1, -1))
        return self._ratios[: self.length]

    def smoothed_variances(self) -> Floats:
        """Of every node, given all readings."""
        self._adjoints[self.length, 1:] = np.eye(self._stage.carried)
        self._call(self._spread, range(self.length - 1, -1, -1))
        return self._variances[: self.length]

    def _unmoved(self, points: Floats, data: Floats) -> range:
        """The stages of the last run with which this window begins, the same to the last bit.

        Work that is saved on them changes no result, so a checkpoint need not hold it.
        """
        times = self._data[: self.length, TIME].tolist()
        if (time := data.item(TIME)) not in times or self._sizes != self._direct.scale.tobytes():
            return range(0)
        first = times.index(time)
        count = min(self.length - first, len(points)) - 1
        old = slice(first, first + count)
        same = self._points[old].tobytes() == points[:count].tobytes()
        same = same and self._data[old].tobytes() == data[:count].tobytes()
        return range(first, first + count * same)

    def _sweep(self, prior: Floats, unmoved: range) -> None:
        """Fill in the steps, the costs and what is known of the last node."""
        first, count = unmoved.start, len(unmoved)
        if not (count and self._priors[first].tobytes() == prior.T.tobytes()):
            self._priors[0], count = prior.T, 0
        elif first:
            self._priors[: count + 1] = self._priors[first : first + count + 1]
            self._costs[:count] = self._costs[first : first + count]
            for k, old in enumerate(unmoved):
                (update, links), earlier = self._memos[k, False], self._memos[old, False]
                update.take(earlier[0])
                links.take(earlier[1])
        self._later[self.length] = 0.0
        self._call(self._forward, range(self.length), count)
        self._call(self._back, range(self.length - 1, -1, -1))

    def _allocate(self, count: int) -> None:
        stage, n = self._stage, self._stage.carried
        self._points, self._steps = np.zeros((2, count, stage.width))
        self._data = np.zeros((count, stage.data_width))
        self._priors, self._adjoints = np.zeros((2, count + 1, 1 + n, n))
        self._later, self._costs = np.zeros((count + 1, n)), np.zeros(count)
        self._scores = np.zeros((count, 2, n + len(stage.read)))
        self._variances = np.zeros((count, stage.size))
        self._last = np.zeros(stage.size + 2 * len(stage.read))
        self._ratios = np.zeros((count, np.count_nonzero(stage.dynamics.jumps)))
        self._sizes = b""
        """The scale with which the last run was made, once it is complete."""
        self._memos: dict[tuple[int, bool], list[Memo]] = {}
        self._bound: dict[tuple[str, int, bool], BoundCall] = {}
        self._schedules: dict[tuple[str, int], list[BoundCall]] = {}

    def _call(self, bind: Callable[[int, bool], BoundCall], nodes: range, skipped: int = 0) -> None:
        name, last = bind.__name__, self.length - 1
        schedule = self._schedules.get((name, last))
        if schedule is None:
            keys = [(name, node, node == last) for node in nodes]
            for key in keys:
                if key not in self._bound:
                    self._bound[key] = bind(*key[1:])
            schedule = self._schedules[name, last] = [self._bound[key] for key in keys]
        for run in schedule[skipped:]:
            run()

    def _forward(self, k: int, last: bool) -> BoundCall:
        memos = self._memos[k, last] = [Memo(), Memo()]
        reads = [self._priors[k].T, self._points[k, :, None], self._data[k, :, None]]
        results = [self._priors[k + 1].T, self._costs[k : k + 1, None]]
        if last:
            return self._bind(self._programs.close, reads, [*memos, *results, self._last[:, None]])
        return self._bind(self._programs.forward, reads, [*memos, *results])

    def _back(self, k: int, last: bool) -> BoundCall:
        writes = [self._later[k, :, None], self._steps[k, :, None]]
        later = self._later[k + 1, :, None]
        return self._bind(self._programs.back, [*self._memos[k, last], later], writes)

    def _score(self, k: int, last: bool) -> BoundCall:
        reads = [self._adjoints[k + 1].T, self._data[k, :, None]]
        writes = [self._adjoints[k].T, self._scores[k].T]
        return self._bind(self._programs.score, [*self._memos[k, last], *reads], writes)

    def _ratio(self, k: int, last: bool) -> BoundCall:
        reads = [self._adjoints[k + 1].T, self._data[k, :, None]]
        writes = [self._adjoints[k].T, self._ratios[k, :, None]]
        return self._bind(self._programs.ratio, [*self._memos[k, last], *reads], writes)

    def _spread(self, k: int, last: bool) -> BoundCall:
        writes = [self._adjoints[k, 1:].T, self._variances[k, :, None]]
        later = self._adjoints[k + 1, 1:].T
        return self._bind(self._programs.spread, [*self._memos[k, last], later], writes)
