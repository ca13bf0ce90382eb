"""Reads a model's constraints as rows that hold at all times, or at the first only."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np
from pyomo.core import expr as nodes

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Component, Symbolic
from dr_opt._pyomo.clock import holds_between_points, timed_form
from dr_opt._pyomo.implied import Implied
from dr_opt._pyomo.naming import Series
from dr_opt._pyomo.symbols import Symbols
from dr_opt._pyomo.translate import AffineRow, Translator


@dataclass(frozen=True, eq=False)
class Statement:
    """An equation in Pyomo's terms: `left == right` or `left <= right`, written for time `at`."""

    left: Component
    right: Component
    equality: bool
    at: float | None
    owner: Component = None
    """The constraint or the fixed variable that it comes from."""


DERIVED = Statement(None, None, True, None)
"""Marks an equation of a derived helper, which Pyomo gets from the compiled form."""


@dataclass
class Relation:
    """`row == 0`, or `row <= 0`."""

    name: str
    row: AffineRow
    equality: bool
    statement: Statement | None = None


@dataclass
class Constraints:
    always: list[Relation] = field(default_factory=list)
    initial: list[Relation] = field(default_factory=list)


def read_constraints(translator: Translator, members: dict[str, Series]) -> Constraints:
    """Translate every active constraint."""
    found = Constraints()
    dynamic = translator.symbols.naming.time is not None
    for name, series in members.items():
        if not dynamic:
            found.always += _relations(translator, name, None, series[None])
        elif None in series:
            _read_untimed(translator, name, series[None], found)
        else:
            _read_timed(translator, name, series, found)
        for integral in translator.integrals.values():
            raise ModelError(
                f"{name} uses {integral.name}, an Integral over all time, but the data decide when "
                "time ends. An Integral may stand in `outputs`, or be read by a meter."
            )
    if dynamic:
        found.initial += _fixed_starts(translator)
    for relation in found.initial:
        if not relation.equality:
            raise ModelError(
                f"{relation.name} is an inequality on the first time point alone. "
                "Make it hold at all times, or state what is known with `prior`."
            )
    return found


def read_expression(translator: Translator, name: str, series: Series) -> AffineRow:
    """Translate a named Expression, which must be the same formula at every time point."""
    rows = {at: translator.difference(name, at, member, 0.0) for at, member in series.items()}
    general = rows.popitem()[1]
    for time, row in rows.items():
        pair = ([Relation(name, one, equality=True)] for one in (general, row))
        if not _agree(translator, next(pair), next(pair), time):
            raise _differs(name)
    return general


def _differs(name: str) -> ModelError:
    return ModelError(
        f"{name} differs from one time point to another, so it is not known between them. Give "
        "the changing quantity as one of the plant's `inputs`, or as an Expression in t."
    )


def _read_untimed(translator: Translator, name: str, member: Component, found: Constraints) -> None:
    naming = translator.symbols.naming
    timed = not isinstance(member, Implied) and any(
        naming.split(variable)[1] is not None for variable in nodes.identify_variables(member.expr)
    )
    relations = _relations(translator, name, naming.start if timed else None, member)
    (found.initial if timed else found.always).extend(relations)


def _read_timed(translator: Translator, name: str, series: Series, found: Constraints) -> None:
    naming = translator.symbols.naming
    at, member = next(reversed(series.items()))
    ruled = not isinstance(member, Implied)
    between = holds_between_points(naming, member) if ruled else None
    if at == naming.start and not between:
        found.initial += _relations(translator, name, at, member)
        return
    if between is False:
        raise ModelError(
            f"{name} holds at some time points only, but the data decide the grid. "
            "Make it hold at all times, or at the first alone."
        )
    form = timed_form(naming, member) if ruled else None
    general = _relations(translator, name, at, member, form)
    found.always += general
    for time, other in series.items():
        if time == at and form is None:
            continue
        written = _relations(translator, name, time, other)
        if _agree(translator, general, written, time):
            continue
        if time != naming.start or _unknowns(translator, written) == _unknowns(translator, general):
            raise _differs(name)
        found.initial += written


def _fixed_starts(translator: Translator) -> list[Relation]:
    symbols = translator.symbols
    start, relations = symbols.naming.start, []
    for name, position in symbols.unknowns.items():
        series = symbols.series[name]
        if start in series and series[start].is_variable_type() and series[start].fixed:
            if all(member.fixed for member in series.values()):
                continue  # a constant that a fit has freed
            label = f"{name} at time {start}"
            fixed = series[start]
            row = AffineRow({position: 1.0}, -symbols.constant(label, {None: fixed}))
            relations.append(Relation(label, row, True, Statement(fixed, None, True, start, fixed)))
    return relations


def comparisons(form: Any) -> list[tuple[Any, Any, bool]]:
    """A constraint as (left, right, equality): `left == right`, or else `left <= right`."""
    sides = form if isinstance(form, tuple) else form.args
    if isinstance(form, nodes.EqualityExpression) or (type(form) is tuple and len(form) == 2):
        return [(sides[0], sides[1], True)]
    if len(sides) == 3 and _same(sides[0], sides[2]):
        return [(sides[1], sides[2], True)]
    return [
        (low, high, False) for low, high in pairwise(sides) if not (_is_open(low) or _is_open(high))
    ]


def _relations(
    translator: Translator, name: str, at: float | None, member: Component, form: Any = None
) -> list[Relation]:
    """Translate a constraint as it is stored, or else in the `form` that its rule gave."""
    owner = None if isinstance(member, Implied) else member
    return [
        Relation(
            name,
            translator.difference(name, at, left, right),
            equality,
            Statement(left, right, equality, at, owner),
        )
        for left, right, equality in comparisons(member.expr if form is None else form)
    ]


def _same(low: Any, high: Any) -> bool:
    numbers = isinstance(low, int | float) and isinstance(high, int | float)
    return bool(low == high) if numbers else low is high and low is not None


def _is_open(side: Any) -> bool:
    return side is None or (isinstance(side, float) and np.isinf(side))


def _expression(translator: Translator, relations: list[Relation]) -> Symbolic:
    vector = translator.symbols.vector
    return ca.vertcat(
        ca.SX(0, 1),
        *(
            sum((factor * vector[i] for i, factor in one.row.terms.items()), ca.SX(one.row.number))
            + (0 if one.row.rest is None else one.row.rest)
            for one in relations
        ),
    )


def _unknowns(translator: Translator, relations: list[Relation]) -> list[bool]:
    return list(ca.which_depends(_expression(translator, relations), translator.symbols.vector))


def _identical(one: Relation, other: Relation) -> bool:
    first, second = one.row, other.row
    if (first.terms, first.number) != (second.terms, second.number):
        return False
    if first.rest is None or second.rest is None:
        return first.rest is second.rest
    return bool(ca.is_equal(first.rest, second.rest, 8))


def _agree(
    translator: Translator, general: list[Relation], written: list[Relation], time: float | None
) -> bool:
    """Whether the general form of a constraint, put at `time`, is what the model holds there."""
    if [one.equality for one in general] != [one.equality for one in written]:
        return False
    if all(map(_identical, general, written)):
        return True
    symbols = translator.symbols
    before, after = [symbols.time], [ca.SX(time)]
    if time == symbols.naming.start:
        before += [symbols.helpers[name] for name in symbols.first_values]
        after += [symbols.vector[position] for position in symbols.first_values.values()]
    pair = [
        ca.substitute(_expression(translator, relations), ca.vcat(before), ca.vcat(after))
        for relations in (general, written)
    ]
    if ca.is_equal(pair[0], pair[1], 8):
        return True
    used = ca.symvar(ca.vertcat(*pair))
    evaluate = ca.Function("pair", [ca.vertcat(ca.SX(0, 1), *used)], pair)
    known = _known_values(symbols, time)
    random = np.random.default_rng(0)
    for size in (0.5, 5.0, 500.0):
        point = size * random.uniform(0.5, 1.5, len(used))
        for i, symbol in enumerate(used):
            if isinstance(known.get(symbol.name()), int | float):
                point[i] = known[symbol.name()]
        one, other = (side.full() for side in evaluate(point))
        if not np.allclose(one, other, rtol=1e-10, atol=0, equal_nan=True):
            return False
    return True


def _known_values(symbols: Symbols, time: float | None) -> dict[str, Any]:
    """By the name of its symbol, the value at `time` of each constant and each fixed start."""
    known = {
        name: getattr(series.get(time, series.get(None)), "_value", None)
        for name, series in zip(symbols.constants, symbols.sources, strict=True)
    }
    for name, position in symbols.unknowns.items():
        if f"{name} at time {time}" in known:
            known[symbols.vector[position].name()] = known[f"{name} at time {time}"]
    return known
