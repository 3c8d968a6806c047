"""Polynomials 1 + c₁z + … + c_q z^q, a row of coefficients each, and whether their roots lie outside the unit circle.

They do exactly when the Schur–Cohn matrix S = AA′ − BB′ is positive definite, where A and B are the lower triangular
Toeplitz matrices whose first columns are (1, c₁, …, c_q₋₁) and (c_q, …, c₁). So −log det S is a barrier for that set.
"""

import numpy as np
from numpy.typing import NDArray

from simstudy.arrays import Flags, Floats
from simstudy.kernels.linalg import inverse


def inverse_roots(c: Floats) -> NDArray[np.complex128]:
    """(rows, q) reciprocals of the roots; NaN where a coefficient is not finite."""
    count, q = c.shape
    roots, finite = np.full((count, q), np.nan, dtype=complex), np.isfinite(c).all(axis=1)
    if q < 2:
        return -c.astype(complex)
    companion = np.tile(np.eye(q, k=-1), (int(finite.sum()), 1, 1))
    companion[:, 0] = -c[finite]
    roots[finite] = np.linalg.eigvals(companion)
    return roots


def reflections(c: Floats) -> Floats:
    """The reflection coefficients r, by Levinson's recursion run backwards. det S = Π (1 − rₖ²)ᵏ."""
    r = c.copy()
    with np.errstate(all="ignore"):
        for k in range(c.shape[1] - 1, 0, -1):
            r[:, :k] = (r[:, :k] - r[:, [k]] * r[:, k - 1 :: -1]) / (1 - r[:, [k]] ** 2)
    return r


def from_reflections(r: Floats) -> Floats:
    """The inverse of `reflections`."""
    c = r.copy()
    for k in range(1, r.shape[1]):
        c[:, :k] = c[:, :k] + r[:, [k]] * c[:, k - 1 :: -1]
    return c


def roots_within(c: Floats, radius: float = 1.0) -> Flags:
    """Whether every inverse root is smaller than `radius`."""
    return np.all(np.abs(reflections(c / radius ** np.arange(1, c.shape[1] + 1))) < 1, axis=1)


def shrunk(c: Floats, radius: float) -> Floats:
    """The polynomials whose inverse roots are those of c, scaled so that the largest has this size."""
    with np.errstate(all="ignore"):
        return c * (radius / np.abs(inverse_roots(c)).max(axis=1, keepdims=True)) ** np.arange(1, c.shape[1] + 1)


def barrier(c: Floats) -> Floats:
    """−log det S."""
    return -np.sum(np.arange(1, c.shape[1] + 1) * np.log1p(-(reflections(c) ** 2)), axis=1)


def barrier_derivatives(c: Floats) -> tuple[Floats, Floats, Floats]:
    """The gradient and the Hessian of `barrier`, and the positive semi-definite part of the latter."""
    count, q = c.shape
    shifts = np.array([np.eye(q, k=-k) for k in range(q + 1)])
    da, db = shifts[1:], shifts[-2::-1]
    a, b = np.eye(q) + np.sum(c[..., None, None] * da, axis=1), np.sum(c[..., None, None] * db, axis=1)
    w = inverse(a @ a.swapaxes(1, 2) - b @ b.swapaxes(1, 2))[:, None]
    half = da @ a.swapaxes(1, 2)[:, None] - db @ b.swapaxes(1, 2)[:, None]
    slopes = w @ (half + half.swapaxes(2, 3))  # S⁻¹ ∂S/∂cᵢ

    def traces(left: Floats, right: Floats) -> Floats:
        """tr(leftᵢ rightⱼ′)."""
        return left.reshape(count, q, q * q) @ right.reshape(*right.shape[:-2], q * q).swapaxes(-1, -2)

    positive = traces(slopes, slopes.swapaxes(2, 3))
    return -np.trace(slopes, axis1=2, axis2=3), positive - 2 * (traces(w @ da, da) - traces(w @ db, db)), positive
