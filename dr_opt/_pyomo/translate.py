"""Translates Pyomo expression trees: linear terms to numbers, the rest to CasADi."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import casadi as ca
from pyomo.core import expr as nodes
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.expr.numvalue import NumericConstant

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Component, Symbolic
from dr_opt._pyomo.clock import Clock, formula_of
from dr_opt._pyomo.external import ExternalCalls, is_cube_root, numeric_arguments
from dr_opt._pyomo.integrals import integrated_over, trapezoids
from dr_opt._pyomo.log_mean import with_log_mean
from dr_opt._pyomo.symbols import Symbols

_FUNCTIONS = {
    name: getattr(ca, name)
    for name in (
        *("exp", "log", "log10", "sqrt", "ceil", "floor", "sin", "cos", "tan", "asin", "acos"),
        *("atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    )
} | {"abs": ca.fabs}

_OPERATIONS: dict[type, Callable[..., Symbolic]] = {
    nodes.SumExpression: lambda *terms: reduce(operator.add, terms, ca.SX(0)),
    nodes.ProductExpression: operator.mul,
    nodes.DivisionExpression: operator.truediv,
    nodes.PowExpression: operator.pow,
    nodes.NegationExpression: operator.neg,
    nodes.MaxExpression: lambda *terms: reduce(ca.fmax, terms),
    nodes.MinExpression: lambda *terms: reduce(ca.fmin, terms),
    nodes.EqualityExpression: ca.eq,
    nodes.NotEqualExpression: ca.ne,
    nodes.AndExpression: lambda *terms: reduce(ca.logic_and, terms),
    nodes.OrExpression: lambda *terms: reduce(ca.logic_or, terms),
    nodes.NotExpression: ca.logic_not,
}
_CONDITIONS = (ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT)
_NUMBERS = (float, int)
RUNNING_INTEGRAL = "the integral "
"""Opens the name of the helper that holds an Integral from the start until now."""


class AffineRow:
    """One expression: coefficients of unknowns, plus a number, plus whatever else it holds."""

    __slots__ = ("number", "rest", "terms")

    def __init__(self, terms: dict[int, float] | None = None, rest: Symbolic = None) -> None:
        self.terms = {} if terms is None else terms
        self.number = 0.0
        self.rest = rest


class Translator:
    """Translates expressions that each hold at one point of the time set."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.externals = ExternalCalls()
        self.switches: list[Symbolic] = []
        """What conditions and roundings act on: a Jacobian does not show that they bend."""
        self.followed: list[Component] = []
        """The members of Params that were read as formulas in time."""
        self.integrals: dict[str, Component] = {}
        """The Integrals in time that were met, by the name of the helper for each."""
        self._done: dict[tuple[int, float | None], tuple[Component, Symbolic]] = {}
        self._owner = ""
        self._logarithms = False
        self._at: float | None = None

    def difference(self, owner: str, at: float | None, left: Any, right: Any) -> AffineRow:
        """`left - right`, from the equation `owner` at time `at`."""
        self._owner, self._at = owner, at
        row = AffineRow()
        self._collect([(right, -1.0), (left, 1.0)], row)
        if not math.isfinite(sum(row.terms.values(), row.number)):
            raise ModelError(f"{owner} holds a number that is NaN or infinite. Check its data.")
        return row

    def _collect(self, pending: list[tuple[Any, float]], row: AffineRow) -> None:
        """Add up (node, factor) pairs. Neither walk recurses: a tree may be thousands deep."""
        places, terms, now = self.symbols.place, row.terms, (None, self._at)
        while pending:
            node, factor = pending.pop()
            place = places.get(id(node))
            if place is not None and place[1] in now:
                terms[place[0]] = terms.get(place[0], 0.0) + factor
            elif isinstance(node, _NUMBERS):
                row.number += factor * node
            elif isinstance(node, nodes.SumExpression):
                pending += [(term, factor) for term in reversed(node.args)]
            elif isinstance(node, nodes.ProductExpression) and isinstance(node.args[0], _NUMBERS):
                pending.append((node.args[1], factor * node.args[0]))
            elif isinstance(node, nodes.NegationExpression):
                pending.append((node.args[0], -factor))
            else:
                term = factor * self._symbolic(node)
                row.rest = term if row.rest is None else row.rest + term

    def _symbolic(self, root: Any) -> Symbolic:
        done, at = self._done, self._at
        pending: list[tuple[Any, Sequence[Any] | None]] = [(root, None)]
        while pending:
            node, children = pending.pop()
            if children is not None:
                parts = [done[id(child), at][1] for child in children]
                done[id(node), at] = node, self._combine(node, parts)  # held: its id stays its own
            elif (id(node), at) not in done:
                children = self._children(node)
                pending += [(node, children), *((child, None) for child in reversed(children))]
        return done[id(root), at][1]

    def _children(self, node: Any) -> Sequence[Any]:
        if not hasattr(node, "is_expression_type"):
            return ()
        if node.is_named_expression_type():
            if (over := integrated_over(node)) is not None:
                return () if over is self.symbols.naming.time else [trapezoids(node)]
            if node.expr is None:
                raise ModelError(
                    f"{self._owner} uses {node.name}, which is empty. Give it a formula."
                )
            return self._formula(node) or [node.expr]
        if isinstance(node, nodes.ExternalFunctionExpression):
            return node.args if is_cube_root(node) else numeric_arguments(node)
        if node.is_expression_type():
            return list(node.args)
        return self._formula(node) if node.is_parameter_type() else ()

    def _formula(self, node: Component) -> list[Any]:
        """The formula in time behind a named Expression or a Param, if there is one."""
        symbols = self.symbols
        if symbols.naming.time is None or not node.is_component_type():
            return []
        name, time = symbols.naming.split(node)
        if time is None or time != self._at or name in symbols.inputs or name in symbols.unknowns:
            return []
        series = symbols.series.get(name, {time: node})
        form = formula_of(symbols.naming, node, series.values())
        if form is not None and node.is_parameter_type():
            self.followed += series.values()
        return [] if form is None else [form]

    def _combine(self, node: Any, parts: list[Symbolic]) -> Symbolic:
        if not hasattr(node, "is_expression_type"):
            return ca.SX(float(node))
        if node.is_named_expression_type() or not node.is_expression_type():
            return parts[0] if parts else self._leaf(node)
        if isinstance(node, nodes.ExternalFunctionExpression):
            if is_cube_root(node):
                return ca.sign(parts[0]) * ca.fabs(parts[0]) ** (1 / 3)
            return self.externals.apply(node, parts)
        return self._operation(node, parts)

    def _operation(self, node: Component, parts: list[Symbolic]) -> Symbolic:
        if isinstance(node, nodes.Expr_ifExpression):
            self.switches.append(parts[0])
            holds = parts[0] if parts[0].op() in _CONDITIONS else parts[0] != 0
            return _branch(holds, parts[1]) + _branch(ca.logic_not(holds), parts[2])
        if isinstance(node, nodes.InequalityExpression):
            return _below(parts[0], parts[1], node.strict)
        if isinstance(node, nodes.RangedExpression):
            low, high = (_below(parts[i], parts[i + 1], node.strict[i]) for i in (0, 1))
            return ca.logic_and(low, high)
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
            if node.getname() in ("ceil", "floor"):
                self.switches.append(parts[0])
            self._logarithms |= node.getname() == "log"
            return _FUNCTIONS[node.getname()](parts[0])
        if self._logarithms and isinstance(
            node, nodes.ProductExpression | nodes.DivisionExpression
        ):
            quotient = isinstance(node, nodes.DivisionExpression)
            return with_log_mean(parts[0] / parts[1] if quotient else parts[0] * parts[1])
        for kind, operation in _OPERATIONS.items():
            if isinstance(node, kind):
                return operation(*parts)
        raise ModelError(
            f"{self._owner} uses {node.getname()}, which cannot be translated. "
            "Write it with arithmetic, Pyomo's intrinsic functions and Expr_if."
        )

    def _leaf(self, node: Component) -> Symbolic:
        symbols = self.symbols
        if isinstance(node, Clock):
            return symbols.time
        if isinstance(node, _PyomoUnit):
            return ca.SX(1)
        if isinstance(node, NumericConstant):
            return ca.SX(node.value)
        if node.is_named_expression_type():
            name = RUNNING_INTEGRAL + symbols.naming.split(node)[0]
            self.integrals[name] = node
            return symbols.helper(name)
        place = symbols.place.get(id(node))
        if place is not None and place[1] in (None, self._at):
            return symbols.vector[place[0]]
        name, time = symbols.naming.split(node)
        if time not in (None, self._at):
            return self._at_other_time(node, name, time)
        if name in symbols.series:
            return symbols.constant(name, symbols.series[name])
        if node.is_potentially_variable():
            raise ModelError(
                f"{self._owner} uses {name}, which is not in an ordinary Block. Declare it in one."
            )
        return ca.SX(node.value)  # a Param that is not mutable, kept for its units

    def _at_other_time(self, node: Component, name: str, time: float) -> Symbolic:
        symbols, label = self.symbols, f"{name} at time {time}"
        if time == symbols.naming.start and name in symbols.unknowns and not node.is_fixed():
            symbols.first_values[label] = symbols.unknowns[name]
            return symbols.helper(label)
        if not node.is_fixed() or name in symbols.inputs:
            raise ModelError(
                f"{self._owner} uses {name} at time {time}, but the data decide the grid. Index "
                "the constraint by the ContinuousSet and use one time in it. The only time "
                "point that may be named is the first."
            )
        return symbols.constant(label, {None: node})


def _below(left: Symbolic, right: Symbolic, strict: bool) -> Symbolic:
    return left < right if strict else left <= right


def _branch(condition: Symbolic, value: Symbolic) -> Symbolic:
    """`value` where the condition holds, else 0.

    Its symbols are masked too. Otherwise the branch not taken (the root of a negative number,
    say) would put 0 * NaN into the derivatives. The condition is a factor as well, since it is a
    fraction while the plant slides along it.
    """
    used = ca.vertcat(ca.SX(0, 1), *ca.symvar(value))
    if used.numel():
        value = ca.substitute(value, used, ca.if_else(condition, used, 0))
    return condition * ca.if_else(condition, value, 0)
