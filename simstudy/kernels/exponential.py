"""Standard exponential numbers in bulk, from WIDTH SFC64 generators that run side by side."""

import math

import numpy as np

from simstudy.arrays import Floats
from simstudy.kernels.elementary import log
from simstudy.kernels.grids import grid, scalars
from simstudy.kernels.jit import kernel
from simstudy.kernels.lanes import WIDTH
from simstudy.kernels.random import Words, _advance


def standard_exponential(generator: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Draws from generators whose states, counters included, are the next words of `generator`."""
    size = math.prod(shape)
    out = np.empty((-(-size // WIDTH), WIDTH))
    _fill(generator.bit_generator.random_raw(4 * WIDTH), out)
    return out.ravel()[:size].reshape(shape)


@kernel
def _fill(states: Words, out: Floats) -> None:
    rows = grid(out)
    flat = scalars(rows)
    for row in range(len(out)):
        for a in range(WIDTH):
            b, c, counter = a + WIDTH, a + 2 * WIDTH, a + 3 * WIDTH
            state, flat[row * WIDTH + a] = _advance((states[a], states[b], states[c], states[counter]))
            states[a], states[b], states[c], states[counter] = state
        rows[row] = -log(rows[row])
