"""The labels of an array's entries. A quantity or test `irf` is stored as `irf[0]`, `irf[1]`, and so on."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat
from typing import Any

import numpy as np

MAX_ENTRIES = 1000

_ENTRY = re.compile(r"(.+)\[(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)\]")


def entry_labels(name: str, index: Iterable[float] | None) -> tuple[str, ...]:
    """A label for each number of the index; the name itself if there is no index."""
    return (name,) if index is None else tuple(f"{name}[{each:.12g}]" for each in index)


def split_entry(label: str) -> tuple[str, float | None]:
    """`irf[2]` as ("irf", 2.0). Any other label has no index."""
    found = _ENTRY.fullmatch(label)
    return (found[1], float(found[2])) if found else (label, None)


def by_array(labels: Iterable[str]) -> dict[str, list[str]]:
    """The labels that are entries, by the name of their array."""
    arrays: dict[str, list[str]] = {}
    for label in labels:
        name, index = split_entry(label)
        if index is not None:
            arrays.setdefault(name, []).append(label)
    return arrays


def by_label(values: Mapping[str, Any], labels: Sequence[str], axes: int = 0) -> dict[str, Any]:
    """The values of those labels that have one. An array goes to the entries of its name, in order.

    A single value, which has `axes` axes, serves all the entries of its name.
    """
    found: dict[str, Any] = {}
    for name, entries in by_array(labels).items():
        if name in values:
            value = np.asarray(values[name], dtype=float)
            is_array = value.ndim > axes
            found |= dict(zip(entries, np.moveaxis(value, -1, 0) if is_array else repeat(value), strict=False))
    return found | {label: values[label] for label in labels if label in values and np.ndim(values[label]) == axes}
