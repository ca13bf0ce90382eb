"""Recognises the logarithmic mean (a - b) / log(a / b), and writes it so that a may equal b."""

import math

import casadi as ca

from dr_opt._base.tolerances import EPSILON, ROUND_OFF
from dr_opt._base.types import Symbolic

_GREGORY = (1.0, 1 / 2, -1 / 12, 1 / 24, -19 / 720, 3 / 160)
"""The first coefficients of the series of u / log(1 + u)."""
_NEAR = EPSILON ** (1 / len(_GREGORY))
"""Below this u, the rest of the series is round-off."""
_MULTIPLES = {ca.OP_NEG: -1.0, ca.OP_TWICE: 2.0}
_DEPTH = 8
"""How far down expressions are taken apart and compared."""

Weighted = list[tuple[Symbolic, float]]


def log_mean(a: Symbolic, b: Symbolic) -> Symbolic:
    """(a - b) / log(a / b), with accurate derivatives, and its limit b where a = b."""
    u = (a - b) / b
    near = ca.fabs(u) < _NEAR
    far = ca.if_else(near, 1.0, u)  # the branch not taken must not be 0 / 0
    series = sum(coefficient * u**power for power, coefficient in enumerate(_GREGORY))
    return b * ca.if_else(near, series, far / ca.log1p(far))


def with_log_mean(product: Symbolic) -> Symbolic:
    """A product or quotient, with any log mean among its factors rewritten by `log_mean`.

    The factors may come in any order and either way up. The logarithm may be log(a) - log(b), and
    the difference any constant multiple of a - b, with its terms in any order.
    """
    factors = _factors(product, 1.0, _DEPTH)
    for i, (logarithm, side) in enumerate(factors):
        if (ends := _ends(logarithm)) is None:
            continue
        for j, (difference, power) in enumerate(factors):
            if power == -side and (multiple := _multiple(difference, *ends)):
                result = (multiple * log_mean(*ends)) ** power
                for k, (factor, exponent) in enumerate(factors):
                    result = result if k in (i, j) else result * factor**exponent
                return result
    return product


def _factors(node: Symbolic, power: float, depth: int) -> Weighted:
    """The factors of a product, each with its exponent of 1 or -1."""
    if depth and node.op() in (ca.OP_MUL, ca.OP_DIV):
        second = power if node.op() == ca.OP_MUL else -power
        return _factors(node.dep(0), power, depth - 1) + _factors(node.dep(1), second, depth - 1)
    if node.op() == ca.OP_INV:
        return _factors(node.dep(0), -power, depth)
    if node.op() in _MULTIPLES:
        return [(ca.SX(_MULTIPLES[node.op()]), power), *_factors(node.dep(0), power, depth)]
    return [(node, power)]


def _ends(node: Symbolic) -> tuple[Symbolic, Symbolic] | None:
    """a and b, if this is log(a / b) or log(a) - log(b)."""
    if node.op() == ca.OP_LOG and node.dep(0).op() == ca.OP_DIV:
        return node.dep(0).dep(0), node.dep(0).dep(1)
    if node.op() in (ca.OP_ADD, ca.OP_SUB):
        logs = {weight: term for term, weight in _terms(node) if term.op() == ca.OP_LOG}
        if set(logs) == {1, -1} and len(_terms(node)) == 2:
            return logs[1].dep(0), logs[-1].dep(0)
    return None


def _multiple(node: Symbolic, a: Symbolic, b: Symbolic) -> float:
    """The constant c with node = c (a - b), or zero if there is none."""
    given, wanted = _terms(node), _terms(a - b)
    ratios = [w / v for one, w in given for other, v in wanted if ca.is_equal(one, other, _DEPTH)]
    if ratios and len(given) == len(wanted) == len(ratios):
        return ratios[0] * all(math.isclose(one, ratios[0], rel_tol=ROUND_OFF) for one in ratios)
    return 0.0


def _terms(root: Symbolic) -> Weighted:
    """The different terms of a sum, each with its constant coefficient."""
    terms: Weighted = []
    pending = [(root, 1.0, _DEPTH)]
    while pending:
        node, weight, depth = pending.pop()
        operation = node.op() if depth else None
        if operation in (ca.OP_ADD, ca.OP_SUB):
            second = weight if operation == ca.OP_ADD else -weight
            pending += [(node.dep(0), weight, depth - 1), (node.dep(1), second, depth - 1)]
        elif operation in _MULTIPLES:
            pending.append((node.dep(0), _MULTIPLES[operation] * weight, depth))
        elif operation == ca.OP_MUL and node.dep(0).is_constant():
            pending.append((node.dep(1), weight * float(node.dep(0)), depth))
        else:
            node, weight = (
                (ca.SX(1), weight * float(node)) if node.is_constant() else (node, weight)
            )
            like = [i for i, (term, _) in enumerate(terms) if ca.is_equal(term, node, _DEPTH)]
            terms.append((node, weight + (terms.pop(like[0])[1] if like else 0.0)))
    return [(term, weight) for term, weight in terms if weight]
