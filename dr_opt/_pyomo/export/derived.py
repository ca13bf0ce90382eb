"""Writes in Pyomo an equation that exists only in compiled form, such as a differentiated one."""

import operator
from collections.abc import Callable
from typing import Any

import casadi as ca
from pyomo.core import expr as nodes

from dr_opt._base.errors import ModelError
from dr_opt._model.equations import Equations

_OPERATIONS: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_NEG: operator.neg,
    ca.OP_POW: operator.pow,
    ca.OP_CONSTPOW: operator.pow,
    ca.OP_FABS: abs,
    ca.OP_SQ: lambda a: a**2,
    ca.OP_TWICE: lambda a: 2 * a,
    ca.OP_INV: lambda a: 1 / a,
    ca.OP_LT: lambda a, b: nodes.Expr_if(a < b, 1, 0),
    ca.OP_LE: lambda a, b: nodes.Expr_if(a <= b, 1, 0),
    ca.OP_EQ: lambda a, b: nodes.Expr_if(a == b, 1, 0),
    ca.OP_NE: lambda a, b: nodes.Expr_if(a == b, 0, 1),
    ca.OP_NOT: lambda a: 1 - a,
    ca.OP_AND: operator.mul,
    ca.OP_OR: lambda a, b: a + b - a * b,
    ca.OP_IF_ELSE_ZERO: lambda a, b: nodes.Expr_if(a >= 0.5, b, 0),
    ca.OP_SIGN: lambda a: nodes.Expr_if(a >= 0, 1, -1),
    ca.OP_FMAX: lambda a, b: nodes.Expr_if(a >= b, a, b),
    ca.OP_FMIN: lambda a, b: nodes.Expr_if(a <= b, a, b),
}
_OPERATIONS |= {
    getattr(ca, f"OP_{name.upper()}"): getattr(nodes, name)
    for name in (
        *("exp", "log", "sqrt", "ceil", "floor", "sin", "cos", "tan", "asin", "acos", "atan"),
        *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    )
}


def written(equations: Equations, row: int, leaf: Callable[[int, int], Any]) -> Any:
    """Return a row's residual. `leaf(k, i)` gives entry i of x, c or t, for k = 0, 1 or 2."""
    function = ca.Function(
        "row", [equations.x, equations.c, equations.t], [equations.residual[row]]
    )
    work: dict[int, Any] = {}
    for k in range(function.n_instructions()):
        kind, reads = function.instruction_id(k), function.instruction_input(k)
        if kind == ca.OP_OUTPUT:
            return work[reads[0]]
        if kind == ca.OP_INPUT:
            value = leaf(*reads)
        elif kind == ca.OP_CONST:
            value = function.instruction_constant(k)
        elif kind in _OPERATIONS:
            value = _OPERATIONS[kind](*(work[i] for i in reads))
        else:
            raise ModelError(
                f"Pyomo cannot express {equations.names[row]}. Use method='auto' or 'ipopt'."
            )
        work[function.instruction_output(k)[0]] = value
    return 0.0
