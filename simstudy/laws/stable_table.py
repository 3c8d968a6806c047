"""Piecewise polynomials in (α, t) for the heavy part of the stable law, built on first use.

Cells grow geometrically in α and in 1 + t, so that the t-cell can be read from a float's bits and the
last one lies beyond the largest float. Each patch interpolates at Chebyshev points that include its
edges, so neighbours meet without a jump.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from simstudy.arrays import Floats
from simstudy.kernels.patches import PATCH_COLUMNS, PATCH_ROWS, aligned
from simstudy.laws.stable_integrals import heavy_part, log_sharpness

LOWEST_ALPHA = 0.2
CELLS_PER_OCTAVE = 16
OCTAVES = 11

_ALPHA_EDGES = np.geomspace(LOWEST_ALPHA, 2, 49)
_T_CELLS = OCTAVES * CELLS_PER_OCTAVE


class Tables(NamedTuple):
    """Flat arrays of patches, by α-cell and then t-cell.

    Attributes:
        log_density: log h(x).
        log_odds: logit H(x) / asinh(√κ x), with H the cdf of h. The ratio is even in x, so smooth in t.
    """

    log_density: Floats
    log_odds: Floats


@cache
def tables() -> Tables:
    """Both tables: 3 MB each, and a few tenths of a second to build."""
    octave, step = np.divmod(np.arange(_T_CELLS + 1), CELLS_PER_OCTAVE)
    t = _nodes(np.ldexp(1 + step / CELLS_PER_OCTAVE, octave) - 1, PATCH_COLUMNS)
    alpha = _nodes(_ALPHA_EDGES, PATCH_ROWS)
    log_density, log_tail = heavy_part(t, alpha)
    odds = np.log1p(-np.exp(log_tail)) - log_tail
    odds[:, 1:] /= t[1:] / 2 + np.log1p(np.sqrt(-np.expm1(-t[1:])))
    odds[:, 0] = np.exp(math.log(4) + log_density[:, 0] - log_sharpness(alpha)[0] / 2)  # the limit at x = 0
    return Tables(_patches(log_density), _patches(odds))


def locate(alpha: Floats) -> tuple[Floats, Floats, Floats]:
    """The first patch of α's cell, α's place in that cell from −½ to ½, and d place / dα."""
    cell = np.searchsorted(_ALPHA_EDGES[1:-1], alpha)
    low, width = _ALPHA_EDGES[cell], _ALPHA_EDGES[cell + 1] - _ALPHA_EDGES[cell]
    return cell.astype(float) * _T_CELLS, (alpha - low) / width - 0.5, 1 / width


def _places(count: int) -> Floats:
    return -np.cos(np.linspace(0, np.pi, count)) / 2


def _nodes(edges: Floats, count: int) -> Floats:
    inner = edges[:-1, None] + np.diff(edges)[:, None] * (_places(count)[:-1] + 0.5)
    return np.append(inner, edges[-1])


def _interpolation(count: int) -> Floats:
    """Row i holds the coefficients, lowest power first, of the i-th Lagrange polynomial."""
    places = _places(count)
    others = [np.delete(places, i) for i in range(count)]
    return np.array([polynomial.polyfromroots(r) / np.prod(p - r) for p, r in zip(places, others, strict=True)])


def _patches(values: Floats) -> Floats:
    windows = np.lib.stride_tricks.sliding_window_view(values, (PATCH_ROWS, PATCH_COLUMNS))
    cells = windows[:: PATCH_ROWS - 1, :: PATCH_COLUMNS - 1]
    corner = cells[:, :, :1, :1]  # taken out first, so that rounding scales with the change over a patch
    along_t = np.einsum("atij,jq->atiq", cells - corner, _interpolation(PATCH_COLUMNS))
    coefficients = np.einsum("atiq,ip->atpq", along_t, _interpolation(PATCH_ROWS))
    coefficients[:, :, :1, :1] += corner
    return aligned(coefficients)
