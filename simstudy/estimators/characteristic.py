"""The empirical characteristic function, φ̂(u) = Σₜ exp(i u xₜ) / n."""

import math

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.kernels.elementary import sin_cos
from simstudy.kernels.grids import grid, workspace
from simstudy.kernels.jit import inline, kernel
from simstudy.kernels.lanes import WIDTH, Lanes, fill, floor


def characteristic_function(x: Floats, spacing: ArrayLike, count: int) -> tuple[Floats, Floats]:
    """The real and imaginary parts, each (R, count), at u = spacing, 2·spacing, … for each row of x."""
    parts = np.empty((2, len(x), count))
    angles = np.ascontiguousarray(x * np.reshape(spacing, (-1, 1)))
    _rotate(angles, parts, workspace(4, -(-x.shape[1] // WIDTH)), workspace(2))
    return parts[0], parts[1]


@inline
def on_circle(angle: Lanes) -> tuple[Lanes, Lanes]:
    """The cosine and sine of any angle."""
    turns = angle * (1 / math.tau)
    sine, cosine = sin_cos(math.pi * (turns - floor(turns + 0.5)))
    return 1.0 - 2.0 * sine * sine, 2.0 * sine * cosine


@kernel
def _rotate(angles: Floats, parts: Floats, arrays: Floats, sums: Floats) -> None:
    """exp(i k a) is exp(i (k-1) a) turned by a, so each observation needs one sine and cosine in all."""
    n, blocks, state, total = angles.shape[1], arrays.shape[1], grid(arrays), grid(sums)
    cosine, sine, real, imaginary = state[0], state[1], state[2], state[3]
    for row in range(len(angles)):
        for block in range(blocks):
            cosine[block] = real[block] = imaginary[block] = 0.0
            for lane in range(min(WIDTH, n - block * WIDTH)):
                arrays[0, block, lane], arrays[2, block, lane] = angles[row, block * WIDTH + lane], 1 / n
            cosine[block], sine[block] = on_circle(cosine[block])
        for k in range(parts.shape[2]):
            across, up = fill(0.0), fill(0.0)
            for block in range(blocks):
                x = real[block] * cosine[block] - imaginary[block] * sine[block]
                y = real[block] * sine[block] + imaginary[block] * cosine[block]
                real[block], imaginary[block], across, up = x, y, across + x, up + y
            total[0], total[1] = across, up
            first = second = 0.0
            for lane in range(WIDTH):
                first, second = first + sums[0, lane], second + sums[1, lane]
            parts[0, row, k], parts[1, row, k] = first, second
