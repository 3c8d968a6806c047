"""Many weightings of one series, side by side in lanes: drawing them, and viewing them as a grid."""

import numpy as np

from simstudy.arrays import Floats
from simstudy.kernels.elementary import log
from simstudy.kernels.grids import grid, scalars
from simstudy.kernels.jit import kernel
from simstudy.kernels.lanes import WIDTH
from simstudy.kernels.random import Words, advance


def exponential_weights(generator: np.random.Generator, groups: int, n: int) -> Floats:
    """(groups · WIDTH, n) standard exponential draws, laid out so that `as_lanes` need not copy them.

    They come from WIDTH SFC64 generators, whose states are the next words of `generator`.
    """
    out = np.empty((n * groups, WIDTH))
    _fill(generator.bit_generator.random_raw(4 * WIDTH), out)
    return out.reshape(n, -1).T


def as_lanes(rows: Floats) -> Floats:
    """(B, n) rows as the lanes of a C-contiguous (n, groups, WIDTH) array. Spare lanes repeat rows."""
    if len(rows) % WIDTH:
        rows = rows[np.arange(len(rows) + -len(rows) % WIDTH) % len(rows)]
    return np.ascontiguousarray(rows.T, dtype=float).reshape(rows.shape[1], -1, WIDTH)


@kernel
def _fill(states: Words, out: Floats) -> None:
    rows = grid(out)
    flat = scalars(rows)
    for row in range(len(out)):
        for a in range(WIDTH):
            b, c, counter = a + WIDTH, a + 2 * WIDTH, a + 3 * WIDTH
            state, flat[row * WIDTH + a] = advance((states[a], states[b], states[c], states[counter]))
            states[a], states[b], states[c], states[counter] = state
        rows[row] = -log(rows[row])
