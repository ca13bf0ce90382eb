"""Recovers how an equation depends on time.

Pyomo calls a rule with a plain number for each point of the time set, so `sin(t)` is stored as a
constant. Calling the rule again with a stand-in for time brings the dependence back.
"""

from collections.abc import Iterable
from typing import Any

from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.initializer import Initializer
from pyomo.core.expr.compare import compare_expressions
from pyomo.core.expr.numvalue import NumericValue, value
from pyomo.core.expr.visitor import FixedExpressionError

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Component
from dr_opt._pyomo.naming import Naming


class Clock(NumericValue):  # type: ignore[misc]
    """Finds members as the time point `at` does, but stays a symbol in arithmetic."""

    def __init__(self, at: float, start: float) -> None:
        self.at, self.start = at, start
        self.read = False

    def __hash__(self) -> int:
        return hash(self.at)

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, int | float) and other == self.at)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __lt__(self, other: Any) -> Any:
        return False if self._is_past(other) else super().__lt__(other)

    def __le__(self, other: Any) -> Any:
        return False if self._is_past(other) else super().__le__(other)

    def __gt__(self, other: Any) -> Any:
        return True if self._is_past(other) else super().__gt__(other)

    def __ge__(self, other: Any) -> Any:
        return True if self._is_past(other) else super().__ge__(other)

    def _is_past(self, other: Any) -> bool:
        """`if t > 0` only sets the first point apart, so it is answered at once."""
        past = isinstance(other, int | float) and other <= self.start
        self.read = self.read or not past
        return past

    def __call__(self, exception: bool = True) -> float:
        self.read = True
        return self.at

    def is_constant(self) -> bool:
        return False

    def is_fixed(self) -> bool:
        return True

    def is_potentially_variable(self) -> bool:
        return False

    def getname(self, *args: Any, **options: Any) -> str:
        return "time"


def timed_form(naming: Naming, member: Component) -> Any:
    """What a member's rule gives for symbolic time, or None if the rule makes no use of time."""
    position = naming.position(member.parent_component())
    if position is None:
        return None
    clock = Clock(index_of(member)[position], naming.start)
    try:
        form = _call_rule(member, position, clock)
    except Exception as error:  # the rule is the user's code, and may fail in any way
        if isinstance(error, KeyError | NameError) and not clock.read:
            return None  # it uses a variable of the loop that declared it, which has moved on
        if isinstance(error.__context__, FixedExpressionError):  # Pyomo wants a number there
            raise ModelError(
                f"{naming.split(member)[0]} has time in a slice or in a computed index, such as "
                "y[t, :] or y[t - 1]. Write a slice out, as in sum(m.y[t, j] for j in m.cells), "
                "and declare a delay among the plant's `dead_times`."
            ) from error
        raise _unfollowable(naming, member) from error
    if contains_clock(form):
        return form
    if clock.read:
        raise _unfollowable(naming, member)
    return None


def formula_of(naming: Naming, member: Component, series: Iterable[Component]) -> Any:
    """As `timed_form`, for an Expression or Param. One that was overwritten has no formula."""
    position = naming.position(member.parent_component())
    if position is None or not all(_as_ruled(one, position) for one in series):
        return None
    return timed_form(naming, member)


def _as_ruled(member: Component, position: int) -> bool:
    """Whether a member still holds what its rule gives."""
    try:
        ruled = _call_rule(member, position, index_of(member)[position])
        if member.is_parameter_type():
            return bool(value(ruled, exception=False) == member._value)
        return ruled is not None and bool(compare_expressions(ruled, member.expr))
    except Exception:  # it uses a variable of the loop that declared it, which has moved on
        return False


def holds_between_points(naming: Naming, member: Component) -> bool | None:
    """Whether a constraint's rule gives an equation between the points of the time set.

    None if it has no rule to ask.
    """
    position = naming.position(member.parent_component())
    if position is None:
        return None
    between = naming.start + 1e-6 * (naming.time.at(2) - naming.start)
    try:
        form = _call_rule(member, position, between)
    except Exception:  # it reached for a variable at that time
        return True
    return None if form is None else form is not IndexedComponent.Skip and _is_relation(form)


def _is_relation(form: Any) -> bool:
    return isinstance(form, tuple) or bool(getattr(form, "args", ()))


def index_of(member: Component) -> tuple[Any, ...]:
    """A member's index, as a tuple even if it has one part."""
    index = member.index()
    return index if isinstance(index, tuple) else (index,)


def _call_rule(member: Component, position: int, time: Any) -> Any:
    return rule_at(member.parent_component(), index_of(member), position, time)


def rule_at(component: Component, parts: tuple[Any, ...], position: int, time: Any) -> Any:
    """What a component's rule gives for this index at another time; None without a rule."""
    rule = _rule_of(component)
    if rule is None or rule.constant() or rule.contains_indices():
        return None
    return rule(component.parent_block(), with_time(parts, position, time))


def _rule_of(component: Component) -> Any:
    """What gives a component its values at the points that a discretisation would add."""
    if hasattr(component, "_rule_init"):
        return component._rule_init
    rule = getattr(component, "_rule", None)
    if component.ctype.__name__ != "Param" or not (rule is None or rule.contains_indices()):
        return rule
    return (
        component._default if hasattr(component, "_default") else Initializer(_default(component))
    )


def _default(parameter: Component) -> Any:
    default = parameter.default()
    return None if default is parameter.NoValue else default


def with_time(parts: tuple[Any, ...], position: int, time: Any) -> Any:
    """An index with another time in it."""
    return (*parts[:position], time, *parts[position + 1 :]) if len(parts) > 1 else time


def contains_clock(form: Any) -> bool:
    pending = [form]
    while pending:
        node = pending.pop()
        if isinstance(node, Clock):
            return True
        if isinstance(node, tuple):
            pending.extend(node)
        elif hasattr(node, "args") and not node.is_named_expression_type():
            pending.extend(node.args)
    return False


def _unfollowable(naming: Naming, member: Component) -> ModelError:
    return ModelError(
        f"{naming.split(member)[0]} uses time in a way that cannot be followed between the points "
        "of the ContinuousSet. Use Pyomo's functions (pyo.sin, pyo.Expr_if) in place of Python's, "
        "or give the changing quantity as one of the plant's `inputs`."
    )
