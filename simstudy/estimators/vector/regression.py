"""The regression of several series on their lags, by way of one triangular factor."""

from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats
from simstudy.kernels.lagged import cross_products
from simstudy.kernels.triangular import lower_inverse, lower_root

# Shares of a column's sum of squares that the earlier columns must leave unexplained.
_FOR_PRODUCTS, _FOR_QR = 1e-6, 1e-26


@dataclass(frozen=True, eq=False)
class Regressed:
    """With the m regressors xₜ = (1, yₜ₋₁′, …, yₜ₋ₚ′)′ and the residuals uₜ. All is NaN if they are collinear.

    Attributes:
        coefficients: (replications, k, m), an equation to a row.
        bread: (Σ xₜxₜ′)⁻¹.
        residual_products: Σ uₜuₜ′.
    """

    coefficients: Floats
    bread: Floats
    residual_products: Floats


def regress(y: Floats, p: int, constant: bool) -> Regressed:
    """Least squares of each series of y (replications, n, k) on p lags of all, given the first p observations.

    Sums of products are fast but square the condition number, so a row that needs it goes by QR.
    """
    m = constant + p * y.shape[2]
    products, squares = _products(y, p, constant)
    root = lower_root(products)
    for row in np.flatnonzero(~np.all(_pivots(root) > _FOR_PRODUCTS * squares, axis=1)):
        root[row] = _root_by_qr(design(y[row : row + 1], p, constant)[0])
    inverse, rest = lower_inverse(root[:, :m, :m]), np.ascontiguousarray(root[:, m:, m:])
    coefficients = np.ascontiguousarray(root[:, m:, :m]) @ inverse
    return Regressed(coefficients, _gram(inverse), _gram(rest.swapaxes(1, 2)))


def design(y: Floats, p: int, constant: bool) -> Floats:
    """(replications, n - p, m + k) rows (xₜ′, yₜ′)."""
    n = y.shape[1]
    lagged = [y[:, p - lag : n - lag] for lag in (*range(1, p + 1), 0)]
    return np.concatenate([np.ones((len(y), n - p, int(constant))), *lagged], axis=2)


def _products(y: Floats, p: int, constant: bool) -> tuple[Floats, Floats]:
    """The design's sums of products, and the sums of squares of the whole series behind its columns.

    Were y padded with zeros, they would depend on the distance of two lags alone. The padded rows are taken off.
    """
    (count, n, k), lags = y.shape, (*range(1, p + 1), 0)
    sums, by_lag = cross_products(y, p)
    blocks = [[by_lag[:, b - a] if a <= b else by_lag[:, a - b].swapaxes(1, 2) for b in lags] for a in lags]
    padded = np.empty((count, 1 + k * (p + 1), 1 + k * (p + 1)))
    padded[:, 1:, 1:], padded[:, 0, 0] = np.block(blocks), n + p
    padded[:, 0, 1:] = padded[:, 1:, 0] = np.tile(sums, p + 1)
    zeros = np.zeros((count, p, k))
    ends = np.hstack([design(np.hstack(pair), p, True) for pair in ((zeros, y[:, :p]), (y[:, n - p :], zeros))])
    kept = slice(1 - constant, None)
    return (padded - _gram(ends))[:, kept, kept], np.diagonal(padded, axis1=1, axis2=2)[:, kept]


def _root_by_qr(data: Floats) -> Floats | float:
    squares = np.sum(data * data, axis=0)
    if len(data) < data.shape[1] or not np.isfinite(squares).all():
        return np.nan
    root = np.transpose(np.linalg.qr(data, mode="r"))
    return root if np.all(_pivots(root) > _FOR_QR * squares) else np.nan


def _pivots(root: Floats) -> Floats:
    return np.diagonal(root, axis1=-2, axis2=-1) ** 2


def _gram(columns: Floats) -> Floats:
    return np.ascontiguousarray(columns.swapaxes(1, 2)) @ np.ascontiguousarray(columns)
