"""The labels of an array's entries. A quantity or test `irf` is stored as `irf[0]`, `irf[1]`, and so on."""

import re
from collections.abc import Iterable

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
