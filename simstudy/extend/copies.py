"""Giving each call of a user's function data of its own."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_IMMUTABLE = {float, int, bool, str, type(None), np.float64, np.int64}


def own_copy(value: Any, depth: int = 2) -> Any:
    """`copy.deepcopy`, but quick for arrays and for tuples, lists and dicts of them."""
    kind = type(value)
    if kind is np.ndarray and not value.dtype.hasobject:
        return value.copy("K")
    if kind in _IMMUTABLE:
        return value
    if depth and (kind is tuple or kind is list):
        return kind([own_copy(each, depth - 1) for each in value])
    if depth and kind is dict:
        return {name: own_copy(each, depth - 1) for name, each in value.items()}
    return copy.deepcopy(value)


def read_only(value: Any) -> Callable[[Any], Any]:
    """What supplies a value to every call: an array as it is, but locked, and anything else as a copy."""
    if type(value) is not np.ndarray or value.dtype.hasobject:
        return lambda rows: own_copy(value)
    locked = value.copy("K")
    locked.flags.writeable = False
    return lambda rows: locked


def unstacked(batch: Any) -> list[Any]:
    """One sample per row of an array, or of a tuple or dict of arrays."""
    if isinstance(batch, dict):
        return [dict(zip(batch, row, strict=True)) for row in unstacked(tuple(batch.values()))]
    return list(zip(*map(unstacked, batch), strict=True) if isinstance(batch, tuple) else batch)


def stacked(samples: Sequence[Any]) -> Any:
    """The inverse of `unstacked`, in new arrays."""
    if isinstance(samples[0], dict):
        return {name: stacked([each[name] for each in samples]) for name in samples[0]}
    return tuple(map(stacked, zip(*samples, strict=True))) if isinstance(samples[0], tuple) else np.array(samples)
