"""The heavy part of a symmetric stable law, to nearly full precision, by integrals and series.

As α → 2 the stable density turns ever more abruptly from a bell into a power law, which no table can
follow. So it is written as a mixture of N(0, 2) and a heavy part h,

    f(x) = w φ(x) + (1 − w) h(x),    w = (α/2)⁸,

where h is a density whose logarithm is smooth in x and α up to and including α = 2. The functions here
take the points as t = log(1 + κx²), where κ(α)^(−1/2) is about the width of the law's peak.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, ndtr

from simstudy.arrays import Floats

WEIGHT_POWER = 8
LOG_NORMAL_PEAK = -0.5 * math.log(4 * math.pi)
SERIES_FROM = 30.0
"""From here on, the tail series is good to rounding error for every α."""

_TERMS = 24
_RAY_ANGLE = math.pi / 8
_STEP = 1 / 16


def mixture_weights(alpha: ArrayLike) -> tuple[Floats, Floats]:
    """w and 1 − w, each to full relative precision."""
    log_weight = WEIGHT_POWER * np.log(np.divide(alpha, 2))
    return np.exp(log_weight), np.abs(np.expm1(log_weight))


def log_sharpness(alpha: Floats) -> tuple[Floats, Floats, Floats]:
    """log κ = 4(α^(−4/3) − 1) and its first two derivatives."""
    power = 4 * np.power(alpha, -4 / 3)
    return power - 4, -4 / 3 * power / alpha, 28 / 9 * power / alpha**2


def heavy_part(t: Floats, alpha: Floats) -> tuple[Floats, Floats]:
    """log h(x) and log ∫ₓ^∞ h, as (len(alpha), len(t)), for x ≥ 0."""
    alpha = np.minimum(alpha, np.nextafter(2, 0))[:, None]  # h is a limit at 2
    with np.errstate(divide="ignore"):
        log_y = (t + np.log(-np.expm1(-t))) / 2
    log_x = log_y - log_sharpness(alpha)[0] / 2
    far = log_x > math.log(SERIES_FROM)
    log_density, log_tail = _by_series(np.where(far, log_x, math.log(SERIES_FROM)), alpha)
    columns = ~far.all(axis=0)
    density, tail = _by_inversion(np.exp(log_y[columns]), alpha)
    near = ~far[:, columns]
    log_density[~far], log_tail[~far] = np.log(density[near]), np.log(tail[near])
    return log_density, log_tail


def tail_series(alpha: Floats) -> list[tuple[int, Floats]]:
    """The pairs (k, cₖ) of f(x) ~ Σ cₖ x^(−kα−1): cₖ = Γ(kα + 1) sin(kπ(2 − α)/2) / (π k!)."""
    return [
        (k, np.exp(gammaln(k * alpha + 1) - gammaln(k + 1)) * np.sin(k * np.pi * (1 - alpha / 2)) / np.pi)
        for k in range(1, _TERMS + 1)
    ]


def _by_series(log_x: Floats, alpha: Floats) -> tuple[Floats, Floats]:
    power = np.exp(np.maximum(-alpha * log_x, -100))
    density = tail = np.zeros_like(power)
    for k, coefficient in reversed(tail_series(alpha)):
        density = density * power + coefficient
        tail = tail * power + coefficient / (k * alpha)
    share = mixture_weights(alpha)[1]
    return np.log(density / share) - (alpha + 1) * log_x, np.log(tail / share) - alpha * log_x


def _by_inversion(y: Floats, alpha: Floats) -> tuple[Floats, Floats]:
    """h and its upper tail at x = y/√κ, from d(s) = (exp(−s^α) − exp(−s²)) / (1 − w):

        h(x) = φ(x) + Re ∫ d(s) e^(isx) ds / π,    ∫ₓ^∞ h = Φ(−x/√2) − Im ∫ d(s) e^(isx) ds/s / π.

    Along the ray arg s = π/8 the integrands decay instead of oscillating, so the trapezoid rule in log|s|
    converges geometrically. Below e⁻²⁴, where they are plain powers of s, the nodes spread out.
    """
    grid = np.arange(-30, 6, _STEP)
    spread = np.exp(-24 - grid)
    log_nodes = grid - spread + 1j * _RAY_ANGLE
    log_root = log_sharpness(alpha)[0] / 2
    log_s = log_nodes + log_root
    power = np.exp(alpha * log_s)
    difference = -np.exp(-power) * np.expm1(-power * np.expm1((2 - alpha) * log_s))
    terms = difference * (1 + spread) * _STEP / (np.pi * mixture_weights(alpha)[1])
    waves = np.exp(1j * y[:, None] * np.exp(log_nodes))
    x = y * np.exp(-log_root)
    density = np.exp(LOG_NORMAL_PEAK - x**2 / 4) + _real_products(terms * np.exp(log_s), waves)
    return density, ndtr(-x / math.sqrt(2)) + _real_products(1j * terms, waves)


def _real_products(left: np.ndarray, right: np.ndarray) -> Floats:
    """Re(left right′). Not by BLAS, whose last bits may depend on its number of threads."""
    return np.einsum("ik,jk->ij", left.view(float), right.conj().view(float))
