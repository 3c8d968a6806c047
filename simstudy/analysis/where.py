"""Selections, as `--where` and a table's `where` write them: values, lists, patterns and ranges."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import reduce
from typing import Any, TypeAlias

from simstudy.entries import split_entry
from simstudy.errors import InputError, Problems, unknown

Where: TypeAlias = Mapping[str, Any]
Label: TypeAlias = Any

ALL = "all"
"""The label of a dimension over which a measure is pooled."""


def is_blank(value: Any) -> bool:
    """Whether this stands for a label that is not swept over a name."""
    return value == "" or value != value


def spelled(value: Any) -> str:
    """A swept value as a selection or a heading has it."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class Axes:
    """What can be selected.

    Attributes:
        labels: the labels of scenario, innovation, n, estimator and quantity (tests included).
        sweeps: {key: (dimension, {label: value})} for each swept name, and for the `index` of arrays. A value
            is a number or text, and blank for a label that has none.
        stems: {dimension: {label: stem}} for labels that hold such values: `ar` of `ar_0.5`, `irf` of `irf[3]`.
    """

    labels: Mapping[str, Sequence[Label]]
    sweeps: Mapping[str, tuple[str, Mapping[str, Any]]] = field(default_factory=dict)
    stems: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        labels: Mapping[str, Sequence[Label]],
        sweeps: Mapping[str, Mapping[str, Mapping[str, Any]]],
        document: Mapping[str, Any],
    ) -> "Axes":
        """The axes of a study. `sweeps` is {dimension: {name: {label: value}}}, where tests are a dimension."""
        keys: dict[str, tuple[str, dict[str, Any]]] = {}
        for dimension, names in sweeps.items():
            along = "quantity" if dimension == "test" else dimension
            for name, at in names.items():
                blank = "" if any(isinstance(value, str) for value in at.values()) else math.nan
                values = (at[label] if label in at else at.get(_array(label), blank) for label in labels[along])
                keys[name] = along, dict(zip(labels[along], values, strict=True))
        stems: dict[str, dict[str, str]] = {}
        for along in ("scenario", "innovation", "estimator", "quantity"):
            swept, declared = [at for each, at in keys.values() if each == along], _declared(document, along)
            pieces = [map(_pieces, at.values()) for at in swept]
            for label, *counts in zip(labels[along], *pieces, strict=True) if swept or along == "quantity" else ():
                if (stem := _stem(_array(label) if along == "quantity" else label, sum(counts), declared)) != label:
                    stems.setdefault(along, {})[label] = stem
        entries = {label: split_entry(label)[1] for label in labels["quantity"]}
        if any(each is not None for each in entries.values()):
            index = {label: math.nan if each is None else float(each) for label, each in entries.items()}
            keys["quantity_index" if "index" in keys else "index"] = "quantity", index
        return cls(labels, keys, stems)

    @property
    def keys(self) -> list[str]:
        return [*self.labels, *self.sweeps]

    def dimension(self, key: str) -> str:
        """The dimension along which a key runs."""
        return self.sweeps[key][0] if key in self.sweeps else key

    def along(self, dimension: str) -> list[str]:
        """The swept names of a dimension."""
        return [name for name, (each, _) in self.sweeps.items() if each == dimension]

    def is_text(self, key: str) -> bool:
        values = self.sweeps[key][1].values() if key in self.sweeps else self.labels[key]
        return any(isinstance(value, str) for value in values)

    def stem(self, dimension: str, label: Label) -> Label:
        return self.stems.get(dimension, {}).get(label, label)

    def pooled(self, key: str) -> tuple[dict[Label, Label], "Axes"]:
        """The label that pools each label which has this key, and the axes with those labels added."""
        along = self.dimension(key)
        sweeps, stems = {name: dict(self.sweeps[name][1]) for name in self.along(along)}, {}
        merged: dict[Label, Label] = {}
        for label in self.labels[along]:
            if key == along:
                merged[label], kept = 0 if key == "n" else ALL, {}
            elif is_blank(sweeps[key][label]):
                continue
            else:
                kept = {name: at[label] for name, at in sweeps.items() if name != key and not is_blank(at[label])}
                merged[label] = "_".join([self.stem(along, label), *map(spelled, kept.values())])
                stems[merged[label]] = self.stem(along, label)
            for name, at in sweeps.items():
                at.setdefault(merged[label], kept.get(name, "" if isinstance(at[label], str) else math.nan))
        return merged, Axes(
            {**self.labels, along: list(dict.fromkeys([*self.labels[along], *merged.values()]))},
            {**self.sweeps, **{name: (along, at) for name, at in sweeps.items()}},
            {**self.stems, along: stems | dict(self.stems.get(along, {}))},
        )

    def widened(self, keys: Iterable[str]) -> "Axes":
        """The axes with the labels that pooling over these keys makes."""
        return reduce(lambda axes, key: axes.pooled(key)[1] if key in axes.keys else axes, keys, self)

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
            for term in _terms(
                wanted, set(self.sweeps[key][1].values() if key in self.sweeps else self.labels.get(key, ()))
            ):
                with suppress(InputError):
                    found += self._matches(key, term)
            dimension, kept = self.dimension(key), set(found)
            chosen[dimension] = [each for each in chosen.get(dimension, dict.fromkeys(found)) if each in kept]
        return chosen

    def orders(self, where: Where) -> dict[str, list[Any]]:
        """The values of each swept name for which `where` has a list, in the order of that list."""
        orders = {}
        for key in where.keys() & self.sweeps.keys():
            along, values = self.sweeps[key]
            if len(list(_terms(where[key], set(values.values())))) > 1:
                orders[key] = [values[label] for label in self.present({key: where[key]})[along]]
        return orders

    def _matches(self, key: str, wanted: Any) -> list[Label]:
        values: Mapping[Label, Any]
        if key in self.sweeps:
            values = self.sweeps[key][1]
        elif key in self.labels:
            values = {label: label for label in self.labels[key]}
        else:
            raise InputError(unknown("key", key, self.keys))
        if self.is_text(key):
            terms, stems = _terms(wanted, set(values.values())), self.stems.get(key, {})
            exact = () if key in self.sweeps else values
            found = [each for t in terms for each in ([t] if t in exact else _names(key, t, values, stems))]
        else:
            found = [label for term in _terms(wanted, ()) for label in _numbers(key, term, values)]
        return list(dict.fromkeys(found))


def _array(label: str) -> str:
    """`irf` of `irf[3]`."""
    return split_entry(label)[0]


def _declared(document: Mapping[str, Any], dimension: str) -> set[str]:
    """The names that a study file gives along a dimension, before any sweep."""

    def table(value: Any) -> Mapping[str, Any]:
        return value if isinstance(value, Mapping) else {}

    if dimension != "quantity":
        return set(table(document.get(f"{dimension}s")))
    owners = [document, *table(document.get("estimators")).values()]
    return {name for owner in owners for name in table(table(owner).get("tests"))}


def _pieces(value: Any) -> int:
    """How many pieces between underscores a swept value adds to a label."""
    return bool(value) + value.count("_") if isinstance(value, str) else int(value == value)


def _stem(label: str, pieces: int, declared: Collection[str]) -> str:
    """A label without the swept values that end it."""
    if not pieces or label in declared:
        return label
    stem = label.rsplit("_", pieces)[0]
    if stem in declared:
        return stem
    return max((name for name in declared if label.startswith(f"{name}_")), key=len, default=stem)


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


def _terms(wanted: Any, labels: Collection[Label]) -> list[str]:
    """The alternatives of a condition. A comma separates them, unless it is part of a label."""
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    texts = [spelled(each) if isinstance(each, bool) else str(each) for each in (wanted if several else [wanted])]
    if not texts:
        raise InputError("the list is empty")
    return [t for text in texts for t in ([text] if text in labels else map(str.strip, text.split(",")))]


def _numbers(key: str, term: str, values: Mapping[Label, float]) -> list[Label]:
    low, high = parse_range(term)
    if found := [label for label, value in values.items() if low <= value <= high]:
        return found
    known = ", ".join(dict.fromkeys(f"{value:.10g}" for value in values.values() if not math.isnan(value)))
    raise InputError(f"there is no {key} = {term}; choose from {known[:200]}")


def _names(key: str, term: str, values: Mapping[Label, str], stems: Mapping[str, str]) -> list[Label]:
    """The labels with this name; or else those that a sweep or an array makes of it, or that fit it as a pattern."""
    named = {label: value for label, value in values.items() if value or not term}
    for fits in (
        lambda value: value == term,
        lambda value: term in (stems.get(value), _array(value)),
        lambda value: fnmatchcase(value, term),
        lambda value: fnmatchcase(value, term.replace("[", "[[]")),
    ):
        if found := [label for label, value in named.items() if fits(value)]:
            return found
    raise InputError(unknown(key, term, dict.fromkeys([*named.values(), *stems.values()])))
