"""Puts a function that is known only by its values into CasADi's expressions."""

import threading
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import count
from typing import Any

import casadi as ca
import numpy as np

from dr_opt._base.tolerances import EPSILON
from dr_opt._base.types import Floats, Symbolic
from dr_opt._linalg.differences import Point, central_differences

_SERIAL = count()
_TURN = threading.RLock()
"""Property libraries often keep global state, so threads take turns to call any function."""
_REMEMBERED = 4096
"""Points. CasADi asks for a gradient again for each direction in which it differentiates."""


class BlackBox:
    """A scalar function of n numbers, with derivatives of any order.

    `evaluate(x, order)` gives the n^order entries of the function's own derivative, up to the
    order `supplied`. Higher ones are central differences of the order below. Where the function
    raises an error its value is NaN, from which the solvers step back.

    CasADi does not own its callbacks: keep this object for as long as its expressions are used.

    Attributes:
        failure: The last point at which the function raised an error, and that error.
    """

    def __init__(
        self,
        evaluate: Callable[[Point, int], Sequence[float]],
        supplied: int,
        constant: Sequence[bool],
    ) -> None:
        self._evaluate, self._supplied = evaluate, supplied
        self._constant = np.array(constant, dtype=bool)
        self.name, self.size = f"external_{next(_SERIAL)}", len(constant)
        self.failure: tuple[Point, str] | None = None
        self.derivative = lru_cache(_REMEMBERED)(self._derivative)
        self._callbacks: dict[int, _Callback] = {}

    def symbolic(self, x: Symbolic, order: int = 0) -> Symbolic:
        """Return the entries of a derivative at the column x, as a CasADi expression."""
        if order not in self._callbacks:
            self._callbacks.setdefault(order, _Callback(self, order))
        return self._callbacks[order](x)

    def _derivative(self, x: Point, order: int) -> Floats:
        shape = (self.size,) * order
        if not np.isfinite(x).all() or (order and np.isnan(self.derivative(x, 0)[0])):
            return np.full(self.size**order, np.nan)
        if order <= self._supplied:
            found = self._own(x, order).reshape(shape)
        else:
            noise = EPSILON ** ((2 / 3) ** (order - 1 - self._supplied))
            with np.errstate(all="ignore"):
                found = central_differences(lambda at: self.derivative(at, order - 1), x, noise)
            found = found.reshape(shape)
        # A constant may be a flag, with no values nearby. Its NaN must not reach the others.
        for axis in range(order):
            flag = self._constant.reshape([-1 if i == axis else 1 for i in range(order)])
            found = np.where(flag & ~np.isfinite(found), 0.0, found)
        return found.ravel()

    def _own(self, x: Point, order: int) -> Floats:
        try:
            with _TURN, np.errstate(all="ignore"):
                entries = [float(entry) for entry in self._evaluate(x, order)]
            return np.array(entries).reshape(self.size**order)
        except Exception as error:  # the user's code may raise anything
            self.failure = x, f"{type(error).__name__}: {error}"
            return np.full(self.size**order, np.nan)


class _Callback(ca.Callback):  # type: ignore[misc]
    """One order of derivative. Its Jacobian is the next order."""

    def __init__(self, box: BlackBox, order: int) -> None:
        ca.Callback.__init__(self)
        self._box, self._order = box, order
        self.construct(box.name + "_d" * order, {})

    def get_sparsity_in(self, position: int) -> Symbolic:
        return ca.Sparsity.dense(self._box.size)

    def get_sparsity_out(self, position: int) -> Symbolic:
        return ca.Sparsity.dense(self._box.size**self._order)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        if results[0] is not None:
            given, box = arguments[0], self._box
            x = (0.0,) * box.size if given is None else tuple(given.cast("d"))
            results[0].cast("d")[:] = box.derivative(x, self._order).data
        return 0

    def has_jacobian(self) -> bool:
        return True

    def get_jacobian(self, name: str, inputs: list[str], outputs: list[str], _: Any) -> Symbolic:
        size, rows = self._box.size, self._box.size**self._order
        x, unused = ca.SX.sym("x", size), ca.SX.sym("value", ca.Sparsity(rows, 1))
        jacobian = ca.reshape(self._box.symbolic(x, self._order + 1), rows, size)
        return ca.Function(name, [x, unused], [jacobian], inputs, outputs)
