"""All the equations of a fit on one grid in time, and their sparse Jacobian."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from dr_opt._base.types import Bools, Floats, Ints, Symbolic
from dr_opt._linalg.native import Native
from dr_opt._linalg.scaling import spread_scales
from dr_opt._problem.collocation import POINTS
from dr_opt._problem.fit.form import Kernel
from dr_opt._problem.fit.mesh import Mesh
from dr_opt._problem.fit.problem import FitLayout


@dataclass(frozen=True, eq=False)
class _Block:
    """One kernel at each of many places."""

    kernel: Kernel
    unknowns: Ints
    constants: Floats
    keep: Bools
    """(places, equations)"""

    def evaluate(self, z: Floats, slopes: bool) -> list[Floats]:
        native = self._slopes if slopes else self._values
        np.take(z, self.unknowns.ravel(), out=native.inputs[0])
        native.run()
        return native.outputs

    def symbolic(self, z: Symbolic) -> Symbolic:
        places, width = self.unknowns.shape
        gathered = ca.reshape(z[self.unknowns.ravel().tolist()], width, places)
        residuals = self.kernel.values.map(places)(gathered, self.constants.T)
        return ca.vec(residuals)[np.flatnonzero(self.keep).tolist()]

    @cached_property
    def _values(self) -> Native:
        return self._mapped(self.kernel.values)

    @cached_property
    def _slopes(self) -> Native:
        return self._mapped(self.kernel.slopes)

    def _mapped(self, function: Symbolic) -> Native:
        inputs = [np.zeros(self.unknowns.size), self.constants.ravel().copy()]
        return Native(function.map(len(self.unknowns)), inputs)


class Transcription:
    """z is the layout's unknowns followed by those inside the elements.

    Without a grid, only the equations at the start of each experiment are present.
    """

    def __init__(self, layout: FitLayout, grid: Mesh | None, within: Floats | None = None) -> None:
        """`within` gives each element other constants than those of its interval's first node."""
        self.layout, self.grid, self._within = layout, grid, within
        form, nodes, first = layout.form, layout.nodes, layout.first
        self.size, self.switching = layout.size, grid is not None and grid.regime.size > 0
        self.interior: Ints = np.empty((0, 3, len(form.inner)), dtype=np.intp)
        """(elements, 3, inner unknowns) Positions in z."""
        at = slice(None) if grid else first
        regime = grid.node_regime if grid else np.zeros((len(first), form.regime_widths[0]))
        blocks = [
            _block(form.node, nodes[at], np.hstack([layout.constants[at], regime])),
            _Block(form.initial, nodes[first], layout.constants[first], layout.initial_rows),
        ]
        if grid:
            blocks += self._in_time(grid)
        self._blocks = [block for block in blocks if block.keep.any()]
        self._keep = np.concatenate([np.zeros(0, bool), *(b.keep.ravel() for b in self._blocks)])
        self.height = int(self._keep.sum())
        self._structure = self._number_entries()
        self.solvers: dict[Any, Any] = {}
        self.family = self._families()
        """For each entry of z: its experiment times the number of unknowns, plus its unknown."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Transcription, (self.layout, self.grid, self._within)

    def residuals(self, z: Floats) -> Floats:
        parts = [block.evaluate(z, slopes=False)[0] for block in self._blocks]
        return np.asarray(np.concatenate([np.zeros(0), *parts])[self._keep])

    def linearise(self, z: Floats) -> tuple[Floats, sparse.csr_array]:
        """A slope that is not finite, as that of a square root at zero, is left out."""
        parts = [block.evaluate(z, slopes=True) for block in self._blocks]
        residuals, entries = (np.concatenate([[], *(p[i] for p in parts)]) for i in (0, 1))
        structure = self._structure
        entries = entries[structure.data]
        entries[~np.isfinite(entries)] = 0.0
        matrix = sparse.csr_array((entries, structure.indices, structure.indptr), structure.shape)
        return residuals[self._keep], matrix

    def symbolic(self, z: Symbolic) -> Symbolic:
        return ca.vertcat(ca.MX(0, 1), *(block.symbolic(z) for block in self._blocks))

    def filled(self, z: Floats) -> Floats:
        """The layout's part of z, with the elements filled in along straight lines."""
        layout, grid = self.layout, self.grid
        whole = np.append(z[: layout.size], np.zeros(self.size - layout.size))
        if grid and len(grid.node):
            before, after = (z[layout.nodes[grid.node + i][:, layout.form.inner]] for i in (0, 1))
            elapsed = (grid.time - layout.times[grid.node])[:, None] + grid.length[:, None] * POINTS
            share = elapsed / np.diff(layout.times)[grid.node, None]
            whole[self.interior] = before[:, None] + share[:, :, None] * (after - before)[:, None]
        return whole

    def halved(self, z: Floats) -> tuple["Transcription", Floats]:
        """The system with each element cut in two, and z carried over to it."""
        assert self.grid is not None
        finer = Transcription(self.layout, self.grid.split(2))
        whole = np.append(z[: self.layout.size], np.zeros(finer.size - self.layout.size))
        shares = np.append(POINTS, 1 + POINTS) / 2
        blend = np.column_stack([np.interp(shares, POINTS, one) for one in np.eye(3)])
        whole[finer.interior] = (blend @ z[self.interior]).reshape(finer.interior.shape)
        return finer, whole

    def scale(self, z: Floats) -> Floats:
        """The size of each entry: the largest that its quantity has in its experiment."""
        return self._sizes(z).ravel()[self.family]

    def reach(self, z: Floats) -> Floats:
        """As `scale`, but for what is free and unread, as large as it must be to matter."""
        layout, form, sizes = self.layout, self.layout.form, self._sizes(z)
        free = layout.typical == 0
        free[:, [*form.states, *form.determined] if form.dynamic else form.constant] = False
        if free.any() and form.node.pattern.shape[0]:
            entries = self._blocks[0].evaluate(z, slopes=True)[1]
            slopes = np.abs(np.nan_to_num(entries, posinf=0, neginf=0))
            slopes = slopes.reshape(-1, len(form.node.pattern.rows))
            slopes = np.maximum.reduceat(slopes, layout.first) if self.grid else slopes
            spread = spread_scales(form.node.pattern, slopes, np.where(free, 0.0, sizes))
            sizes = np.maximum(sizes, spread)
        return sizes.ravel()[self.family]

    def _sizes(self, z: Floats) -> Floats:
        layout = self.layout
        sizes = layout.typical.copy()
        np.maximum.at(sizes.ravel(), self.family, np.abs(z))
        sizes = np.maximum(sizes, np.abs(z[layout.nodes[layout.first]]))
        return np.where(sizes > 0, np.maximum(sizes, layout.least), 1e12 * layout.least)

    def _in_time(self, grid: Mesh) -> list[_Block]:
        layout, form = self.layout, self.layout.form
        node, unknown, step = layout.steps.T
        ends = layout.nodes.copy()
        """What each interval hands on to the node after it."""
        blocks = []
        if form.element is not None and len(grid.node):
            count = len(form.states)
            self._number_interior(grid)
            carried = layout.nodes[grid.node][:, form.carried]
            carried[~grid.opens, :count] = self.interior[np.flatnonzero(~grid.opens) - 1, 2, :count]
            ends[np.ix_(grid.node[grid.closes], form.states)] = self.interior[
                grid.closes, 2, :count
            ]
            self.entering = carried
            """(elements, carried unknowns) Positions in z of what each element starts from."""
            unknowns = np.hstack([carried, self.interior.reshape(len(carried), -1)])
            constants = layout.constants[grid.node, :-1] if self._within is None else self._within
            given = np.column_stack([constants, grid.time, grid.length, grid.regime])
            blocks.append(_block(form.element, unknowns, given))
        if len(entries := layout.links.entries):
            one, factors = entries[:, 1] == entries[:, 2], layout.links.factors
            blocks.append(_block(form.links[0], entries[~one], factors[~one]))
            blocks.append(_block(form.links[1], entries[one, :2], factors[one]))
        walk = np.column_stack([layout.nodes[node, unknown], ends[node - 1, unknown], step])
        return [*blocks, _block(form.step, walk, np.zeros((len(walk), 1)))] if len(walk) else blocks

    def _number_interior(self, grid: Mesh) -> None:
        """A state that takes no step at the next node ends its interval in that node's entry."""
        layout, form = self.layout, self.layout.form
        interior = np.full((len(grid.node), 3, len(form.inner)), -1)
        steps = np.zeros(layout.nodes.shape, dtype=bool)
        steps[layout.steps[:, 0], layout.steps[:, 1]] = True
        closing = np.flatnonzero(grid.closes)
        following = np.ix_(grid.node[closing] + 1, form.states)
        interior[closing, 2, : len(form.states)] = np.where(
            steps[following], -1, layout.nodes[following]
        )
        own = interior < 0
        interior[own] = layout.size + np.arange(own.sum())
        self.interior, self.size = interior, layout.size + int(own.sum())

    def _number_entries(self) -> sparse.csr_array:
        """The Jacobian's pattern, holding each entry's place among the blocks' outputs."""
        rows, columns, above = [np.zeros(0, np.intp)], [np.zeros(0, np.intp)], 0
        for block in self._blocks:
            pattern, (places, height) = block.kernel.pattern, block.keep.shape
            rows.append((above + height * np.arange(places)[:, None] + pattern.rows).ravel())
            columns.append(block.unknowns[:, pattern.columns].ravel())
            above += block.keep.size
        row, column = np.concatenate(rows), np.concatenate(columns)
        kept = np.flatnonzero(self._keep[row])
        places = (np.cumsum(self._keep) - 1)[row[kept]], column[kept]
        return sparse.csr_array((kept, places), shape=(self.height, self.size))

    def _families(self) -> Ints:
        layout, width = self.layout, self.layout.nodes.shape[1]
        family = np.append(layout.family, np.zeros(self.size - layout.size, dtype=np.intp))
        if self.grid and len(self.interior):
            experiment = layout.experiment[self.grid.node]
            family[self.interior] = width * experiment[:, None, None] + layout.form.inner
        return family


def _block(kernel: Kernel, unknowns: Ints, constants: Floats) -> _Block:
    keep = np.ones((len(unknowns), kernel.pattern.shape[0]), dtype=bool)
    return _Block(kernel, unknowns, constants, keep)
