"""Formulas as graphs. Equal formulas are one object, so whatever two of them share is computed once.

The operations are a closed list. `algebra` builds them, `derivatives` differentiates them, and `machine`
compiles them, after `elementary` has spelled out those that are no single instruction.

    leaves       constant, given (one number per replication), column (one per time), time, lagged, state
    arithmetic   add, multiply, divide, inverse, sqrt, rsqrt, abs, floor
    elementary   exp, expm1, log, log1p, power, tanh, expit, hypot
    logic        less, less_equal, equal, and, or, not, select
    foreign      ufunc (numpy's or scipy's own loop), table (a tabulated function)
    on bits      fma, fraction, exponent, shifted, mix
    a loop       count
"""

import math
import threading
import weakref
import zlib
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

_TRUTH_VALUED = {"less", "less_equal", "equal", "and", "or", "not"}
_NEVER_NEGATIVE = {"sqrt", "rsqrt", "abs", "exp", "expit", "hypot"}

_known: "weakref.WeakValueDictionary[Hashable, Node]" = weakref.WeakValueDictionary()
_interning = threading.Lock()


@dataclass(frozen=True, eq=False, slots=True, weakref_slot=True)
class Node:
    """An operation on other nodes.

    Attributes:
        detail: a constant's value, a leaf's name, or which foreign function this is.
        varies: whether it changes with time.
        inexact: whether it depends on a parameter. Only then may its rounding differ from numpy's; a
            formula in the data alone, such as `t / 10 >= 3`, is computed as written.
        nonnegative: whether it is known never to be below 0.
        rank: a hash that is the same in every process.
    """

    op: str
    args: tuple["Node", ...] = field(repr=False)
    detail: Any
    varies: bool
    inexact: bool
    nonnegative: bool
    rank: int

    @property
    def is_truth(self) -> bool:
        return self.op in _TRUTH_VALUED


def node(op: str, *args: Node, detail: Any = None) -> Node:
    """The operation as it stands, without simplifying."""
    if op == "multiply" and args[0].rank > args[1].rank:
        args = args[::-1]
    operands = args[1:] if op == "select" else args[:1] if op == "power" else args
    closed = op in ("add", "multiply", "inverse", "select", "power") and all(each.nonnegative for each in operands)
    nonnegative = closed or op in _NEVER_NEGATIVE or (op == "multiply" and args[0] is args[1])
    return _interned(op, args, detail, any(a.varies for a in args), any(a.inexact for a in args), nonnegative)


def constant(value: float) -> Node:
    return _interned("constant", (), float(value), False, False, value >= 0)


def given(name: Hashable, nonnegative: bool = False, whole: bool = False) -> Node:
    """A number for each replication, such as a parameter. A `whole` one is exact, and the same for all."""
    return _interned("given", (), name, False, not whole, nonnegative)


def column(name: str, inexact: bool = False) -> Node:
    """A number for each replication and time, such as the series."""
    return _interned("column", (), name, True, inexact, False)


def lagged(name: str, lag: int, inexact: bool = True, nonnegative: bool = False) -> Node:
    """A quantity of a `Recurrence`, this many times ago."""
    return _interned("lagged", (), (name, lag), True, inexact, nonnegative)


def state(name: Hashable, inexact: bool = True) -> Node:
    """What a `Scan` carries from one time to the next."""
    return _interned("state", (), name, True, inexact, False)


def _interned(op: str, args: tuple[Node, ...], detail: Any, *traits: bool) -> Node:
    text = op if detail is None else f"{op} {detail!r}"
    key = text, args, traits, detail if op == "ufunc" else None
    with _interning:
        if (found := _known.get(key)) is None:
            rank = hash((zlib.crc32(text.encode()), *(each.rank for each in args)))
            found = _known[key] = Node(op, args, detail, traits[0], traits[1], traits[2], rank)
    return found


TIME = _interned("time", (), None, True, False, True)
"""0 at the first step of a scan."""

ZERO, ONE, MINUS_ONE, NAN = constant(0), constant(1), constant(-1), constant(math.nan)


def ordered(roots: Iterable[Node], stop: Callable[[Node], bool] = lambda _: False) -> list[Node]:
    """The nodes that these are made of, each after its arguments. It does not look inside those at a `stop`."""
    done: dict[Node, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        top, opened = stack.pop()
        if opened or not top.args or stop(top):
            done[top] = None
        elif top not in done:
            stack += [(top, True), *((each, False) for each in reversed(top.args) if each not in done)]
    return list(done)


def leaves(roots: Iterable[Node], *ops: str) -> list[Node]:
    """The nodes of these kinds that the roots depend on."""
    return [each for each in ordered(roots) if each.op in ops]


class Rewrite:
    """A function of graphs that puts `replaced` in, and makes every other node again from its new arguments."""

    def __init__(self, replaced: Mapping[Node, Node] | None = None, make: Callable[..., Node] = node) -> None:
        self.done, self._make = dict(replaced or {}), make

    def __call__(self, root: Node) -> Node:
        done = self.done
        for each in ordered([root], done.__contains__):
            if each not in done:
                args = [done[arg] for arg in each.args]
                done[each] = self._make(each.op, *args, detail=each.detail) if args else each
        return done[root]
