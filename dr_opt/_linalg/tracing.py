"""Binds a function written for an `Algebra` to the arrays that it reads and writes."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from dr_opt._base.interrupts import interruptibly
from dr_opt._base.types import Floats, Symbolic
from dr_opt._linalg.algebra import Algebra, Matrix
from dr_opt._linalg.native import Native

BoundCall: TypeAlias = Callable[[], object]


class Memo:
    """Holds a named tuple of matrices that one program leaves for another."""

    value: Any = None
    """The tuple itself; for compiled programs, the places of its entries."""
    array: Floats | None = None

    def take(self, other: "Memo") -> None:
        """Hold what another memo of the same program does."""
        self.value = other.value
        if self.array is not None:
            self.array[...] = other.array


Slot: TypeAlias = Floats | Memo
"""An array is a matrix whose columns follow one another in memory."""


def bind_directly(
    ops: Algebra, program: Callable[..., Any], reads: Sequence[Slot], writes: Sequence[Slot]
) -> BoundCall:
    """A call that runs `program(ops, *reads)` on numbers and stores what it returns."""

    def run() -> None:
        results = program(ops, *[one.value if type(one) is Memo else one for one in reads])
        for slot, result in zip(writes, results, strict=True):
            if isinstance(slot, Memo):
                slot.value = result
            else:
                slot[...] = result

    return run


class Compiler:
    """Does the same through a compiled function, traced on first use and then shared."""

    def __init__(self, ops: Algebra) -> None:
        self._ops = ops
        self._traced: dict[object, tuple[Symbolic, list[Any]]] = {}

    def bind(
        self, program: Callable[..., Any], reads: Sequence[Slot], writes: Sequence[Slot]
    ) -> BoundCall:
        key = program, *(id(slot.value) for slot in reads if isinstance(slot, Memo))
        if key not in self._traced:
            # If two threads trace at once the first stays, since keys hold its patterns' ids.
            self._traced.setdefault(key, interruptibly(self._trace, program, reads))
        function, patterns = self._traced[key]
        for i, slot in enumerate(writes):
            if isinstance(slot, Memo):
                slot.value, slot.array = patterns[i], np.zeros(function.nnz_out(i))
        native = Native(function, [*map(_flat, reads)], [*map(_flat, writes)])
        vars(native.run)["owner"] = native  # the arrays must outlive the call
        return native.run

    def _trace(
        self, program: Callable[..., Any], reads: Sequence[Slot]
    ) -> tuple[Symbolic, list[Any]]:
        vectors, arguments = zip(*map(_symbols, reads), strict=True)
        results = program(self._ops, *arguments)
        outputs, patterns = zip(*map(_entries, results), strict=True)
        function = ca.Function(program.__name__, list(vectors), list(outputs), {"cse": True})
        return function, list(patterns)


def _flat(slot: Slot) -> Floats:
    if isinstance(slot, Memo):
        assert slot.array is not None
        return slot.array
    assert slot.flags.f_contiguous
    return slot.ravel(order="F")


def _symbols(slot: Slot) -> tuple[Symbolic, Any]:
    if not isinstance(slot, Memo):
        matrix = ca.SX.sym("a", *slot.shape)
        return matrix, matrix
    matrices = [ca.SX.sym("m", pattern) for pattern in slot.value]
    return _nonzeros(matrices), type(slot.value)(*matrices)


def _entries(result: Any) -> tuple[Symbolic, Any]:
    if not isinstance(result, tuple):
        return ca.densify(result), None
    matrices = [ca.sparsify(ca.SX(matrix)) for matrix in result]
    return _nonzeros(matrices), type(result)(*(matrix.sparsity() for matrix in matrices))


def _nonzeros(matrices: list[Matrix]) -> Symbolic:
    return ca.vertcat(ca.SX(0, 1), *(ca.vec(one.nz[:]) for one in matrices if one.nnz()))
