"""Where to start the weighted GLAD searches: the dips of the profile criterion over a grid of λ = log(ω/α).

At a node and the unweighted φ̂, the criterion's sums are products of the weights with columns that all
weightings share. Each weighting's own median is then a short walk from φ̂.
"""

import math
from typing import NamedTuple

from simstudy.arrays import Floats, Integers
from simstudy.estimators.glad_descent import FLAT, Box, best_scale, load_weights
from simstudy.kernels.elementary import log
from simstudy.kernels.grids import Grid, grid
from simstudy.kernels.jit import kernel, step
from simstudy.kernels.lanes import Lanes, any_lane, fill, fma, where

# Heights above the lowest node, per mean weight: a dip under _NEAR counts, and the scan stops at _BARRIER.
_NEAR, _BARRIER = 0.75, 30.0


class Columns(NamedTuple):
    """What the weights multiply, as (nodes, n) in the order of the ratios yₜ/yₜ₋₁.

    Attributes:
        residuals, slopes, logs: |eₜ|/√vₜ at φ̂, its derivative in φ just above φ̂, and log vₜ.
        places: (n,) the ratios, held within the bounds of φ. The first `split` ratios are at most φ̂.
        middle: the node at which the scan begins.
    """

    nodes: Floats
    residuals: Floats
    slopes: Floats
    logs: Floats
    places: Floats
    phi: float
    split: int
    middle: int


@kernel
def find_dips(
    columns: Columns, order: Integers, box: Box, weights: Floats, dips: Floats, work: Floats, levels: Floats
) -> None:
    """Fill `dips` (groups, ranks, 2, WIDTH) with the φ and λ of each weighting's dips, lowest first.

    λ is NaN when they run out. `work` is (1, n, WIDTH) and `levels` (2, nodes + 1, WIDTH).
    """
    nodes, profile, medians = columns.nodes, grid(levels)[0], grid(levels)[1]
    for group in range(len(dips)):
        total = load_weights(weights, order, group, work)
        unit = total / len(order)
        lowest = _scan(columns, box, grid(work)[0], total, _BARRIER * unit, profile, medians)
        level = fill(-math.inf)
        for rank in range(dips.shape[1]):
            phi, place, level = _next_dip(nodes, profile, medians, level, FLAT * total)
            dip = grid(dips)[group, rank]
            dip[0], dip[1] = phi, where(level < lowest + _NEAR * unit, place, math.nan)


@step
def _scan(
    columns: Columns, box: Box, weight: Grid, total: Lanes, barrier: Lanes, profile: Grid, medians: Grid
) -> Lanes:
    """Fill in the profile, outwards from the middle until every lane has met a barrier. Returns its least."""
    count, lowest = len(columns.nodes), fill(math.inf)
    for node in range(count + 1):
        profile[node] = fill(math.inf)
    for direction in (1, -1):
        node = columns.middle if direction > 0 else columns.middle - 1
        while 0 <= node < count:
            profile[node], medians[node] = _profile(columns, node, box, weight, total)
            lowest = where(profile[node] < lowest, profile[node], lowest)
            if not any_lane(profile[node] < lowest + barrier):
                break
            node += direction
    return lowest


@step
def _profile(columns: Columns, node: int, box: Box, weight: Grid, total: Lanes) -> tuple[Lanes, Lanes]:
    """The least criterion at a node, and the φ that gives it."""
    residuals, slopes, logs = columns.residuals[node], columns.slopes[node], columns.logs[node]
    absolute = slope = log_sum = fill(0.0)
    for t in range(len(logs)):
        w = weight[t]
        absolute, slope, log_sum = (
            fma(w, residuals[t], absolute),
            fma(w, slopes[t], slope),
            fma(w, logs[t], log_sum),
        )
    phi = fill(columns.phi)
    for direction in (1, -1):
        descent, here = -direction * slope, columns.phi
        t = columns.split if direction > 0 else columns.split - 1
        while 0 <= t < len(logs) and any_lane(descent > 0.0):
            place = columns.places[t]
            absolute = fma(where(descent > 0.0, descent, 0.0), -abs(place - here), absolute)
            phi = where(descent > 0.0, place, phi)
            descent = fma(weight[t], -2.0 * abs(slopes[t]), descent)
            here, t = place, t + direction
    s, _ = best_scale(absolute / total, fill(math.exp(-0.5 * columns.nodes[node])), box)
    return total * log(s) + absolute / s + 0.5 * log_sum, phi


@step
def _next_dip(
    nodes: Floats, profile: Grid, medians: Grid, above: Lanes, flat: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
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
