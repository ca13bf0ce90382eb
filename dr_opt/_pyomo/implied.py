"""The constraints that Arcs, Piecewise blocks and MatrixConstraints stand for.

They are written beside the model, on its own variables, so the model itself stays as it is.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from pyomo.core.base.component_namer import index_repr
from pyomo.core.base.constraint import Constraint
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.core.base.piecewise import Piecewise, PiecewiseData
from pyomo.core.expr import Expr_if, identify_variables, replace_expressions

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Component
from dr_opt._pyomo.discretisation import place_of

if TYPE_CHECKING:
    from dr_opt._pyomo.naming import Naming


@dataclass(frozen=True, eq=False)
class Implied:
    """A constraint that the model does not hold as an expression."""

    name: str
    time: float | None
    expr: tuple[Any, ...]
    """(left, right) for an equality, or (lower, body, upper) with None for no limit."""
    origin: Component
    """What stands for it in the model."""


def is_piecewise(block: Component) -> bool:
    """Return whether this is a member of a Piecewise, whose binary variables are not needed."""
    return isinstance(block, PiecewiseData)


def is_matrix(component: Component) -> bool:
    """Return whether this is a MatrixConstraint."""
    return isinstance(component, MatrixConstraint)


def cloned(model: Component, twins: dict[Any, Component]) -> Component:
    """Return a clone, and fill `twins` with the copy of each object by the original's id.

    Pyomo cannot copy a MatrixConstraint, so each becomes an ordinary Constraint.
    """
    matrices = [one for one in model.component_objects(Constraint) if is_matrix(one)]
    twins.update({id(one._data): () for one in matrices})
    clone = model.clone(twins)
    for matrix in matrices:
        block, rows = twins[id(matrix.parent_block())], Constraint(range(len(matrix)))
        block.del_component(matrix.local_name)
        block.add_component(matrix.local_name, rows)
        for i, row in matrix.items():
            rows[i] = row.lower, replace_expressions(row.body, twins), row.upper
            twins[id(row)] = rows[i]
            if not row.active:
                rows[i].deactivate()
    return clone


def implied_constraints(naming: "Naming") -> Iterator[Implied]:
    """Yield those of every active Arc, Piecewise and MatrixConstraint."""
    write: Callable[[Naming, Any], Iterator[Implied]]
    for component in naming.model.component_objects(active=True):
        kind = component.ctype.__name__
        if kind == "Arc":
            write = _connection
        elif kind == "Constraint" and is_matrix(component):
            write = _matrix_row
        elif isinstance(component, Piecewise):
            write = _interpolation
        else:
            continue
        for member in component.values():
            if member.active:
                yield from write(naming, member)


def _matrix_row(naming: "Naming", row: Component) -> Iterator[Implied]:
    body, name = row.body, naming.split(row)[0]
    timed = any(naming.split(one)[1] is not None for one in identify_variables(body))
    sides = (body, row.upper) if row.equality else (row.lower, body, row.upper)
    yield Implied(name, naming.start if timed else None, sides, row)


def _interpolation(naming: "Naming", block: Component) -> Iterator[Implied]:
    """Yield y = y0 + the sum of each change of slope times max(x - its breakpoint, 0)."""
    x, y = block.referenced_variables()
    name, time = naming.split(block)
    points = list(zip(map(float, block._domain_pts), map(float, block._range_pts), strict=True))
    (first, curve), last, slope = points[0], points[-1][0], 0.0
    for (left, low), (right, high) in pairwise(points):
        if left == right:
            curve = curve + Expr_if(x >= left, high - low, 0.0)
            continue
        ramp = x - left if left == first else Expr_if(x >= left, x - left, 0.0)
        change = (high - low) / (right - left) - slope
        curve, slope = curve + change * ramp, slope + change
    kind = str(block._bound_type.name)
    sides = {"Equal": (y, curve), "Upper": (None, y, curve), "Lower": (None, curve, y)}[kind]
    yield Implied(name, time, sides, block)
    if x.lb is None or x.ub is None or x.lb < first or x.ub > last:
        yield Implied(f"the domain of {name}", time, (first, x, last), block)


def _connection(naming: "Naming", arc: Component) -> Iterator[Implied]:
    """Yield the equalities between two ports, named as `network.expand_arcs` names them."""
    arc_name, arc_time = naming.split(arc)
    stem = (
        naming.split(arc.parent_component())[0] if arc.parent_component() is not arc else arc_name
    )
    block = f"{stem}_expanded{arc_name.removeprefix(stem)}"
    one, other = arc.ports
    for key in dict.fromkeys([*one.vars, *other.vars]):
        sources, target = _joined(arc, key)
        place = place_of(naming.time, target) if hasattr(target, "index_set") else None
        for index in list(target) if target.is_indexed() else [None]:
            time, rest = arc_time, index
            if place is not None:
                parts = index if isinstance(index, tuple) else (index,)
                time, parts = parts[place], parts[:place] + parts[place + 1 :]
                rest = parts[0] if len(parts) == 1 else parts or None
            name = f"{block}.{key}_equality{'' if rest is None else index_repr(rest)}"
            *flows, total = (side if index is None else side[index] for side in (*sources, target))
            if flows:
                yield Implied(name, time, (sum(flows[1:], flows[0]), total), arc)


def _joined(arc: Component, key: str) -> tuple[list[Component], Component]:
    """Return the port members whose sum equals another. The first Arc of a junction has it all."""
    one, other = arc.ports
    left, right = one.vars.get(key), other.vars.get(key)
    if left is not None and right is not None and _indices(left) == _indices(right):
        if one.is_equality(key) and other.is_equality(key):
            return [left], right
        if one.is_extensive(key) and other.is_extensive(key) and arc.directed:
            inlets, outlets = other.sources(active=True), one.dests(active=True)
            if all(len(each.source.dests(active=True)) == 1 for each in inlets):
                return [each.source.vars[key] for each in inlets if inlets[0] is arc], right
            alone = not left.is_indexed() and sum(map(one.is_extensive, one.vars)) == 1
            if alone and all(len(each.destination.sources(active=True)) == 1 for each in outlets):
                return [each.destination.vars[key] for each in outlets if outlets[0] is arc], left
    raise ModelError(
        f"{arc.name} (Arc) needs variables of its own for {key}, such as split fractions. "
        "Apply TransformationFactory('network.expand_arcs') first."
    )


def _indices(member: Component) -> set[Any] | None:
    return set(member) if member.is_indexed() else None
