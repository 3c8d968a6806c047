"""The compiled local search for a minimum of the weighted GLAD criterion of a DAR(1) model.

With λ = log(ω/α), s = √α, eₜ = yₜ − φ yₜ₋₁ and vₜ = y²ₜ₋₁ + e^λ, the criterion is

    W log s + S/s + ½ Σ wₜ log vₜ,    W = Σ wₜ,    S = Σ wₜ |eₜ| / √vₜ.

Given λ, the best φ is a weighted median of the ratios yₜ/yₜ₋₁ and the best s is S/W, each held within its
bounds. That leaves one dimension, with a kink wherever the median changes. Newton's method steps across
the kinks, because each step minimises its quadratic model over every candidate for φ.
"""

import math
from typing import NamedTuple, TypeAlias

from simstudy.arrays import Floats, Integers
from simstudy.kernels.elementary import clip, exp, log
from simstudy.kernels.grids import Grid, grid
from simstudy.kernels.jit import kernel, step
from simstudy.kernels.lanes import Lanes, any_lane, fill, fma, sqrt, where

Box: TypeAlias = tuple[float, float, float, float]
"""The lower and upper bounds of √ω, then those of √α."""
Several: TypeAlias = tuple[Lanes, ...]

RATIO, PLACE, CURRENT, LAGGED, SQUARE, CONSTANT = range(6)
"""Rows of `terms`: yₜ/yₜ₋₁, the same within φ's bounds, ±yₜ/m, |yₜ₋₁|/m, y²ₜ₋₁/m² and 1/m²."""
PHI, OMEGA, ALPHA, LAMBDA, LOW, HIGH, SCALE, VALUE, SHARE, GAIN, ROWS = range(11)
"""Rows of `state`. λ stays in [LOW, HIGH]. SHARE is the mean of ω/σ²ₜ; GAIN, what one more step promises."""

FLAT = 1e-13  # a gain below this, per unit of weight, is rounding

_FREE, _ALPHA_BOUND, _OMEGA_BOUND = 0.0, 1.0, 2.0
_MAX_RADIUS = 2.0  # up to here, the weights of the median stay positive when linearised in λ
_NEGLIGIBLE = 2.0**-54
_SLACK = 1e-10


class Effort(NamedTuple):
    """How far a search goes.

    Attributes:
        radius: the longest first step in λ.
        precision: a step shorter than this is the last. The error that it leaves is about its square.
        checked: whether a step must lower the criterion. If not, no logarithm is taken and VALUE is void.
    """

    steps: int
    radius: float
    precision: float
    checked: bool = True


@kernel
def descend(
    terms: Floats,
    order: Integers,
    bounds: Floats,
    weights: Floats,
    state: Floats,
    work: Floats,
    steps: int,
    radius: float,
    precision: float,
    checked: bool,
) -> None:
    """Move `state` (groups, ROWS, WIDTH) downhill from its φ and λ. The last four arguments are an `Effort`.

    `terms` (series, 6, n) is sorted by the ratio, `order` holds the times in that order, and `bounds` those
    of ω and α. `weights` is (n, groups, WIDTH). A single series, or group of weights, serves every group.
    """
    effort, space = Effort(steps, radius, precision, checked), grid(work)
    for group in range(len(state)):
        row = group % len(terms)
        total = load_weights(grid(weights), group % weights.shape[1], order[row], space[0])
        _search(terms[row], roots(bounds[row]), space, total, effort, grid(state)[group])
        _settle(bounds[row], grid(state)[group])


@step
def load_weights(weights: Grid, group: int, order: Integers, target: Grid) -> Lanes:
    """Copy a group's weights in sorted order. Returns W."""
    total = fill(0.0)
    for t in range(len(order)):
        target[t] = weights[order[t], group]
        total += target[t]
    return total


@step
def roots(bounds: Floats) -> Box:
    return math.sqrt(bounds[0]), math.sqrt(bounds[1]), math.sqrt(bounds[2]), math.sqrt(bounds[3])


@step
def best_scale(free: Lanes, shrink: Lanes, box: Box) -> tuple[Lanes, Lanes]:
    """The s nearest to `free` that the bounds allow where e^(−λ/2) = `shrink`, and which bound holds it."""
    s = clip(clip(free, box[0] * shrink, box[1] * shrink), box[2], box[3])
    return s, where(s == free, _FREE, where((s == box[2]) | (s == box[3]), _ALPHA_BOUND, _OMEGA_BOUND))


@step
def _search(terms: Floats, box: Box, space: Grid, total: Lanes, effort: Effort, state: Grid) -> None:
    """A trust-region search. `state` holds the best point so far; a lane whose λ is NaN takes no part."""
    phi, lam, radius, move = state[PHI], state[LAMBDA], fill(effort.radius), fill(0.0)
    state[VALUE], state[GAIN] = fill(math.inf), where(lam == lam, math.inf, 0.0)
    for _ in range(effort.steps):
        logs, sums, shares, tilts = _accumulate(terms, space, phi, exp(lam), effort.checked)
        s, bound = best_scale(sums[0] / total, exp(-0.5 * lam), box)
        value = total * log(s) + sums[0] / s + 0.5 * logs
        again = (phi == state[PHI]) & (lam == state[LAMBDA])  # after a refused step, the model is rebuilt
        accepted = (state[GAIN] > 0.0) & ((value < (state[VALUE] if effort.checked else math.inf)) | again)
        wider = where(abs(move) < radius, radius, clip(2.0 * radius, 0.0, _MAX_RADIUS))
        radius = where(accepted, wider, 0.25 * abs(move))
        reach = clip(state[LOW] - lam, -radius, 0.0), clip(state[HIGH] - lam, 0.0, radius)
        slopes = _derivatives(total, sums, shares, s, bound)
        knot, move, gain = _best_move(terms, space, phi, tilts, s, slopes, reach)

        # A short last step needs no further pass: S follows from its expansion in λ.
        absolute = sums[0] - 0.5 * move * (sums[1] + 0.5 * move * (sums[1] - 1.5 * sums[2]))
        last_s, last_bound = best_scale(absolute / total, exp(-0.5 * (lam + move)), box)
        last = (abs(move) < effort.precision) & (abs(move) < radius) & (knot == phi) & (last_bound == bound)
        promise = where((gain > FLAT * total) & (radius > FLAT), gain, 0.0)
        state[PHI] = where(accepted, phi, state[PHI])
        state[LAMBDA] = where(accepted, where(last, lam + move, lam), state[LAMBDA])
        state[SCALE] = where(accepted, where(last, last_s, s), state[SCALE])
        state[VALUE] = where(accepted, where(last, value - gain, value), state[VALUE])
        state[SHARE] = where(accepted, shares[0] / total, state[SHARE])
        state[GAIN] = where(accepted, where(last, 0.0, promise), state[GAIN])
        if not any_lane(state[GAIN] > 0.0):
            break
        move = where(accepted, move, 0.0)
        phi, lam = where(accepted, knot, state[PHI]), state[LAMBDA] + move


@step
def _settle(bounds: Floats, state: Grid) -> None:
    """Work out ω and α. One that has no share in σ², or is within rounding of a bound, is put there."""
    alpha = where(abs(state[VALUE]) < math.inf, state[SCALE] * state[SCALE], math.nan)
    for i in range(2):
        value, share = (alpha, 1.0 - state[SHARE]) if i else (alpha * exp(state[LAMBDA]), state[SHARE])
        low, high = bounds[2 * i], bounds[2 * i + 1]
        value = where(value * (1 + _SLACK) >= high, high, value)
        state[OMEGA + i] = where((value * (1 - _SLACK) <= low) | (share * value < _SLACK * value), low, value)


@step
def _accumulate(
    terms: Floats, space: Grid, phi: Lanes, rho: Lanes, with_logs: bool
) -> tuple[Lanes, Several, Several, Several]:
    """Σ w log v; Σ p|e|qʲ for j = 0, 1, 2; Σ w qʲ for j = 1, 2; and ∂/∂φ of Σ p|e|qʲ for j = 0, 1.

    Here p = w/√v and q = e^λ/v, and derivatives are those just above φ. It leaves p and p·q in `space`.
    """
    weight, plain, shared = space[0], space[1], space[2]
    logs = sum0 = sum1 = sum2 = share1 = share2 = tilt0 = tilt1 = fill(0.0)
    for t in range(terms.shape[1]):
        w, extra = weight[t], rho * terms[CONSTANT, t]
        residual = abs(fma(phi, -terms[LAGGED, t], terms[CURRENT, t]))
        signed = where(phi < terms[RATIO, t], -terms[LAGGED, t], terms[LAGGED, t])
        if terms[SQUARE, t] == 1.0 and not any_lane(extra > _NEGLIGIBLE):  # most of an explosive path
            plain[t], shared[t] = w, fill(0.0)
            sum0, tilt0 = fma(w, residual, sum0), fma(w, signed, tilt0)
            continue
        v = extra + terms[SQUARE, t]
        inverse_root = 1.0 / sqrt(v)
        p, q = w * inverse_root, extra * inverse_root * inverse_root
        plain[t], shared[t] = p, p * q
        if with_logs:
            logs = fma(w, log(v), logs)
        tilt0, tilt1 = fma(p, signed, tilt0), fma(p * q, signed, tilt1)
        sum0, sum1, sum2 = fma(p, residual, sum0), fma(p * q, residual, sum1), fma(p * q * q, residual, sum2)
        share1, share2 = fma(w, q, share1), fma(w * q, q, share2)
    return logs, (sum0, sum1, sum2), (share1, share2), (tilt0, tilt1)


@step
def _derivatives(total: Lanes, sums: Several, shares: Several, s: Lanes, bound: Lanes) -> Several:
    """d log s/dλ, and the first and second derivatives of the criterion along that path."""
    z0, z1, z2 = sums[0] / s, sums[1] / s, sums[2] / s
    drift = where(bound == _FREE, -0.5 * z1 / z0, where(bound == _OMEGA_BOUND, -0.5, 0.0))
    slope = 0.5 * (shares[0] - z1) + drift * (total - z0)
    curvature = 0.5 * (shares[0] - shares[1] - z1 + 1.5 * z2) + drift * (z1 + drift * z0)
    return drift, slope, where(curvature > FLAT * total, curvature, FLAT * total)


@step
def _best_move(
    terms: Floats, space: Grid, phi: Lanes, tilts: Several, s: Lanes, slopes: Several, reach: Several
) -> tuple[Lanes, Lanes, Lanes]:
    """The φ and the step in λ that minimise the criterion's quadratic model, and the gain it predicts.

    Between ratios, Σ p|e| and Σ p|e|q are lines in φ, and passing one flips the sign of a term of each. Each
    lane walks from its φ in both directions, for as long as some step within reach makes the way downhill.
    """
    plain, shared, n = space[1], space[2], terms.shape[1]
    drift, slope, curvature = slopes
    inverse_s, newton = 1.0 / s, -1.0 / curvature
    best_phi, best_move = phi, clip(slope * newton, reach[0], reach[1])
    best_change = fma(0.5 * curvature, best_move, slope) * best_move
    for direction in (1, -1):
        here, jump, new_slope = phi, fill(0.0), slope
        tilt, shared_tilt = direction * tilts[0], direction * tilts[1]
        t = _first_step(terms[RATIO], phi, direction)
        while 0 <= t < n:
            rate, place = tilt * inverse_s, terms[PLACE, t]
            turn = -fma(drift, tilt, 0.5 * shared_tilt) * inverse_s
            if not any_lane((fma(turn, reach[0], rate) < 0.0) | (fma(turn, reach[1], rate) < 0.0)):
                break
            passes = phi < terms[RATIO, t] if direction > 0 else phi >= terms[RATIO, t]
            distance = where(passes, abs(place - here), 0.0)
            jump, new_slope = fma(rate, distance, jump), fma(turn, distance, new_slope)
            move = clip(new_slope * newton, reach[0], reach[1])
            change = fma(fma(0.5 * curvature, move, new_slope), move, jump)
            here, flip = where(passes, place, here), where(passes, 2.0 * terms[LAGGED, t], 0.0)
            tilt, shared_tilt = fma(plain[t], flip, tilt), fma(shared[t], flip, shared_tilt)
            lower = change < best_change
            best_phi, best_move = where(lower, here, best_phi), where(lower, move, best_move)
            best_change = where(lower, change, best_change)
            t += direction
    return best_phi, best_move, -best_change


@step
def _first_step(ratios: Floats, phi: Lanes, direction: int) -> int:
    """The first ratio that some lane meets on its way up, or down, from its φ."""
    low, high = 0, len(ratios)
    while low < high:
        middle = (low + high) // 2
        if any_lane(phi < ratios[middle]) if direction > 0 else not any_lane(phi >= ratios[middle]):
            high = middle
        else:
            low = middle + 1
    return low if direction > 0 else low - 1
