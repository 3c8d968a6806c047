"""The modes of an ARMA criterion, from Whittle's approximation on a grid of MA polynomials.

Given the MA polynomial θ, the best AR coefficients solve the Yule–Walker equations of the spectrum I(ω)/|θ(e^iω)|²,
where I is the periodogram. The variance that they leave is a function of θ alone. Its dips on the grid show the modes,
also those of complex roots that nearly cancel, which no search from white noise reaches. This needs no moment.
"""

from functools import cache
from itertools import product

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.roots import lag_columns
from simstudy.kernels.linalg import inverse
from simstudy.models.model import Model
from simstudy.models.series import Series
from simstudy.models.terms import Driver
from simstudy.solvers.polynomials import from_reflections

_GRIDS = ((15,), (33, 9), (11, 7, 7), (7, 7, 5, 5))  # points along each reflection coefficient; later ones are 0
_REACH = 0.96
_LAGS = 96
_MODES, _WORTH_TRYING = 8, 10.0  # the latter in log-likelihood, below the best
_MOST_ENTRIES = 2**19


def spectral_modes(model: Model, series: Series, theta: Floats) -> list[Floats]:
    """θ with the ARMA mean at each of the likeliest modes, best first; NaN where a series has no such mode."""
    ar, ma = lag_columns(model)
    constants = [model.names.index(term.name) for term in model.mean_terms if term.source == Driver.ONE]
    y, starts = series.y, np.tile(theta, (_MODES, 1, 1))
    size = max(1, _MOST_ENTRIES // max(len(_grid(len(ma))) * (len(ar) + 1) ** 2, 2 * series.n))
    with np.errstate(all="ignore"):
        level = np.mean(y, axis=1, keepdims=True) if constants else np.zeros((len(y), 1))
        for rows in (slice(first, first + size) for first in range(0, len(y), size)):
            starts[:, rows, ar + ma] = _modes(y[rows] - level[rows], len(ar), len(ma)).swapaxes(0, 1)
        starts[..., constants] = level * (1 - starts.take(ar, axis=2).sum(axis=2, keepdims=True))
    return list(starts)


def _modes(y: Floats, p: int, q: int) -> Floats:
    """(replications, modes, p + q) coefficients."""
    (count, n), grid, lags = y.shape, _grid(q), np.arange(p)
    transform = np.fft.rfft(y / np.max(np.abs(y), axis=1, keepdims=True), 2 ** (n + _LAGS + p).bit_length())
    covariances = np.fft.irfft(transform.real**2 + transform.imag**2)[:, None, : _LAGS + p].copy()
    filtered = (covariances @ _filters(p, q)).reshape(count, len(grid), p + 1)
    phi = np.zeros((count, len(grid), 0))
    if p:
        phi = (inverse(filtered[..., np.abs(lags[:, None] - lags)]) @ filtered[..., 1:, None].copy())[..., 0]
    loss = n / 2 * np.log(filtered[..., 0] - np.sum(phi * filtered[..., 1:], axis=2))
    loss = _at_dips(np.where(np.isfinite(loss), loss, np.inf).reshape(count, *_GRIDS[min(q, len(_GRIDS)) - 1]))
    best, rows = np.argsort(loss, axis=1, kind="stable")[:, :_MODES], np.arange(count)[:, None]
    worth = loss[rows, best] < loss[rows, best[:, :1]] + _WORTH_TRYING
    return np.where(worth[..., None], np.concatenate([phi[rows, best], grid[best]], axis=2), np.nan)


def _at_dips(loss: Floats) -> Floats:
    """Each replication's grid as a row, infinite wherever a neighbour along an axis is lower."""
    dips = loss.copy()
    for axis in range(1, loss.ndim):
        along, marked = np.moveaxis(loss, axis, 0), np.moveaxis(dips, axis, 0)
        marked[1:][along[:-1] < along[1:]] = np.inf
        marked[:-1][along[1:] < along[:-1]] = np.inf
    return dips.reshape(len(loss), -1)


@cache
def _grid(q: int) -> Floats:
    """Invertible polynomials, denser towards the unit circle."""
    axes = [_REACH * np.cos(np.linspace(0.1, np.pi - 0.1, points)) for points in _GRIDS[min(q, len(_GRIDS)) - 1]]
    return from_reflections(np.pad(np.array(list(product(*axes))), ((0, 0), (0, q - len(axes)))))


@cache
def _filters(p: int, q: int) -> Floats:
    """The matrix that takes the autocovariances of y to those of y/θ(L), at lags 0 to p, for each θ of the grid."""
    grid = _grid(q)
    response = np.zeros((len(grid), q + _LAGS))  # of 1/θ(L), cut off so that each spectrum stays positive
    response[:, q] = 1
    for t in range(q + 1, q + _LAGS):
        response[:, t] = -np.sum(grid[:, ::-1] * response[:, t - q : t], axis=1)
    products = np.array([np.correlate(each, each, "full") for each in response[:, q:]])
    matrix = np.zeros((_LAGS + p, len(grid), p + 1))
    for lag in range(p + 1):
        np.add.at(matrix[..., lag], np.abs(np.arange(1 - _LAGS, _LAGS) + lag), products.T)
    return matrix.reshape(len(matrix), -1)
