"""The empirical characteristic function, φ̂(u) = Σₜ exp(i u xₜ) / n, and the stable index that it gives."""

import math

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.kernels.elementary import sin_cos
from simstudy.kernels.grids import grid, workspace
from simstudy.kernels.jit import inline, kernel
from simstudy.kernels.lanes import WIDTH, Lanes, fill, floor
from simstudy.laws.stable_table import LOWEST_ALPHA

NO_INDEX = "the residuals are too few or too tied to have a stable index"
FEWEST = 5

_QUANTILES, _QUANTILE_RANGE = (0.28, 0.72), 1.654  # a range that hardly depends on α, by Fama and Roll
_SPACINGS, _POINTS = (0.1, np.pi / 25), 10


def characteristic_function(x: Floats, spacing: ArrayLike, count: int) -> tuple[Floats, Floats]:
    """The real and imaginary parts, each (R, count), at u = spacing, 2·spacing, … for each row of x."""
    parts = np.empty((2, len(x), count))
    angles = np.ascontiguousarray(x * np.reshape(spacing, (-1, 1)))
    _rotate(angles, parts, workspace(4, -(-x.shape[1] // WIDTH)), workspace(2))
    return parts[0], parts[1]


def stable_index(x: Floats) -> Floats:
    """α̂ of each row, from 0.2 to 2, or NaN. It does not depend on the row's location or scale.

    Since log(-log |φ(u)|) = α log c + α log u, a regression on log u gives the index and the scale c. The
    data are scaled by their quantiles for a regression at u = 0.1, …, 1, and then by its c for a second at
    u = π/25, …, 10π/25.
    """
    if x.shape[1] < FEWEST:
        return np.full(len(x), np.nan)
    with np.errstate(all="ignore"):
        low, high = np.quantile(np.sort(x, axis=1), _QUANTILES, axis=1)
        scale, centred = (high - low) / _QUANTILE_RANGE, x - low[:, None]
        for spacing in _SPACINGS:
            modulus = np.hypot(*characteristic_function(centred, spacing / scale, _POINTS))
            log_u, response = np.log(spacing * np.arange(1, _POINTS + 1)), np.log(-np.log(modulus))
            slope = np.sum((log_u - log_u.mean()) * response, axis=1) / (_POINTS * log_u.var())
            alpha = np.maximum(slope, LOWEST_ALPHA)
            scale = scale * np.exp(response.mean(axis=1) / alpha - log_u.mean())
    return np.minimum(alpha, 2.0)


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
