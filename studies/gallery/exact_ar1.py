"""Unit-root tests from the exact Gaussian MLE of an AR(1) coefficient. Each row of y is a series."""

import numpy as np

from simstudy.extend import hypothesis_test


def exact_mle(z):
    """The likelihood equation is a cubic ρ³ + pρ² + qρ + r = 0, and its middle root lies in (−1, 1)."""
    n = z.shape[1]
    total, cross, inner = np.vecdot(z, z), np.vecdot(z[:, 1:], z[:, :-1]), np.vecdot(z[:, 1:-1], z[:, 1:-1])
    p, q, r = np.array([(2 - n) * cross, -n * inner - total, n * cross]) / ((n - 1) * inner)
    radius = np.sqrt(p**2 - 3 * q) / 3
    angle = np.arccos((2 * p**3 - 9 * p * q + 27 * r) / (54 * radius**3))
    return -2 * radius * np.cos((angle - 2 * np.pi) / 3) - p / 3


@hypothesis_test(batched=True, tail="lower")
def normalised(y):
    return y.shape[1] * (exact_mle(y - y.mean(axis=1, keepdims=True)) - 1)


@hypothesis_test(batched=True, tail="lower")
def pivotal(y):
    z = y - y.mean(axis=1, keepdims=True)
    rho, lagged = exact_mle(z), z[:, :-1]
    residuals = z[:, 1:] - rho[:, None] * lagged
    return (rho - 1) * np.sqrt(np.vecdot(lagged, lagged) * (z.shape[1] - 2) / np.vecdot(residuals, residuals))
