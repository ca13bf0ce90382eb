"""Rebuilds a CasADi expression graph node by node, knowing in which branch each node lies.

The translation of `Expr_if` masks the symbols of each branch, lest the one not taken put NaN into
the derivatives. That makes a separate copy of everything in the branch. Here a branch that is
finite everywhere loses its masks, and equal nodes are made one.
"""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca

from dr_opt._base.types import Symbolic


class Branch(NamedTuple):
    """Where a node lies: under which condition it counts, and whether its masks must stay."""

    taken: Symbolic
    masked: bool


def rebuilt(
    roots: list[Symbolic],
    build: Callable[[int, list[Symbolic]], Symbolic],
    finite: Callable[[Symbolic], bool],
    met: Callable[[Symbolic, Symbolic], None],
) -> list[Symbolic]:
    """The roots again, with each operation made once by `build(operation, new arguments)`.

    Args:
        finite: Says whether a node is finite, with its derivatives, wherever its arguments are.
        met: Is told each new node, and the condition of each branch in which it lies.
    """
    harmless, top = _all_below(roots, finite), Branch(ca.SX(1), False)
    made: dict[tuple[int, ...], Symbolic] = {}
    done: dict[tuple[int, int, bool], Symbolic] = {}

    def key(node: Symbolic, branch: Branch) -> tuple[int, int, bool]:
        return node.element_hash(), branch.taken.element_hash(), branch.masked

    def once(operation: int, parts: list[Symbolic]) -> Symbolic:
        if (name := (operation, *(part.element_hash() for part in parts))) not in made:
            made[name] = build(operation, parts)
        return made[name]

    pending = [(root, top) for root in roots]
    while pending:
        node, branch = pending[-1]
        children = [(child, branch) for child in _children(node)]
        conditional = node.op() == ca.OP_IF_ELSE_ZERO and not branch.masked
        if conditional and key(*children[0]) in done:
            taken = once(ca.OP_MUL, [branch.taken, done[key(*children[0])]])
            children[1] = node.dep(1), Branch(taken, not harmless[node.dep(1).element_hash()])
        if missing := [child for child in children if key(*child) not in done]:
            pending.append(missing[0])
            continue
        parts = [done[key(*child)] for child in children]
        if conditional and not children[1][1].masked:
            new = parts[1]
        else:
            new = once(node.op(), parts) if parts else node
        done[key(*pending.pop())] = new
        met(new, branch.taken)
    return [done[key(root, top)] for root in roots]


def _children(node: Symbolic) -> list[Symbolic]:
    opaque = node.is_leaf() or node.is_output()
    return [] if opaque else [node.dep(i) for i in range(node.n_dep())]


def _all_below(roots: list[Symbolic], holds: Callable[[Symbolic], bool]) -> dict[int, bool]:
    """For each node, whether something holds of it and of all that it is made of."""
    found, pending = dict[int, bool](), list(roots)
    while pending:
        children = _children(pending[-1])
        if missing := [child for child in children if child.element_hash() not in found]:
            pending += missing
        else:
            node = pending.pop()
            below = all(found[child.element_hash()] for child in children)
            found[node.element_hash()] = below and (node.is_leaf() or holds(node))
    return found
