"""Sample autocorrelations of each row of a batch, and the autoregressions that they imply."""

import numpy as np

from simstudy.arrays import Floats, Integers


def autocovariances(x: Floats, lags: int) -> Floats:
    """Σₜ xₜxₜ₋ₕ for h = 0, …, lags, as (replications, 1 + lags). It is NaN from h = n on."""
    n, sums = x.shape[1], np.full((len(x), 1 + lags), np.nan)
    for h in range(min(1 + lags, n)):
        sums[:, h] = np.vecdot(x[:, h:], x[:, : n - h])
    return sums


def autocorrelations(x: Floats, lags: int) -> Floats:
    """(replications, lags): r₁, r₂, … about each row's mean."""
    sums = autocovariances(x - x.mean(axis=1, keepdims=True), lags)
    return np.where(np.ptp(x, axis=1)[:, None] > 0, sums[:, 1:] / sums[:, :1], np.nan)


def yule_walker(r: Floats, orders: Integers | int) -> tuple[Floats, Floats]:
    """The coefficients and the partial autocorrelations, by Durbin's recursion. Each row stops at its own order."""
    ar, partial, variance = np.zeros_like(r), np.zeros_like(r), np.ones(len(r))
    for p in range(r.shape[1]):
        unexplained = r[:, p] - np.sum(ar[:, :p] * r[:, :p][:, ::-1], axis=1)
        partial[:, p] = ar[:, p] = np.where(p < orders, unexplained / variance, 0.0)
        ar[:, :p] -= partial[:, [p]] * ar[:, :p][:, ::-1]
        variance *= 1 - partial[:, p] ** 2
    return ar, partial
