"""Newton's method with bounds and linear restrictions, for a batch of replications at once.

The first steps are Fisher scoring, which is cheaper and steadier far from the minimum. A step that does
not lower the criterion enough is shortened. Each replication stops by its own test, on the decrease that
its next step promises, and takes that last step unseen.
"""

import numpy as np

from simstudy.arrays import Flags, Floats, Integers
from simstudy.estimators.criterion import Criterion, Expansion, Region, Solution
from simstudy.estimators.quadratic import propose

MAX_EVALUATIONS = 200

_SCORING_STEPS = 2
# -g′d is the squared distance to the minimum in standard errors, and a pure Newton step squares it again.
_NEWTON_TOLERANCE, _BLENDED_TOLERANCE = 1e-5, 1e-8
_SUFFICIENT, _SHORTEN, _SHORTEST = 1e-4, 0.35, 1e-9
# At a kink, such as that of |e|, the promise stays high while shortened steps gain next to nothing.
_KINK_TOLERANCE, _CREEP = 0.1, 1e-6
_LAST_STEP = 1e-2
_FIRST_FALL = 0.1


def newton(
    criterion: Criterion,
    rows: Integers,
    start: Floats,
    region: Region,
    max_evaluations: int = MAX_EVALUATIONS,
) -> Solution:
    """Minimise for each of `rows` from its `start`, which must lie in the region."""
    theta, lower, upper = np.array(start, dtype=float), region.lower[rows], region.upper[rows]
    value, converged = np.full(len(rows), np.inf), np.zeros(len(rows), dtype=bool)
    target, decrease = theta.copy(), np.zeros(len(rows))
    length, fall = np.ones(len(rows)), np.full(len(rows), _FIRST_FALL)
    active = np.arange(len(rows))
    for evaluation in range(max_evaluations):
        if not active.size:
            break
        share = length[active, None]
        trial = np.where(share == 1, target[active], theta[active] + share * (target[active] - theta[active]))
        near = criterion.expand(rows[active], trial, curvature=evaluation >= _SCORING_STEPS)
        better = near.value < value[active] - _SUFFICIENT * length[active] * decrease[active]
        better &= np.isfinite(near.value + near.gradient.sum(axis=1))

        stuck = active[~better]
        length[stuck] *= _SHORTEN
        fall[stuck] = _FIRST_FALL
        ended = (length[stuck] < _SHORTEST) | np.isinf(value[stuck])
        converged[stuck[ended]] = decrease[stuck[ended]] < _KINK_TOLERANCE

        moved, near = active[better], _take(near, better)
        creeping = (length[moved] < 1) & (value[moved] - near.value < _CREEP)
        theta[moved], value[moved], length[moved] = trial[better], near.value, 1.0
        floor = _floor(theta[moved], lower[moved], fall[moved])
        target[moved], decrease[moved], blend = propose(theta[moved], near, floor, upper[moved], region.matrix)
        held = np.any((target[moved] == floor) & (floor > lower[moved]), axis=1)
        fall[moved] = np.where(held, fall[moved] ** 2, _FIRST_FALL)

        exact = (blend == 0) & (evaluation >= _SCORING_STEPS)
        small = _is_small(theta[moved], target[moved], near.outer)
        done = decrease[moved] <= np.where(exact & small, _NEWTON_TOLERANCE, _BLENDED_TOLERANCE)
        done &= ~held | (decrease[moved] <= 0)
        last = moved[done & small]
        theta[last], value[last] = target[last], value[last] - decrease[last] / 2
        done |= creeping & (decrease[moved] < _KINK_TOLERANCE)
        converged[moved[done]] = True
        active = np.sort(np.concatenate([stuck[~ended], moved[~done & np.isfinite(decrease[moved])]]))
    return Solution.of(region, rows, theta, value, converged)


def _floor(theta: Floats, lower: Floats, fall: Floats) -> Floats:
    """How low one step may go. A parameter that must stay positive, like ω, falls by a factor at a time.

    The factor is squared for as long as it holds the step back, so a minimum on the bound is soon reached.
    """
    return np.where(lower > 0, np.maximum(lower, theta * fall[:, None]), lower)


def _is_small(theta: Floats, target: Floats, outer: Floats) -> Flags:
    """Whether a step is short in every parameter, unlike one along a ridge, so that it needs no check."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.all((target - theta) ** 2 * np.diagonal(outer, axis1=1, axis2=2) < _LAST_STEP, axis=1)


def _take(near: Expansion, chosen: Flags) -> Expansion:
    if chosen.all():
        return near
    return Expansion(near.value[chosen], near.gradient[chosen], near.hessian[chosen], near.outer[chosen])
