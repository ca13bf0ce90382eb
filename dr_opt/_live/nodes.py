"""The list of OPC UA nodes: which to read, and the only ones that may be written."""

import os
from dataclasses import dataclass
from typing import Any

from asyncua import ua

from dr_opt._base.errors import DataError, listing, suggestion
from dr_opt._files import declarations
from dr_opt._files.table import read_table
from dr_opt._files.words import fold, note
from dr_opt._pyomo.lookup import spelled
from dr_opt._pyomo.plant import Plant, compiled_form

READING, ESTIMATE, SIGMA, STATUS = ROLES = ("reading", "estimate", "sigma", "status")
_ROLE, _NAME, _NODE = ("role",), ("name", "tag"), ("node", "nodeid")
_LAYOUT = declarations.layout("the columns role, name and node", _ROLE, _NODE)


@dataclass(frozen=True)
class Node:
    role: str
    name: str
    """A tag or an input's column for a reading, a name of the model for an estimate or a sigma."""
    address: str

    def identify(self, namespaces: list[str]) -> Any:
        """Its NodeId on a server with these namespaces, whose order a restart may change."""
        parsed = ua.NodeId.from_string(self.address)
        uri = getattr(parsed, "NamespaceUri", None)
        if uri is not None and uri not in namespaces:
            raise DataError(f"The server has no namespace {uri}. It has {listing(namespaces)}.")
        index = parsed.NamespaceIndex if uri is None else namespaces.index(uri)
        return ua.NodeId(parsed.Identifier, index)


def read_nodes(path: str | os.PathLike[str], plant: Plant, encoding: str | None) -> list[Node]:
    """The nodes in a table, checked against the plant."""
    table = read_table(path, _LAYOUT, None, encoding)
    columns = [column for column in map(table.find, (_ROLE, _NAME, _NODE)) if column is not None]
    if len(columns) < 3:
        raise DataError(f"{table.source} needs {_LAYOUT.expected}.")
    inputs, names = list(plant.inputs.values()), dict.fromkeys(plant.names)
    known = {READING: dict.fromkeys(plant.tags + inputs), ESTIMATE: names, SIGMA: names}
    nodes: list[Node] = []
    read: set[str] = set()
    for row, (role, name, address) in enumerate(zip(*map(table.labels, columns), strict=True)):
        meant = [name]
        if fold(role) in (ESTIMATE, SIGMA):
            meant = spelled(name, names, "A node names", compiled_form(plant).naming)
        node = Node(fold(role), meant[0] if len(meant) == 1 else name, address)
        if problem := _problem(node, known, read):
            raise DataError(f"{table.where(row)}: {problem}")
        nodes.append(node)
        read |= {name} if node.role == READING else set()
    if lacking := [column for column in inputs if column not in read]:
        raise DataError(f"{table.source} needs a reading of the input {listing(lacking)}.")
    if not read.intersection(plant.tags):
        raise DataError(
            f"{table.source} has no reading of a meter. Add rows with the role reading."
        )
    if unread := [tag for tag in plant.tags if tag not in read]:
        note(f"{table.source} has no node for {listing(unread, 20)}.")
    return nodes


def _problem(node: Node, known: dict[str, dict[str, None]], read: set[str]) -> str | None:
    if node.role not in ROLES:
        return f"{node.role!r} is not a role. Choose from: {listing(ROLES)}."
    if node.role in known and node.name not in known[node.role]:
        kind = "a tag or an input" if node.role == READING else "a name"
        return (
            f"{node.name!r} is not {kind} of the plant. {suggestion(node.name, known[node.role])}"
        )
    if node.role == READING and node.name in read:
        return f"{node.name} is read from two nodes. Keep one."
    try:
        ua.NodeId.from_string(node.address)
    except ua.UaError:
        return f"{node.address!r} is not a node. Write it as ns=2;s=FI-1 or nsu=urn:plant;i=1001."
    return None


def identify(nodes: list[Node], namespaces: list[str]) -> dict[Node, Any]:
    """Each node's NodeId. None is written twice, and no estimate can come back as a reading."""
    found = {node: node.identify(namespaces) for node in nodes}
    first: dict[Any, Node] = {}
    for node, identity in found.items():
        other = first.setdefault(identity, node)
        if other is not node and (node.role, other.role) != (READING, READING):
            raise DataError(
                f"{node.address} is listed as {other.role} {other.name} and as {node.role} "
                f"{node.name}. Give everything that is written a node of its own."
            )
    return found
