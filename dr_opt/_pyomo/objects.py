"""What users give in place of a name, and the Pyomo members behind it."""

import inspect
import re
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr import NumericExpression, SumExpression

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Component

_STEP = re.compile(r"""(?:'[^']*'|"[^"]*"|\[(?:'[^']*'|"[^"]*"|[^\]])*\]|[^.])+""")
"""One step of a dotted path. A dot within quotes or brackets does not end it."""


def is_tag(given: object) -> bool:
    """Return whether this is an IDAES `ModelTag`. Whoever has one has imported its module."""
    tags = sys.modules.get("idaes.core.util.tags")
    return tags is not None and isinstance(given, tags.ModelTag)


def untagged(given: Any) -> Any:
    """Return the expression of a `ModelTag`, and anything else as it is."""
    return given.expression if is_tag(given) else given


def display_unit(tag: Any) -> Component:
    """Return the unit into which a `ModelTag` converts. IDAES takes text as a mere label."""
    return None if isinstance(tag._display_units, str) else tag._display_units


def is_unnamed(given: object) -> bool:
    """Return whether this is an expression that is no component, such as `m.a + m.b`."""
    return isinstance(given, NumericExpression)


def is_object(given: object) -> bool:
    """Return whether this is a component, a member, a slice, an expression or a `ModelTag`."""
    kinds = ComponentBase, IndexedComponent_slice, NumericExpression
    return isinstance(given, kinds) or is_tag(given)


def listed(given: Any) -> list[Any]:
    """Return one name or several as a list. Iterating over a component would give its indices."""
    single = isinstance(given, str) or is_object(given) or not isinstance(given, Iterable)
    return [given] if single else list(given)


def members(given: Component) -> list[Component]:
    """Return the members of a component, a slice or a port. Inactive constraints are left out."""
    if isinstance(given, IndexedComponent_slice):
        try:
            parts = list(given)
        except (AttributeError, LookupError) as error:
            raise ModelError(f"The slice {given} leads nowhere ({error}). Correct it.") from None
    elif not isinstance(given, ComponentBase):
        return [given] if is_unnamed(given) else []
    elif given.ctype.__name__ == "Param" and not given.parent_component().mutable:
        return [given]  # its members are plain numbers
    elif given.is_indexed():
        parts = list(given.values())
        parts = [one for one in parts if getattr(one, "active", True)] or parts
    elif given.ctype.__name__ == "Port":
        parts = list(given.vars.values())
    else:
        return [given]
    return [member for part in parts for member in members(part)]


def find(model: Component, text: str) -> Component:
    """Return what `model.find_component(text)` does, or None, but never change the model.

    An IDAES state block builds a property when it is first asked for it, so each step of the path
    is looked at before it is taken.
    """
    found, steps = model, _STEP.findall(text.strip())
    try:
        for count, step in enumerate(steps, 1):
            attribute = step.partition("[")[0].strip("'\"")
            if not all(_holds(block, attribute) for block in _blocks(found)):
                return None
            found = model.find_component(".".join(steps[:count]))
    except Exception:  # Pyomo's parser raises many kinds
        return None
    return found if steps and is_object(found) else None


def leaves(expression: Component) -> Iterator[Component]:
    """Yield the variables, Params and named Expressions that an unnamed expression is made of."""
    pending = [expression]
    while pending:
        node = pending.pop()
        if isinstance(node, ComponentBase):
            yield node
        else:
            pending.extend(getattr(node, "args", ()))


def repeated(member: Component) -> Component:
    """Return the variable that an Expression merely repeats, or else the member itself."""
    inner = member
    while hasattr(inner, "args") and len(inner.args) == 1:
        if not (isinstance(inner, SumExpression) or inner.is_named_expression_type()):
            break
        inner = inner.args[0]
    return inner if hasattr(inner, "fixed") else member


def _blocks(found: Component) -> list[Component]:
    parts = found.values() if found.is_indexed() else [found]
    return [one for one in parts if isinstance(one, BlockData)]


def _holds(block: Component, attribute: str) -> bool:
    return inspect.getattr_static(block, attribute, None) is not None
