"""Autocovariation, which measures dependence with a first moment only, and the autoregression it gives."""

import math

import numpy as np

from simstudy.arrays import Floats
from simstudy.models.model import Model
from simstudy.models.presample import middle
from simstudy.models.terms import Driver

_SINGULAR = 1e-13


def autocovariation(x: Floats, order: int) -> Floats:
    """λ(k) = Σₜ xₜ sign(xₜ₋ₖ) / Σₜ |xₜ|, in column order + k, for k from -order to order. It is not even."""
    n, signs = x.shape[1], np.sign(x)
    sums = np.zeros((len(x), 2 * order + 1))
    for k in range(min(order, n - 1) + 1):
        sums[:, order + k] = np.sum(x[:, k:] * signs[:, : n - k], axis=1)
        sums[:, order - k] = np.sum(x[:, : n - k] * signs[:, k:], axis=1)
    with np.errstate(invalid="ignore"):
        return sums / sums[:, [order]]


def modified_yule_walker(x: Floats, order: int) -> Floats:
    """The φ that solves λ(j) = Σᵢ φᵢ λ(j - i) for j = 1, …, order; NaN where these are singular."""
    values, lags = autocovariation(x, order), np.arange(1, order + 1)
    matrices = values[:, order + lags[:, None] - lags]
    finite = np.flatnonzero(np.isfinite(values).all(axis=1))
    regular = finite[np.linalg.cond(matrices[finite], 1) < 1 / _SINGULAR]
    phi = np.full((len(x), order), np.nan)
    phi[regular] = np.linalg.solve(matrices[regular], values[regular, order + 1 :, None])[..., 0]
    return phi


def long_autoregression_residuals(model: Model, y: Floats, order: int) -> Floats:
    """ε̂ₜ = xₜ - Σᵢ φᵢ xₜ₋ᵢ for t > order. x is y, less its median if the model has a constant."""
    x = y - middle(y)[:, None] if any(term.source == Driver.ONE for term in model.mean_terms) else y
    phi, n = modified_yule_walker(x, order), y.shape[1]
    residuals = x[:, order:].copy()
    for lag in range(1, order + 1):
        residuals -= phi[:, [lag - 1]] * x[:, order - lag : max(n, order) - lag]
    return residuals


def arma_orders(model: Model) -> tuple[int, int]:
    """p and q."""
    p, q = (
        max((term.lag for term in model.mean_terms if term.source == source), default=0)
        for source in (Driver.SERIES, Driver.SHOCK)
    )
    return p, q


def default_order(model: Model, n: int) -> int:
    """The order of the long autoregression: ⌈½ log n⌉, but at least twice the model's; p without MA terms.

    It grows slowly, because under heavy tails each further lag adds much noise.
    """
    p, q = arma_orders(model)
    return max(math.ceil(math.log(n) / 2), 2 * max(p, q)) if q else p
