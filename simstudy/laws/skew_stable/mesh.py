"""Functions of x as piecewise polynomials on both sides of a centre, and the kernel that reads them.

With u = asinh(|x - centre|/width), cells are even in u up to u = 4 and grow geometrically from there, so they
resolve a sharp peak and reach 10³⁰ widths. Beyond, a function goes on as a straight line in u, as the logarithm
of a power tail does. Each cell interpolates at Chebyshev points that include its edges.

A law's constants are its centre, its width, whether it is N(0, 2), and the coefficients by function, side and cell.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from simstudy.arrays import Floats
from simstudy.kernels.elementary import LN2, log
from simstudy.kernels.grids import Grid, scalars
from simstudy.kernels.jit import inline
from simstudy.kernels.lanes import WIDTH, fma, sqrt, where
from simstudy.laws.kernel import RHO, RHO_Z, RHO_ZZ, SHAPE, VALUE, WITH_SHAPE
from simstudy.laws.stable_integrals import LOG_NORMAL_PEAK

_EVEN_CELLS, _CELLS, _TERMS = 20, 33, 12
_BEND, _GROWTH = 4.0, math.log(1.25)
_CENTRE, _WIDTH, _NORMAL, _FIRST = range(4)
_FUNCTION = 2 * _CELLS * _TERMS
_LAST = _BEND * math.exp(_GROWTH * (_CELLS - _EVEN_CELLS))
_HUGE = 1e100
_PLACES = -np.cos(np.linspace(0, np.pi, _TERMS)) / 2

# Where the derivatives in the shapes go: by α, by β, by α twice, by both, and by β twice.
_ROWS = (SHAPE, SHAPE + 1, SHAPE + 4, SHAPE + 5, SHAPE + 7)


@cache
def distances() -> Floats:
    """|x - centre|/width at the points of one side, rising from 0."""
    v = np.append(np.arange(_CELLS)[:, None] + _PLACES[:-1] + 0.5, _CELLS)
    return np.sinh(np.where(v < _EVEN_CELLS, v * _BEND / _EVEN_CELLS, _BEND * np.exp(_GROWTH * (v - _EVEN_CELLS))))


def packed(centre: float, width: float, normal: bool, values: Floats) -> Floats:
    """The constants, from values as (functions, sides, points). The right side comes first."""
    cells = np.lib.stride_tricks.sliding_window_view(values, _TERMS, axis=2)[:, :, :: _TERMS - 1]
    coefficients = (cells - cells[..., :1]) @ _interpolation()
    coefficients[..., 0] += cells[..., 0]
    return np.append([centre, width, normal], coefficients)


@cache
def _interpolation() -> Floats:
    """Row i holds the coefficients, lowest power first, of the i-th Lagrange polynomial."""
    others = [np.delete(_PLACES, i) for i in range(_TERMS)]
    return np.array([polynomial.polyfromroots(r) / np.prod(p - r) for p, r in zip(_PLACES, others, strict=True)])


@inline
def _read(constants: Any, lane: int, first: int, place: float) -> tuple[float, float, float]:
    """One lane's polynomial, with its first two derivatives."""
    value = slope = half_curvature = 0.0
    for i in range(first + _TERMS - 1, first - 1, -1):
        half_curvature = half_curvature * place + slope
        slope = slope * place + value
        value = value * place + constants[i * WIDTH + lane]
    return value, slope, 2 * half_curvature


def rho(points: Grid, constants: Grid, table: Any, out: Grid, order: int) -> None:
    """The kernel of a law whose functions are ρ and its derivatives in the two shapes.

    Each lane has polynomials of its own, so all but u is worked out one lane at a time.
    """
    size = abs(points[0] - constants[_CENTRE]) / constants[_WIDTH]
    huge = size > _HUGE
    out[RHO] = log(where(huge, size, size + sqrt(fma(size, size, 1.0)))) + where(huge, LN2, 0.0)
    for lane in range(WIDTH):
        _one_lane(scalars(points)[lane], scalars(constants), scalars(out), lane, order)


@inline
def _one_lane(z: float, constants: Any, out: Any, lane: int, order: int) -> None:
    u, width = out[lane], constants[_WIDTH * WIDTH + lane]
    y = (z - constants[_CENTRE * WIDTH + lane]) / width
    v_u = _EVEN_CELLS / _BEND if u < _BEND else 1 / (_GROWTH * (u if u < _LAST else _LAST))
    v = u * v_u if u < _BEND else _EVEN_CELLS + math.log(u / _BEND) / _GROWTH if u < _LAST else _CELLS
    cell, beyond = min(int(v), _CELLS - 1), 0.0 if u < _LAST else (u - _LAST) * v_u
    first, place = _FIRST + (cell + _CELLS * (y < 0)) * _TERMS, v - cell - 0.5
    normal = constants[_NORMAL * WIDTH + lane] == 1.0

    value, slope, curvature = _read(constants, lane, first, place)
    out[RHO * WIDTH + lane] = z * z / 4 - LOG_NORMAL_PEAK if normal else value + slope * beyond
    if order == VALUE:
        return
    u_y = math.copysign(1 / math.sqrt(1 + y * y), y) if abs(y) < _HUGE else 1 / y
    u_z, v_z = u_y / width, v_u * u_y / width
    by_uu = curvature * v_u * v_u - (0.0 if u < _BEND else slope * v_u / u) if u < _LAST else 0.0
    out[RHO_Z * WIDTH + lane] = z / 2 if normal else slope * v_z
    out[RHO_ZZ * WIDTH + lane] = 0.5 if normal else (by_uu - slope * v_u * y * u_y) * u_z * u_z
    if order == WITH_SHAPE:
        for function in range(len(_ROWS)):
            value, slope, _ = _read(constants, lane, first + (function + 1) * _FUNCTION, place)
            out[_ROWS[function] * WIDTH + lane] = value + slope * beyond
            if function < 2:
                out[(SHAPE + 2 + function) * WIDTH + lane] = slope * v_z
        out[(SHAPE + 6) * WIDTH + lane] = out[(SHAPE + 5) * WIDTH + lane]
