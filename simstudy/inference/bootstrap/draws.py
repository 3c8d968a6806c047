"""The random part of a resample: which times it takes, or what its residuals are multiplied by."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.errors import InputError
from simstudy.inference.bootstrap.options import Resampling
from simstudy.kernels.jit import kernel
from simstudy.streams import Streams

_GOLDEN = (1 + math.sqrt(5)) / 2


def times(options: Resampling, streams: Streams, n: int) -> Integers:
    """(resamples, n) places among n: independent ones, or for kind "block" runs of neighbours."""
    length = (options.length or math.ceil(round(n ** (1 / 3), 9))) if options.kind == "block" else 1
    if length == 1:
        return _below(streams.uniform(n), n)
    if length >= n:
        raise InputError(f"a block of length {length} leaves nothing to resample among {n} observations")
    now = np.arange(n)
    if options.blocks == "stationary":
        u = streams.uniform(2 * n)
        began = np.maximum.accumulate(np.where(u[:, n:] * length < 1, now, 0), axis=1)
        return (_below(np.take_along_axis(u, began, axis=1), n) + now - began) % n
    firsts = _below(streams.uniform(-(-n // length)), n - length + 1 if options.blocks == "moving" else n)
    places = np.repeat(firsts, length, axis=1)[:, :n] + now % length
    return np.subtract(places, n, out=places, where=places >= n)


def _below(u: Floats, n: int) -> Integers:
    return np.multiply(u, n, out=np.empty(u.shape, dtype=np.int32), casting="unsafe")


def resampled(values: Floats, rows: Integers, options: Resampling, streams: Streams) -> Floats:
    """Each of these rows of `values`, at the `times` of its own stream."""
    n = values.shape[1]
    if values.ndim == 2 and options.kind != "block":
        _pick(np.ascontiguousarray(values), rows, drawn := streams.uniform(n))
        return drawn
    flat = values.reshape(-1, *values.shape[2:])
    return flat.take(times(options, streams, n) + n * rows[:, None], axis=0)


@kernel
def _pick(values: Floats, rows: Integers, u: Floats) -> None:
    """Overwrite each uniform number with the value that it points at."""
    n = values.shape[1]
    for i in range(len(rows)):
        own, drawn = values[rows[i]], u[i]
        for t in range(n):
            drawn[t] = own[np.uintp(np.int32(drawn[t] * n))]


def multipliers(options: Resampling, streams: Streams, n: int) -> Floats:
    """(resamples, n) draws with mean 0 and variance 1. Mammen's have a third moment of 1 too."""
    if options.weights == "normal":
        return streams.normal(n)
    if options.weights == "mammen":
        return np.where(streams.uniform(n) < _GOLDEN / math.sqrt(5), 1 - _GOLDEN, _GOLDEN)
    return np.copysign(1.0, streams.uniform(n) - 0.5)


class Rows:
    """Resamples of the rows of whatever generators return: arrays and data frames, or tuples and dicts of them.

    Members of equal length take the same rows, as y and X must. Those of another length are drawn apart.
    """

    def __init__(self, options: Resampling, streams: Streams) -> None:
        self._options, self._streams, self._places = options, streams, dict[int, Integers]()

    def of(self, data: Any, resample: int) -> Any:
        if isinstance(data, Mapping):
            return {key: self._member(value, resample) for key, value in data.items()}
        if isinstance(data, tuple | list) and not all(map(np.isscalar, data)):
            members = [self._member(each, resample) for each in data]
            return type(data)(*members) if hasattr(data, "_fields") else type(data)(members)
        if isinstance(data, tuple | list):
            return type(data)(data[place] for place in self._taken(len(data), resample))
        if not getattr(data, "shape", ()):
            raise InputError(f"the bootstrap takes the rows of arrays and tables, not of a {type(data).__name__}")
        places = self._taken(data.shape[0], resample)
        return data.iloc[places].reset_index(drop=True) if hasattr(data, "iloc") else data[places]

    def _member(self, value: Any, resample: int) -> Any:
        single = value is None or np.isscalar(value) or getattr(value, "shape", None) == ()
        return value if single else self.of(value, resample)

    def _taken(self, n: int, resample: int) -> Integers:
        if n not in self._places:
            self._places[n] = times(self._options, self._streams.child(f"{n} rows"), n)
        return self._places[n][resample]
