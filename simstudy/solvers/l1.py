"""Exact L1 regression: the β in a box that minimises Σ wᵢ |yᵢ - xᵢ'β|.

The sum is convex and piecewise linear, so it has a minimum at which k rows, the basis, have no residual.
This is the simplex method with long steps: release the row of the basis along whose edge the sum falls
fastest, follow that edge to its lowest point, a weighted median, and take in the row that is met there.

Each row has one cost per unit of positive residual and another per unit of negative residual. That makes
rows of the start (βⱼ = 0, at no cost) and of the bounds (at a prohibitive cost on one side).

With ties, more than k residuals vanish, and the sum may fall in a direction that is no edge of the basis.
So a residual that vanishes outside the basis is given an irregular value below its rounding error. Residuals
are carried from step to step, never recomputed, so that they keep those signs and every step descends.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Flags, Floats, Integers
from simstudy.kernels.jit import inline, kernel

_FLAT = 2.0**-46  # a slope below this share of its terms is rounding
_BELOW_ROUNDING = 2.0**-60
_NEXT_TO_NOTHING = 2.0**-500
_PIVOTS_PER_COEFFICIENT = 200


def l1_regression(
    x: Floats, y: Floats, weights: ArrayLike = 1.0, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf
) -> tuple[Floats, Flags]:
    """β (R, k) for regressors x (R, k, n) and responses y (R, n), and whether each is a proven minimum.

    Where the minimum is not unique, β is one of the minimisers. It is NaN if the data are not finite.
    """
    beta, solved = np.full(x.shape[:2], np.nan), np.zeros(len(x), dtype=bool)
    data = _whole(x, x.shape), _whole(y, y.shape), _whole(weights, y.shape)
    nudge = np.random.default_rng(0).uniform(-1, 1, y.shape[1] + 3 * x.shape[1])
    _regress(*data, _whole(lower, beta.shape), _whole(upper, beta.shape), nudge, beta, solved)
    return np.clip(beta, lower, upper), solved


def _whole(array: ArrayLike, shape: tuple[int, ...]) -> Floats:
    spread = array if np.shape(array) == shape else np.broadcast_to(array, shape)
    return np.require(spread, float, ["C", "W"])


@kernel
def _regress(
    x: Floats,
    y: Floats,
    weights: Floats,
    lower: Floats,
    upper: Floats,
    nudge: Floats,
    beta: Floats,
    solved: Flags,
) -> None:
    """edges[s, i] is what the fit of row i gains per unit gained by that of row basis[s]."""
    k, n, rows = x.shape[1], x.shape[2], len(nudge)
    edges, costs, work = np.empty((k, rows)), np.empty((2, rows)), np.empty((4, rows))
    response, residual, distance, kink = work[0], work[1], work[2], work[3]
    mass, basis, met = np.empty(k), np.empty(k, np.int64), np.empty(rows, np.int64)
    for r in range(len(x)):
        if not _lay_out_data(x[r], y[r], weights[r], edges, response, costs, mass):
            continue
        _lay_out_box(lower[r], upper[r], mass, edges, response, costs, basis)
        for i in range(rows):
            value = response[i]
            for j in range(k):
                value -= edges[j, i] * response[n + j]
            residual[i] = value if value != 0 else _NEXT_TO_NOTHING * nudge[i]
        for _ in range(_PIVOTS_PER_COEFFICIENT * k):
            slot, sign, fall = _steepest_edge(edges, residual, costs, basis, mass, distance)
            solved[r] = slot < 0
            count = 0 if solved[r] else _kinks(edges[slot], sign, residual, costs, distance, kink, met)
            if count == 0:
                break
            basis[slot] = _weighted_quantile(distance, kink, met, count, fall)
            _pivot(edges, residual, nudge, slot, basis[slot])
        _read_off(x[r], edges, response, residual, basis, beta[r], distance)


@inline
def _lay_out_data(
    x: Floats, y: Floats, weights: Floats, edges: Floats, response: Floats, costs: Floats, mass: Floats
) -> bool:
    """Fills the first n rows and massⱼ = Σ wᵢ |xᵢⱼ|. False if the data are not finite."""
    total = 0.0
    for i in range(len(y)):
        response[i], costs[0, i], costs[1, i] = y[i], weights[i], weights[i]
        total += weights[i] * abs(y[i])
    for j in range(len(x)):
        size = 0.0
        for i in range(len(y)):
            edges[j, i] = x[j, i]
            size += weights[i] * abs(x[j, i])
        mass[j] = size if size > 0 else 1.0
        total += size
    return total < math.inf


@inline
def _lay_out_box(
    lower: Floats,
    upper: Floats,
    mass: Floats,
    edges: Floats,
    response: Floats,
    costs: Floats,
    basis: Integers,
) -> None:
    """Fills k rows each for the start, the lower and the upper bounds.

    A unit of βⱼ gains at most massⱼ, so twice that cost enforces a bound.
    """
    k, rows = edges.shape
    for j in range(k):
        start, low, high = rows - 3 * k + j, rows - 2 * k + j, rows - k + j
        for row in range(start, rows, k):
            response[row] = costs[0, row] = costs[1, row] = 0.0
            for s in range(k):
                edges[s, row] = 1.0 if s == j else 0.0
        basis[j], response[start] = start, min(max(0.0, lower[j]), upper[j])
        if lower[j] > -math.inf:
            response[low], costs[0, low] = lower[j], 2 * mass[j]
        if upper[j] < math.inf:
            response[high], costs[1, high] = upper[j], 2 * mass[j]


@inline
def _steepest_edge(
    edges: Floats, residual: Floats, costs: Floats, basis: Integers, mass: Floats, pull: Floats
) -> tuple[int, float, float]:
    """The slot to release, the direction along its edge and the rate of descent; slot -1 at the minimum."""
    k, rows = edges.shape
    for i in range(rows):
        above, below = costs[0, i], costs[1, i]
        pull[i] = -above if residual[i] > 0 else below
    for row in basis:
        pull[row] = residual[row] = 0.0
    slot, sign, fall, steepest = -1, 0.0, 0.0, _FLAT
    for s in range(k):
        slope = terms = 0.0
        for i in range(rows):
            slope += pull[i] * edges[s, i]
        for j in range(k):
            terms += mass[j] * abs(edges[s, rows - k + j])
        rate = abs(slope) - costs[1 if slope < 0 else 0, basis[s]]
        if rate > steepest * terms:
            slot, sign, steepest = s, -math.copysign(1.0, slope), rate / terms
            # Stopping a little short keeps out a row that only rounding puts in the edge's way.
            fall = rate - _FLAT * terms / 2
    return slot, sign, fall


@inline
def _kinks(
    edge: Floats, sign: float, residual: Floats, costs: Floats, distance: Floats, kink: Floats, met: Integers
) -> int:
    """Lists the rows whose residual changes sign along the edge: how far off, and what the slope gains."""
    for i in range(len(edge)):
        distance[i] = sign * residual[i] / edge[i]
        kink[i] = abs(edge[i]) * (costs[0, i] + costs[1, i])
    count = 0
    for i in range(len(edge)):
        met[count] = i
        count += (distance[i] > 0) & (kink[i] > 0)
    return count


@inline
def _weighted_quantile(keys: Floats, weights: Floats, rows: Integers, count: int, level: float) -> int:
    """The first of rows[:count], in the order of their keys, at which the weights add up to the level."""
    first, last = 0, count - 1
    while first < last:
        middle = (first + last) // 2
        chosen, rows[middle] = rows[middle], rows[last]
        key, split, lighter = keys[chosen], first, 0.0
        for i in range(first, last):  # a partition without branches, which could not be predicted
            row = rows[i]
            less = (keys[row] < key) | ((keys[row] == key) & (row < chosen))
            rows[i], rows[split] = rows[split], row
            lighter += less * weights[row]
            split += less
        rows[last], rows[split] = rows[split], chosen
        if lighter >= level and split > first:
            last = split - 1
        elif lighter + weights[chosen] >= level or split == last:
            return chosen
        else:
            first, level = split + 1, level - lighter - weights[chosen]
    return rows[first]


@inline
def _pivot(edges: Floats, residual: Floats, nudge: Floats, slot: int, row: int) -> None:
    """Follows the slot's edge until the row's residual vanishes, and expresses the edges in the new basis."""
    edge, size = edges[slot], edges[slot, row]
    step = residual[row]
    for i in range(len(edge)):
        edge[i] /= size
        move = step * edge[i]
        value = residual[i] - move
        tie = (_BELOW_ROUNDING * abs(move) + _NEXT_TO_NOTHING) * nudge[i]
        residual[i] = value if value != 0 else tie
    for s in range(len(edges)):
        if s != slot:
            other, share = edges[s], edges[s, row]
            for i in range(len(edge)):
                other[i] -= share * edge[i]


@inline
def _read_off(
    x: Floats, edges: Floats, response: Floats, residual: Floats, basis: Integers, beta: Floats, miss: Floats
) -> None:
    """β from the rows of the start, refined against the basis to shed the rounding gathered on the way."""
    k, n = x.shape
    for j in range(k):
        beta[j] = response[n + j] - residual[n + j]
    for s in range(k):
        row = basis[s]
        miss[s] = response[row] - (0.0 if row < n else beta[(row - n) % k])
        for j in range(k if row < n else 0):
            miss[s] -= x[j, row] * beta[j]
    for j in range(k):
        for s in range(k):
            beta[j] += edges[s, n + j] * miss[s]
        for row in basis:
            if row >= n and (row - n) % k == j:
                beta[j] = response[row]
