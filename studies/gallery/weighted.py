import numpy as np

from simstudy.extend import m_estimator


def after_large_values(past, quantile: float = 0.9):
    """wₜ = 1 / max(1, |yₜ₋₁|/c), where c is a quantile of |y|."""
    c = np.quantile(np.abs(past.sample), quantile, axis=1, keepdims=True)
    return 1 / np.maximum(1, np.abs(past.y(1)) / c)


@m_estimator(weights=after_large_values)
def self_weighted(z):
    """A smooth |z|, so that the scores need no fourth moment."""
    return np.sqrt(1 + z**2)
