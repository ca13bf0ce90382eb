"""Calls CasADi functions on NumPy arrays without converting them."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from dr_opt._base.interrupts import interruptibly
from dr_opt._base.silence import silently
from dr_opt._base.types import Floats, Symbolic


class Native:
    """A function bound to flat arrays that hold the entries of its arguments and results.

    Fill `inputs`, call `run`, read `outputs`: that costs about a microsecond, where an ordinary
    call costs a hundred. Arrays passed in are used in place, and must be contiguous.
    They belong to one job: what is kept with a plant, for all threads, is a `ThreadLocalNative`.
    """

    def __init__(
        self,
        function: Symbolic,
        inputs: list[Floats] | None = None,
        outputs: list[Floats] | None = None,
    ) -> None:
        self.function = function
        sizes = range(function.n_in())
        self.inputs = [np.zeros(function.nnz_in(i)) for i in sizes] if inputs is None else inputs
        self.outputs = outputs or [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self._buffer, run = function.buffer()
        # Solvers look for signals and print as they go. CasADi 3.7 also prints its arguments when
        # a call into Python is interrupted. Plain arithmetic needs no guard.
        solver = function.class_name() not in ("SXFunction", "MXFunction", "Map")
        guarded = solver or calls_python(function)
        self.run: Callable[[], object] = partial(interruptibly, silently, run) if guarded else run
        for i, array in enumerate(self.inputs):
            self._buffer.set_arg(i, memoryview(array))  # type: ignore[arg-type]
        for i, array in enumerate(self.outputs):
            self._buffer.set_res(i, memoryview(array))  # type: ignore[arg-type]

    def __call__(self, *arguments: Floats | float) -> list[Floats]:
        """The results for these arguments. The next call overwrites them."""
        for array, argument in zip(self.inputs, arguments, strict=True):
            array[:] = argument
        self.run()
        return self.outputs

    def stats(self) -> dict[str, Any]:
        """What a solver reports of its last run."""
        return dict(self._buffer.stats())

    def rows(self, *arguments: Floats) -> list[Floats]:
        """The results for each row of the arguments."""
        count = len(arguments[0])
        if count == 1:
            return [result[None].copy() for result in self(*(one[0] for one in arguments))]
        mapped = Native(self.function.map(count))
        results = mapped(
            *(np.broadcast_to(one, (count, one.shape[1])).ravel() for one in arguments)
        )
        return [result.reshape(count, len(result) // count) for result in results]


class ThreadLocalNative(Native, threading.local):
    """A `Native` with its own arrays, and its own memory of a solver, in each thread that calls it.

    The function itself is built once. Look up `inputs` and `outputs` for each call: a view that
    is kept belongs to the thread that took it.
    """

    def __init__(self, function: Symbolic) -> None:
        super().__init__(function)


def calls_python(function: Symbolic) -> bool:
    """Whether a function calls back into Python, where Ctrl-C may be raised."""
    return any(one.class_name() == "CallbackInternal" for one in function.find_functions())


def to_casadi(matrix: sparse.csr_array) -> Symbolic:
    """A sparse matrix as CasADi's."""
    columns = sparse.csc_array(matrix)
    columns.sort_indices()
    pattern = ca.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist())
    return ca.DM(pattern, columns.data.tolist())
