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
from typing import Any

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.typing import ArrayLike, NDArray

from simstudy.arrays import Floats, Integers
from simstudy.kernels.grids import workspace
from simstudy.kernels.random import fill_normal, fill_uniform, seed, seed_words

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
        return Generator(SFC64(_Seed(self.seeds[row])))  # type: ignore[arg-type]

    @cached_property
    def seeds(self) -> NDArray[np.uint64]:
        """(replications, 3), the words that each stream starts from."""
        return seed_words(self._key, self.replications.astype(np.uint64))

    @cached_property
    def _key(self) -> NDArray[np.uint64]:
        key = hashlib.blake2b(json.dumps(self.labels).encode(), digest_size=24).digest()
        return np.frombuffer(key, dtype="<u8").astype(np.uint64)

    @cached_property
    def _states(self) -> NDArray[np.uint64]:
        states = np.empty((len(self), 4), dtype=np.uint64)
        seed(self._key, self.replications.astype(np.uint64), states)
        return states


class _Seed(ISpawnableSeedSequence):
    """Hands SFC64 its three words. A `SeedSequence` would hash them again, at five times the cost."""

    _children: SeedSequence | None = None

    def __init__(self, words: NDArray[np.uint64]) -> None:
        self.words = words

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> NDArray[Any]:
        is_sfc64 = n_words == len(self.words) and dtype is np.uint64
        return self.words if is_sfc64 else SeedSequence(self.words.tolist()).generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        self._children = self._children or SeedSequence(self.words.tolist())
        return self._children.spawn(n_children)
