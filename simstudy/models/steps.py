"""One time step of a model made of terms, with its derivatives in θ, for WIDTH replications at once.

The last few times live in rings: time t is at `t & mask`. All of a ring is held in the current frame
(see `Series`), in which the number 1 has the size `unit`. Second derivatives fill lower triangles.
`order` says how many derivatives to carry. A spare slot after the ring of h's derivatives stays zero.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.kernels.elementary import clip
from simstudy.kernels.grids import Grid, grid, workspace
from simstudy.kernels.jit import step
from simstudy.kernels.lanes import WIDTH, Lanes, any_lane, fill, fma, power_of_two, sqrt, where
from simstudy.models.terms import Driver, Term

ONE, SERIES, SHOCK, OWN, SERIES_SQUARED, SHOCK_SQUARED, RISE_SQUARED, FALL_SQUARED, SHOCK_SIZE = map(int, Driver)

Pair = tuple[Grid, Grid]
"""First and second derivatives."""

TILE = 32
"""Observations are turned from rows into lanes this many times at once."""

# This far past the first frame, const and ω are far below rounding error. Holding `unit` there keeps their
# derivatives out of the subnormal numbers, which are slow.
_DEEPEST_FRAME = 128.0


class Program(NamedTuple):
    """A model's terms as arrays. The first `means` of the `size` terms are those of the mean.

    Second derivatives are zero in row i from column `curved[i]` on.
    """

    source: Integers
    lag: Integers
    delay: Integers
    low: Floats
    high: Floats
    curved: Integers
    means: int
    size: int
    power: int
    mask: int

    @classmethod
    def of(cls, terms: Sequence[Term], means: int, power: int) -> "Program":
        source, lag = np.array([(term.source, term.lag) for term in terms], dtype=np.int64).T.copy()
        delay = np.array([term.regime.delay if term.regime else 0 for term in terms], dtype=np.int64)
        low = np.array([term.regime.low if term.regime else 0.0 for term in terms])
        high = np.array([term.regime.high if term.regime else 0.0 for term in terms])
        mask = 2 ** int(max(*lag, *delay)).bit_length() - 1
        nonlinear = [i < means or term.source == Driver.OWN for i, term in enumerate(terms)]
        curved = np.maximum.accumulate(np.arange(1, len(terms) + 1) * nonlinear, dtype=np.int64)
        return cls(source, lag, delay, low, high, curved, means, len(terms), power, mask)


class State(NamedTuple):
    """θ, the rings, the current and first frames, and a tile of observations: as arrays, or as their grids."""

    theta: Any
    y: Any
    e: Any
    de: Any
    dde: Any
    h: Any
    dh: Any
    ddh: Any
    frame: Any
    unit: Any
    tile: Any
    frames: Any

    @classmethod
    def of(cls, program: Program) -> "State":
        depth, m, k = program.mask + 1, program.means, program.size
        rings = (depth,), (depth,), (depth, m), (depth, m, m), (depth,), (depth + 1, k), (depth + 1, k, k)
        return cls(*(workspace(*shape) for shape in ((k,), *rings, (2,), (1,), (TILE,), (TILE,))))


class Start(NamedTuple):
    """Presample y and h by replication, with h's derivatives in the mean's parameters, if it has any."""

    centre: Floats
    level: Floats
    slope: Floats
    curve: Floats


@step
def grids(s: State) -> State:
    return State(
        grid(s.theta), grid(s.y), grid(s.e), grid(s.de), grid(s.dde), grid(s.h), grid(s.dh), grid(s.ddh),
        grid(s.frame), grid(s.unit), grid(s.tile), grid(s.frames),
    )  # fmt: skip


@step
def lane_row(first: int, lane: int, count: int) -> int:
    """The row that a lane works on. Spare lanes repeat the last row."""
    return min(first + lane, count - 1)


@step
def begin(p: Program, arrays: State, s: State, theta: Floats, start: Start, first: int) -> None:
    """Load θ and the presample of rows `first` onwards."""
    for slot in range(p.mask + 1):
        s.e[slot] = 0.0
        clear(s.de[slot], s.dde[slot], p.means, 2)
        clear(s.dh[slot], s.ddh[slot], p.size, 2)
    for lane in range(WIDTH):
        row = lane_row(first, lane, len(theta))
        for j in range(p.size):
            arrays.theta[j, lane] = theta[row, j]
        for slot in range(p.mask + 1):
            arrays.y[slot, lane], arrays.h[slot, lane] = start.centre[row], start.level[row]
            for i in range(start.slope.shape[1]):
                arrays.dh[slot, i, lane] = start.slope[row, i]
                for j in range(i + 1):
                    arrays.ddh[slot, i, j, lane] = start.curve[row, i, j]
    s.frame[0], s.frame[1], s.unit[0] = 0.0, 0.0, 1.0


@step
def gather(tile: Floats, data: Any, rows: Integers, first: int, t: int) -> None:
    """Turn the next times of `data[rows[first:]]` into lanes."""
    count = min(TILE, data.shape[1] - t)
    for lane in range(WIDTH):
        source = data[rows[lane_row(first, lane, len(rows))], t:]
        for i in range(count):
            tile[i, lane] = source[i]


@step
def observe(
    p: Program,
    arrays: State,
    s: State,
    mantissa: Floats,
    exponent: Integers,
    rows: Integers,
    first: int,
    t: int,
) -> Lanes:
    """yₜ, with the state moved to its frame. An empty `exponent` means that every frame is 0."""
    if t % TILE == 0:
        gather(arrays.tile, mantissa, rows, first, t)
        if exponent.size:
            gather(arrays.frames, exponent, rows, first, t)
    if exponent.size:
        frame = s.frames[t % TILE]
        if t == 0:
            s.frame[1] = frame
            _enter(s, frame)
        elif any_lane(abs(frame - s.frame[0]) > 0.0):
            reframe(p, s, frame)
    return s.tile[t % TILE]


@step
def reframe(p: Program, s: State, frame: Lanes) -> None:
    """Move the rings to a new frame. Multiplying by a power of two is exact."""
    ratio = power_of_two(clip(s.frame[0] - frame, -1023.0, 1023.0))
    for slot in range(p.mask + 1):
        s.y[slot] *= ratio
        s.e[slot] *= ratio
        _rescale(s.de[slot], s.dde[slot], p.means, ratio)
        for _ in range(p.power):
            s.h[slot] *= ratio
            _rescale(s.dh[slot], s.ddh[slot], p.size, ratio)
    _enter(s, frame)


@step
def mean_step(p: Program, s: State, t: int, order: int) -> Lanes:
    """gₜ. Leaves the derivatives of eₜ = yₜ - gₜ in their rings."""
    de, dde = s.de[t & p.mask], s.dde[t & p.mask]
    so_far = _zeros(p, s, (de, dde), p.means, order, p.source[max(p.means - 1, 0)] == SHOCK)
    g = fill(0.0)
    for j in range(p.means - 1, -1, -1):
        then, source, on = (t - p.lag[j]) & p.mask, p.source[j], _regime(p, s, j, t)
        x = on * (s.unit[0] if source == ONE else s.y[then] if source == SERIES else s.e[then])
        g = fma(s.theta[j], x, g)
        if order:
            if source == SHOCK:
                _chain(p, (de, dde), so_far, j, s.theta[j], -on, (s.de[then], s.dde[then]), p.means, order)
                so_far = de, dde
            de[j] -= x
    return g


@step
def scale_step(p: Program, s: State, t: int, order: int) -> Lanes:
    """σₜ. Leaves hₜ = σₜ^power and its derivatives in their rings."""
    dh, ddh = s.dh[t & p.mask], s.ddh[t & p.mask]
    so_far = _zeros(p, s, (dh, ddh), p.size, order, p.source[p.size - 1] == OWN)
    one = s.unit[0] * s.unit[0] if p.power == 2 else s.unit[0]
    h = fill(0.0) if p.size > p.means else one
    for j in range(p.size - 1, p.means - 1, -1):
        then, source, on = (t - p.lag[j]) & p.mask, p.source[j], _regime(p, s, j, t)
        if source == ONE:
            x = on * one
        elif source == OWN or t < p.lag[j]:  # before the sample, h stands in for every driver
            if source in (RISE_SQUARED, FALL_SQUARED):
                on *= 0.5
            x = on * s.h[then]
            _chain(p, (dh, ddh), so_far, j, s.theta[j], on, (s.dh[then], s.ddh[then]), p.size, order)
            so_far = dh, ddh
        elif source == SERIES_SQUARED:
            x = on * s.y[then] * s.y[then]
        else:
            x, slope, curve = shock_driver(source, s.e[then], on)
            if p.means and order:
                _chain(p, (dh, ddh), so_far, j, s.theta[j], slope, (s.de[then], s.dde[then]), p.means, order)
                if order > 1:
                    add_outer(ddh, s.theta[j] * curve, s.de[then], 0, p.means)
        h = fma(s.theta[j], x, h)
        if order:
            dh[j] += x
    s.h[t & p.mask] = h
    return sqrt(h) if p.power == 2 else h


@step
def shock_driver(source: int, e: Lanes, weight: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """weight · κ(e) and its two derivatives in e, where κ is the source's function of the shock."""
    if source == SHOCK_SIZE:
        slope = where(e < 0.0, -weight, weight)
        return slope * e, slope, fill(0.0)
    if source == RISE_SQUARED:
        weight = where(e > 0.0, weight, 0.0)
    elif source == FALL_SQUARED:
        weight = where(e < 0.0, weight, 0.0)
    return weight * e * e, 2.0 * weight * e, 2.0 * weight


@step
def clear(first: Grid, second: Grid, count: int, order: int) -> None:
    for i in range(count if order else 0):
        first[i] = 0.0
        for j in range(i + 1 if order > 1 else 0):
            second[i, j] = 0.0


@step
def add_outer(matrix: Grid, weight: Lanes, vector: Grid, start: int, stop: int) -> None:
    """Add weight · v v' to a diagonal block."""
    for i in range(start, stop):
        scaled = weight * vector[i]
        for j in range(start, i + 1):
            matrix[i, j] = fma(scaled, vector[j], matrix[i, j])


@step
def _zeros(p: Program, s: State, out: Pair, count: int, order: int, chained: bool) -> Pair:
    """Zeros for a sum into `out` to start from. If its first term is chained, that overwrites `out`."""
    if chained:
        return s.dh[p.mask + 1], s.ddh[p.mask + 1]
    clear(out[0], out[1], count, order)
    return out


@step
def _chain(
    p: Program, out: Pair, so_far: Pair, j: int, theta: Lanes, slope: Lanes, x: Pair, count: int, order: int
) -> None:
    """out = so_far + the derivatives of θⱼ · slope · x that come through x's own, in `count` parameters."""
    weight = theta * slope
    for i in range(count if order else 0):
        out[0][i] = fma(weight, x[0][i], so_far[0][i])
    if order > 1:
        for i in range(count):
            for k in range(p.curved[i]):
                out[1][i, k] = fma(weight, x[1][i, k], so_far[1][i, k])
        for i in range(count):
            row, column = max(i, j), min(i, j)
            out[1][row, column] = fma(slope + slope if i == j else slope, x[0][i], out[1][row, column])


@step
def _regime(p: Program, s: State, j: int, t: int) -> Lanes:
    """1 where term j is switched on, and 0 elsewhere."""
    if p.delay[j] == 0:
        return fill(1.0)
    switch = s.y[(t - p.delay[j]) & p.mask]
    return where((p.low[j] * s.unit[0] < switch) & (switch <= p.high[j] * s.unit[0]), 1.0, 0.0)


@step
def _enter(s: State, frame: Lanes) -> None:
    s.frame[0] = frame
    s.unit[0] = power_of_two(-clip(clip(frame, 0.0, s.frame[1] + _DEEPEST_FRAME), 0.0, 1023.0))


@step
def _rescale(first: Grid, second: Grid, count: int, ratio: Lanes) -> None:
    for i in range(count):
        first[i] *= ratio
        for j in range(i + 1):
            second[i, j] *= ratio
