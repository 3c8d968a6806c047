"""Keyed random streams.

A stream is numpy's SFC64 generator, started from a hash of its labels and its replication's number.
Nothing else enters, so a replication can be redone alone, and the billionth costs what the first does.
Two replications start from different states with equal counters, so their streams cannot run into each
other within 2⁶⁴ draws.
"""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simstudy.arrays import Floats, Integers
from simstudy.kernels.grids import workspace
from simstudy.kernels.random import fill_normal, fill_uniform, seed

_SCRATCH_ROWS = 32


@dataclass(frozen=True, eq=False)
class Streams:
    """One random stream for each replication of a batch.

    Every method reads the streams from their beginning. Use `child` for draws that must be independent.
    """

    labels: tuple[str | int, ...]
    replications: Integers

    @classmethod
    def keyed(cls, *labels: str | int, replications: ArrayLike) -> "Streams":
        """The streams of these replications under these labels, such as seed, scenario, innovation, n."""
        plain = tuple(label if isinstance(label, str) else int(label) for label in labels)
        return cls(plain, np.atleast_1d(np.asarray(replications, dtype=np.int64)))

    def __len__(self) -> int:
        return len(self.replications)

    def child(self, purpose: str) -> "Streams":
        """Independent streams for the same replications."""
        return replace(self, labels=(*self.labels, purpose))

    def take(self, rows: Integers | slice) -> "Streams":
        return replace(self, replications=self.replications[rows])

    def uniform(self, n: int) -> Floats:
        """(replications, n) draws from the open interval (0, 1)."""
        out = np.empty((len(self), n))
        fill_uniform(self._states, out)
        return out

    def normal(self, n: int) -> Floats:
        """(replications, n) standard normal draws."""
        out = np.empty((len(self), n))
        fill_normal(self._states, out, workspace(_SCRATCH_ROWS))
        return out

    def generator(self, row: int) -> np.random.Generator:
        """The stream of one replication of the batch, as a numpy generator."""
        bits = np.random.SFC64(0)
        bits.state = {**bits.state, "state": {"state": self._states[row]}}
        return np.random.Generator(bits)

    @cached_property
    def _states(self) -> NDArray[np.uint64]:
        key = hashlib.blake2b(json.dumps(self.labels).encode(), digest_size=24).digest()
        states = np.empty((len(self), 4), dtype=np.uint64)
        seed(np.frombuffer(key, dtype="<u8").astype(np.uint64), self.replications.astype(np.uint64), states)
        return states
