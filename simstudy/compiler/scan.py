"""A loop over time as formulas, and the rewriting that makes it cheap."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from simstudy.compiler.algebra import add, select, times, total
from simstudy.compiler.elementary import LN2, spelled_out
from simstudy.compiler.graph import NAN, ONE, ZERO, Node, Rewrite, constant, given, node, ordered, state

STEPS = given("steps")
"""How many times enter the sums."""

_COSTLY = {"inverse", "divide", "sqrt", "rsqrt", "exp", "expm1", "log", "log1p", "power", "tanh", "expit", "ufunc"}


class Carry(NamedTuple):
    """A state's value at the first time, and at the next."""

    first: Node
    next: Node


@dataclass(frozen=True, eq=False)
class Scan:
    """For each replication: run through the times, add up the `sums` and write out the `paths`.

    Attributes:
        peaks: formulas whose largest value is wanted, over the skipped times too. They follow the sums.
    """

    states: Mapping[Node, Carry]
    sums: Sequence[Node] = ()
    paths: Sequence[Node] = ()
    peaks: Sequence[Node] = ()


@dataclass(frozen=True, eq=False)
class Loop:
    """A scan in the machine's operations. Its sums are states, which start afresh after the skipped times.

    Attributes:
        totals: formulas in the states at the end.
    """

    states: Mapping[Node, Carry]
    afresh: Sequence[Node]
    totals: Sequence[Node]
    paths: Sequence[Node]

    @property
    def roots(self) -> list[Node]:
        return [*(each for leaf, carry in self.states.items() for each in (leaf, *carry)), *self.totals, *self.paths]


def as_loop(scan: Scan, careful: bool) -> Loop:
    """With `careful`, 0 times anything is 0, so that a derivative survives an overflow that its value does."""
    sums = _Sums()
    totals = [sums.of(term) for term in scan.sums]
    states = {**scan.states, **sums.states}
    for i, term in enumerate(scan.peaks):
        totals.append(peak := state(("peak", i)))
        states[peak] = Carry(ZERO, select(node("less", peak, term), term, peak))
    loop = _needed(Loop(states, list(sums.states), totals, scan.paths))
    loop = _rewritten(loop, Rewrite(make=_zero_wins)) if careful else _needed(_remembering(loop))
    return _rewritten(loop, Rewrite(make=spelled_out))


def reached(states: Mapping[Node, Carry], roots: Iterable[Node]) -> list[Node]:
    """The nodes that the roots depend on, at this time or through the states."""
    found: dict[Node, None] = {}
    while fresh := [each for each in ordered(roots, found.__contains__) if each not in found]:
        found.update(dict.fromkeys(fresh))
        roots = [states[each].next for each in fresh if each.op == "state"]
    return list(found)


def _needed(loop: Loop) -> Loop:
    states = {
        each: loop.states[each] for each in reached(loop.states, [*loop.totals, *loop.paths]) if each.op == "state"
    }
    return Loop(states, [each for each in loop.afresh if each in states], loop.totals, loop.paths)


def _rewritten(loop: Loop, rewrite: Rewrite) -> Loop:
    states = {leaf: Carry(*map(rewrite, carry)) for leaf, carry in loop.states.items()}
    return Loop(states, loop.afresh, [*map(rewrite, loop.totals)], [*map(rewrite, loop.paths)])


def _zero_wins(op: str, *args: Node, detail: Any = None) -> Node:
    plain = node(op, *args, detail=detail)
    if op != "multiply":
        return plain
    return select(node("or", *(node("equal", each, ZERO) for each in args)), ZERO, plain)


def _remembering(loop: Loop) -> Loop:
    """A costly function of the states becomes a state itself, if the time before has computed it already."""
    body = dict.fromkeys(ordered([*(carry.next for carry in loop.states.values()), *loop.paths]))
    at_first, at_next = (Rewrite({leaf: carry[i] for leaf, carry in loop.states.items()}) for i in range(2))
    of_states, states, replaced = set[Node](), dict(loop.states), dict[Node, Node]()
    for each in body:
        if each.op == "state" or not each.varies or (each.args and all(arg in of_states for arg in each.args)):
            of_states.add(each)
            if each.varies and each.op in _COSTLY and at_next(each) in body:
                replaced[each] = state(("remembered", len(replaced)), each.inexact)
                states[replaced[each]] = Carry(at_first(each), at_next(each))
    rewrite = Rewrite(replaced)
    states = {leaf: Carry(carry.first, rewrite(carry.next)) for leaf, carry in states.items()}
    return Loop(states, loop.afresh, loop.totals, [*map(rewrite, loop.paths)])


class _Sums:
    """Sums as states. What does not vary is multiplied at the end, and a sum of logarithms is a product."""

    def __init__(self) -> None:
        self.states: dict[Node, Carry] = {}
        self._logs: dict[Node, Node] = {}
        self._sums: dict[tuple[Node, ...], Node] = {}

    def of(self, term: Node) -> Node:
        at_end, running = [], []
        for factor, part in _terms(term, ONE):
            if not part.varies:
                at_end.append(part if part is ZERO else times(times(factor, part), STEPS))
            elif part.op in ("log", "log1p"):
                at_end.append(times(factor, self._log(part.args[0] if part.op == "log" else add(ONE, part.args[0]))))
            else:
                running.append(times(factor, part))
        if running and tuple(running) not in self._sums:
            leaf = self._sums[tuple(running)] = self._new()
            self.states[leaf] = Carry(ZERO, total([leaf, *running]))
        return total([self._sums.get(tuple(running), ZERO), *at_end])

    def _log(self, x: Node) -> Node:
        """Σ log x, from the fraction and the exponent of Π x; NaN unless every x is positive and finite."""
        if x not in self._logs:
            fraction, exponent, least = self._new(), self._new(1), self._new(2)
            product = times(fraction, x)
            self.states[fraction] = Carry(ONE, node("fraction", product))
            self.states[exponent] = Carry(ZERO, node("fma", product, ZERO, add(exponent, node("exponent", product))))
            self.states[least] = Carry(ONE, select(node("less", x, least), x, least))
            value = node("fma", exponent, constant(LN2), node("log", fraction))
            self._logs[x] = select(node("less", constant(2.0**-1022), least), value, NAN)
        return self._logs[x]

    def _new(self, offset: int = 0) -> Node:
        return state(("sum", len(self.states) + offset))


def _terms(formula: Node, factor: Node) -> Iterator[tuple[Node, Node]]:
    """The formula as Σ factor · part, opened as far as it takes to reach the logarithms."""
    stack = [(factor, formula)]
    while stack:
        factor, part = stack.pop()
        steady, *moving = sorted(part.args, key=lambda each: each.varies) or [part]
        if part.varies and part.op == "add":
            stack += [(factor, each) for each in reversed(part.args)]
        elif part.varies and part.op == "multiply" and not steady.varies and _has_log(moving[0]):
            stack.append((times(factor, steady), moving[0]))
        else:
            yield factor, part


def _has_log(formula: Node) -> bool:
    return any(part.varies and part.op in ("log", "log1p") for _, part in _terms(formula, ONE))
