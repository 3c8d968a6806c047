"""Code that branches on a value: it is run once down each way, and the results are joined by `select`."""

import dis
import threading
import traceback
from collections.abc import Callable
from itertools import count

import numpy as np

from simstudy.compiler import algebra
from simstudy.compiler.graph import NAN, ZERO, Node, constant, node

LIBRARIES = ("simstudy", "numpy", "scipy", "numba", "pandas", "dataclasses", "contextlib", "copy")

_MOST_WAYS = 128


class Untraceable(TypeError):
    """Code does what no formula can; the message says what."""


class _Way(threading.local):
    taken: dict[Node, bool] | None = None
    """The conditions that the present run has met, in order, with what it was told of each."""


_way = _Way()


def every_way(code: Callable[[], Node]) -> Node:
    """The formula of the code. A way that ends in a `raise` or a failed `assert` gives NaN."""
    runs, refusals = count(), []

    def beyond(known: dict[Node, bool]) -> Node:
        if next(runs) == _MOST_WAYS:
            raise Untraceable(f"it branches in more than {_MOST_WAYS} ways; use numpy.where")
        _way.taken = taken = dict(known)
        try:
            value = code()
        except Exception as error:
            if not taken or not _is_deliberate(error):
                raise
            refusals.append(error)
            value = NAN
        while len(taken) > len(known):
            condition, _ = taken.popitem()
            value = _joined(condition, value, beyond(taken | {condition: False}))
        return value

    outer = _way.taken
    try:
        formula = beyond({})
    finally:
        _way.taken = outer
    if formula is NAN and refusals:
        raise refusals[0]
    return formula


def holds(condition: Node) -> bool:
    """Whether the condition is true on the present way."""
    if _way.taken is None or len(_way.taken) > _MOST_WAYS:
        raise Untraceable("it branches on a value, as `if`, `while` and Python's `max` do; use numpy.where")
    return _way.taken.setdefault(condition, True)


def whole_number(formula: Node) -> int:
    """The value on the present way of a formula such as `t % 12`, for use as an index."""
    values = sorted(few_values(formula))
    if not values or any(each % 1 for each in values):
        raise Untraceable("it needs a plain number, as `range` and indexing do")
    for value in values[:-1]:
        if holds(node("equal", formula, constant(value))):
            return int(value)
    return int(values[-1])


def few_values(formula: Node) -> set[float]:
    """The values that it can take, or none if they are many."""
    match formula.op, formula.args:
        case "constant", _:
            return {formula.detail}
        case "ufunc", (_, period) if formula.detail is np.remainder and period.op == "constant" and _is_whole(formula):
            return set(range(int(period.detail))) if 0 < period.detail < _MOST_WAYS else set()
        case "select", (_, a, b) if (left := few_values(a)) and (right := few_values(b)):
            return left | right
        case "add" | "multiply", (a, b) if (left := few_values(a)) and (right := few_values(b)):
            values = {x + y if formula.op == "add" else x * y for x in left for y in right}
            return values if len(values) < _MOST_WAYS else set()
    return set()


def _is_whole(formula: Node) -> bool:
    if formula.op in ("add", "multiply") or formula.detail is np.remainder:
        return all(map(_is_whole, formula.args))
    if formula.op in ("constant", "given"):
        return formula.detail % 1 == 0 if formula.op == "constant" else not formula.inexact
    return formula.op in ("time", "floor") or formula.detail is np.floor_divide


def _is_deliberate(error: Exception) -> bool:
    """Whether the code itself raised it, rather than some library that a symbol was handed to."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    by_statement = frame.f_code.co_code[frame.f_lasti] == dis.opmap["RAISE_VARARGS"]
    in_library = frame.f_globals.get("__name__", "").partition(".")[0] in LIBRARIES
    return by_statement and not in_library and error.__context__ is None


def _joined(condition: Node, chosen: Node, other: Node) -> Node:
    """A root or an exponential stays outermost, and a sum stays a sum, since later steps look for those."""
    valid = [each for each in (chosen, other) if each is not NAN]
    if valid and {each.op for each in valid} in ({"sqrt"}, {"exp"}):
        inner = (each if each is NAN else each.args[0] for each in (chosen, other))
        return node(valid[0].op, _joined(condition, *inner))
    if len(valid) == 1:
        flags = (each if each is NAN else ZERO for each in (chosen, other))
        return algebra.add(valid[0], algebra.select(condition, *flags))
    return algebra.select(condition, chosen, other)
