"""Selections, as `--where` and a table's `where` write them: values, lists, patterns and ranges."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any, TypeAlias

from simstudy.errors import InputError, Problems, unknown

Where: TypeAlias = Mapping[str, Any]
Label: TypeAlias = Any


@dataclass(frozen=True)
class Axes:
    """What can be selected.

    Attributes:
        labels: the labels of scenario, innovation, n, estimator and quantity (tests included).
        sweeps: {coordinate: (dimension, {label: value})}.
    """

    labels: Mapping[str, Sequence[Label]]
    sweeps: Mapping[str, tuple[str, Mapping[str, float]]] = field(default_factory=dict)

    @property
    def keys(self) -> list[str]:
        return [*self.labels, *self.sweeps]

    def dimension(self, key: str) -> str:
        """The dimension along which a key runs."""
        return self.sweeps[key][0] if key in self.sweeps else key

    def choose(self, where: Where) -> dict[str, list[Label]]:
        """The labels that `where` keeps of each dimension that it names, in the order asked for."""
        chosen: dict[str, list[Label]] = {}
        problems = Problems()
        for key, wanted in where.items():
            with problems.at(key):
                found = self._matches(key, wanted)
                dimension = self.dimension(key)
                kept = set(found)
                chosen[dimension] = [label for label in chosen.get(dimension, found) if label in kept]
                if not chosen[dimension]:
                    raise InputError(f"no {dimension} meets all of the conditions")
        problems.raise_any()
        return chosen

    def present(self, where: Where) -> dict[str, list[Label]]:
        """As `choose`, for conditions written for a whole study: labels that are not here are passed over."""
        chosen: dict[str, list[Label]] = {}
        for key, wanted in where.items():
            found = []
            for term in _terms(wanted, dict.fromkeys(self.labels.get(key, ()))):
                with suppress(InputError):
                    found += self._matches(key, term)
            dimension, kept = self.dimension(key), set(found)
            chosen[dimension] = [each for each in chosen.get(dimension, dict.fromkeys(found)) if each in kept]
        return chosen

    def _matches(self, key: str, wanted: Any) -> list[Label]:
        values: Mapping[Label, Any]
        if key in self.sweeps:
            values = self.sweeps[key][1]
        elif key in self.labels:
            values = {label: label for label in self.labels[key]}
        else:
            raise InputError(unknown("key", key, self.keys))
        match = _numbers if key == "n" or key in self.sweeps else _names
        found = [label for term in _terms(wanted, values) for label in match(key, term, values)]
        return list(dict.fromkeys(found))


def parse_conditions(conditions: Iterable[str]) -> dict[str, list[str]]:
    """`KEY=VALUE` arguments as a selection. A key given twice takes both values."""
    where: dict[str, list[str]] = {}
    for condition in conditions:
        key, equals, value = condition.partition("=")
        if not (equals and key.strip() and value.strip()) or key.rstrip()[-1] in "<>!":
            forms = "n=100, n=100,400, n=200.. or scenario=garch_*"
            raise InputError(f"cannot read the condition {condition!r}; write KEY=VALUE, such as {forms}")
        where.setdefault(key.strip(), []).append(value.strip())
    return where


def parse_range(term: str) -> tuple[float, float]:
    """The ends, both included, of `100..400`, `100..`, `..400` or a single number."""
    low, dots, high = term.partition("..")
    try:
        ends = (float(low.strip() or "-inf"), float(high.strip() or "inf")) if dots else (float(low),) * 2
    except ValueError:
        ends = (math.nan, math.nan)
    if math.isnan(ends[0]) or math.isnan(ends[1]):
        raise InputError(f"got {term!r}, expected a number or a range such as 100..400")
    return ends


def _terms(wanted: Any, labels: Mapping[Label, Any]) -> list[str]:
    """The alternatives of a condition. A comma separates them, unless it is part of a label."""
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    texts = [str(each) for each in (wanted if several else [wanted])]
    if not texts:
        raise InputError("the list is empty")
    return [t for text in texts for t in ([text] if text in labels else map(str.strip, text.split(",")))]


def _numbers(key: str, term: str, values: Mapping[Label, float]) -> list[Label]:
    low, high = parse_range(term)
    if found := [label for label, value in values.items() if low <= value <= high]:
        return found
    known = ", ".join(dict.fromkeys(f"{value:.10g}" for value in values.values() if not math.isnan(value)))
    raise InputError(f"there is no {key} = {term}; choose from {known[:200]}")


def _names(key: str, term: str, labels: Mapping[Label, Any]) -> list[Label]:
    if term in labels:
        return [term]
    if found := [label for label in labels if fnmatchcase(label, term)]:
        return found
    raise InputError(unknown(key, term, labels))
