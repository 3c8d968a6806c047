"""Whole passes of a model made of terms: simulating a batch, and tracing data through it."""

from typing import Any

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.kernels.elementary import LN2, clip, log
from simstudy.kernels.grids import grid, workspace
from simstudy.kernels.jit import kernel, step
from simstudy.kernels.lanes import WIDTH, any_lane, exponent_of, fill, fma, power_of_two, where
from simstudy.models.presample import Origin
from simstudy.models.series import Series
from simstudy.models.steps import (
    SHOCK_SIZE,
    SHOCK_SQUARED,
    TILE,
    Program,
    Start,
    State,
    add_outer,
    begin,
    clear,
    gather,
    grids,
    mean_step,
    observe,
    reframe,
    scale_step,
    shock_driver,
)

_LARGE = 2.0**32
_NO_EXPONENT = np.zeros((0, 0), dtype=np.int32)


def simulate(program: Program, theta: Floats, innovations: Floats, burn_in: int) -> Series:
    count, n = len(innovations), innovations.shape[1] - burn_in
    mantissa, exponent, zeros = np.empty((count, n)), _NO_EXPONENT, np.zeros(count)
    given = program, State.of(program), theta, _constant_start(zeros, zeros), innovations, np.arange(count)
    if not _simulate(*given, mantissa, exponent):
        exponent = np.empty((count, n), dtype=np.int32)
        _simulate(*given, mantissa, exponent)
    return Series(mantissa, exponent if exponent.size else None)


def trace(
    program: Program, series: Series, theta: Floats, origin: Origin, differentiate: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    """z, log σ, ∂g/σ and ∂ log σ."""
    rows, size = np.arange(len(series)), program.size * differentiate
    out = np.empty((2 + 2 * size, len(series), series.n))
    start = start_of(program, series, rows, theta, origin)
    _trace(program, State.of(program), theta, start, *arrays_of(series), rows, out, workspace(len(out), TILE))
    return out[0], out[1], out[2 : 2 + size].swapaxes(0, 1), out[2 + size :].swapaxes(0, 1)


def arrays_of(series: Series) -> tuple[Floats, Integers]:
    """A series as the kernels take it."""
    exponent = _NO_EXPONENT if series.exponent is None else series.exponent.astype(np.int32, copy=False)
    return series.mantissa, exponent


def start_of(program: Program, series: Series, rows: Integers, theta: Floats, origin: Origin) -> Start:
    """The presample of `series[rows]` at their θ."""
    start = _constant_start(origin.centre[rows], origin.sigma[rows] ** program.power)
    if origin.convention != "sample":
        return start
    m = program.means
    found = Start(start.centre, np.empty(len(rows)), np.empty((len(rows), m)), np.empty((len(rows), m, m)))
    sums = workspace(1), workspace(m), workspace(m, m)
    _mean_level(program, State.of(program), theta, start, *arrays_of(series), rows, found, *sums)
    return found


def _constant_start(centre: Floats, level: Floats) -> Start:
    return Start(centre, level, np.empty((len(level), 0)), np.empty((len(level), 0, 0)))


@step
def _scatter(data: Any, tile: Floats, first: int, t: int, burn_in: int) -> None:
    """Turn the tile that ends at time t back into rows, leaving out the burn-in."""
    since = max(t - t % TILE, burn_in)
    source = tile[since % TILE :]
    for lane in range(min(WIDTH, len(data) - first)):
        target = data[first + lane, since - burn_in :]
        for i in range(t + 1 - since):
            target[i] = source[i, lane]


@kernel
def _simulate(
    p: Program,
    arrays: State,
    theta: Floats,
    start: Start,
    innovations: Floats,
    rows: Integers,
    mantissa: Floats,
    exponent: Integers,
) -> bool:
    """Fill in the series. Gives up with False if a frame is needed and `exponent` is empty."""
    s, total = grids(arrays), innovations.shape[1]
    burn_in = total - mantissa.shape[1]
    for first in range(0, len(rows), WIDTH):
        begin(p, arrays, s, theta, start, first)
        for t in range(total):
            if t % TILE == 0:
                gather(arrays.tile, innovations, rows, first, t)
            g, sigma = mean_step(p, s, t, 0), scale_step(p, s, t, 0)
            e = sigma * s.tile[t % TILE]
            y, frame = g + e, s.frame[0]
            s.e[t & p.mask], s.y[t & p.mask], s.tile[t % TILE], s.frames[t % TILE] = e, y, y, frame
            if t % TILE == TILE - 1 or t == total - 1:
                _scatter(mantissa, arrays.tile, first, t, burn_in)
                if exponent.size:
                    _scatter(exponent, arrays.frames, first, t, burn_in)
            size = abs(y) + sigma
            moves = (size > _LARGE) | ((size < 1 / _LARGE) & (frame > 0.0))
            if any_lane(moves):
                if exponent.size == 0:
                    return False
                moved = frame + exponent_of(size)
                reframe(p, s, where(moves, where(moved > 0.0, moved, 0.0), frame))
    return True


@kernel
def _trace(
    p: Program,
    arrays: State,
    theta: Floats,
    start: Start,
    mantissa: Floats,
    exponent: Integers,
    rows: Integers,
    out: Floats,
    tiles: Floats,
) -> None:
    s, results, n, size = grids(arrays), grid(tiles), mantissa.shape[1], len(out) // 2 - 1
    for first in range(0, len(rows), WIDTH):
        begin(p, arrays, s, theta, start, first)
        for t in range(n):
            now, i = t & p.mask, t % TILE
            y = observe(p, arrays, s, mantissa, exponent, rows, first, t)
            g, sigma = mean_step(p, s, t, min(size, 1)), scale_step(p, s, t, min(size, 1))
            s.y[now], s.e[now] = y, y - g
            results[0, i], results[1, i] = (y - g) / sigma, fma(s.frame[0], LN2, log(sigma))
            for j in range(size):
                results[2 + j, i] = -s.de[now, j] / sigma if j < p.means else fill(0.0)
                results[2 + size + j, i] = s.dh[now, j] / (p.power * s.h[now])
            if i == TILE - 1 or t == n - 1:
                for j in range(len(out)):
                    _scatter(out[j], tiles[j], first, t, 0)


@kernel
def _mean_level(
    p: Program,
    arrays: State,
    theta: Floats,
    start: Start,
    mantissa: Floats,
    exponent: Integers,
    rows: Integers,
    found: Start,
    level: Floats,
    slope: Floats,
    curve: Floats,
) -> None:
    """The mean of |eₜ(θ)|^power in the first frame, with its derivatives."""
    s, n, m = grids(arrays), mantissa.shape[1], p.means
    total, first_order, second_order = grid(level), grid(slope), grid(curve)
    for first in range(0, len(rows), WIDTH):
        begin(p, arrays, s, theta, start, first)
        clear(first_order, second_order, m, 2)
        total[0] = 0.0
        for t in range(n):
            now = t & p.mask
            y = observe(p, arrays, s, mantissa, exponent, rows, first, t)
            s.y[now], s.e[now] = y, y - mean_step(p, s, t, 2)
            weight = power_of_two(clip(p.power * (s.frame[0] - s.frame[1]), -1023.0, 1024.0)) / n
            value, rate, bend = shock_driver(SHOCK_SQUARED if p.power == 2 else SHOCK_SIZE, s.e[now], weight)
            total[0] += value
            add_outer(second_order, bend, s.de[now], 0, m)
            for i in range(m):
                first_order[i] += rate * s.de[now, i]
                for j in range(i + 1):
                    second_order[i, j] += rate * s.dde[now, i, j]
        for lane in range(min(WIDTH, len(rows) - first)):
            found.level[first + lane] = level[0, lane]
            for i in range(m):
                found.slope[first + lane, i] = slope[i, lane]
                for j in range(i + 1):
                    found.curve[first + lane, i, j] = curve[i, j, lane]
