"""Building formulas, and simplifying them on the way.

The rules are those that a recursion in σ needs to become one in σ², log σ or σ^δ: √h² = h, log exp u = u,
(h^a)^b = h^(ab). A rule that would hide a NaN applies only to what is known not to be negative.
"""

import math
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import numpy as np

from simstudy.compiler.graph import MINUS_ONE, ONE, ZERO, Node, constant, node

_MOST_FACTORS = 16
HALF, TWO = constant(0.5), constant(2)


def _is_constant(*nodes: Node) -> bool:
    return all(each.op == "constant" for each in nodes)


def _folded(function: Callable[..., Any], *args: Node) -> Node:
    with np.errstate(all="ignore"):
        return constant(float(function(*(np.float64(each.detail) for each in args))))


def add(a: Node, b: Node) -> Node:
    if _is_constant(a, b):
        return _folded(np.add, a, b)
    return b if a is ZERO else a if b is ZERO else node("add", a, b)


def total(terms: Iterable[Node]) -> Node:
    return reduce(add, terms, ZERO)


def negative(x: Node) -> Node:
    return multiply(MINUS_ONE, x)


def subtract(a: Node, b: Node) -> Node:
    return add(a, negative(b))


def times(a: Node, b: Node) -> Node:
    """The product, with its factors left as they are."""
    if _is_constant(a, b):
        return _folded(np.multiply, a, b)
    return b if a is ONE else a if b is ONE else node("multiply", a, b)


def multiply(a: Node, b: Node) -> Node:
    """The product, with its constant factors gathered in front."""
    (first, x), (second, y) = _with_factor(a), _with_factor(b)
    factor = first * second
    if not (a.inexact or b.inexact) or not 1e-100 < abs(factor) < 1e100:
        return times(a, b)
    cancels = not x.varies and any(p.op == "inverse" and p.args[0] is q for p, q in ((x, y), (y, x)))
    return times(constant(factor), ONE if cancels else _square(x) if x is y else times(x, y))


def _with_factor(x: Node) -> tuple[float, Node]:
    if _is_constant(x):
        return x.detail, ONE
    for factor, rest in (x.args, x.args[::-1]) if x.op == "multiply" else ():
        if _is_constant(factor):
            return factor.detail, rest
    return 1.0, x


def _square(x: Node) -> Node:
    if x.op == "abs":
        return multiply(x.args[0], x.args[0])
    if not _has_root(x):
        return times(x, x)
    if x.op == "multiply":
        return multiply(*(multiply(each, each) for each in x.args))
    return x.args[0] if x.op == "sqrt" else inverse(x.args[0])


def _has_root(x: Node) -> bool:
    if x.op == "multiply":
        return any(_has_root(each) for each in x.args)
    return x.op in ("sqrt", "rsqrt") and x.args[0].nonnegative


def divide(a: Node, b: Node) -> Node:
    if _is_constant(a, b):
        return _folded(np.divide, a, b)
    return multiply(a, inverse(b)) if a.inexact or b.inexact else node("divide", a, b)


def inverse(x: Node) -> Node:
    factor, rest = _with_factor(x)
    if factor != 1 and rest.inexact and 1e-100 < abs(factor) < 1e100:
        return multiply(constant(1 / factor), inverse(rest))
    match x.op:
        case "constant":
            return _folded(np.reciprocal, x)
        case "inverse":
            return x.args[0]
        case "sqrt" | "rsqrt" if x.inexact:
            return node("rsqrt" if x.op == "sqrt" else "sqrt", *x.args)
        case "exp":
            return exp(negative(x.args[0]))
        case "power" if x.args[0].nonnegative:
            return power(x.args[0], negative(x.args[1]))
        case "multiply" if x.inexact and x.args[0].varies != x.args[1].varies:
            return multiply(*map(inverse, x.args))
    return node("inverse", x)


def sqrt(x: Node) -> Node:
    if x.op == "exp":
        return exp(multiply(HALF, x.args[0]))
    if x.op == "power" and x.args[0].nonnegative:
        return power(x.args[0], multiply(HALF, x.args[1]))
    return _folded(np.sqrt, x) if _is_constant(x) else node("sqrt", x)


def absolute(x: Node) -> Node:
    return x if x.nonnegative else _folded(np.abs, x) if _is_constant(x) else node("abs", x)


def exp(x: Node) -> Node:
    return _folded(np.exp, x) if _is_constant(x) else node("exp", x)


def log(x: Node) -> Node:
    match x.op:
        case "constant":
            return _folded(np.log, x)
        case "exp":
            return x.args[0]
        case "sqrt":
            return multiply(HALF, log(x.args[0]))
        case "power" if x.args[0].nonnegative and x.args[0].op == "lagged":
            return multiply(x.args[1], log(x.args[0]))
        case "hypot" if x.args[0] is ONE:
            return multiply(HALF, node("log1p", multiply(x.args[1], x.args[1])))
        case "multiply" if all(each.op == "exp" for each in x.args):
            return multiply(TWO, log(x.args[0])) if x.args[0] is x.args[1] else add(*map(log, x.args))
    return node("log", x)


def power(x: Node, p: Node) -> Node:
    if _is_constant(x, p):
        return _folded(np.power, x, p)
    if _is_constant(p) and abs(p.detail) <= _MOST_FACTORS and (p.detail % 1 == 0 or abs(p.detail) == 0.5):
        return _simple_power(x, p.detail)
    if x.op == "exp":
        return exp(multiply(p, x.args[0]))
    if x.op in ("sqrt", "power") and x.args[0].nonnegative:
        return power(x.args[0], multiply(p, HALF if x.op == "sqrt" else x.args[1]))
    if not x.inexact and not p.inexact:
        return node("ufunc", x, p, detail=np.power) if _is_constant(x) else node("power", x, p)
    return exp(multiply(p, log(x))) if _is_constant(x) and 1 != x.detail > 0 else node("power", x, p)


def _simple_power(x: Node, p: float) -> Node:
    if p < 0:
        return inverse(_simple_power(x, -p))
    if p in (0, 0.5, 1):
        return ONE if p == 0 else x if p == 1 else sqrt(x)
    half = _simple_power(x, p // 2)
    return multiply(multiply(half, half), x) if p % 2 else multiply(half, half)


def select(condition: Node, chosen: Node, other: Node) -> Node:
    return chosen if chosen is other else node("select", condition, chosen, other)


def as_number(x: Node) -> Node:
    return select(x, ONE, ZERO) if x.is_truth else x


def as_truth(x: Node) -> Node:
    return x if x.is_truth else node("not", node("equal", x, ZERO))


def maximum(a: Node, b: Node) -> Node:
    return _extreme(node("less", a, b), a, b)


def minimum(a: Node, b: Node) -> Node:
    return _extreme(node("less", b, a), a, b)


def _extreme(second_wins: Node, a: Node, b: Node) -> Node:
    """As in numpy, a NaN wins."""
    if _is_constant(b) and not math.isnan(b.detail):
        return select(second_wins, b, a)
    return select(node("or", second_wins, node("not", node("equal", b, b))), b, a)


def two_to(k: Node) -> Node:
    """2 to the power of a whole number; 0 or infinity beyond float64's normal range."""
    return node("shifted", node("add", minimum(maximum(k, constant(-1023)), constant(1024)), BIAS))


BIAS = constant(2.0**52 + 1023)
"""Added to k, this leaves the exponent of 2ᵏ in the last bits, from where "shifted" moves it into place."""

_RULES: dict[str, Callable[..., Node]] = {
    "abs": absolute,
    **{rule.__name__: rule for rule in (add, multiply, divide, inverse, sqrt, exp, log, power, select)},
}


def simplified(op: str, *args: Node, detail: Any = None) -> Node:
    """Any operation, by its rule if it has one."""
    return _RULES[op](*args) if op in _RULES else node(op, *args, detail=detail)
