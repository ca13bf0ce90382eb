"""The units and streams of a model that is connected by Ports and Arcs, as IDAES's are."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from dr_opt._base.types import Component
from dr_opt._pyomo.naming import Naming, components
from dr_opt._pyomo.objects import is_unnamed, members, repeated
from dr_opt._pyomo.units import has_units

_INLET_WORDS, _OUTLET_WORDS = {"in", "inlet", "feed"}, {"out", "outlet", "product"}
_FAMILIAR = ("Pa", "W", "J", "J/mol", "J/kg")
"""Units that IDAES spells out in kg, m and s."""


@dataclass(frozen=True)
class Pipe:
    """An Arc between two units, or a port that no Arc is joined to.

    Attributes:
        source: The unit that it leaves, or "" for the outside.
        destination: The unit that it enters, or "".
        state: By the port's word for it, such as "temperature", the name of each single quantity.
        held: The names of all that its ports hold.
        blocks: The names of the state blocks whose variables its ports hold.
    """

    source: str
    destination: str
    state: dict[str, str]
    held: set[str]
    blocks: set[str]


class Piping:
    """A unit is the outermost block with ports, so the trays of a column are not drawn.

    An open port is a feed or a product if it is the unit's own, or that of a part which Arcs join
    to the other parts, as they do a column's condenser.

    Attributes:
        streams: By the name of the Arc, or of the open port.
        units: Their names.
        words: For the name of each single quantity in a port, the port's word for it.
    """

    def __init__(self, naming: Naming) -> None:
        self._naming = naming
        self.streams: dict[str, Pipe] = {}
        self.words: dict[str, str] = {}
        arcs = [one for one in self._all("Arc") if _connects(one)]
        seen = {_identity(port) for arc in arcs for port in arc.ports}
        joined = {id(port.parent_block()) for arc in arcs for port in arc.ports}
        for arc in arcs:
            source, destination = map(self._unit, arc.ports)
            if source != destination:
                self._add(arc, source, destination, arc.ports)
        for port in self._all("Port"):
            unit, owner = self._unit(port), port.parent_block()
            outward = unit and (self._name(owner) == unit or id(owner) in joined)
            if outward and _identity(port) not in seen:
                seen.add(_identity(port))
                self._add(port, *(("", unit) if _is_inlet(port) else (unit, "")), [port])
        ends = (end for one in self.streams.values() for end in (one.source, one.destination))
        self.units = list(dict.fromkeys(filter(None, ends)))
        self._blocks = Counter(block for one in self.streams.values() for block in one.blocks)

    @property
    def is_connected(self) -> bool:
        """Whether there is one unit, or Arcs say how several are joined."""
        joined = any(one.source and one.destination for one in self.streams.values())
        return joined or len(self.units) == 1

    def stream_of(self, name: str) -> str | None:
        """Return the one stream that a quantity describes, by its ports or by its state block."""
        found = [label for label, one in self.streams.items() if name in one.held] or [
            label
            for label, one in self.streams.items()
            if any(self._blocks[block] == 1 and _within(name, block) for block in one.blocks)
        ]
        return found[0] if len(found) == 1 else None

    def unit_of(self, name: str) -> str | None:
        """Return the unit that a quantity or a constraint lies within."""
        return next((unit for unit in self.units if _within(name, unit)), None)

    def _all(self, kind: str) -> Iterator[Component]:
        for component in components(self._naming.model, (kind,)):
            yield from (one for one in component.values() if _is_live(one))

    def _name(self, member: Component) -> str:
        return self._naming.split(member)[0]

    def _unit(self, port: Component) -> str:
        around, block = [], port.parent_block()
        while block is not None and block is not self._naming.model:
            around += [] if hasattr(type(block), "is_flowsheet") else [block]
            block = block.parent_block()
        ported = [one for one in around if "Port" in _kinds(one)]
        return self._name(ported[-1]) if ported else ""

    def _add(self, origin: Component, source: str, target: str, ports: list[Component]) -> None:
        state, held, blocks = {}, set[str](), set[str]()
        for port in ports:  # the destination comes last, and holds variables more often
            for word, member in port.vars.items():
                own, plain = (
                    self._names(members(member)),
                    self._names(map(repeated, members(member))),
                )
                held |= own | plain
                if len(plain) == 1:
                    self.words |= dict.fromkeys(own | plain, word)
                    state[word] = plain.pop()
            if all(one.is_variable_type() for one in members(port)):
                blocks |= self._names(filter(_is_plain, (v.parent_block() for v in members(port))))
        self.streams[self._name(origin)] = Pipe(source, target, state, held, blocks)

    def _names(self, some: Iterable[Component]) -> set[str]:
        own = (one for one in some if not is_unnamed(one) and one is not self._naming.model)
        return set(map(self._name, own))


def unit_symbol(member: Component) -> str:
    """Return the unit of a variable or an expression, or "" if it has none that can be told."""
    if not has_units(member):
        return ""
    from pyomo.core.base.units_container import UnitsError, units

    try:
        own = str(units.get_units(member))
    except UnitsError:
        return ""
    size = units.pint_registry.Quantity(1.0, own)
    same = (one for one in _FAMILIAR if size == units.pint_registry.Quantity(1.0, one))
    return "" if own == "dimensionless" else next(same, own.replace("**", "^"))


def _identity(port: Component) -> frozenset[int]:
    """Return what is the same for a port and for one that extends it to the block around."""
    return frozenset(id(one) for one in members(port))


def _is_inlet(port: Component) -> bool:
    """A port has no direction, but IDAES marks the state of an inlet as defined from outside."""
    words = set(re.split(r"[\W_\d]+", port.local_name.lower()))
    if words & (_INLET_WORDS | _OUTLET_WORDS):
        return words.isdisjoint(_OUTLET_WORDS)
    blocks = (one.parent_block() for one in members(port) if not is_unnamed(one))
    return any(getattr(vars(one).get("config"), "defined_state", False) for one in blocks)


def _connects(arc: Component) -> bool:
    """Expanding an Arc deactivates it, and leaves its equations in a block."""
    return bool(arc.active if arc.expanded_block is None else arc.expanded_block.active)


def _is_live(member: Component) -> bool:
    block = member.parent_block()
    return block is None or (block.active and _is_live(block))


def _kinds(block: Component) -> set[str]:
    return {one.ctype.__name__ for one in block.component_objects(descend_into=False)}


def _is_plain(block: Component) -> bool:
    """Return whether a block can describe nothing but one state: it has no ports and no parts."""
    return _kinds(block).isdisjoint({"Port", "Block"})


def _within(name: str, block: str) -> bool:
    return name.startswith(block + ".")
