"""Searching from several starts, for criteria with more than one local minimum."""

from collections.abc import Callable, Sequence

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.fit_status import Status
from simstudy.solvers.criterion import Criterion, Solution

_IMPROVEMENT = 1e-6


def best_first(criterion: Criterion, starts: Sequence[Floats]) -> list[Floats]:
    """Each replication's starts, in the order of its criterion there."""
    if len(starts) == 1:
        return list(starts)
    rows = np.arange(len(starts[0]))
    values = criterion.value(np.tile(rows, len(starts)), np.concatenate(starts))
    return list(np.array(starts)[np.argsort(values.reshape(len(starts), -1), axis=0, kind="stable"), rows])


def best_end(solve: Callable[[Integers, Floats], Solution], starts: Sequence[Floats], always: bool) -> Solution:
    """Solve from the first start; then from the rest, `always` or where that did not end well inside."""
    best = solve(np.arange(len(starts[0])), starts[0])
    rows = np.flatnonzero(always | (best.status != Status.OK))
    if len(starts) == 1 or not rows.size:
        return best
    ends = solve(np.tile(rows, len(starts) - 1), np.concatenate([start[rows] for start in starts[1:]]))
    for these in np.arange(len(ends.value)).reshape(-1, len(rows)):
        better = (ends.status[these] != Status.FAILED) & ~(ends.value[these] >= best.value[rows] - _IMPROVEMENT)
        to, source = rows[better], these[better]
        best.theta[to], best.value[to], best.status[to] = ends.theta[source], ends.value[source], ends.status[source]
    return best
