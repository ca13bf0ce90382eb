"""Linearises a set of equations and eliminates the unknowns that they determine."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from dr_opt._base.types import Floats, Ints, Symbolic
from dr_opt._linalg.algebra import Algebra, Matrix, NumericAlgebra, SymbolicAlgebra, eliminate
from dr_opt._linalg.native import Native
from dr_opt._linalg.tracing import BoundCall, Slot, bind_directly

_DENSE_LIMIT = 150
_SYMBOLIC_LIMIT = 15_000
"""An elimination with fewer operations than this is faster compiled than on LAPACK."""


class Implicit:
    """`equations(u, s) = 0` and `outputs(u, s)`, for small changes u and s about a stage's point.

    `ops.linearise(implicit, point, data)` gives U and O with `u = U [1; s]` and
    `outputs = O [1; s]`. `columns` says where in a point each u belongs. `pivots`, if known, pairs
    each u with an equation that can always be solved for it.
    """

    def __init__(
        self,
        arguments: Sequence[Symbolic],
        changes: tuple[Symbolic, Symbolic],
        equations: Symbolic,
        outputs: Symbolic,
        columns: Ints,
        pivots: list[int] | None,
    ) -> None:
        u, s = changes
        self.columns, self.pivots = columns, pivots
        parts = [
            part
            for rows in (equations if pivots is None else equations[pivots, 0], outputs)
            for part in (
                _jacobian(rows, u),
                SymbolicAlgebra().beside(ca.densify(rows), _jacobian(rows, s)),
            )
        ]
        both = ca.vertcat(u, s)
        parts = ca.substitute(parts, [both], [ca.SX.zeros(both.shape)])
        self.function = ca.Function("implicit", list(arguments), parts, {"cse": True})

    @cached_property
    def compiled(self) -> Symbolic:
        """(point, data) -> (U, O) as one function, or None where that would be slow or unsafe."""
        if self.pivots is None or _work(self.function) > _SYMBOLIC_LIMIT:
            return None
        arguments = self.function.sx_in()
        matrix, right, slopes, direct = self.function(*arguments)
        solved = eliminate(matrix, -right)
        return ca.Function("eliminated", arguments, [solved, direct + slopes @ solved])


class Calculus(Algebra, Protocol):
    def linearise(self, system: Implicit, point: Matrix, data: Matrix) -> tuple[Matrix, Matrix]: ...


class Traced(SymbolicAlgebra):
    """For small plants."""

    def linearise(self, system: Implicit, point: Matrix, data: Matrix) -> tuple[Matrix, Matrix]:
        solved, outputs = system.compiled(point, data)
        return solved, outputs


class Direct(NumericAlgebra):
    """For any plant. `scale`, the size of each column of a point, guides the choice of pivots."""

    def __init__(self, scale: Floats) -> None:
        self.scale = scale
        self._solvers: dict[Implicit, _Compiled | _Factorised] = {}

    def bind(
        self, program: Callable[..., Any], reads: Sequence[Slot], writes: Sequence[Slot]
    ) -> BoundCall:
        return bind_directly(self, program, reads, writes)

    def linearise(self, system: Implicit, point: Floats, data: Floats) -> tuple[Floats, Floats]:
        if system not in self._solvers:
            kind = _Factorised if system.compiled is None else _Compiled
            self._solvers[system] = kind(system)
        return self._solvers[system](point[:, 0], data[:, 0], self.scale)


class _Compiled:
    def __init__(self, system: Implicit) -> None:
        arguments = system.compiled.sx_in()
        results = [ca.densify(one) for one in system.compiled(*arguments)]
        self._native = Native(ca.Function("dense", arguments, results))
        self._views = [
            flat.reshape(one.shape, order="F")
            for flat, one in zip(self._native.outputs, results, strict=True)
        ]

    def __call__(self, point: Floats, data: Floats, scale: Floats) -> tuple[Floats, Floats]:
        self._native(point, data)
        return self._views[0].copy(), self._views[1].copy()


class _Factorised:
    """By LU factors with pivoting. A singular system gives NaN."""

    def __init__(self, system: Implicit) -> None:
        self._native, self._columns = Native(system.function), system.columns
        patterns = [system.function.sparsity_out(i) for i in range(4)]
        self._places = [np.array(one.find(), dtype=np.intp) for one in patterns]
        self._shapes = [one.shape for one in patterns]
        self._rows, self._of = np.array(patterns[0].get_triplet(), dtype=np.intp)
        self._starts = np.array(patterns[0].colind())

    def __call__(self, point: Floats, data: Floats, scale: Floats) -> tuple[Floats, Floats]:
        entries = self._native(point, data)
        right, slopes, direct = (self._dense(i, entries[i]) for i in (1, 2, 3))
        size = len(right)
        if size == 0:
            return right, direct
        terms = np.abs(entries[0]) * scale[self._columns][self._of]
        rows = 1 / np.bincount(self._rows, terms, size)
        solved = self._solve(entries[0] * rows[self._rows], right * -rows[:, None])
        return solved, direct + slopes @ solved

    def _dense(self, i: int, entries: Floats) -> Floats:
        matrix = np.zeros(self._shapes[i][0] * self._shapes[i][1])
        matrix[self._places[i]] = entries
        return matrix.reshape(self._shapes[i], order="F")

    def _solve(self, entries: Floats, right: Floats) -> Floats:
        if len(right) <= _DENSE_LIMIT:
            _, _, solved, singular = lapack.dgesv(self._dense(0, entries), right, 1, 1)
            return np.full(right.shape, np.nan) if singular else np.asarray(solved)
        from scipy.sparse.linalg import splu

        matrix = sparse.csc_array((entries, self._rows, self._starts), shape=self._shapes[0])
        try:
            return np.asarray(splu(matrix).solve(right))
        except RuntimeError:
            return np.full(right.shape, np.nan)


def _jacobian(rows: Symbolic, of: Symbolic) -> Symbolic:
    return ca.jacobian(rows, of) if rows.numel() and of.numel() else ca.SX(rows.numel(), of.numel())


def _work(function: Symbolic) -> int:
    """About how many operations an elimination takes, from the pattern alone."""
    patterns = [function.sparsity_out(i) for i in (0, 1)]
    filled = np.hstack([np.array(ca.DM.ones(one)).reshape(one.shape) for one in patterns]) != 0
    work = 0
    for i in range(len(filled)):
        below = i + 1 + np.flatnonzero(filled[i + 1 :, i])
        work += 2 * len(below) * int(filled[i, i:].sum())
        work += 2 * int(filled[i, i : len(filled)].sum()) * patterns[1].size2()
        filled[below, i:] |= filled[i, i:]
    return work
