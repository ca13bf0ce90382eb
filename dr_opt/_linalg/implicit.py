"""Linearises a set of equations and eliminates the unknowns that they determine."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol

import casadi as ca
import numpy as np

from dr_opt._base.types import Floats, Ints, Symbolic
from dr_opt._linalg.algebra import Algebra, Matrix, NumericAlgebra, SymbolicAlgebra, eliminate
from dr_opt._linalg.factorised import Factorised, Factoriser
from dr_opt._linalg.native import Native
from dr_opt._linalg.tracing import BoundCall, Slot, bind_directly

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
    def linearise(self, system: Implicit, point: Matrix, data: Matrix) -> tuple[Matrix, Matrix]:
        """U and O."""

    def follow(
        self, system: Implicit, point: Matrix, data: Matrix, change: Matrix
    ) -> tuple[Matrix, Matrix]:
        """u and the outputs, for one change s."""


class Traced(SymbolicAlgebra):
    """For small plants."""

    def linearise(self, system: Implicit, point: Matrix, data: Matrix) -> tuple[Matrix, Matrix]:
        solved, outputs = system.compiled(point, data)
        return solved, outputs

    def follow(
        self, system: Implicit, point: Matrix, data: Matrix, change: Matrix
    ) -> tuple[Matrix, Matrix]:
        matrix, right, slopes, direct = system.function(point, data)
        affine = self.above(self.eye(1), change)
        solved = eliminate(matrix, -right @ affine)
        return solved, direct @ affine + slopes @ solved


class Direct(NumericAlgebra):
    """For any plant. `scale`, the size of each column of a point, guides the choice of pivots."""

    def __init__(self, scale: Floats) -> None:
        self.scale = scale
        self._compiled: dict[Implicit, _ImplicitPrograms] = {}
        self._factorisers: dict[Implicit, Factoriser] = {}

    def bind(
        self, program: Callable[..., Any], reads: Sequence[Slot], writes: Sequence[Slot]
    ) -> BoundCall:
        return bind_directly(self, program, reads, writes)

    def linearise(self, system: Implicit, point: Floats, data: Floats) -> tuple[Floats, Floats]:
        if system.compiled is None:
            return self.factorised(system, point[:, 0], data[:, 0]).whole()
        if system not in self._compiled:
            self._compiled[system] = _ImplicitPrograms(system)
        return self._compiled[system](point[:, 0], data[:, 0])

    def follow(
        self, system: Implicit, point: Floats, data: Floats, change: Floats
    ) -> tuple[Floats, Floats]:
        affine = self.above(self.eye(1), change)
        return self.factorised(system, point[:, 0], data[:, 0]).along(affine)

    def factorised(self, system: Implicit, point: Floats, data: Floats) -> Factorised:
        """The linearisation about a point, as LU factors."""
        if system not in self._factorisers:
            self._factorisers[system] = Factoriser(system.function, system.columns)
        return self._factorisers[system](point, data, self.scale)


class _ImplicitPrograms:
    def __init__(self, system: Implicit) -> None:
        arguments = system.compiled.sx_in()
        results = [ca.densify(one) for one in system.compiled(*arguments)]
        self._native = Native(ca.Function("dense", arguments, results))
        self._views = [
            flat.reshape(one.shape, order="F")
            for flat, one in zip(self._native.outputs, results, strict=True)
        ]

    def __call__(self, point: Floats, data: Floats) -> tuple[Floats, Floats]:
        self._native(point, data)
        return self._views[0].copy(), self._views[1].copy()


def _jacobian(rows: Symbolic, of: Symbolic) -> Symbolic:
    return ca.jacobian(rows, of) if rows.numel() and of.numel() else ca.SX(rows.numel(), of.numel())


def _work(function: Symbolic) -> int:
    """About how many operations an elimination takes, from the pattern alone.

    Where the back substitution alone is too much, no more is counted.
    """
    if (least := 2 * function.numel_out(1)) > _SYMBOLIC_LIMIT:
        return int(least)
    patterns = [function.sparsity_out(i) for i in (0, 1)]
    filled = np.hstack([np.array(ca.DM.ones(one)).reshape(one.shape) for one in patterns]) != 0
    work = 0
    for i in range(len(filled)):
        below = i + 1 + np.flatnonzero(filled[i + 1 :, i])
        work += 2 * len(below) * int(filled[i, i:].sum())
        work += 2 * int(filled[i, i : len(filled)].sum()) * patterns[1].size2()
        filled[below, i:] |= filled[i, i:]
    return work
