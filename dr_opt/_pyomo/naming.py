"""The names of a model's components, with the time index left out."""

from collections.abc import Callable, Collection, Iterable, Iterator
from copy import copy
from typing import Any

from pyomo.core.base.block import Block, BlockData
from pyomo.core.base.component_namer import index_repr, name_repr
from pyomo.core.expr.compare import compare_expressions

from dr_opt._base.errors import ModelError
from dr_opt._base.types import Component
from dr_opt._pyomo.discretisation import added_along, place_of, time_set
from dr_opt._pyomo.implied import implied_constraints, is_matrix, is_piecewise
from dr_opt._pyomo.objects import find, is_unnamed, members, repeated

Series = dict[float | None, Component]
"""The members that share one name, by time. Without a time index, the one key is None."""

Labeller = Callable[[Component, Any], str | None]

_UNSUPPORTED = {
    "Complementarity": "Write it with Expr_if or with inequalities.",
    "Disjunct": "Choose the case that holds, or write it with Expr_if.",
    "Disjunction": "Choose the case that holds, or write it with Expr_if.",
    "ExternalGreyBoxBlock": "Write its equations in Pyomo.",
    "LogicalConstraint": "Write it with Expr_if.",
    "SOSConstraint": "Write the relation with Expr_if or as a smooth function.",
}


class Naming:
    """Finds a Pyomo model's time set and names its components: its `Labels`.

    `read` is what the meters read, which tells time from length in a discretised model.
    """

    def __init__(self, model: Component, labeller: Labeller, read: Iterable[Any] = ()) -> None:
        if not isinstance(model, BlockData) or not model.is_constructed():
            raise ModelError(
                f"A plant needs a Pyomo ConcreteModel, not {type(model).__name__}. "
                "For an AbstractModel, pass its create_instance()."
            )
        self.model = model
        self.unnamed: dict[str, Component] = {}
        """The expressions that the plant has given a name."""
        self._labeller = labeller
        self._positions: dict[int, int | None] = {}
        _refuse_unsupported(model)
        self.time = time_set(model, list(components(model, ("ContinuousSet",))), read)
        self.start: float = 0.0 if self.time is None else self.time.first()
        self.span: float | None = None if self.time is None else self.time.last() - self.start

    def expressions(self) -> Collection[str]:
        """The names of the Expressions, and of those that the plant has named."""
        return [*self.members("Expression", "Integral"), *self.unnamed]

    def constraints(self) -> Collection[str]:
        """The names of the active constraints."""
        return self.balances()

    def balances(self) -> dict[str, Series]:
        """The active constraints, the implied ones too, but not those that discretise time."""
        added = added_along(self.time, components(self.model, ("Var",)))
        written = components(self.model, ("Constraint",), active=True)
        found = self.members_of(
            (one for one in written if id(one) not in added and not is_matrix(one)), active=True
        )
        for implied in implied_constraints(self):
            found.setdefault(implied.name, {})[implied.time] = implied
        return found

    def names_of(self, of: Component) -> list[str] | None:
        """The names behind an object, or behind text that Pyomo finds; None for anything else."""
        names = []
        for member in self._members(of):
            if is_unnamed(member):
                names += [n for n, one in self.unnamed.items() if _alike(one, member)][:1]
            else:
                names.append(self.split(member)[0])
        return list(dict.fromkeys(names)) or None

    def repeaters(self) -> dict[str, str]:
        """For each Expression that is just one variable, as ports often hold, that variable."""
        found = {}
        for name, series in self.members("Expression").items():
            places = {at: self.split(repeated(member)) for at, member in series.items()}
            meant = {one if time == at else name for at, (one, time) in places.items()}
            found[name] = meant.pop() if len(meant) == 1 else name
        return found

    def is_later(self, of: Component) -> bool:
        """Whether this stands for one time point alone, and not for the first."""
        times = {None if is_unnamed(one) else self.split(one)[1] for one in self._members(of)}
        return len(times) == 1 and not times & {None, self.start}

    def builds_on_demand(self, text: str) -> bool:
        """Whether a path ends in an IDAES state block, which may not have built it yet."""
        blocks = self._members(text.rpartition(".")[0])
        return any(hasattr(type(one), "is_property_constructed") for one in blocks)

    def on(self, clone: Component) -> "Naming":
        """The same naming for a clone of the model, which may have been discretised since."""
        other = copy(self)
        other.model, other._positions, other.unnamed = clone, {}, {}
        if self.time is not None:
            other.time = find(clone, self.time.getname(True, relative_to=self.model))
        return other

    def members(self, *kinds: str, active: bool | None = None) -> dict[str, Series]:
        """Every component of these Pyomo types, by name, in the order of declaration."""
        return self.members_of(components(self.model, kinds, active), active)

    def members_of(
        self, chosen: Iterable[Component], active: bool | None = None
    ) -> dict[str, Series]:
        """The members of these components, by name."""
        found: dict[str, Series] = {}
        for component in chosen:
            stem, outer_time = self._stem(component)
            position = self.position(component)
            for index, member in component.items():
                if active and not member.active:
                    continue
                name, time = self._name(component, stem, index, position)
                found.setdefault(name, {})[outer_time if time is None else time] = member
        return found

    def aliases(self) -> dict[str, str]:
        """For the name of each member of a Reference or a port, the name of what it refers to."""
        references = [one for one in self.model.component_objects() if one.is_reference()]
        found = {
            alias: self.split(member)[0]
            for alias, series in self.members_of(references).items()
            for member in series.values()
        }
        for port in (one for ports in components(self.model, ("Port",)) for one in ports.values()):
            for key, held in port.vars.items():
                if held is None or is_unnamed(held):
                    continue
                stem = f"{self.split(port)[0]}.{key}"
                place = place_of(self.time, held) if held.is_indexed() else None
                for index, member in held.items() if held.is_indexed() else [(None, held)]:
                    found[self._name(held, stem, index, place)[0]] = self.split(member)[0]
        return found

    def split(self, member: Component) -> tuple[str, float | None]:
        """The name and the time of one member, or of a component indexed by time alone."""
        component = member.parent_component()
        if component is None:
            raise _foreign("A variable or Param")
        stem, outer_time = self._stem(component)
        if member is component and component.is_indexed():
            return stem, None
        index = None if member is component else member.index()  # a scalar Arc has no index()
        name, time = self._name(component, stem, index, self.position(component))
        return name, outer_time if time is None else time

    def position(self, component: Component) -> int | None:
        """Where time stands in a component's index."""
        if self.time is None or not component.is_indexed():
            return None
        if id(component) not in self._positions:
            self._positions[id(component)] = self._find_time(component)
        return self._positions[id(component)]

    def _members(self, of: Component) -> list[Component]:
        return members(find(self.model, of) if isinstance(of, str) else of)

    def _find_time(self, component: Component) -> int | None:
        subsets = list(component.index_set().subsets(expand_all_set_operators=False))
        places = [i for i, subset in enumerate(subsets) if subset is self.time]
        if not places or not len(component):
            return None
        if len(places) > 1 or self._stem(component)[1] is not None:
            raise ModelError(f"{component.name} is indexed by time twice. Use it once.")
        widths = [subset.dimen for subset in subsets[: places[0]]]
        if None in widths:
            raise ModelError(
                f"{component.name} is indexed by a Set whose members differ in length. "
                "Put time before that Set."
            )
        return int(sum(widths))

    def _name(
        self, component: Component, stem: str, index: Any, position: int | None
    ) -> tuple[str, float | None]:
        time = None
        if position is not None:
            parts = index if isinstance(index, tuple) else (index,)
            time, rest = parts[position], parts[:position] + parts[position + 1 :]
            index = rest[0] if len(rest) == 1 else rest or None
        label = self._labeller(component, index)
        if label is None:
            label = stem if index is None else stem + index_repr(index)
        return label, time

    def _stem(self, component: Component) -> tuple[str, float | None]:
        parent = component.parent_block()
        if parent is None or (parent is not self.model and parent.parent_block() is None):
            raise _foreign(component.name)
        own = name_repr(component.local_name)
        if parent is self.model:
            return own, None
        path, time = self.split(parent)
        return f"{path}.{own}", time


def components(
    model: Component, kinds: tuple[str, ...], active: bool | None = None
) -> Iterator[Component]:
    """The components of these types, found by the type's name so that none need be imported."""
    for component in model.component_objects(active=active, descend_into=Block):
        wanted = component.ctype.__name__ in kinds and not component.is_reference()
        if wanted and not is_piecewise(component.parent_block()):
            yield component


def _alike(one: Component, other: Component) -> bool:
    return one is other or bool(compare_expressions(one, other))


def _foreign(name: str) -> ModelError:
    return ModelError(
        f"{name} belongs to another model than the plant's, or to none. Use the plant's own."
    )


def _refuse_unsupported(model: Component) -> None:
    for component in components(model, tuple(_UNSUPPORTED), active=True):
        kind = component.ctype.__name__
        raise ModelError(f"{component.name} ({kind}) cannot be reconciled. {_UNSUPPORTED[kind]}")
