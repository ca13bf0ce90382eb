"""Formulas of a site's quantities. They are parsed by this grammar, and never run as Python:

sum     = product { (+ | -) product }
product = factor { (* | /) factor }
factor  = (+ | -) factor | atom [ ^ factor ]
atom    = number | name | "name" | function ( sum ) | ( sum )
"""

import operator
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

from dr_opt._base.errors import DataError, suggestion

FUNCTIONS = ("sqrt", "exp", "ln", "log10", "abs")
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negative": operator.neg,
}
_SIGNS = {"**": "^", "×": "*", "·": "*", "÷": "/", "−": "-", "–": "-"} | {c: c for c in "+-*/^()"}
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?(?![\w\[.])", re.ASCII)
_QUOTED = re.compile(r"\"([^\"]*)\"|'([^']*)'|“([^”]*)”")
_WORD = re.compile(r"[^-+*/^()\[]+(\[[^\]]*\])?|.")
_CALL = re.compile(rf"({'|'.join(FUNCTIONS)})(?=\s*\()", re.IGNORECASE)
_MOST_TOKENS, _DEEPEST = 400, 50
"""These keep a formula's tree within the depth that Python's recursion allows."""


class Operation(NamedTuple):
    """An operator or a function, and what it is applied to."""

    symbol: str
    operands: tuple["Formula", ...]


Formula: TypeAlias = float | str | Operation
"""A number, the name of a quantity, or an operation."""


class _Token(NamedTuple):
    text: str
    atom: Formula | None = None


def parse(text: str, known: Mapping[str, Formula]) -> Formula:
    """Return the tree of a formula, in which each `known` name stands for its formula.

    A name may hold spaces and signs, so the longest that fits is taken.

    Raises:
        DataError: It is no formula, with the reason.
    """
    tokens = list(_tokens(text.strip().removeprefix("="), known))
    size = sum(1 if one.atom is None else _size(one.atom) for one in tokens)
    if size > _MOST_TOKENS:
        raise DataError(f"the formula has over {_MOST_TOKENS} parts. Shorten it.")
    parser = _Parser(tokens)
    formula = parser.sum(0)
    if parser.next == ")":
        raise DataError("a bracket is closed that was not opened.")
    if parser.next:
        raise DataError(f"an operator such as * or + is missing before {parser.next!r}.")
    return formula


def evaluate(
    formula: Formula, value: Callable[[str], Any], functions: Mapping[str, Callable[[Any], Any]]
) -> Any:
    """Return a formula's value, in whatever arithmetic the values of its names have."""
    if not isinstance(formula, Operation):
        return value(formula) if isinstance(formula, str) else functions["number"](formula)
    apply = _OPERATORS.get(formula.symbol) or functions[formula.symbol]
    return apply(*(evaluate(one, value, functions) for one in formula.operands))


def names_in(formula: Formula) -> list[str]:
    """Return the quantities that a formula needs."""
    if isinstance(formula, Operation):
        return list(dict.fromkeys(name for one in formula.operands for name in names_in(one)))
    return [formula] if isinstance(formula, str) else []


def _size(formula: Formula) -> int:
    return 1 + sum(map(_size, formula.operands)) if isinstance(formula, Operation) else 1


def _tokens(text: str, known: Mapping[str, Formula]) -> Iterator[_Token]:
    longest = max(map(len, known), default=0)
    while text := text.lstrip():
        ends = range(min(len(text), longest), 0, -1)
        name = next((text[:n] for n in ends if text[:n] in known and _ends_name(text, n)), "")
        number, quoted, call = _NUMBER.match(text), _QUOTED.match(text), _CALL.match(text)
        sign = next((one for one in _SIGNS if text.startswith(one)), "")
        if number and number[0] == name:
            raise DataError(
                f'{name} is both a number and a name. Write "{name}" for the name, or '
                f"{float(name):e} for the number."
            )
        if call and len(name) <= len(call[0]):
            yield _Token(used := call[0].lower())
        elif name and not (number and len(number[0]) > len(name)):
            yield _Token(used := name, known[name])
        elif number:
            yield _Token(used := number[0], float(number[0]))
        elif quoted and (used := quoted[0])[1:-1] in known:
            yield _Token(used, known[used[1:-1]])
        elif sign:
            used = sign
            yield _Token(_SIGNS[sign])
        else:
            word = quoted[0][1:-1] if quoted else next(_WORD.finditer(text))[0].strip()
            raise DataError(f"{word!r} is not a number or a known name. {suggestion(word, known)}")
        text = text[len(used) :]


def _ends_name(text: str, length: int) -> bool:
    return re.match(r"[\w\[]", text[length:]) is None


class _Parser:
    """Recursive descent, with a method for each rule of the grammar."""

    def __init__(self, tokens: list[_Token]) -> None:
        self._tokens = [_Token(""), *reversed(tokens)]

    @property
    def next(self) -> str:
        return self._tokens[-1].text

    def sum(self, depth: int) -> Formula:
        formula = self._product(depth)
        while sign := self._taken("+", "-"):
            formula = Operation(sign, (formula, self._product(depth)))
        return formula

    def _product(self, depth: int) -> Formula:
        formula = self._factor(depth)
        while sign := self._taken("*", "/"):
            formula = Operation(sign, (formula, self._factor(depth)))
        return formula

    def _factor(self, depth: int) -> Formula:
        if depth > _DEEPEST:
            raise DataError(f"the formula is nested over {_DEEPEST} deep. Shorten it.")
        if sign := self._taken("+", "-"):
            inner = self._factor(depth + 1)
            return Operation("negative", (inner,)) if sign == "-" else inner
        base = self._atom(depth)
        return Operation("^", (base, self._factor(depth + 1))) if self._taken("^") else base

    def _atom(self, depth: int) -> Formula:
        if (atom := self._tokens[-1].atom) is not None:
            self._tokens.pop()
            return atom
        function = self._taken(*FUNCTIONS)
        if not self._taken("("):
            where = f"before {self.next!r}" if self.next else "at the end"
            raise DataError(f"a name or a number is missing {where}.")
        inner = self.sum(depth + 1)
        if not self._taken(")"):
            raise DataError(f"a closing bracket is missing before {self.next or 'the end'}.")
        return Operation(function, (inner,)) if function else inner

    def _taken(self, *wanted: str) -> str:
        fits = self._tokens[-1].atom is None and self.next in wanted
        return self._tokens.pop().text if fits else ""
