"""Newton's step within a region: min g′d + ½ d′Md by an active-set method.

M is the Hessian if that is positive definite where the step is free to go. Otherwise it is the first
blend of the Hessian with its positive stand-in that is.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.kernels.jit import kernel, step
from simstudy.kernels.linalg import cholesky, solve_cholesky

_BLENDS = (0.0, 0.03, 0.2, 0.6, 1.0)
_RIDGE = 1e-11
_PENALTY = 1e3
_FREE, _AT_LOWER, _AT_UPPER = 0, -1, 1


class Programme(NamedTuple):
    """One replication's bounds on θ; its programme, in units that give the stand-in a unit diagonal; and room."""

    floor: Floats
    ceiling: Floats
    unit: Floats
    gradient: Floats
    matrix: Floats
    lower: Floats
    upper: Floats
    normals: Floats
    d: Floats
    side: Integers
    free: Integers
    factor: Floats
    move: Floats
    bent: Floats
    schur: Floats
    multiplier: Floats

    @classmethod
    def of(cls, k: int, q: int) -> "Programme":
        shapes: dict[str, Any] = {"matrix": (k, k), "factor": (k, k), "normals": (q, k), "bent": (q, k)}
        shapes |= {"schur": (q, q), "multiplier": q}
        kinds = dict.fromkeys(("side", "free"), np.int64)
        return cls(*(np.empty(shapes.get(name, k), kinds.get(name, float)) for name in cls._fields))


def box_minimum(gradient: Floats, matrix: Floats, lower: Floats, upper: Floats) -> Floats:
    """Each replication's d within a box around 0, for a positive semi-definite M."""
    d, k = np.zeros(gradient.shape), gradient.shape[1]
    given = (np.ascontiguousarray(each) for each in (gradient, matrix, lower, upper))
    _box_minimum(Programme.of(k, 0), np.zeros(k), np.zeros((0, k)), d, *given)
    return d


@kernel
def _box_minimum(
    p: Programme, zero: Floats, none: Floats, d: Floats, gradient: Floats, matrix: Floats, lower: Floats, upper: Floats
) -> None:
    for r in range(len(d)):
        for i in range(len(zero)):
            p.floor[i], p.ceiling[i] = lower[r, i], upper[r, i]
        propose(p, zero, gradient[r], matrix[r], matrix[r], none, d[r])


@step
def propose(
    p: Programme, theta: Floats, gradient: Floats, hessian: Floats, outer: Floats, restrictions: Floats, target: Floats
) -> tuple[float, float]:
    """Put θ + d into `target`, for the best d within `p.floor` and `p.ceiling` with `restrictions` · d = 0.

    Returns the decrease -g′d, which is NaN if there is no step, and how far M is from the Hessian, 0 to 1.
    """
    k = len(theta)
    for i in range(k):
        p.unit[i] = 1 / math.sqrt(outer[i, i]) if outer[i, i] > 1e-280 else 1.0
        p.gradient[i] = gradient[i] * p.unit[i]
        p.lower[i] = (p.floor[i] - theta[i]) / p.unit[i]
        p.upper[i] = (p.ceiling[i] - theta[i]) / p.unit[i]
    _set_normals(p, restrictions)
    decrease, blend = math.nan, 0.0
    for blend in _BLENDS:
        for i in range(k):
            for j in range(k):
                entry = outer[i, j] if blend == 1 else (1 - blend) * hessian[i, j] + blend * outer[i, j]
                p.matrix[i, j] = entry * p.unit[i] * p.unit[j]
                for c in range(len(p.normals)):  # no effect on the steps allowed, but on definiteness
                    p.matrix[i, j] += _PENALTY * p.normals[c, i] * p.normals[c, j]
            p.matrix[i, i] += _RIDGE
        if _minimise(p):
            decrease = 0.0
            break
    for i in range(k):
        decrease -= p.gradient[i] * p.d[i]
        moved = min(max(theta[i] + p.d[i] * p.unit[i], p.floor[i]), p.ceiling[i])
        target[i] = moved if p.side[i] == _FREE else p.floor[i] if p.side[i] == _AT_LOWER else p.ceiling[i]
    return decrease, blend


@step
def _set_normals(p: Programme, restrictions: Floats) -> None:
    for c in range(len(restrictions)):
        length = 0.0
        for i in range(len(p.unit)):
            p.normals[c, i] = restrictions[c, i] * p.unit[i] if p.lower[i] < p.upper[i] else 0.0
            length += p.normals[c, i] ** 2
        for i in range(len(p.unit) if length > 0 else 0):
            p.normals[c, i] /= math.sqrt(length)


@step
def _minimise(p: Programme) -> bool:
    """Leave the solution in `d` and its active bounds in `side`. False if M is not definite enough."""
    k = len(p.d)
    for i in range(k):
        p.d[i] = 0.0
        p.side[i] = _AT_LOWER if p.lower[i] >= 0 else _AT_UPPER if p.upper[i] <= 0 else _FREE
    for _ in range(4 * k + 4):
        count = 0
        for i in range(k):
            if p.side[i] == _FREE:
                p.free[count] = i
                count += 1
        if not _solve_free(p, count):
            return False
        share, blocked = 1.0, -1
        for a in range(count):
            i = p.free[a]
            room = (p.lower[i] if p.move[a] < 0 else p.upper[i]) - p.d[i]
            if abs(p.move[a]) * share > abs(room):
                share, blocked = abs(room / p.move[a]), a
        for a in range(count):
            p.d[p.free[a]] += share * p.move[a]
        if blocked >= 0:
            p.side[p.free[blocked]] = _AT_LOWER if p.move[blocked] < 0 else _AT_UPPER
        elif not _release(p):
            break
    return True


@step
def _solve_free(p: Programme, count: int) -> bool:
    """The move of the free variables to the minimum along the restrictions, and its multipliers."""
    for a in range(count):
        p.move[a] = -_slope(p, p.free[a])
        for b in range(a + 1):
            p.factor[a, b] = p.matrix[p.free[a], p.free[b]]
    if not cholesky(p.factor, count):
        return False
    solve_cholesky(p.factor, p.move, count)
    q = len(p.normals)
    for c in range(q):
        p.multiplier[c] = 0.0
        for a in range(count):
            p.bent[c, a] = p.normals[c, p.free[a]]
            p.multiplier[c] += p.bent[c, a] * p.move[a]
        solve_cholesky(p.factor, p.bent[c], count)
        for other in range(c + 1):
            p.schur[c, other] = 0.0
            for a in range(count):
                p.schur[c, other] += p.normals[other, p.free[a]] * p.bent[c, a]
        p.schur[c, c] = p.schur[c, c] * (1 + 1e-14) + 1e-200  # the bounds may make a restriction idle
    if not cholesky(p.schur, q):
        return False
    solve_cholesky(p.schur, p.multiplier, q)
    for c in range(q):
        for a in range(count):
            p.move[a] -= p.multiplier[c] * p.bent[c, a]
    return True


@step
def _release(p: Programme) -> bool:
    """Free the variable that pulls hardest away from its bound, if any does."""
    hardest, chosen = 1e-10, -1
    for i in range(len(p.d)):
        if p.side[i] != _FREE and p.lower[i] < p.upper[i]:
            slope = _slope(p, i)
            for c in range(len(p.normals)):
                slope += p.multiplier[c] * p.normals[c, i]
            if slope * p.side[i] > hardest:
                hardest, chosen = slope * p.side[i], i
    if chosen >= 0:
        p.side[chosen] = _FREE
    return chosen >= 0


@step
def _slope(p: Programme, i: int) -> float:
    slope = p.gradient[i]
    for j in range(len(p.d)):
        slope += p.matrix[i, j] * p.d[j]
    return slope
