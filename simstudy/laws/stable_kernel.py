"""Compiled code of the stable law: ρ = −log f with its derivatives, the heavy part's log-odds, and draws.

With L = log h from the table and r = φ/h, which is bounded, log f = L + log(w r + 1 − w).
"""

import math
from typing import Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.kernels.elementary import LN2, clip, exp, log, sin_cos
from simstudy.kernels.grids import Grid, grid
from simstudy.kernels.jit import inline, kernel
from simstudy.kernels.lanes import (
    WIDTH,
    Lanes,
    exponent_of,
    floor,
    fma,
    fraction_of,
    power_of_two,
    sqrt,
    where,
)
from simstudy.kernels.patches import sum_columns, sum_rows
from simstudy.laws.kernel import RHO, RHO_Z, RHO_ZZ, SHAPE, VALUE, WITH_SHAPE
from simstudy.laws.stable_integrals import LOG_NORMAL_PEAK, WEIGHT_POWER, log_sharpness, mixture_weights
from simstudy.laws.stable_table import CELLS_PER_OCTAVE, LOWEST_ALPHA, OCTAVES, locate

_PATCH, _PLACE, _PLACE_A, _KAPPA, _LOG_KAPPA, _LOG_KAPPA_A, _LOG_KAPPA_AA, _W, _W_A, _W_AA, _HEAVY = range(11)
_HUGE = 1e140  # beyond this, κz² may overflow
_NORMAL_REACH = 30.0  # beyond this, φ is nothing beside (1 − w) h for any α < 2


def constants(shapes: Floats) -> Floats:
    """What the kernels need of each α. Outside the table's range, they give NaN."""
    alpha = np.where((shapes[:, 0] >= LOWEST_ALPHA) & (shapes[:, 0] <= 2), shapes[:, 0], np.nan)
    sharpness = log_sharpness(alpha)
    weight, heavy = mixture_weights(alpha)
    slope = WEIGHT_POWER * weight / alpha
    curvature = (WEIGHT_POWER - 1) * slope / alpha
    return np.stack([*locate(alpha), np.exp(sharpness[0]), *sharpness, weight, slope, curvature, heavy], axis=1)


@inline
def _coordinate(z: Lanes, constants: Grid) -> tuple[Lanes, Lanes]:
    """t = log(1 + κz²), and 1 + κz² itself."""
    size = fma(constants[_KAPPA] * z, z, 1.0)
    huge = abs(z) > _HUGE
    logarithm = log(where(huge, abs(z), size))
    return where(huge, fma(2.0, logarithm, constants[_LOG_KAPPA]), logarithm), size


@inline
def _cell(t: Lanes, constants: Grid) -> tuple[Lanes, Lanes, Lanes]:
    """The patch that holds t, the place u in it from −½ to ½, and du/dt."""
    shifted = where(t < 2.0**OCTAVES - 1, t + 1.0, 1.0)
    octave = exponent_of(shifted)
    steps = (fraction_of(shifted) - 1.0) * CELLS_PER_OCTAVE
    patch = constants[_PATCH] + fma(octave, CELLS_PER_OCTAVE, floor(steps))
    return patch, steps - floor(steps) - 0.5, CELLS_PER_OCTAVE * power_of_two(-octave)


def rho(points: Grid, constants: Grid, table: Any, out: Grid, order: int) -> None:
    """The law's kernel. A suffix names the variables of a derivative; `a` is α."""
    z = points[0]
    t, size = _coordinate(z, constants)
    patch, u, u_t = _cell(t, constants)
    if order == WITH_SHAPE:
        rows = sum_rows(table, patch, constants[_PLACE], 2)
    else:
        rows = sum_rows(table, patch, constants[_PLACE], 0)
    heavy, heavy_u, heavy_uu = sum_columns(rows, 0, u)

    near = clip(z, -_NORMAL_REACH, _NORMAL_REACH)
    ratio = where(abs(z) < _NORMAL_REACH, exp(fma(-0.25 * near, near, LOG_NORMAL_PEAK) - heavy), 0.0)
    mixture = fma(constants[_W], ratio, constants[_HEAVY])
    normal = constants[_HEAVY] == 0.0
    value = where(normal, fma(0.25 * z, z, -LOG_NORMAL_PEAK), -heavy - log(mixture))
    out[RHO] = where(t < math.inf, value, t)
    if order == VALUE:
        return

    inverse, per_mixture = 1.0 / size, 1.0 / mixture
    t_z = where(abs(z) > _HUGE, 2.0 / z, 2.0 * constants[_KAPPA] * inverse * z)
    t_zz = where(abs(z) > _HUGE, -0.5 * t_z * t_z, 2.0 * constants[_KAPPA] * inverse - t_z * t_z)
    heavy_t, heavy_tt = heavy_u * u_t, heavy_uu * u_t * u_t
    heavy_z = heavy_t * t_z
    heavy_zz = heavy_tt * t_z * t_z + heavy_t * t_zz
    share = constants[_W] * ratio * per_mixture  # of the normal part in f(z)
    gap_z = -0.5 * near - heavy_z  # ∂ log r / ∂z
    out[RHO_Z] = where(normal, 0.5 * z, -heavy_z - share * gap_z)
    out[RHO_ZZ] = where(normal, 0.5, 0.5 * share - (1.0 - share) * fma(share * gap_z, gap_z, heavy_zz))
    if order != WITH_SHAPE:
        return

    v_a, stretch = constants[_PLACE_A], constants[_LOG_KAPPA_A]
    heavy_v, heavy_uv, _ = sum_columns(rows, 1, u)
    heavy_vv = 2.0 * sum_columns(rows, 2, u)[0]
    t_a = (1.0 - inverse) * stretch
    t_aa = (1.0 - inverse) * fma(inverse * stretch, stretch, constants[_LOG_KAPPA_AA])
    cross = heavy_uv * u_t * v_a
    heavy_a = heavy_v * v_a + heavy_t * t_a
    heavy_za = t_z * (cross + heavy_tt * t_a + heavy_t * inverse * stretch)
    heavy_aa = heavy_vv * v_a * v_a + (2.0 * cross + heavy_tt * t_a) * t_a + heavy_t * t_aa
    shift = constants[_W_A] * ratio * per_mixture
    mixture_a = shift - constants[_W_A] * per_mixture - share * heavy_a  # these two are divided by the mixture
    mixture_aa = constants[_W_AA] * (ratio - 1.0) * per_mixture + (share * heavy_a - 2.0 * shift) * heavy_a
    out[SHAPE] = -heavy_a - mixture_a
    out[SHAPE + 1] = (share - 1.0) * heavy_za - gap_z * (shift - share * (heavy_a + mixture_a))
    out[SHAPE + 2] = (share - 1.0) * heavy_aa - mixture_aa + mixture_a * mixture_a


def heavy_log_odds(points: Grid, constants: Grid, table: Any, out: Grid, order: int) -> None:
    """logit H(z), where H is the cdf of the heavy part. It has the signature of a `rho`, to be run as one."""
    z = points[0]
    t, size = _coordinate(z, constants)
    patch, u, _ = _cell(t, constants)
    ratio = sum_columns(sum_rows(table, patch, constants[_PLACE], 0), 0, u)[0]
    asinh = where(abs(z) > _HUGE, fma(0.5, t, LN2), log(fma(sqrt(constants[_KAPPA]), abs(z), sqrt(size))))
    out[RHO] = where(z < 0.0, -ratio, ratio) * asinh


@kernel
def fill_draws(alpha: float, uniform: Floats, out: Floats, scratch: Floats) -> None:
    """Chambers, Mallows and Stuck: sin αU / (cos U)^(1/α) · (cos (1 − α)U / E)^((1 − α)/α).

    Each pair of uniform numbers gives U, uniform on (−π/2, π/2), and the standard exponential E.
    """
    pair = grid(scratch)
    for row in range(out.shape[0]):
        for first in range(0, out.shape[1], WIDTH):
            count = min(WIDTH, out.shape[1] - first)
            for lane in range(count):
                scratch[0, lane] = uniform[row, 2 * (first + lane)]
                scratch[1, lane] = uniform[row, 2 * (first + lane) + 1]
            angle = math.pi * (pair[0] - 0.5)
            cosine = sin_cos(math.pi * where(angle < 0.0, pair[0], 1.0 - pair[0]))[0]  # exact in the tails
            half_sine, half_cosine = sin_cos(0.5 * alpha * angle)
            ratio = abs(sin_cos((1.0 - alpha) * angle)[1] / log(pair[1]))
            pair[0] = 2.0 * half_sine * half_cosine / ratio * exp(log(ratio / cosine) / alpha)
            for lane in range(count):
                out[row, first + lane] = scratch[0, lane]
