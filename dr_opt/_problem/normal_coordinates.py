"""Carries an arrival cost along the curve on which parameters trade off.

Readings often fix a combination such as k0 exp(-E / T) far better than its parts. A cost that is
quadratic in (k0, E) then holds on a tangent of that curve alone, and tangents from different
samples cross, which seems to fix both. So the cost is kept quadratic in the coordinates

    psi(p) = p + G⁺ (f(p) - f(p0) - G (p - p0)),

in which the equations f are as nearly linear as they can be made. G is their Jacobian by the
parameters at p0, over a few nodes that stand for the whole past. This removes what Bates and Watts
(1980) call parameter-effects curvature, and needs no knowledge of how the model is written.
"""

from collections.abc import Callable, Collection

import numpy as np

from dr_opt._base.tolerances import CURVATURE_RANK
from dr_opt._base.types import Floats, Ints
from dr_opt._problem.columns import TIME
from dr_opt._problem.stage import Stage

Transport = Callable[[Floats, Floats], Floats]
"""(arrival cost, point) -> the same cost, linearised about the parameters of that point."""

_MOST_NODES = 16


class NormalCoordinates:
    """Keeps an even sample of past nodes, of bounded size, and derives the coordinates from it."""

    def __init__(self, stage: Stage) -> None:
        self._stage, dynamics = stage, stage.dynamics
        lasting = ~stage.compiled.timed[dynamics.carried] & ~dynamics.independent
        self._columns = np.flatnonzero(lasting & stage.nonlinear[: stage.carried]).tolist()
        self.needed = len(self._columns) > 1
        """Whether the plant has parameters that could trade off along a curve."""
        self.forgotten: Collection[int] = ()
        """The parameters of which the arrival cost holds no readings."""
        self.reset()

    def reset(self) -> None:
        """Forget the past."""
        self.nodes: Floats = np.zeros(
            (0, 1 + self._stage.size + len(self._stage.compiled.constants))
        )
        """A row for each node: its time, its unknowns and its constants. The last is the newest."""
        self.stride = 1
        """The number of samples from one kept node to the next."""

    def keep(self, count: int, point: Floats, data: Floats) -> None:
        """Take the node of sample number `count`. Every second node goes when there are many."""
        stage, nodes = self._stage, self.nodes
        if (count - 1) % self.stride:
            nodes = nodes[:-1]
        if len(nodes) > _MOST_NODES:
            nodes, self.stride = nodes[::2], 2 * self.stride
        newest = np.concatenate([[data[TIME]], point[stage.column], data[stage.constants]])
        self.nodes = np.vstack([nodes, newest])

    def about(self, origin: Floats) -> Transport | None:
        """Give the transport of arrival costs that are linearised about the point `origin`."""
        columns = np.array([one for one in self._columns if one not in self.forgotten], np.intp)
        if len(columns) < 2 or not len(self.nodes):
            return None
        start, reference = origin[columns], list[Floats]()

        def transport(prior: Floats, point: Floats) -> Floats:
            if not (move := point[columns] - start).any():
                return prior
            if not reference:
                residuals, jacobian = self._linearise(columns, start)
                reference.extend([residuals, jacobian, _pseudo_inverse(jacobian)])
            residuals, jacobian = self._linearise(columns, point[columns])
            turn = (jacobian - reference[1]).reshape(-1, len(columns))
            bend = (residuals - reference[0] - reference[1] @ move).ravel()
            rows = prior[columns]
            rows[:, 0] -= point[columns] + reference[2] @ bend
            try:
                rows[:] = np.linalg.solve(np.eye(len(columns)) + reference[2] @ turn, rows)
            except np.linalg.LinAlgError:
                rows[:] = np.nan  # which the solver takes for a step too far
            rows[:, 0] += point[columns]
            moved = prior.copy()
            moved[columns] = rows
            return moved

        return transport

    def _linearise(self, columns: Ints, values: Floats) -> tuple[Floats, Floats]:
        """Evaluate f and G by node and equation, with the parameters at these values."""
        stage, equations = self._stage, self._stage.compiled.equations
        x, positions = self.nodes[:, 1 : 1 + stage.size].copy(), stage.source[columns]
        x[:, positions] = values
        constants, times = self.nodes[:, 1 + stage.size :], self.nodes[:, :1]
        residuals, entries = equations.linearise(x, constants, times)
        pattern = equations.pattern
        entry, column = np.nonzero(pattern.columns[:, None] == positions)
        rows, row = np.unique(pattern.rows[entry], return_inverse=True)
        jacobian = np.zeros((len(x), len(rows), len(columns)))
        jacobian[:, row, column] = entries[:, entry]
        defined = np.isfinite(residuals[:, rows] + jacobian.sum(axis=2))
        return np.where(defined, residuals[:, rows], 0), np.where(defined[..., None], jacobian, 0)


def _pseudo_inverse(jacobian: Floats) -> Floats:
    """Compute G⁺ with the equations and the parameters scaled alike, so that units cancel."""
    weights = np.ones((1, jacobian.shape[1], 1))
    for _ in range(3):
        units = _reciprocal(np.abs(jacobian * weights).max(axis=(0, 1), keepdims=True))
        weights = _reciprocal(np.abs(jacobian * units).max(axis=(0, 2), keepdims=True))
    scaled = (jacobian * weights * units).reshape(-1, jacobian.shape[2])
    inverse = np.linalg.pinv(scaled, CURVATURE_RANK) * np.tile(weights.ravel(), len(jacobian))
    return np.asarray(inverse * units.reshape(-1, 1))


def _reciprocal(sizes: Floats) -> Floats:
    return 1 / np.where(sizes > 0, sizes, 1.0)
