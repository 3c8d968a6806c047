"""Newton's step within a region: min g′d + ½ d′Md by an active-set method, for each replication.

M is the Hessian if that is positive definite where the step is free to go. Otherwise it is the first
blend of the Hessian with its positive stand-in that is.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.estimators.criterion import Expansion
from simstudy.kernels.jit import kernel, step
from simstudy.kernels.linalg import cholesky, solve_cholesky

_BLENDS = (0.0, 0.03, 0.2, 0.6, 1.0)
_RIDGE = 1e-11
_PENALTY = 1e3
_FREE, _AT_LOWER, _AT_UPPER = 0, -1, 1


class Proposal(NamedTuple):
    """θ + d, the decrease -g′d (NaN if there is no step), and how far M is from the Hessian, 0 to 1."""

    target: Floats
    decrease: Floats
    blend: Floats


class _Problem(NamedTuple):
    """One replication's programme, in units that give the stand-in a unit diagonal, and room to solve it."""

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
    def of(cls, k: int, q: int) -> "_Problem":
        shapes: dict[str, Any] = {"matrix": (k, k), "factor": (k, k), "normals": (q, k), "bent": (q, k)}
        shapes |= {"schur": (q, q), "multiplier": q}
        kinds = dict.fromkeys(("side", "free"), np.int64)
        return cls(*(np.empty(shapes.get(name, k), kinds.get(name, float)) for name in cls._fields))


def propose(theta: Floats, near: Expansion, lower: Floats, upper: Floats, restrictions: Floats) -> Proposal:
    """The best step from a θ that lies within the bounds, among those with `restrictions` · d = 0."""
    (count, k), q = theta.shape, len(restrictions)
    problem = _Problem.of(k, q)
    out = Proposal(np.empty((count, k)), np.empty(count), np.empty(count))
    _propose(theta, near.gradient, near.hessian, near.outer, lower, upper, restrictions, problem, out)
    return out


@kernel
def _propose(
    theta: Floats,
    gradient: Floats,
    hessian: Floats,
    outer: Floats,
    lower: Floats,
    upper: Floats,
    restrictions: Floats,
    p: _Problem,
    out: Proposal,
) -> None:
    k = theta.shape[1]
    for r in range(len(theta)):
        for i in range(k):
            p.unit[i] = 1 / math.sqrt(outer[r, i, i]) if outer[r, i, i] > 1e-280 else 1.0
            p.gradient[i] = gradient[r, i] * p.unit[i]
            p.lower[i] = (lower[r, i] - theta[r, i]) / p.unit[i]
            p.upper[i] = (upper[r, i] - theta[r, i]) / p.unit[i]
        _set_normals(p, restrictions)
        out.decrease[r] = math.nan
        for blend in _BLENDS:
            out.blend[r] = blend
            for i in range(k):
                for j in range(k):
                    entry = outer[r, i, j] if blend == 1 else (1 - blend) * hessian[r, i, j] + blend * outer[r, i, j]
                    p.matrix[i, j] = entry * p.unit[i] * p.unit[j]
                    for c in range(len(p.normals)):  # no effect on the steps allowed, but on definiteness
                        p.matrix[i, j] += _PENALTY * p.normals[c, i] * p.normals[c, j]
                p.matrix[i, i] += _RIDGE
            if _minimise(p):
                out.decrease[r] = 0.0
                break
        for i in range(k):
            out.decrease[r] -= p.gradient[i] * p.d[i]
            moved = min(max(theta[r, i] + p.d[i] * p.unit[i], lower[r, i]), upper[r, i])
            out.target[r, i] = moved if p.side[i] == _FREE else lower[r, i] if p.side[i] < 0 else upper[r, i]


@step
def _set_normals(p: _Problem, restrictions: Floats) -> None:
    for c in range(len(restrictions)):
        length = 0.0
        for i in range(len(p.unit)):
            p.normals[c, i] = restrictions[c, i] * p.unit[i] if p.lower[i] < p.upper[i] else 0.0
            length += p.normals[c, i] ** 2
        for i in range(len(p.unit) if length > 0 else 0):
            p.normals[c, i] /= math.sqrt(length)


@step
def _minimise(p: _Problem) -> bool:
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
def _solve_free(p: _Problem, count: int) -> bool:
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
def _release(p: _Problem) -> bool:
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
def _slope(p: _Problem, i: int) -> float:
    slope = p.gradient[i]
    for j in range(len(p.d)):
        slope += p.matrix[i, j] * p.d[j]
    return slope
