"""Searching from several starts, for criteria with more than one local minimum."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from simstudy.arrays import Flags, Floats, Integers
from simstudy.fit_status import Status
from simstudy.solvers.criterion import Criterion, Solution

_IMPROVEMENT = 1e-6

Solve: TypeAlias = Callable[[Integers, Floats], Solution]
"""Solves for some replications, each from its start."""


def best_first(criterion: Criterion, starts: Sequence[Floats], rows: Integers | None = None) -> list[Floats]:
    """The starts of each replication, or of each of `rows`, in the order of its criterion there."""
    if len(starts) == 1:
        return list(starts)
    each = np.arange(len(starts[0]))
    values = criterion.value(np.tile(each if rows is None else rows, len(starts)), np.concatenate(starts))
    return list(np.array(starts)[np.argsort(values.reshape(len(starts), -1), axis=0, kind="stable"), each])


def restart(solve: Solve, best: Solution, rows: Integers, starts: Sequence[Floats]) -> None:
    """Solve `rows` from further starts, which are NaN where there is none, and keep the better ends in `best`."""
    if not len(starts) or not np.isfinite(starts).all(axis=2).any():
        return
    which, at = np.nonzero(np.isfinite(starts).all(axis=2))
    ends = solve(rows[at], np.array(starts)[which, at])
    turn = which + len(starts) * ~ends.converged  # the converged ends first
    for these in (np.flatnonzero(turn == each) for each in np.unique(turn)):
        better = these[_displaces(ends.take(these), best.take(rows[at[these]]))]
        best.put(rows[at[better]], ends.take(better))


def _displaces(end: Solution, own: Solution) -> Flags:
    """An unconverged end never displaces a converged one, nor does a converged end hide a lower point."""
    margin = np.where(end.converged & ~own.converged, -_IMPROVEMENT, _IMPROVEMENT)
    lower = (own.status == Status.FAILED) | (end.value < own.value - margin)
    return lower & (end.status != Status.FAILED) & (end.converged | ~own.converged)
