"""A symbol together with its first and second derivatives, of which only the nonzero ones are kept."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

from simstudy.kernels.symbols import Symbol
from simstudy.kernels.tracing import Tracer, Variable

Key: TypeAlias = tuple[int, ...]
"""() for a value, (i,) for its derivative in θᵢ, and (i, j) with i ≥ j for a second derivative."""


@dataclass(frozen=True, eq=False)
class Jet:
    """The parts of a quantity up to the derivatives of this `order`. Arithmetic follows Leibniz's rule."""

    parts: Mapping[Key, Symbol]
    order: int

    @classmethod
    def of(cls, order: int, terms: Iterable[tuple[Key, Symbol]]) -> "Jet":
        parts: dict[Key, Symbol] = {}
        for key, term in terms:
            parts[key] = parts[key] + term if key in parts else term
        return cls(parts, order)

    @property
    def value(self) -> Symbol:
        return self.parts[()]

    def derivatives(self, order: int) -> dict[Key, Symbol]:
        return {key: part for key, part in self.parts.items() if len(key) == order}

    def __add__(self, other: "Jet") -> "Jet":
        return Jet.of(self.order, [*self.parts.items(), *other.parts.items()])

    def __neg__(self) -> "Jet":
        return Jet({key: -part for key, part in self.parts.items()}, self.order)

    def __mul__(self, other: "Jet") -> "Jet":
        pairs = (pair for pair in product(self.parts, other.parts) if len(pair[0] + pair[1]) <= self.order)
        terms = []
        for left, right in pairs:
            term = tuple(sorted(left + right, reverse=True)), self.parts[left] * other.parts[right]
            terms += [term, term] if left and left == right else [term]
        return Jet.of(self.order, terms)

    def scaled(self, factor: Symbol) -> "Jet":
        return Jet({key: part * factor for key, part in self.parts.items()}, self.order)

    def through(self, value: Symbol, slope: Symbol, curve: Symbol | None) -> "Jet":
        """f of this, from f and its two derivatives at the value."""
        first = self.derivatives(1) if curve and self.order > 1 else {}
        bent = [(i + j, curve * first[i] * first[j]) for i in first for j in first if curve and i >= j]
        return Jet.of(self.order, [((), value), *((key, slope * x) for key, x in self.parts.items() if key), *bent])


class History:
    """The last `depth` values of a jet across the turns of a loop; `history[1]` is the latest."""

    def __init__(self, tracer: Tracer, name: str, depth: int, initial: Jet) -> None:
        self._zero, self._order = tracer.constant(0.0), initial.order
        self._keys = tracer.learnt[name, initial.order]
        self._keys.update(initial.parts)
        self._slots = [
            {key: Variable(tracer, initial.parts.get(key, 0.0)) for key in sorted(self._keys)} for _ in range(depth)
        ]

    def __getitem__(self, lag: int) -> Jet:
        return Jet({key: variable.get() for key, variable in self._slots[lag - 1].items()}, self._order)

    def push(self, jet: Jet) -> None:
        self._keys.update(jet.parts)
        for slot, newer in zip(self._slots, [jet, *(self[lag] for lag in range(1, len(self._slots)))], strict=True):
            for key, variable in slot.items():
                variable.set(newer.parts.get(key, self._zero))


def triangle(size: int) -> list[Key]:
    """The keys of all second derivatives in this many parameters, row by row."""
    return [(i, j) for i in range(size) for j in range(i + 1)]
