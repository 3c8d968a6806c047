"""Newton's method with bounds and linear restrictions, for a batch of replications at once.

The first steps are Fisher scoring, which is cheaper and steadier far from the minimum. A step that does
not lower the criterion enough is shortened. Each replication stops by its own test, on the decrease that
its next step promises, and takes that last step unseen.

A search that runs into the edge of the region's polynomial goes on along it, behind a barrier that fades.
"""

import math
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Flags, Floats, Integers
from simstudy.fit_status import Status
from simstudy.kernels.jit import kernel, step
from simstudy.solvers.barrier import Barred
from simstudy.solvers.criterion import Criterion, Region, Solution
from simstudy.solvers.quadratic import Programme, propose

MAX_EVALUATIONS = 200

_SCORING_STEPS = 3
# -g′d is the squared distance to the minimum in standard errors, and a pure Newton step squares it again.
_NEWTON_TOLERANCE, _BLENDED_TOLERANCE = 1e-5, 1e-8
_SUFFICIENT, _SHORTEN, _SHORTEST = 1e-4, 0.35, 1e-9
# At a kink, such as that of |e|, the promise stays high while shortened steps gain next to nothing.
_KINK_TOLERANCE, _CREEP = 0.1, 1e-6
_LAST_STEP = 1e-2
_FIRST_FALL = 0.1
_BEFORE_BARRIER, _BARRIER_WEIGHTS = 40, (0.05, 2e-3, 1e-4)


class _Search(NamedTuple):
    """For each replication: its bounds, its best point so far, and the step from there that is being tried.

    Attributes:
        length: the share of the way to `target` at which `trial` lies.
        fall: the factor by which one step may shrink a parameter that must stay positive, like ω.
    """

    lower: Floats
    upper: Floats
    theta: Floats
    target: Floats
    trial: Floats
    value: Floats
    decrease: Floats
    length: Floats
    fall: Floats
    converged: Flags


def newton(
    criterion: Criterion, rows: Integers, start: Floats, region: Region, max_evaluations: int = MAX_EVALUATIONS
) -> Solution:
    """Minimise for each of `rows` from its `start`, which must lie in the region."""
    if not region.polynomial:
        return _descend(criterion, rows, start, region, max_evaluations)
    found = _descend(Barred(criterion, region), rows, start, region, min(max_evaluations, _BEFORE_BARRIER))
    cut_short = ~found.converged & (max_evaluations > _BEFORE_BARRIER)
    held = np.flatnonzero((cut_short | region.near_circle(found.theta)) & (found.status != Status.FAILED))
    if held.size:
        theta = found.theta[held] + 0.02 * (start[held] - found.theta[held])
        theta = np.where(region.admits(theta)[:, None], theta, start[held])
        for weight in _BARRIER_WEIGHTS:
            end = _descend(Barred(criterion, region, weight), rows[held], theta, region, max_evaluations)
            theta = np.where(region.admits(end.theta)[:, None], end.theta, theta)
        found.put(held, Solution.of(region, rows[held], theta, criterion.value(rows[held], theta), end.converged))
    return found


def _descend(criterion: Criterion, rows: Integers, start: Floats, region: Region, max_evaluations: int) -> Solution:
    theta, target, trial = (np.array(start, dtype=float, order="C") for _ in range(3))
    value, decrease, length, fall = (np.full(len(rows), each) for each in (np.inf, 0.0, 1.0, _FIRST_FALL))
    converged, active = np.zeros(len(rows), dtype=bool), np.arange(len(rows))
    s = _Search(region.lower[rows], region.upper[rows], theta, target, trial, value, decrease, length, fall, converged)
    room = Programme.of(theta.shape[1], len(region.matrix))
    for evaluation in range(max_evaluations):
        if not active.size:
            break
        exact = evaluation >= _SCORING_STEPS
        near = criterion.expand(rows[active], trial[active], curvature=exact)
        left = _advance(s, active, near.value, near.gradient, near.hessian, near.outer, exact, region.matrix, room)
        active = active[:left]
    return Solution.of(region, rows, theta, value, converged)


@kernel
def _advance(
    s: _Search,
    active: Integers,
    values: Floats,
    gradients: Floats,
    hessians: Floats,
    outers: Floats,
    exact: bool,
    restrictions: Floats,
    room: Programme,
) -> int:
    """Judge each active trial and choose the next. Those that go on move to the front; returns their count."""
    left = 0
    for a in range(len(active)):
        r, finite = active[a], math.isfinite(values[a])
        for slope in gradients[a]:
            finite &= math.isfinite(slope)
        if finite and values[a] < s.value[r] - _SUFFICIENT * s.length[r] * s.decrease[r]:
            goes_on = _accept(s, r, values[a], gradients[a], hessians[a], outers[a], exact, restrictions, room)
        else:
            goes_on = _shorten(s, r)
        if goes_on:
            active[left] = r
            left += 1
    return left


@step
def _shorten(s: _Search, r: int) -> bool:
    s.length[r] *= _SHORTEN
    s.fall[r] = _FIRST_FALL
    for i in range(s.theta.shape[1]):
        s.trial[r, i] = s.theta[r, i] + s.length[r] * (s.target[r, i] - s.theta[r, i])
    ended = s.length[r] < _SHORTEST or math.isinf(s.value[r])
    s.converged[r] = ended and s.decrease[r] < _KINK_TOLERANCE
    return not ended


@step
def _accept(
    s: _Search,
    r: int,
    value: float,
    gradient: Floats,
    hessian: Floats,
    outer: Floats,
    exact: bool,
    restrictions: Floats,
    room: Programme,
) -> bool:
    theta, target, lower = s.theta[r], s.target[r], s.lower[r]
    creeping = s.length[r] < 1 and s.value[r] - value < _CREEP
    for i in range(len(theta)):
        theta[i], room.ceiling[i] = s.trial[r, i], s.upper[r, i]
        room.floor[i] = max(lower[i], theta[i] * s.fall[r]) if lower[i] > 0 else lower[i]
    decrease, blend = propose(room, theta, gradient, hessian, outer, restrictions, target)
    s.value[r], s.decrease[r], s.length[r] = value, decrease, 1.0

    held, small = False, True  # a step along a ridge promises little but is not small, and must be checked
    for i in range(len(theta)):
        s.trial[r, i] = target[i]
        held |= target[i] == room.floor[i] > lower[i]
        small &= (target[i] - theta[i]) ** 2 * outer[i, i] < _LAST_STEP
    s.fall[r] = s.fall[r] ** 2 if held else _FIRST_FALL  # so a minimum on the bound is soon reached
    tolerance = 0.0 if held else _NEWTON_TOLERANCE if exact and blend == 0 and small else _BLENDED_TOLERANCE
    if decrease <= tolerance and small:
        for i in range(len(theta)):
            theta[i] = target[i]
        s.value[r] -= decrease / 2
    s.converged[r] = decrease <= tolerance or (creeping and decrease < _KINK_TOLERANCE)
    return not s.converged[r] and math.isfinite(decrease)
