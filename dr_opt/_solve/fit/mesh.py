"""The mesh of a fit: integrated along each experiment, and again where events have moved."""

import math

import numpy as np

from dr_opt._base.tolerances import SQRT_EPSILON
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.implicit import Direct
from dr_opt._problem.columns import LENGTH, TIME
from dr_opt._problem.fit.mesh import Mesh, pieces
from dr_opt._problem.fit.transcription import Transcription
from dr_opt._solve.integrate import Accuracy, Crossing, Integrator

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
        self._guards = len(transition.kinds)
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
        the intervals after those nodes are integrated, no coarser than they were, and the next
        ones for as long as their regimes change.
        """
        layout, columns, mesh = self._layout, self._columns, self._mesh
        points, data, crossings = self._points.copy(), self._data.copy(), dict[int, Crossing]()
        chosen = np.ones(len(points), dtype=bool) if only is None else only.copy()
        longest = np.diff(layout.times)[layout.intervals] / pieces(layout, layout.intervals)
        if only is not None:
            longest = np.maximum.reduceat(mesh.length, np.flatnonzero(mesh.opens))
        experiment, length, first = -1, math.inf, columns.node_regime.start
        modes = slice(first, first + 2 * self._guards)
        for k, node in enumerate(layout.intervals.tolist()):
            if not chosen[node]:
                continue
            if layout.experiment[node] != experiment:
                self._begin(experiment := int(layout.experiment[node]), points[node], tolerance)
            asked, end = Accuracy(self._allowed, length, longest[k]), data[node + 1, TIME]
            if not (crossing := self._integrator.across(points[node], data[node], end, asked)):
                return None
            crossings[node], length = crossing, crossing.length
            points[node], data[node] = crossing.points[0], crossing.data[0]
            if not restart:
                points[node + 1, columns.inner] = crossing.points[-1][columns.ending[columns.inner]]
                data[node + 1, columns.node_regime] = crossing.data[-1][columns.element_regime]
                self._integrator.settle(points[node + 1], data[node + 1])
                chosen[node + 1] |= (data[node + 1, modes] != self._data[node + 1, modes]).any()
        for node in np.setdiff1d(np.flatnonzero(chosen), layout.intervals).tolist():
            self._integrator.settle(points[node], data[node])
        system, z = self._merged(crossings, data[:, columns.node_regime])
        moved = np.append(layout.form.states, layout.form.determined)
        moved = moved[~layout.form.constant[moved]]
        z[layout.nodes[:, moved]] = points[:, columns.column[moved]]
        if not restart:
            z[layout.steps[np.isin(layout.steps[:, 1], layout.form.states), 2]] = 0.0
        return system, z

    def _merged(
        self, crossings: dict[int, Crossing], node_regime: Floats
    ) -> tuple[Transcription, Floats]:
        """The mesh with the intervals after these nodes replaced, and z with their interiors."""
        columns, mesh, size = self._columns, self._mesh, self._layout.size
        nodes = [node for node, one in crossings.items() for _ in one.data]
        data = np.reshape(
            [row for one in crossings.values() for row in one.data], (-1, columns.data_width)
        )
        points = np.reshape(
            [row for one in crossings.values() for row in one.points], (-1, columns.width)
        )
        kept = ~np.isin(mesh.node, list(crossings))
        node = np.append(mesh.node[kept], nodes).astype(np.intp)
        order = np.argsort(node, kind="stable")

        def merged(old: Floats, new: Floats) -> Floats:
            return np.concatenate([old[kept], new.reshape(len(new), *old.shape[1:])])[order]

        time, length = merged(mesh.time, data[:, TIME]), merged(mesh.length, data[:, LENGTH])
        regime = merged(mesh.regime, data[:, columns.events])
        system = Transcription(self._layout, Mesh(node[order], time, length, regime, node_regime))
        z = np.append(self._z[:size], np.zeros(system.size - size))
        z[system.interior] = merged(self._z[self._system.interior], points[:, columns.size :])
        return system, z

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
