"""Where to start the weighted GLAD searches: the dips of the profile criterion over a grid of λ = log(ω/α).

At a node and the unweighted φ̂, the criterion's sums are products of the weights with columns that all
weightings share. Each weighting's own median is then a short walk from φ̂.
"""

import math

from simstudy.arrays import Floats, Integers
from simstudy.estimators.glad.descent import (
    CONSTANT,
    CURRENT,
    FLAT,
    HIGH,
    LAGGED,
    LAMBDA,
    LOW,
    PHI,
    PLACE,
    RATIO,
    SQUARE,
    best_scale,
    load_weights,
    roots,
)
from simstudy.kernels.elementary import log
from simstudy.kernels.grids import Grid, grid
from simstudy.kernels.jit import kernel, step
from simstudy.kernels.lanes import Lanes, any_lane, fill, fma, where

# Heights above the lowest node, per mean weight: a dip under _NEAR counts, and the scan stops at _BARRIER.
_NEAR, _BARRIER = 0.75, 30.0
_RESIDUAL, _SLOPE, _LOG = range(3)


@kernel
def find_dips(
    series: Floats,
    order: Integers,
    bounds: Floats,
    weights: Floats,
    phi: float,
    nodes: Floats,
    middle: int,
    dips: Floats,
    columns: Floats,
    work: Floats,
    levels: Floats,
) -> None:
    """Fill `dips` (ranks, groups, ROWS, WIDTH) with starts, lowest first; λ is NaN when they run out.

    The first four arguments are as in `descend`, for one series. The scan goes outwards from node `middle`
    until every lane has met a barrier. The last three are scratch; `levels` is (2, nodes + 1, WIDTH).
    """
    terms, box, count = series[0], roots(bounds[0]), len(nodes)
    weight, profile, medians = grid(work)[0], grid(levels)[0], grid(levels)[1]
    split = _tabulate(terms, phi, nodes, columns)
    for group in range(dips.shape[1]):
        total = load_weights(grid(weights), group, order[0], weight)
        unit, lowest, level = total / terms.shape[1], fill(math.inf), fill(-math.inf)
        for node in range(count + 1):
            profile[node] = fill(math.inf)
        for direction in (1, -1):
            node = middle if direction > 0 else middle - 1
            while 0 <= node < count:
                absolute, logs, medians[node] = _sums(columns[node], terms[PLACE], phi, split, weight)
                s, _ = best_scale(absolute / total, fill(math.exp(-0.5 * nodes[node])), box)
                profile[node] = total * log(s) + absolute / s + 0.5 * logs
                lowest = where(profile[node] < lowest, profile[node], lowest)
                node = node + direction if any_lane(profile[node] < lowest + _BARRIER * unit) else -1
        for rank in range(len(dips)):
            dip = grid(dips)[rank, group]
            dip[PHI], place, level = _next_dip(nodes, profile, medians, level, FLAT * total)
            dip[LAMBDA] = where(level < lowest + _NEAR * unit, place, math.nan)
            dip[LOW], dip[HIGH] = fill(nodes[0]), fill(nodes[count - 1])


@step
def _tabulate(terms: Floats, phi: float, nodes: Floats, columns: Floats) -> int:
    """At each node, |eₜ|/√vₜ at φ̂, its derivative just above φ̂, and log vₜ. Counts the ratios ≤ φ̂."""
    split = 0
    while split < terms.shape[1] and terms[RATIO, split] <= phi:
        split += 1
    for node in range(len(nodes)):
        rho = math.exp(nodes[node])
        for t in range(terms.shape[1]):
            v = terms[SQUARE, t] + rho * terms[CONSTANT, t]
            inverse_root = 1.0 / math.sqrt(v)
            columns[node, _RESIDUAL, t] = abs(terms[CURRENT, t] - phi * terms[LAGGED, t]) * inverse_root
            columns[node, _SLOPE, t] = terms[LAGGED, t] * (inverse_root if t < split else -inverse_root)
            columns[node, _LOG, t] = math.log(v)
    return split


@step
def _sums(columns: Floats, places: Floats, start: float, split: int, weight: Grid) -> tuple[Lanes, Lanes, Lanes]:
    """At one node: the least S, Σ w log v, and the φ that gives that S."""
    absolute = slope = logs = fill(0.0)
    for t in range(len(places)):
        absolute = fma(weight[t], columns[_RESIDUAL, t], absolute)
        slope, logs = fma(weight[t], columns[_SLOPE, t], slope), fma(weight[t], columns[_LOG, t], logs)
    phi = fill(start)
    for direction in (1, -1):
        descent, here, t = -direction * slope, start, split if direction > 0 else split - 1
        while 0 <= t < len(places) and any_lane(descent > 0.0):
            absolute = fma(where(descent > 0.0, descent, 0.0), -abs(places[t] - here), absolute)
            phi = where(descent > 0.0, places[t], phi)
            descent = fma(weight[t], -2.0 * abs(columns[_SLOPE, t]), descent)
            here, t = places[t], t + direction
    return absolute, logs, phi


@step
def _next_dip(nodes: Floats, profile: Grid, medians: Grid, above: Lanes, flat: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """φ, λ and level of the lowest dip among those higher than `above`, at the vertex of its parabola."""
    phi, place, level, left = medians[0], fill(math.nan), fill(math.inf), fill(math.inf)
    for node in range(len(nodes)):
        here, right = profile[node], profile[node + 1]
        dip = (here < left - flat) & (here <= right + flat)
        if any_lane(dip):
            shift = depth = fill(0.0)
            if 1 < node < len(nodes) - 2:  # the two ends lie far out
                before, after = nodes[node] - nodes[node - 1], nodes[node + 1] - nodes[node]
                fall, rise = (left - here) / before, (right - here) / after
                shift = 0.5 * (fall * after - rise * before) / (fall + rise)
                inside = (shift > -before) & (shift < after)
                depth = where(inside, (fall + rise) / (before + after) * shift * shift, 0.0)
                shift = where(inside, shift, 0.0)
            lower = dip & (here - depth > above) & (here - depth < level)
            phi, place = where(lower, medians[node], phi), where(lower, nodes[node] + shift, place)
            level = where(lower, here - depth, level)
        left = here
    return phi, place, level
