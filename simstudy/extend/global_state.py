"""Random state that outlives a call: `np.random`, on which scipy falls back, `random`, and a module's own `rng`.

Seeding one for every call would cost more than a quick function does. So each is watched over a whole batch,
and only once some code has drawn from it is the batch redone, with a seed from each replication's stream.
"""

import inspect
import random
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from simstudy.streams import Streams

SHARED: dict[str, Any] = {"np.random": np.random.mtrand._rand, "random": random._inst}
_MODULES: dict[str, Any] = {"np.random": np.random, "random": random}
_KINDS = np.random.Generator, np.random.RandomState, random.Random
_MARKER = np.array([0x5EED, 0x5EED], dtype=np.uint64)


class GlobalStates:
    """The generators that some code could draw from besides its `rng`.

    Attributes:
        used: the names of those that it was seen to draw from.
        draws_samples: whether it is a data generator without `rng`, in which a seed of its own is a mistake.
    """

    def __init__(self, function: Any = None, *, draws_samples: bool = False) -> None:
        variables = getattr(inspect.unwrap(function), "__globals__", {})
        own = {id(each): (f"its {name}", each) for name, each in variables.items() if type(each) in _KINDS}
        self._all = SHARED | {name: each for name, each in own.values() if each not in SHARED.values()}
        self._words = _MARKER
        self.used: list[str] = []
        self.draws_samples = draws_samples

    @contextmanager
    def watched(self) -> Iterator[list[str]]:
        """Leave every state as it was. The list ends up with those first drawn from in the block."""
        touched: list[str] = []
        with ExitStack() as undo:
            for each in self._all.values():
                undo.callback(_restore, each, _state(each))
            for name in _MODULES.keys() & self.used:
                undo.callback(setattr, module := _MODULES[name], "seed", module.seed)
                module.seed = partial(self._reseed, name, module.seed)
            idle = {name: _marked(each) for name, each in self._all.items() if name not in self.used}
            yield touched
            touched += [name for name, draw in idle.items() if self._all[name].random() != draw]
            self.used += touched

    def seed(self, streams: Streams, row: int) -> None:
        """Start those in use on one replication's streams."""
        self._words = streams.seeds[row]
        for name in self.used:
            self._start(name)

    def _start(self, name: str) -> None:
        _seed(self._all[name], self._words + np.uint64(zlib.crc32(name.encode())))

    def _reseed(self, name: str, original: Callable[..., None], *arguments: Any, **keywords: Any) -> None:
        """What stands in for `seed`. A call that asks for the system's entropy gets more of the replication's."""
        if all(each is None for each in (*arguments, *keywords.values())):
            self._words = self._words + _MARKER[0]
            self._start(name)
            return
        original(*arguments, **keywords)
        if self.draws_samples:
            warnings.warn(f"it calls {name}.seed, which can make all samples the same; draw from `rng`", stacklevel=2)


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
