"""Checking the numbers and arrays that users' functions return."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.extend.calls import ContractError

MAPPINGS = dict, Mapping  # the first is the quicker to test for

Index = tuple[float, ...] | None
"""The numbers that label an array's entries; None for a single number."""


def by_name(returned: Any, names: tuple[str, ...], what: str) -> dict[str, Any]:
    """A dict, or whatever else has `items`, such as a pandas Series."""
    if not hasattr(returned, "items"):
        raise ContractError(f"it must return its {what} as a dict by name, not as a {type(returned).__name__}")
    values = dict(returned.items())
    for name in values:
        if name not in names:
            raise ContractError(f"its {what} include {reprlib.repr(name)}, but it declares {', '.join(names)}")
    return values


def enter(table: Floats, rows: Any, place: int | slice, value: Any, name: str, *, spread: bool = True) -> None:
    """Put a number, or an array into a slice of columns; a short one leaves NaN. With `spread` a number fills it."""
    if value is None:
        return
    try:
        if type(place) is int:
            table[rows, place] = value
            return
        assert isinstance(place, slice)
        array, axes = np.asarray(value, dtype=float), np.ndim(rows)
        if array.ndim <= axes and (spread or np.isnan(array).all()):
            table[rows, place] = array[..., None]
            return
        if array.ndim == axes + 1 and array.shape[-1] <= place.stop - place.start:
            table[rows, place.start : place.start + array.shape[-1]] = array
            return
    except (TypeError, ValueError):
        pass
    given, per_row = type(value).__name__, " per replication" if type(rows) is list else ""
    if isinstance(place, slice):
        wanted = f"an array of at most {place.stop - place.start} numbers{per_row}"
        raise ContractError(f"its {name} is not {wanted}; the decorator's index=... sets that length")
    hint = "; if it is an array, give the decorator its index=..." if isinstance(value, list | np.ndarray) else ""
    raise ContractError(
        f"it returned a {given} in place of {'one' if per_row else 'a'} number{per_row} for {name}{hint}"
    )


def length_of(value: Any, batched: bool) -> int | None:
    """The number of entries, if this is an array."""
    shape = np.shape(value)[batched:]
    return shape[0] if len(shape) == 1 else None
