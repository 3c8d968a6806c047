"""The simplex method of Nelder and Mead, in Nash's variant, for a batch of replications at once.

This is the method, with its defaults, that R's `optim` uses, and with which many published tables were
made. A point outside the bounds, or at which the criterion is not finite, counts as infinitely bad.
"""

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.estimators.criterion import Criterion, Region, Solution

MAX_EVALUATIONS = 5000

_FIRST_STEP = 0.1
_TOLERANCE = 2.0**-26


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
    used = np.zeros(len(rows), dtype=int)

    def at(which: Integers, points: Floats) -> Floats:
        used[which] += 1
        values = criterion.value(rows[which], np.ascontiguousarray(points))
        inside = np.all((region.lower[rows[which]] <= points) & (points <= region.upper[rows[which]]), axis=1)
        return np.where(inside & np.isfinite(values), values, np.inf)

    active, simplex = np.arange(len(rows)), _first_simplex(start, region, rows)
    corners = range(simplex.shape[1])
    values = np.stack([at(active, simplex[:, corner]) for corner in corners], axis=1)
    tolerance = _TOLERANCE * (np.abs(values[:, 0]) + _TOLERANCE)
    active = active[np.isfinite(values[:, 0])]
    while (active := active[np.ptp(values[active], axis=1) > tolerance[active]]).size:
        if not (active := active[used[active] <= max_evaluations]).size:
            break
        best, worst = values[active].argmin(axis=1), values[active].argmax(axis=1)
        highest, high = simplex[active, worst], values[active, worst]
        centroid = (sum(simplex[active, corner] for corner in corners) - highest) / (len(corners) - 1)
        reflected = 2 * centroid - highest
        mirror = at(active, reflected)
        expand, improved = mirror < values[active, best], mirror < high
        highest, high = np.where(improved[:, None], reflected, highest), np.minimum(mirror, high)
        second = np.where(expand[:, None], 2 * reflected - centroid, (highest + centroid) / 2)
        value = at(active, second)
        taken = value < high
        simplex[active, worst] = np.where(taken[:, None], second, highest)
        values[active, worst] = np.minimum(value, high)
        shrink = ~taken & ~improved
        for corner in corners if shrink.any() else ():
            which, lowest = active[shrink & (best != corner)], best[shrink & (best != corner)]
            simplex[which, corner] = (simplex[which, corner] + simplex[which, lowest]) / 2
            values[which, corner] = at(which, simplex[which, corner])
    theta = simplex[np.arange(len(rows)), values.argmin(axis=1)]
    with np.errstate(invalid="ignore"):
        return Solution.of(region, rows, theta, values.min(axis=1), np.ptp(values, axis=1) <= tolerance)


def _first_simplex(start: Floats, region: Region, rows: Integers) -> Floats:
    """(replications, corners, k): the start, and a step from it along each parameter that is not fixed."""
    lower, upper = region.lower[rows], region.upper[rows]
    free = np.any(lower < upper, axis=0)
    largest = np.max(np.abs(start[:, free]), axis=1, keepdims=True, initial=0.0)
    reach = np.minimum(_FIRST_STEP * np.where(largest > 0, largest, 1.0), (upper - lower) / 2)
    steps = np.where(start + reach <= upper, reach, -reach)
    return start[:, None] + np.vstack([np.zeros(len(free)), np.eye(len(free))[free]]) * steps[:, None]
