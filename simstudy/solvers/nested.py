"""Nested least-squares regressions of a batch, all read from one triangular factor.

If the columns X are QR, then Σⱼ₌ₚ R[j, c]² is the residual sum of squares of column c on the first p columns.
Columns come in blocks of shape (replications or 1, columns, observations), so lags are views and cost no copy.
"""

import math
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from simstudy.arrays import Flags, Floats
from simstudy.kernels.jit import kernel
from simstudy.kernels.linalg import cholesky

InformationCriterion: TypeAlias = Literal["aic", "bic", "hq"]

_CANCELLED = 1e-6  # what is left of a column's sum of squares when the normal equations have lost six digits
_COLLINEAR = 1e-27


def penalty(criterion: InformationCriterion, n: int) -> float:
    """What one more parameter adds to -2 log L."""
    return {"aic": 2.0, "bic": math.log(n), "hq": 2 * math.log(math.log(max(n, 3)))}[criterion]


def lag_block(x: Floats, lags: int) -> Floats:
    """(replications, 1 + lags, n - lags): xₜ, xₜ₋₁, … at the times that have them all."""
    return sliding_window_view(x, x.shape[1] - lags, axis=1)[:, ::-1]


def polynomials(terms: int, n: int) -> Floats:
    """(1, terms, n) orthonormal columns that span 1, t, t², …"""
    powers = np.vander(np.linspace(-1, 1, n), terms, increasing=True)
    return np.ascontiguousarray(np.linalg.qr(powers)[0].T)[None]


def detrended(x: Floats, terms: int) -> Floats:
    """The residuals of each row on 1, t, t², …"""
    x = x - x.mean(axis=1, keepdims=True) if terms else x
    for column in polynomials(terms, x.shape[1])[0, 1:]:
        x -= np.vecdot(x, column)[:, None] * column
    return x


def triangle(blocks: Sequence[Floats]) -> Floats:
    """R, of shape (replications, k, k), with a positive diagonal. It is NaN where the columns are collinear.

    It is the Cholesky factor of X′X, or comes from X itself where that is ill-conditioned, as on an explosive path.
    """
    count, edges = max(map(len, blocks)), np.cumsum([0, *(block.shape[1] for block in blocks)])
    factor, sizes = np.zeros((count, edges[-1], edges[-1])), np.zeros((count, edges[-1]))
    places = list(map(slice, edges, edges[1:]))
    for i, (rows, left) in enumerate(zip(places, blocks, strict=True)):
        for columns, right in zip(places[:i], blocks, strict=False):
            factor[:, rows, columns] = np.vecdot(left[:, :, None], right[:, None])
        factor[:, rows, rows] = own = _own_products(left)
        sizes[:, rows] = np.diagonal(own, axis1=1, axis2=2).max(axis=1, keepdims=True, initial=0)
    sound = np.empty(count, dtype=bool)
    _factorise(factor, sound)
    factor = np.triu(factor.swapaxes(1, 2))
    sound &= np.all(np.diagonal(factor, axis1=1, axis2=2) ** 2 > _CANCELLED * sizes, axis=1)
    for row in np.flatnonzero(~sound):
        factor[row] = _by_reflections(np.vstack([block[row % len(block)] for block in blocks]))
    return factor


def _own_products(block: Floats) -> Floats:
    """X′X of one block. Among successive lags, a sum differs from its neighbour's by a term at each end."""
    if block.shape[1] < 2 or block.strides[1] != -block.strides[2]:
        return np.vecdot(block[:, :, None], block[:, None])
    products, first, last = np.empty((len(block), block.shape[1], block.shape[1])), block[:, 1:, 0], block[:, :-1, -1]
    products[:, 0] = products[:, :, 0] = np.vecdot(block, block[:, :1])
    changes = first[:, :, None] * first[:, None] - last[:, :, None] * last[:, None]
    for i in range(block.shape[1] - 1):
        products[:, i + 1, 1:] = products[:, i, :-1] + changes[:, i]
    return products


def _by_reflections(columns: Floats) -> Floats | float:
    totals = np.sum(columns * columns, axis=1)
    if not np.isfinite(totals).all() or columns.shape[1] < len(columns):
        return math.nan
    factor = np.linalg.qr(columns.T, mode="r")
    pivots = np.diagonal(factor)
    return factor * np.sign(pivots)[:, None] if np.all(pivots**2 > _COLLINEAR * totals) else math.nan


@kernel
def _factorise(matrices: Floats, sound: Flags) -> None:
    for row in range(len(matrices)):
        sound[row] = cholesky(matrices[row], matrices.shape[1])


def squares_left(factor: Floats) -> Floats:
    """(replications, k): the residual sums of squares of the last column on the first 0, 1, …, k - 1."""
    return np.cumsum(factor[:, ::-1, -1] ** 2, axis=1)[:, ::-1]
