"""Random state that outlives a call: `np.random`, on which scipy falls back, `random`, and a module's own `rng`.

Seeding one for every call would cost more than a quick function does. So each is watched over a whole batch,
and only once some code has drawn from it is the batch redone, with a seed from each replication's stream.
"""

import inspect
import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from simstudy.streams import Streams

SHARED = {"numpy": np.random.mtrand._rand, "random": random._inst}  # type: ignore[attr-defined]
_KINDS = np.random.Generator, np.random.RandomState, random.Random
_MARKER = np.array([0x5EED, 0x5EED], dtype=np.uint64)


class GlobalStates:
    """The generators that some code could draw from besides its `rng`. `used` has those that it was seen to."""

    def __init__(self, function: Any = None) -> None:
        names = getattr(inspect.unwrap(function), "__globals__", {})
        own = [each for each in names.values() if type(each) in _KINDS and each not in SHARED.values()]
        self._all = [*SHARED.values(), *own]
        self.used: list[Any] = []

    @contextmanager
    def watched(self) -> Iterator[list[Any]]:
        """Leave every state as it was. The list ends up with those first drawn from in the block."""
        before, touched = list(map(_state, self._all)), list[Any]()
        idle = {each: _marked(each) for each in self._all if each not in self.used}
        try:
            yield touched
            touched += [each for each, draw in idle.items() if each.random() != draw]
            self.used += touched
        finally:
            for each, state in zip(self._all, before, strict=True):
                _restore(each, state)

    def seed(self, streams: Streams, row: int) -> None:
        """Start those in use on one replication's streams."""
        for each in self.used:
            _seed(each, streams.seeds[row] + np.uint64(min(self._all.index(each), len(SHARED)) + 1))


def _marked(generator: Any) -> float:
    """Put it in a state that no seed of a user's gives, and return its next draw."""
    _seed(generator, _MARKER)
    draw = generator.random()
    _seed(generator, _MARKER)
    return draw


def _seed(generator: Any, words: np.ndarray) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(words).state
    else:
        generator.seed(words.tobytes() if isinstance(generator, random.Random) else words.view(np.uint32))


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    return generator.getstate() if isinstance(generator, random.Random) else generator.get_state(legacy=False)


def _restore(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    else:
        (generator.setstate if isinstance(generator, random.Random) else generator.set_state)(state)
