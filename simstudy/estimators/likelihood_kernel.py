"""The negative log-likelihood of a model made of terms and a compiled law, in one pass over the data.

With z = e/σ, a = ∂e/σ, b = ∂ log σ and h = σ^p, an observation adds ℓ = log σ + ρ(z), whose derivatives are

    ∂ℓ  = ρ′ a + (1 - zρ′) b
    ∂²ℓ = ρ″ aa′ - (ρ′ + zρ″)(ab′ + ba′) + [z(ρ′ + zρ″) - p(1 - zρ′)] bb′ + ρ′ ∂²e/σ + (1 - zρ′) ∂²h/(p h)

and, in a shape parameter s of the law, ρₛ, ρ_zs (a - z b) and ρₛₛ.
"""

import math
from typing import Any, NamedTuple

from simstudy.arrays import Floats, Integers
from simstudy.kernels.elementary import LN2, log
from simstudy.kernels.grids import grid, workspace
from simstudy.kernels.jit import kernel, step
from simstudy.kernels.lanes import WIDTH, Lanes, exponent_of, fill, fma, fraction_of, where
from simstudy.laws.kernel import RHO, RHO_Z, RHO_ZZ, SHAPE, VALUE, WITH_SHAPE, WITH_Z, call_rho
from simstudy.models.steps import (
    TILE,
    Program,
    Start,
    State,
    add_outer,
    begin,
    clear,
    gather,
    grids,
    lane_row,
    mean_step,
    observe,
    scale_step,
)


class Density(NamedTuple):
    """A `LawKernel` at the rows' shapes, of which the first `shapes` are differentiated.

    `location` and `spread` are the law's Fisher information for a shift and for a log-scale.
    """

    address: int
    constants: Floats
    table: Floats
    scale: float
    shapes: int
    location: float
    spread: float


class Sums(NamedTuple):
    """Lanes for one observation's terms and for their sums: as arrays, or as their grids."""

    z: Any
    constants: Any
    rho: Any
    a: Any
    b: Any
    score: Any
    weights: Any
    product: Any
    value: Any
    gradient: Any
    hessian: Any
    outer: Any

    @classmethod
    def of(cls, size: int, constants: int, shapes: int) -> "Sums":
        k, rho = size + shapes, SHAPE + shapes * (2 + shapes)
        shape = (1,), (constants,), (rho,), (size,), (size,), (k,), (TILE,), (2,), (1,), (k,), (k, k), (k, k)
        return cls(*(workspace(*each) for each in shape))


class Results(NamedTuple):
    value: Floats
    gradient: Floats
    hessian: Floats
    outer: Floats


@kernel
def negative_log_likelihood(
    p: Program,
    arrays: State,
    law: Density,
    totals: Sums,
    theta: Floats,
    start: Start,
    mantissa: Floats,
    exponent: Integers,
    weights: Floats,
    rows: Integers,
    order: int,
    of_scores: bool,
    out: Results,
) -> None:
    """Σ wₜ ℓₜ in the series' frames, with `order` derivatives. Empty `weights` are all 1.

    `outer` is the sum of the scores' outer products if `of_scores`, and else the Fisher information.
    """
    s, sums, k = grids(arrays), _grids(totals), p.size + law.shapes
    depth = VALUE if order == 0 else WITH_SHAPE if law.shapes else WITH_Z
    for first in range(0, len(rows), WIDTH):
        begin(p, arrays, s, theta, start, first)
        _begin_sums(totals, sums, law, first, k)
        for t in range(mantissa.shape[1]):
            y = observe(p, arrays, s, mantissa, exponent, rows, first, t)
            if weights.size and t % TILE == 0:
                gather(totals.weights, weights, rows, first, t)
            weight = sums.weights[t % TILE] if weights.size else fill(1.0)
            e, sigma = y - mean_step(p, s, t, order), scale_step(p, s, t, order) * law.scale
            s.y[t & p.mask], s.e[t & p.mask] = y, e
            per_sigma = 1.0 / sigma
            sums.z[0] = e * per_sigma
            _add_log(sums, sigma, weight, weights.size > 0)
            call_rho(law.address, sums.z, sums.constants, law.table, sums.rho, depth)
            sums.value[0] = fma(weight, sums.rho[RHO], sums.value[0])
            if order:
                per_h = per_sigma * law.scale
                per_h = 0.5 * per_h * per_h if p.power == 2 else per_h
                _add_score(p, s, law, sums, t & p.mask, weight, per_sigma, per_h, of_scores)
                if order > 1:
                    _add_hessian(p, s, law, sums, t & p.mask, weight, per_sigma, per_h)
        sums.value[0] += fma(sums.product[1], LN2, log(sums.product[0]))
        _unload(totals, out, first, k if order else 0)


@step
def _add_log(sums: Sums, sigma: Lanes, weight: Lanes, weighted: bool) -> None:
    """Add log σ. Without weights, multiply instead, keeping the product as a fraction and an exponent."""
    if weighted:
        sums.value[0] = fma(weight, log(sigma), sums.value[0])
    else:
        product = sums.product[0] * sigma
        sums.product[0] = fraction_of(product)
        sums.product[1] += where((product > 0.0) & (product < math.inf), exponent_of(product), math.nan)


@step
def _add_score(
    p: Program,
    s: State,
    law: Density,
    sums: Sums,
    now: int,
    weight: Lanes,
    per_sigma: Lanes,
    per_h: Lanes,
    of_scores: bool,
) -> None:
    slope = sums.rho[RHO_Z]
    stretch = 1.0 - sums.z[0] * slope
    for i in range(p.size + law.shapes):
        if i < p.size:
            sums.b[i] = b = s.dh[now, i] * per_h
            score = stretch * b
            if i < p.means:
                sums.a[i] = a = s.de[now, i] * per_sigma
                score = fma(slope, a, score)
        else:
            score = sums.rho[SHAPE + i - p.size]
        sums.gradient[i] = fma(weight, score, sums.gradient[i])
        if of_scores or i >= p.size:
            sums.score[i] = score
    if not of_scores:
        add_outer(sums.outer, weight * law.location, sums.a, 0, p.means)
        add_outer(sums.outer, weight * law.spread, sums.b, 0, p.size)
    add_outer(sums.outer, weight, sums.score, 0 if of_scores else p.size, p.size + law.shapes)


@step
def _add_hessian(
    p: Program, s: State, law: Density, sums: Sums, now: int, weight: Lanes, per_sigma: Lanes, per_h: Lanes
) -> None:
    z, a, b, hessian = sums.z[0], sums.a, sums.b, sums.hessian
    slope, curve = weight * sums.rho[RHO_Z], weight * sums.rho[RHO_ZZ]
    stretch, mixed = weight - z * slope, fma(z, curve, slope)
    square, through_h = z * mixed - p.power * stretch, stretch * per_h
    for i in range(p.size):
        with_b = square * b[i] - mixed * a[i] if i < p.means else square * b[i]
        for j in range(i + 1):
            hessian[i, j] = fma(with_b, b[j], fma(through_h, s.ddh[now, i, j], hessian[i, j]))
        for j in range(min(i + 1, p.means)):
            if i < p.means:
                hessian[i, j] += (curve * a[i] - mixed * b[i]) * a[j] + slope * per_sigma * s.dde[now, i, j]
            else:
                hessian[i, j] -= mixed * b[i] * a[j]
    for i in range(law.shapes):
        row, cross = hessian[p.size + i], weight * sums.rho[SHAPE + law.shapes + i]
        for j in range(p.size):
            row[j] += cross * (a[j] - z * b[j] if j < p.means else -z * b[j])
        for j in range(i + 1):
            row[p.size + j] += weight * sums.rho[SHAPE + law.shapes * (2 + i) + j]


@step
def _grids(s: Sums) -> Sums:
    return Sums(
        grid(s.z), grid(s.constants), grid(s.rho), grid(s.a), grid(s.b), grid(s.score), grid(s.weights),
        grid(s.product), grid(s.value), grid(s.gradient), grid(s.hessian), grid(s.outer),
    )  # fmt: skip


@step
def _begin_sums(totals: Sums, sums: Sums, law: Density, first: int, k: int) -> None:
    sums.value[0], sums.product[0], sums.product[1] = 0.0, 1.0, 0.0
    clear(sums.gradient, sums.hessian, k, 2)
    clear(sums.gradient, sums.outer, k, 2)
    for lane in range(WIDTH):
        for i in range(law.constants.shape[1]):
            totals.constants[i, lane] = law.constants[lane_row(first, lane, len(law.constants)), i]


@step
def _unload(totals: Sums, out: Results, first: int, k: int) -> None:
    for lane in range(min(WIDTH, len(out.value) - first)):
        row = first + lane
        out.value[row] = totals.value[0, lane]
        for i in range(k):
            out.gradient[row, i] = totals.gradient[i, lane]
            for j in range(i + 1):
                out.hessian[row, i, j] = out.hessian[row, j, i] = totals.hessian[i, j, lane]
                out.outer[row, i, j] = out.outer[row, j, i] = totals.outer[i, j, lane]
