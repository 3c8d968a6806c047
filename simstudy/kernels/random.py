"""The SFC64 generator of Chris Doty-Humphrey, as numpy has it, filling a whole batch without the GIL.

A state is the four words (a, b, c, counter).
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simstudy.arrays import Floats
from simstudy.kernels.elementary import log, sin_cos
from simstudy.kernels.grids import grid, scalars
from simstudy.kernels.jit import kernel, step
from simstudy.kernels.lanes import WIDTH, sqrt

Words = NDArray[np.uint64]

_WORD = np.uint64
_WARM_UP = 12
_GOLDEN = _WORD(0x9E3779B97F4A7C15)
_MIX = _WORD(0xBF58476D1CE4E5B9), _WORD(0x94D049BB133111EB)


@step
def advance(state: Any) -> tuple[Any, float]:
    """The next state, and the midpoint of one of 2⁵² equal parts of (0, 1)."""
    a, b, c, counter = state
    word = a + b + counter
    rotated = (c << _WORD(24)) | (c >> _WORD(40))
    state = b ^ (b >> _WORD(11)), c + (c << _WORD(3)), rotated + word, counter + _WORD(1)
    return state, (np.int64(word >> _WORD(12)) + 0.5) * 2.0**-52


@step
def _split_mix(word: Any) -> Any:
    """SplitMix64's output function, a bijection of the words."""
    word = (word ^ (word >> _WORD(30))) * _MIX[0]
    word = (word ^ (word >> _WORD(27))) * _MIX[1]
    return word ^ (word >> _WORD(31))


def seed_words(key: Words, replications: Words) -> Words:
    """(replications, 3), the words from which numpy's SFC64 warms up to the states of `seed`."""
    return _split_mix.py_func(key + replications[:, None] * _GOLDEN)  # type: ignore[attr-defined]


@kernel
def seed(key: Words, replications: Words, states: Words) -> None:
    """A starting state for each replication, under a key of three words."""
    for row in range(len(replications)):
        offset = replications[row] * _GOLDEN
        a, b, c = _split_mix(key[0] + offset), _split_mix(key[1] + offset), _split_mix(key[2] + offset)
        state = a, b, c, _WORD(1)
        for _ in range(_WARM_UP):
            state, _ = advance(state)
        states[row, 0], states[row, 1], states[row, 2], states[row, 3] = state


@kernel
def fill_uniform(states: Words, out: Floats) -> None:
    for row in range(out.shape[0]):
        state = states[row, 0], states[row, 1], states[row, 2], states[row, 3]
        for t in range(out.shape[1]):
            state, out[row, t] = advance(state)


@kernel
def fill_normal(states: Words, out: Floats, scratch: Floats) -> None:
    """Box and Muller's transform: √(-2 log u) times the sine and cosine of a uniform angle."""
    lanes = grid(scratch)
    flat = scalars(lanes)
    for row in range(out.shape[0]):
        state = states[row, 0], states[row, 1], states[row, 2], states[row, 3]
        for first in range(0, out.shape[1], scratch.size):
            wanted = out[row, first : first + scratch.size]
            pairs = -(-len(wanted) // (2 * WIDTH))
            for i in range(2 * pairs * WIDTH):
                state, flat[i] = advance(state)
            for i in range(0, 2 * pairs, 2):
                radius = sqrt(-2.0 * log(lanes[i]))
                sine, cosine = sin_cos(math.pi * (lanes[i + 1] - 0.5))  # of half the angle
                lanes[i] = radius * (cosine - sine) * (cosine + sine)
                lanes[i + 1] = radius * 2.0 * sine * cosine
            for i in range(len(wanted)):
                wanted[i] = flat[i]
