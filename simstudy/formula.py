"""Arithmetic as users write it in a study file: "1 - c/n", "floor(n^power)", "sqrt(n) * bias".

A formula is parsed into a tree, and never given to `eval`. It computes in floating point, on numbers or
arrays, and gives NaN or an infinity where the arithmetic does.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from simstudy.errors import InputError, unknown

MAX_LENGTH = 1000
MAX_DEPTH = 50

_ROUNDING = 16 * np.finfo(float).eps
# A name may hold a decimal point, as quantile_0.05 does.
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>[^\W\d]\w*(?:\.[0-9]\w*)*)|\*\*|\S"
)


def snapped(x: Any) -> Any:
    """x, or the whole number that it misses by rounding error alone, as 1000^(1/3) misses 10."""
    whole = np.rint(x)
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(x - whole) <= _ROUNDING * np.abs(whole), whole, x)[()]


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sqrt": np.sqrt,
    "log": np.log,
    "exp": np.exp,
    "abs": np.abs,
    "floor": lambda x: np.floor(snapped(x)),
    "ceil": lambda x: np.ceil(snapped(x)),
    "round": np.rint,
    "min": lambda *xs: reduce(np.minimum, xs),
    "max": lambda *xs: reduce(np.maximum, xs),
}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
}


class _Name(NamedTuple):
    name: str
    entry: int | None = None


class _Call(NamedTuple):
    operation: str
    arguments: tuple["_Node", ...]


_Node: TypeAlias = float | _Name | _Call


@dataclass(frozen=True)
class Formula:
    """`Formula.parse("1 - c/n")({"c": 5, "n": 100})` is 0.95. `pair[0]` is the first entry of a list.

    `str` gives one spelling for all ways to space and bracket it.
    """

    tree: _Node

    @staticmethod
    @lru_cache(maxsize=1024)
    def parse(text: str) -> "Formula":
        """Raises an `InputError` that says what cannot be read."""
        if len(text) > MAX_LENGTH:
            raise InputError(f"a formula has at most {MAX_LENGTH:,} characters; this one has {len(text):,}")
        return Formula(_Parser(text).whole())

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names that it needs values for, in order of appearance."""
        return tuple(dict.fromkeys(node.name for node, _ in _walk(self.tree) if isinstance(node, _Name)))

    @property
    def is_name(self) -> bool:
        return isinstance(self.tree, _Name) and self.tree.entry is None

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """A float, or an array if any value is one. A name that `values` lacks is an `InputError`."""
        if causes := [unknown("name", name, values) for name in self.names if name not in values]:
            raise InputError(*causes)
        with np.errstate(all="ignore"):
            found = _value(self.tree, values)
        return found if np.ndim(found) else float(found)

    def given(self, values: Mapping[str, Any]) -> "Formula":
        """The formula with numbers, or other formulas, in place of some of its names."""
        return Formula(_bounded(_substituted(self.tree, values)))

    def __str__(self) -> str:
        return _spelled(self.tree, outermost=True)


def _walk(tree: _Node) -> Iterator[tuple[_Node, int]]:
    pending = [(tree, 0)]
    while pending:
        node, depth = pending.pop()
        yield node, depth
        pending += [(each, depth + 1) for each in reversed(node.arguments)] if isinstance(node, _Call) else []


def _bounded(tree: _Node) -> _Node:
    if any(count > MAX_LENGTH or depth > MAX_DEPTH for count, (_, depth) in enumerate(_walk(tree))):
        raise InputError(f"the formula is past the limit of {MAX_LENGTH:,} terms, or of {MAX_DEPTH} levels deep")
    return tree


def _looked_up(node: _Name, values: Mapping[str, Any]) -> Any:
    value = values[node.name]
    if node.entry is None:
        if isinstance(value, list | tuple):
            raise InputError(f"{node.name} is a list; take one entry of it, as in {node.name}[0]")
    elif isinstance(value, list | tuple) and node.entry < len(value):
        value = value[node.entry]
    else:
        raise InputError(f"{node.name} has no entry [{node.entry}]")
    if value is None or isinstance(value, str | list | tuple | Mapping):
        raise InputError(f"{_spelled(node)} is not a number")
    return value


def _value(node: _Node, values: Mapping[str, Any]) -> Any:
    if isinstance(node, _Call):
        return (_OPERATORS | FUNCTIONS)[node.operation](*(_value(each, values) for each in node.arguments))
    return np.asarray(_looked_up(node, values), dtype=float) if isinstance(node, _Name) else node


def _substituted(node: _Node, values: Mapping[str, Any]) -> _Node:
    if isinstance(node, _Call):
        return _Call(node.operation, tuple(_substituted(each, values) for each in node.arguments))
    if isinstance(node, _Name) and node.name in values:
        value = _looked_up(node, values)
        return value.tree if isinstance(value, Formula) else float(value)
    return node


def _spelled(node: _Node, outermost: bool = False) -> str:
    if isinstance(node, _Name):
        return node.name if node.entry is None else f"{node.name}[{node.entry}]"
    if not isinstance(node, _Call):
        text = repr(node + 0.0).removesuffix(".0")
        return text if outermost or node >= 0 else f"({text})"
    if node.operation in FUNCTIONS:
        return f"{node.operation}({', '.join(_spelled(each, outermost=True) for each in node.arguments)})"
    operands = [_spelled(each) for each in node.arguments]
    text = f"-{operands[0]}" if node.operation == "negative" else f" {node.operation} ".join(operands)
    return text if outermost else f"({text})"


class _Parser:
    """Recursive descent. As in mathematics, -a^b is -(a^b), and a^b^c is a^(b^c)."""

    def __init__(self, text: str) -> None:
        self.text, self.depth = text, 0
        self.tokens = [(token.lastgroup, token[0]) for token in _TOKEN.finditer(text.replace("−", "-"))][::-1]

    def whole(self) -> _Node:
        tree = self._sum()
        if self.tokens:
            raise self._unexpected("an operator")
        return _bounded(tree)

    def _sum(self) -> _Node:
        node = self._product()
        while sign := self._take("+", "-"):
            node = _Call(sign, (node, self._product()))
        return node

    def _product(self) -> _Node:
        node = self._power()
        while sign := self._take("*", "/"):
            node = _Call(sign, (node, self._power()))
        return node

    def _power(self) -> _Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self._error(f"it is past the limit of {MAX_DEPTH} levels deep")
        if sign := self._take("+", "-"):
            node = self._power() if sign == "+" else _Call("negative", (self._power(),))
        else:
            node = self._operand()
            node = _Call("^", (node, self._power())) if self._take("^") else node
        self.depth -= 1
        return node

    def _operand(self) -> _Node:
        if self._take("("):
            return self._closed(self._sum(), ")")
        if not self.tokens or self.tokens[-1][0] is None:
            raise self._unexpected("a number or a name")
        kind, word = self.tokens.pop()
        if kind == "number":
            return float(word)
        if self._take("("):
            return self._call(word)
        if not self._take("["):
            return _Name(word)
        if not self.tokens or not self.tokens[-1][1].isdecimal():
            raise self._unexpected("a whole number")
        return self._closed(_Name(word, int(self.tokens.pop()[1])), "]")

    def _call(self, function: str) -> _Node:
        if function not in FUNCTIONS:
            raise self._error(unknown("function", function, FUNCTIONS))
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        if (takes_several := function in ("min", "max")) != (len(arguments) > 1):
            raise self._error(f"{function} takes {'two or more arguments' if takes_several else 'one argument'}")
        return self._closed(_Call(function, tuple(arguments)), ")")

    def _closed(self, node: _Node, bracket: str) -> _Node:
        if not self._take(bracket):
            raise self._unexpected(repr(bracket))
        return node

    def _take(self, *wanted: str) -> str:
        return self.tokens.pop()[1] if self.tokens and self.tokens[-1][1] in wanted else ""

    def _unexpected(self, wanted: str) -> InputError:
        found = self.tokens[-1][1] if self.tokens else ""
        hint = "; write a power with ^" if found == "**" else ""
        return self._error(f"expected {wanted} {f'in place of {found!r}' if found else 'at its end'}{hint}")

    def _error(self, cause: str) -> InputError:
        shown = self.text if len(self.text) <= 60 else f"{self.text[:57]}…"
        return InputError(f"cannot read the formula {shown!r}: {cause}")
