"""The self-weighted Gaussian QMLE, which is asymptotically normal even if the series has no variance."""

import numpy as np

from simstudy.extend import m_estimator


def shrinking(past, quantile: float = 0.9, lags: int = 10):
    """wₜ = max(1, Σₖ k⁻⁹ |yₜ₋ₖ| 1[|yₜ₋ₖ| > c] / c)⁻⁴, where c is a quantile of |y|."""
    c = np.quantile(np.abs(past.sample), quantile, axis=1, keepdims=True)
    sizes = {k: np.abs(past.y(k)) / c for k in range(1, lags + 1)}
    return np.maximum(1, sum(size * (size > 1) / k**9 for k, size in sizes.items())) ** -4


@m_estimator(weights=shrinking)
def self_weighted(z):
    return z**2 / 2


@m_estimator
def huber(z, k: float = 1.345):
    return np.where(np.abs(z) < k, z**2 / 2, k * np.abs(z) - k**2 / 2)
