"""Reads calls of Pyomo's external functions, compiled or written in Python."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
from pyomo.core.base.external import PythonCallbackFunction, _PythonCallbackFunctionID
from pyomo.core.expr.numvalue import NonNumericValue

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Component, Symbolic
from dr_opt._linalg.differences import Point
from dr_opt._model.callbacks import BlackBox


class PhaseProperty(PythonCallbackFunction):  # type: ignore[misc]
    """A property of a named phase, by pressure and temperature."""

    overshoot: Callable[[float, float], float]
    """The kelvins by which a state lies on the wrong side of saturation."""


class ExternalCall:
    """An external function with its literal arguments filled in, as a function of the others.

    `literals` has None in the place of each of those others, and `constant` says of each whether
    the model holds it fixed.
    """

    def __init__(self, function: Component, literals: Sequence[Any], constant: Sequence[bool]):
        self.label: str = function.getname()
        self.in_python = isinstance(function, PythonCallbackFunction)
        self._function, self._literals = function, literals
        self._places = [i for i, literal in enumerate(literals) if literal is None]
        self.box = BlackBox(self._evaluate, self._supplied(), constant)
        phased = isinstance(function, PhaseProperty)
        self.overshoot = BlackBox(self._overshoot, 0, constant) if phased else None

    def load(self) -> None:
        """Make sure that the function's library is there, and holds it."""
        function = self._function
        if self.in_python:
            return
        try:
            if function._so is None:
                function.load_library()
            problem = "" if function._function in function._known_functions else "no such function"
        except (OSError, AttributeError) as error:
            problem = str(error)
        if problem:
            raise ModelError(
                f"The external function {self.label} cannot be loaded from {function._library} "
                f"({problem}). Check its `library` and `function`."
            )

    def complaint(self) -> str:
        """Return a sentence on the last error that the function raised, if there was one."""
        if self.box.failure is None:
            return ""
        x, error = self.box.failure
        return f"{self.label}({', '.join(f'{one:.6g}' for one in x)}) raised {error.rstrip('.')}."

    def _supplied(self) -> int:
        """Return the highest order of derivative that the function has."""
        function = self._function
        if not self.in_python or function._fgh is not None:
            return 2
        return 0 if function._grad is None else 1 if function._hess is None else 2

    def _arguments(self, x: Point) -> list[Any]:
        numbers = iter(x)
        return [next(numbers) if literal is None else literal for literal in self._literals]

    def _overshoot(self, x: Point, order: int) -> list[float]:
        return [self._function.overshoot(*self._arguments(x)[:2])]

    def _evaluate(self, x: Point, order: int) -> list[float]:
        arguments, places = self._arguments(x), self._places
        fixed = [literal is not None for literal in self._literals]
        value, gradient, hessian = self._function.evaluate_fgh(arguments, fixed, order)
        if order < 2:
            return [gradient[i] for i in places] if order else [value]
        # The Hessian comes as its upper triangle, by columns.
        pairs = (sorted((i, j)) for i in places for j in places)
        return [hessian[i + j * (j + 1) // 2] for i, j in pairs]


class ExternalCalls:
    """The calls in one model. Those that differ only in their variables share their callbacks."""

    def __init__(self) -> None:
        self._calls: dict[object, ExternalCall] = {}

    def all(self) -> tuple[ExternalCall, ...]:
        return tuple(self._calls.values())

    def apply(self, node: Component, parts: list[Symbolic]) -> Symbolic:
        """Return a call as a CasADi expression, given its `numeric_arguments` as such."""
        literals = tuple(map(_literal, node.args))
        if not parts:  # CasADi needs an argument, so the call is made now
            call = ExternalCall(node._fcn, literals, ())
            call.load()
            value = call.box.derivative((), 0)[0]
            if call.complaint():
                raise ModelError(f"The external function {call.complaint()}")
            return ca.SX(value)
        constant = tuple(one.is_fixed() for one in numeric_arguments(node))
        key = id(node._fcn), tuple(map(repr, literals)), constant
        if key not in self._calls:
            self._calls[key] = ExternalCall(node._fcn, literals, constant)
            self._calls[key].load()
        return self._calls[key].box.symbolic(ca.vertcat(*parts))


def is_cube_root(node: Any) -> bool:
    """Return whether this calls IDAES's `cbrt`, which then needs no library."""
    called = getattr(getattr(node, "_fcn", None), "_function", None)
    return called == "cbrt" and len(node.args) == 1


def numeric_arguments(node: Component) -> list[Any]:
    """Return the arguments of a call that are variables, parameters or expressions."""
    return [argument for argument in node.args if _literal(argument) is None]


def _literal(argument: Any) -> Any:
    """Return a plain number, a phase's name or a function's id as it is; else None."""
    if isinstance(argument, NonNumericValue | _PythonCallbackFunctionID):
        return argument.value
    return None if hasattr(argument, "is_expression_type") else argument
