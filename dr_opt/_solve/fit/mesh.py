"""The mesh of a fit: integrated along each experiment, and again where events have moved."""

import math

import numpy as np

from dr_opt._base.tolerances import SQRT_EPSILON
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.implicit import Direct
from dr_opt._problem.columns import LENGTH, TIME
from dr_opt._problem.fit.mesh import Mesh, pieces
from dr_opt._problem.fit.transcription import Transcription
from dr_opt._solve.integrate import Accuracy, Integrator

COARSE = 1e-3
"""The relative error of an element on a first mesh, and the share of its peak below which a state's
error counts absolutely."""


class FitMesher:
    """Makes new meshes for the unknowns z of a transcription, and carries z over to them."""

    def __init__(self, system: Transcription, z: Floats) -> None:
        self._system, self._layout, self._z = system, system.layout, z
        transition = system.layout.form.transition
        assert transition is not None and system.grid is not None
        self._mesh, self._columns = system.grid, transition.columns
        self._sizes = system.scale(z)[self._layout.nodes[self._layout.first]]
        self._scale = self._sizes.max(axis=0)[self._columns.source]
        self._integrator = Integrator(transition, Direct(self._scale), SQRT_EPSILON**0.75)
        self._points = z[self._layout.nodes[:, self._columns.source]]
        self._data = self._rows(np.arange(len(self._points)))
        self._data[:, self._columns.node_regime] = self._mesh.node_regime
        if self._integrator.events:
            self._integrator.events.span = float(np.median(self._mesh.length))

    def with_regimes(self) -> Transcription:
        """The same mesh, with each switch held as it stands at the node before."""
        events, mesh = self._integrator.events, self._mesh
        assert events is not None
        nodes = events.regimes(self._points, self._data)
        regime = np.zeros_like(mesh.regime)
        regime[:, : nodes.shape[1]] = nodes[mesh.node]
        return Transcription(self._layout, Mesh(mesh.node, mesh.time, mesh.length, regime, nodes))

    def misplaced(self, slack: float = 1.0) -> Bools:
        """For each node, whether its regime is wrong, or that of an element up to the next.

        With a `slack` above one, events may be so many bands away from their nodes, and no new
        ones are sought inside the elements.
        """
        events, mesh, columns = self._integrator.events, self._mesh, self._columns
        assert events is not None
        if slack > 1:
            wrong = events.wrong_nodes(self._points, self._data, slack)
            wrong[:-1] |= wrong[1:]
            if columns.saltation.stop > columns.saltation.start:
                gradient, offset = mesh.regime[:, -1 - columns.carried : -1], mesh.regime[:, -1]
                moved = (gradient * self._z[self._system.entering]).sum(axis=1) - offset
                wrong[mesh.node[np.abs(moved) > slack]] = True
            return wrong
        points, data = self._points[mesh.node], self._rows(mesh.node)
        points[:, : columns.carried] = self._z[self._system.entering]
        points[:, columns.size :] = self._z[self._system.interior].reshape(len(points), -1)
        data[:, TIME], data[:, LENGTH], data[:, columns.events] = (
            mesh.time,
            mesh.length,
            mesh.regime,
        )
        wrong = events.wrong_nodes(self._points, self._data)
        wrong[mesh.node[events.wrong_elements(points, data)]] = True
        return wrong

    def integrated(
        self, tolerance: float, *, restart: bool = False, only: Bools | None = None
    ) -> tuple[Transcription, Floats] | None:
        """The states that follow from the parameters, initial states and inputs, on a new mesh.

        With `restart`, each interval begins from the states that z has at its node. With `only`,
        the intervals after those nodes are integrated so, no coarser than they were.
        """
        layout, columns, mesh = self._layout, self._columns, self._mesh
        points, data, system = self._points.copy(), self._data.copy(), self._system
        chosen = np.ones(len(points), dtype=bool) if only is None else only
        intervals = layout.intervals[chosen[layout.intervals]]
        longest = np.diff(layout.times)[intervals] / pieces(layout, intervals)
        if only is not None:
            restart, longest = True, np.maximum.reduceat(mesh.length, np.flatnonzero(mesh.opens))
            longest = longest[chosen[layout.intervals]]
        kept = ~chosen[mesh.node]
        nodes, rows, interiors, length = list[int](), list[Floats](), list[Floats](), math.inf
        for node, limit in zip(intervals.tolist(), longest.tolist(), strict=True):
            if node == intervals[0] or layout.experiment[node] != layout.experiment[nodes[-1]]:
                self._begin(int(layout.experiment[node]), points[node], tolerance)
            asked = Accuracy(self._allowed, length, limit)
            crossing = self._integrator.across(
                points[node], data[node], data[node + 1, TIME], asked
            )
            if crossing is None:
                return None
            nodes += [node] * len(crossing.data)
            rows, length = rows + crossing.data, crossing.length
            interiors += [point[columns.size :] for point in crossing.points]
            data[node, columns.node_regime] = crossing.data[0][columns.node_regime]
            if not restart:
                points[node + 1, columns.inner] = crossing.points[-1][columns.ending[columns.inner]]
                data[node + 1, columns.node_regime] = rows[-1][columns.element_regime]
                self._integrator.settle(points[node + 1], data[node + 1])
        for node in np.setdiff1d(np.flatnonzero(chosen), intervals):
            self._integrator.settle(points[node], data[node])
        new = np.reshape(rows, (len(rows), columns.data_width))
        order = np.argsort(np.append(mesh.node[kept], nodes), kind="stable")
        old = mesh.node, mesh.time, mesh.length, mesh.regime, self._z[system.interior]
        added = np.array(nodes, dtype=np.intp), new[:, TIME], new[:, LENGTH], new[:, columns.events]
        added += (np.reshape(interiors, (len(rows), *system.interior.shape[1:])),)
        *parts, inside = (
            np.concatenate([a[kept], b])[order] for a, b in zip(old, added, strict=True)
        )
        system = Transcription(layout, Mesh(*parts, data[:, columns.node_regime]))
        z = np.append(self._z[: layout.size], np.zeros(system.size - layout.size))
        z[system.interior] = inside
        moved = layout.form.determined if restart else columns.source[: columns.size]
        z[layout.nodes[:, layout.form.states]] = points[:, : columns.states]
        moved = np.intersect1d(moved, np.flatnonzero(~layout.form.constant))
        z[layout.nodes[:, moved]] = points[:, columns.column[moved]]
        if not restart:
            z[layout.steps[np.isin(layout.steps[:, 1], layout.form.states), 2]] = 0.0
        return system, z

    @property
    def failure(self) -> str:
        """Why the last integration failed, if a root is to blame."""
        return self._integrator.events.failure if self._integrator.events else ""

    def _rows(self, nodes: Ints) -> Floats:
        columns, constants = self._columns, self._layout.constants[nodes]
        data = np.zeros((len(nodes), columns.data_width))
        data[:, TIME], data[:, columns.constants] = constants[:, -1], constants[:, :-1]
        data[:, columns.held] = data[:, columns.inputs]
        return data

    def _begin(self, experiment: int, point: Floats, tolerance: float) -> None:
        layout, states = self._layout, self._layout.form.states
        self._scale[:], self._tolerance = self._sizes[experiment, self._columns.source], tolerance
        self._peak = np.maximum(np.abs(point[: len(states)]), layout.typical[experiment, states])
        self._least = layout.least[states] / COARSE

    def _allowed(self, states: Floats, share: float) -> Floats:
        size = np.abs(states)
        self._peak = np.maximum(self._peak, size)
        return np.asarray(self._tolerance * (size + COARSE * self._peak + self._least))
