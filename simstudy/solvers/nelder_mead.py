"""The simplex method of Nelder and Mead, in Nash's variant, for a batch of replications at once.

This is the method, with its defaults, that R's `optim` uses, and with which many published tables were
made. A point outside the region, or at which the criterion is not finite, counts as infinitely bad.
"""

import math
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Flags, Floats, Integers
from simstudy.fit_status import Status
from simstudy.kernels.jit import kernel, step
from simstudy.solvers.barrier import Barred
from simstudy.solvers.criterion import Criterion, Region, Solution

MAX_EVALUATIONS = 5000

_FIRST_STEP = 0.1
_MOST_SIMPLICES, _GAIN, _NEAR = 12, 1e-3, 1e-3
_TOLERANCE = 2.0**-26
_CORNER, _REFLECTION, _SECOND_TRY, _LAST_TRY = range(4)


class _Search(NamedTuple):
    """For each replication: its simplex, and the `trial` that this kind of `move` offers for one `corner`."""

    lower: Floats
    upper: Floats
    simplex: Floats
    values: Floats
    tolerance: Floats
    trial: Floats
    centroid: Floats
    move: Integers
    corner: Integers


def nelder_mead(
    criterion: Criterion,
    rows: Integers,
    start: Floats,
    region: Region,
    max_evaluations: int = MAX_EVALUATIONS,
) -> Solution:
    """Minimise for each of `rows` from its `start`, with a first step of 0.1 max|θ|.

    A replication ends when its simplex's values agree to a relative 1.5e-8, or, unconverged, when it has
    used more than `max_evaluations`. Only `criterion.value` is called.
    """
    free = np.any(region.lower[rows] < region.upper[rows], axis=0)
    largest = np.max(np.abs(start[:, free]), axis=1, keepdims=True, initial=0.0)
    return _search(criterion, rows, start, region, max_evaluations, _FIRST_STEP * np.where(largest > 0, largest, 1.0))


def persistent_nelder_mead(
    criterion: Criterion, rows: Integers, start: Floats, region: Region, max_evaluations: int = MAX_EVALUATIONS
) -> Solution:
    """`nelder_mead`, begun again from its end until two fresh simplices in a row gain nothing.

    A simplex collapses on a kink, short of the minimum. The fresh ones follow each parameter's size. Against a wall
    beyond which the criterion is infinite even they stall, so an end there counts as unconverged. A simplex only
    nears a bound, so an end next to one counts as on it.
    """
    best = nelder_mead(criterion, rows, start, region, max_evaluations)
    idle = np.where(best.status == Status.FAILED, 2, 0)
    for turn in range(_MOST_SIMPLICES):
        if not (at := np.flatnonzero(idle < 2)).size:
            break
        steps = (-1) ** turn * _FIRST_STEP * np.maximum(np.abs(best.theta[at]), np.abs(start[at]))
        end = _search(criterion, rows[at], best.theta[at], region, max_evaluations, np.where(steps, steps, 0.01))
        idle[at] = np.where(end.value < best.value[at] - _GAIN, 0, idle[at] + 1)
        best.put(at, end)
    best.status[(idle < 2) | (best.converged & _at_wall(criterion, rows, best.theta, region))] = Status.NOT_CONVERGED
    lower, upper = region.lower[rows], region.upper[rows]
    room = np.minimum(best.theta - lower, upper - best.theta)
    by_a_bound = np.any((lower < upper) & (room < _NEAR * np.abs(start)), axis=1)
    best.status[by_a_bound & (best.status == Status.OK)] = Status.BOUNDARY
    return best


def _at_wall(criterion: Criterion, rows: Integers, theta: Floats, region: Region) -> Flags:
    """Whether the criterion is infinite a small step away along some parameter, within the bounds."""
    k = theta.shape[1]
    moves = 1 + _NEAR * np.vstack([np.eye(k), -np.eye(k)])
    near = np.clip(theta * moves[:, None], region.lower[rows], region.upper[rows])
    values = criterion.value(np.tile(rows, 2 * k), near.reshape(-1, k))
    return ~np.isfinite(values.reshape(2 * k, -1).sum(axis=0))


def _search(
    criterion: Criterion, rows: Integers, start: Floats, region: Region, max_evaluations: int, steps: Floats
) -> Solution:
    simplex, active = _first_simplex(start, region, rows, steps), np.arange(len(rows))
    values, tolerance, trial = np.full(simplex.shape[:2], np.nan), np.zeros(len(rows)), simplex[:, 0].copy()
    move, corner = np.full(len(rows), _CORNER), np.zeros(len(rows), dtype=np.int64)
    s = _Search(region.lower[rows], region.upper[rows], simplex, values, tolerance, trial, trial.copy(), move, corner)
    criterion, used = Barred(criterion, region) if region.polynomial else criterion, 0
    while active.size:
        used += 1
        active = active[: _advance(s, active, criterion.value(rows[active], trial[active]), used, max_evaluations)]
    values[np.isnan(values)] = np.inf
    theta = simplex[np.arange(len(rows)), values.argmin(axis=1)]
    with np.errstate(invalid="ignore"):
        return Solution.of(region, rows, theta, values.min(axis=1), np.ptp(values, axis=1) <= tolerance)


@kernel
def _advance(s: _Search, active: Integers, values: Floats, used: int, most: int) -> int:
    """Take in each active trial and choose the next. Those that go on move to the front; returns their count."""
    left = 0
    for a in range(len(active)):
        r, value = active[a], values[a] if math.isfinite(values[a]) else math.inf
        for i in range(s.trial.shape[1]):
            value = value if s.lower[r, i] <= s.trial[r, i] <= s.upper[r, i] else math.inf
        if used == 1:
            s.tolerance[r] = _TOLERANCE * (abs(value) + _TOLERANCE)
        if s.tolerance[r] < math.inf and (_follow_up(s, r, value) or _begin(s, r, used > most)):
            active[left] = r
            left += 1
    return left


@step
def _follow_up(s: _Search, r: int, value: float) -> bool:
    """Keep the trial if it is better. After a reflection, try to expand or contract, and return True."""
    corners, values, at, move = s.simplex[r], s.values[r], s.corner[r], s.move[r]
    best = _extremes(values)[0]
    expand, improved = value < values[best], not value >= values[at]
    if improved:
        values[at] = value
        for i in range(corners.shape[1]):
            corners[at, i] = s.trial[r, i]
    if move == _REFLECTION:
        for i in range(corners.shape[1]):
            centroid = s.centroid[r, i]
            s.trial[r, i] = 2 * corners[at, i] - centroid if expand else (corners[at, i] + centroid) / 2
        s.move[r] = _SECOND_TRY if improved else _LAST_TRY
    elif move == _LAST_TRY and not improved:  # shrink towards the best corner
        for c in range(len(values)):
            values[c] = values[c] if c == best else math.nan
            for i in range(corners.shape[1]):
                corners[c, i] = (corners[c, i] + corners[best, i]) / 2
    return move == _REFLECTION


@step
def _begin(s: _Search, r: int, spent: bool) -> bool:
    """Try a corner that has no value yet, or else reflect the worst. False if the search is over."""
    corners, values = s.simplex[r], s.values[r]
    for c in range(len(values)):
        if math.isnan(values[c]):
            s.move[r], s.corner[r] = _CORNER, c
            for i in range(corners.shape[1]):
                s.trial[r, i] = corners[c, i]
            return True
    best, worst = _extremes(values)
    if spent or values[worst] - values[best] <= s.tolerance[r]:
        return False
    s.move[r], s.corner[r] = _REFLECTION, worst
    for i in range(corners.shape[1]):
        away = 0.0  # summed as differences, which leave a fixed parameter exactly where it is
        for c in range(len(values)):
            away += corners[c, i] - corners[worst, i]
        s.centroid[r, i] = corners[worst, i] + away / (len(values) - 1)
        s.trial[r, i] = 2 * s.centroid[r, i] - corners[worst, i]
    return True


@step
def _extremes(values: Floats) -> tuple[int, int]:
    best = worst = 0
    for c in range(1, len(values)):
        best, worst = c if values[c] < values[best] else best, c if values[c] > values[worst] else worst
    return best, worst


def _first_simplex(start: Floats, region: Region, rows: Integers, steps: Floats) -> Floats:
    """(replications, corners, k): the start, and a step from it along each parameter that is not fixed."""
    lower, upper = region.lower[rows], region.upper[rows]
    free = np.any(lower < upper, axis=0)
    reach = np.sign(steps) * np.minimum(np.abs(steps), (upper - lower) / 2)
    steps = np.where((lower <= start + reach) & (start + reach <= upper), reach, -reach)
    return start[:, None] + np.vstack([np.zeros(len(free)), np.eye(len(free))[free]]) * steps[:, None]
