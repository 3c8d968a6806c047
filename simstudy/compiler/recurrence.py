"""Quantities that are defined by each other's past, and their derivatives in the parameters.

Each definition is differentiated in its own leaves, which is little work, and the chain rule then joins it to
the leaves' derivatives in θ. Only derivatives that are not always 0 are carried from time to time.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TypeAlias

from simstudy.activity import preparing
from simstudy.compiler.algebra import add, times
from simstudy.compiler.derivatives import derivative
from simstudy.compiler.graph import ONE, ZERO, Node, Rewrite, given, leaves, state
from simstudy.compiler.kernel import Inputs, Kernel, Results
from simstudy.compiler.scan import Carry, Scan
from simstudy.compiler.symbol import Untraceable

Key: TypeAlias = tuple[int, ...]
"""() for a value, (i,) for its derivative in θᵢ, and (i, j) with i ≥ j for a second derivative."""
Jet: TypeAlias = dict[Key, Node]
"""A value with those of its derivatives that are not always 0."""

_MOST_STATES = 4000
"""A scan with more states than this would take minutes to compile."""


@dataclass(frozen=True)
class Quantity:
    """A formula in `lagged` quantities, those at lag 0 among them; and its value before the first time."""

    name: str
    formula: Node
    presample: Node = ZERO


@dataclass(frozen=True)
class Recurrence:
    """Some quantities.

    Attributes:
        averages: pairs of a `given` leaf and the formula whose mean over time it stands for.
        rough: the recurrence, free of averages, along which those means are taken.
    """

    quantities: tuple[Quantity, ...]
    averages: tuple[tuple[Node, Node], ...] = ()
    rough: "Recurrence | None" = None

    def __hash__(self) -> int:
        """It is looked up before every pass."""
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.quantities, self.averages))

    def needed(self, formulas: Iterable[Node]) -> dict[str, int]:
        """The quantities that these formulas depend on, each with the longest lag at which it is read."""
        by_name, depths = {each.name: each for each in self.quantities}, dict[str, int]()
        while found := [leaf.detail for leaf in leaves(formulas, "lagged")]:
            formulas = [by_name[name].formula for name, _ in found if name not in depths]
            for name, lag in found:
                depths[name] = max(lag, depths.get(name, 0))
        return depths


class Jets:
    """The derivatives, up to an order, of formulas in a recurrence's quantities.

    `roots` must mention every quantity that `of` will be asked about, and `seeds` are the jets of the
    `given` leaves that depend on θ.
    """

    def __init__(self, recurrence: Recurrence, roots: Sequence[Node], seeds: Mapping[Node, Jet], order: int) -> None:
        self._quantities, self._seeds, self._order = {q.name: q for q in recurrence.quantities}, seeds, order
        self._slope, self._bound, self._now = cache(derivative), Rewrite(), dict[str, Jet | None]()
        depths = {name: depth for name, depth in recurrence.needed(roots).items() if depth}
        before = {name: self.of(self._quantities[name].presample) for name in depths}
        self._keys = {name: sorted(jet) for name, jet in before.items()}
        while True:  # a derivative that one time makes, the next must carry
            if sum(depths[name] * len(keys) for name, keys in self._keys.items()) > _MOST_STATES:
                raise Untraceable("it has too many derivatives to compile")
            self._bound, self._now = Rewrite(), {}
            keys = {name: sorted({*known, *self._at(name, 0)}) for name, known in self._keys.items()}
            if keys == self._keys:
                break
            self._keys = keys
        self.states = {
            leaf: Carry(before[name].get(key, ZERO), self._at(name, lag - 1).get(key, ZERO))
            for name, depth in depths.items()
            for lag in range(1, depth + 1)
            for key, leaf in self._at(name, lag).items()
        }

    def of(self, formula: Node, order: int | None = None) -> Jet:
        """The jet, in a scan's states."""
        order, inner = self._order if order is None else order, {}
        for leaf in leaves([formula], "lagged", "given"):
            inner[leaf] = self._at(*leaf.detail) if leaf.op == "lagged" else self._seeds.get(leaf, {(): leaf})
            self._bound.done[leaf] = inner[leaf][()]
        jet: Jet = {(): self._bound(formula)}
        active = [leaf for leaf in inner if len(inner[leaf]) > 1 and order and self._slope(formula, leaf) is not ZERO]
        for leaf in active:
            slope = self._bound(self._slope(formula, leaf))
            _gather(jet, ((key, times(slope, part)) for key, part in inner[leaf].items() if 0 < len(key) <= order))
        if order > 1:
            self._bend(jet, formula, {leaf: first_order(inner[leaf]) for leaf in active})
        return jet

    def _bend(self, jet: Jet, formula: Node, slopes: Mapping[Node, Jet]) -> None:
        """Add Σ f_ab ∂a ∂b′ over the pairs of leaves."""
        active, rows = list(slopes), {leaf: Jet() for leaf in slopes}
        for position, a in enumerate(active):
            inside = set(leaves([self._slope(formula, a)], "lagged", "given"))
            for b in active[position:]:
                if b in inside and (curve := self._slope(self._slope(formula, a), b)) is not ZERO:
                    for one, other in {a: b, b: a}.items():
                        _gather(rows[one], ((j, times(self._bound(curve), x)) for j, x in slopes[other].items()))
        for leaf, row in rows.items():
            add_outer(jet, slopes[leaf], row)

    def _at(self, name: str, lag: int) -> Jet:
        if lag:
            inexact = self._quantities[name].formula.inexact
            return {key: state((name, lag, key), inexact) for key in self._keys[name]}
        if name not in self._now:
            self._now[name] = None
            self._now[name] = self.of(self._quantities[name].formula)
        if (jet := self._now[name]) is None:
            raise Untraceable(f"{name} depends on its own value at the same time")
        return jet


def seeds_of(parameters: Sequence[Node]) -> dict[Node, Jet]:
    return {leaf: {(): leaf, (i,): ONE} for i, leaf in enumerate(parameters)}


def first_order(jet: Jet) -> Jet:
    return {key: part for key, part in jet.items() if len(key) == 1}


def add_outer(jet: Jet, left: Jet, right: Jet) -> None:
    """Add the lower triangle of left · right′."""
    _gather(jet, ((i + j, times(a, b)) for i, a in left.items() for j, b in right.items() if i >= j))


def _gather(jet: Jet, terms: Iterable[tuple[Key, Node]]) -> None:
    for key, term in terms:
        jet[key] = add(jet.get(key, ZERO), term)


class Pass:
    """A compiled scan of a recurrence. Where that needs averages, a scan for them goes before it.

    `outputs` makes the scan from the jets, in the `parameters`, of a recurrence that reaches the `roots`.
    """

    @preparing()
    def __init__(
        self,
        recurrence: Recurrence,
        roots: Sequence[Node],
        parameters: Sequence[Node],
        order: int,
        outputs: Callable[[Jets], Scan],
    ) -> None:
        seeds = seeds_of(parameters if order else ())
        self._means: list[Node] = []
        if recurrence.averages and recurrence.rough:
            rough = Jets(recurrence.rough, [term for _, term in recurrence.averages], seeds, order)
            sums: list[Node] = []
            for leaf, term in recurrence.averages:
                jet = rough.of(term)
                seeds = seeds | {leaf: {key: given((leaf.detail, key)) if key else leaf for key in jet}}
                self._means += seeds[leaf].values()
                sums += jet.values()
            self._averaging = Kernel(Scan(rough.states, sums))
        self.kernel = Kernel(outputs(Jets(recurrence, roots, seeds, order)))

    def __call__(self, inputs: Inputs) -> Results:
        if self._means:
            means = self._averaging(inputs).totals / (inputs.n - inputs.skip)
            named = {leaf.detail: mean for leaf, mean in zip(self._means, means, strict=True)}
            inputs = replace(inputs, given={**inputs.given, **named})
        return self.kernel(inputs)
