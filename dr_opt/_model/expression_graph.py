"""Rebuilds a CasADi expression graph node by node, knowing in which branch each node lies.

The translation of `Expr_if` masks the symbols of each branch, lest the one not taken put NaN into
the derivatives. That makes a separate copy of everything in the branch. Here a branch that is
finite everywhere loses its masks, and equal nodes are made one.
"""

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import casadi as ca

from dr_opt._base.types import Symbolic


class _GraphNode(NamedTuple):
    """A node of the old graph. Nodes are known by their hashes, which are quicker to handle."""

    expression: Symbolic
    operation: int
    children: list[int]
    finite: bool
    """Whether it and all that it is made of are finite everywhere."""


_Place = tuple[int, int, bool]
"""An old node, the new condition of the branch that it lies in, and whether its masks must stay."""


def rebuilt(
    roots: list[Symbolic],
    build: Callable[[int, list[Symbolic]], Symbolic],
    finite: Callable[[Symbolic], bool],
) -> tuple[list[Symbolic], Callable[[Symbolic], Symbolic]]:
    """The roots again, with each operation made once by `build(operation, new arguments)`.

    `finite` says whether a node is finite, with its derivatives, wherever its arguments are. The
    second result gives for any new node the condition that some branch which holds it is taken.
    """
    graph, always = _read(roots, finite), ca.SX(1)
    new = {name: node.expression for name, node in graph.items()} | {always.element_hash(): always}
    made, done, branches = (
        dict[tuple[int, ...], int](),
        dict[_Place, int](),
        dict[int, dict[int, None]](),
    )

    def once(operation: int, parts: list[int]) -> int:
        if (key := (operation, *parts)) not in made:
            expression = build(operation, [new[part] for part in parts])
            made[key] = expression.element_hash()
            new[made[key]] = expression
        return made[key]

    def counts(expression: Symbolic) -> Symbolic:
        taken = [new[name] for name in branches[expression.element_hash()]]
        return always if any(one.is_one() for one in taken) else sum(taken) != 0

    places = [(root.element_hash(), always.element_hash(), False) for root in roots]
    pending = list(places)
    while pending:
        name, taken, masked = pending[-1]
        _, operation, names, _ = graph[name]
        children = [(child, taken, masked) for child in names]
        conditional = operation == ca.OP_IF_ELSE_ZERO and not masked
        if conditional and children[0] in done:
            inner = once(ca.OP_MUL, [taken, done[children[0]]])
            children[1] = names[1], inner, not graph[names[1]].finite
        if missing := [child for child in children if child not in done]:
            pending.append(missing[0])
            continue
        if conditional and not children[1][2]:
            name = done[children[1]]
        elif graph[name].expression.is_output():
            call = _called(graph[name].expression, [new[done[child]] for child in children])
            name = call.element_hash()
            new[name] = call
        elif children:
            name = once(operation, [done[child] for child in children])
        done[pending.pop()] = name
        branches.setdefault(name, {})[taken] = None
    return [new[done[place]] for place in places], counts


def calls_in(root: Symbolic) -> list[tuple[str, Symbolic]]:
    """Return the function's name and the column of arguments of each call in an expression."""
    nodes = (node.expression for node in _read([root], lambda _: False).values())
    calls = [node.dep(0) for node in nodes if node.is_output()]
    return [
        (call.which_function().name(), ca.vertcat(*map(call.dep, range(call.n_dep()))))
        for call in calls
    ]


def _called(output: Symbolic, entries: list[Symbolic]) -> Symbolic:
    """Return the same output of the same function, for these entries of its arguments."""
    function, rest = output.dep(0).which_function(), iter(entries)
    arguments = [
        ca.SX(function.sparsity_in(i), ca.vertcat(ca.SX(0, 1), *islice(rest, function.nnz_in(i))))
        for i in range(function.n_in())
    ]
    results = [entry for result in function.call(arguments) for entry in result.nonzeros()]
    return ca.SX(results[output.which_output()])


def _read(roots: list[Symbolic], finite: Callable[[Symbolic], bool]) -> dict[int, _GraphNode]:
    """Every node under the roots, by its hash. The children of a call are its arguments."""
    graph: dict[int, _GraphNode] = {}
    stack: list[tuple[Symbolic, int, list[int] | None]] = [
        (root, root.element_hash(), None) for root in roots
    ]
    while stack:
        node, name, names = stack.pop()
        if names is not None:
            harmless = all(graph[child].finite for child in names) and (
                node.is_leaf() or finite(node)
            )
            graph[name] = _GraphNode(node, node.op(), names, harmless)
        elif name not in graph:
            parent = node.dep(0) if node.is_output() else node
            children = [] if node.is_leaf() else [parent.dep(i) for i in range(parent.n_dep())]
            names = [child.element_hash() for child in children]
            stack += [
                (node, name, names),
                *((a, b, None) for a, b in zip(children, names, strict=True)),
            ]
    return graph
