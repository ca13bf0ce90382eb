"""Lets CasADi call a Pyomo external function, for the sigmas of the `pyomo` route."""

from itertools import count
from typing import Any

import casadi as ca

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Component, Symbolic

_SERIAL = count()


class ExternalCall(ca.Callback):  # type: ignore[misc]
    """One call of an external function. Its derivatives are central differences."""

    def __init__(self, node: Component) -> None:
        ca.Callback.__init__(self)
        self.label: str = node.getname()
        self.in_python = type(node._fcn).__name__ == "PythonCallbackFunction"
        self._node = node
        self._given = [_given(argument) for argument in node.args]
        self.construct(f"external_{next(_SERIAL)}", {"enable_fd": True, "fd_method": "central"})

    def apply(self, arguments: list[Symbolic]) -> Symbolic:
        """The call as a CasADi expression."""
        return self(ca.vertcat(*arguments))

    def load(self) -> None:
        """Make sure that the function's library is there, and holds it."""
        function = self._node._fcn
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

    def get_sparsity_in(self, position: int) -> Symbolic:
        return ca.Sparsity.dense(self._given.count(()))

    def eval(self, arguments: list[Symbolic]) -> list[float]:
        numbers = iter(arguments[0].nonzeros())
        values = [given[0] if given else next(numbers) for given in self._given]
        try:
            return [float(self._node._apply_operation(values))]
        except (ArithmeticError, ValueError, RuntimeError, OSError, AttributeError):
            return [float("nan")]


def numeric_arguments(node: Component) -> list[Any]:
    """The arguments of a call that are numbers or expressions."""
    return [argument for argument in node.args if not _given(argument)]


def _given(argument: Any) -> tuple[Any, ...]:
    """The value of an argument that is no number (a phase's name, a function's id), if it is so."""
    if isinstance(argument, str):
        return (argument,)
    if type(argument).__name__ in ("NonNumericValue", "_PythonCallbackFunctionID"):
        return (argument.value,)
    return ()
