"""Conditional least squares."""

from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.regression.family import Regression
from simstudy.estimators.residuals import Residuals
from simstudy.kernels.linalg import inverse, sandwich
from simstudy.solvers.gauss_newton import Loss
from simstudy.solvers.quadratic import box_minimum

_COLLINEAR = 1e-14


def _regress(x: Floats, y: Floats, weights: Floats, lower: Floats, upper: Floats) -> Floats:
    """By QR, since the lags of an explosive path are nearly collinear; by an active set where bounds bind."""
    k = x.shape[1]
    data = np.concatenate([x, y[:, None]], axis=1) * np.sqrt(weights)[:, None]
    factor = np.zeros((len(x), k + 1, k + 1))
    factor[:, : x.shape[2]] = np.linalg.qr(data.swapaxes(1, 2), mode="r")
    gram, beta = factor.swapaxes(1, 2) @ factor, np.zeros((len(x), k))
    for j in reversed(range(k)):
        pivot = np.where(factor[:, j, j] ** 2 > _COLLINEAR**2 * gram[:, j, j], factor[:, j, j], np.nan)
        beta[:, j] = (factor[:, j, k] - np.sum(factor[:, j, :k] * beta, axis=1)) / pivot
    if (rows := np.flatnonzero(~np.all((lower <= beta) & (beta <= upper), axis=1))).size:
        total = gram[rows, k:, k:]
        gram = gram[rows] / np.where(total > 0, total, 1)
        beta[rows] = box_minimum(-gram[:, k, :k], gram[:, :k, :k], lower[rows], upper[rows])
    return beta


@dataclass(frozen=True, kw_only=True)
class LeastSquares(Regression):
    """Conditional least squares: the mean's parameters that minimise Σₜ (yₜ - gₜ(θ))².

    With xₜ = ∂gₜ/∂θ, A = Σ xₜxₜ′ and k free parameters, the `ordinary` covariance is A⁻¹ Σ eₜ²/(n - k).
    The default `sandwich`, A⁻¹ (Σ eₜ² xₜxₜ′) A⁻¹, is White's, and allows for a changing scale.
    """

    name = "ls"
    loss = Loss(2, _regress)
    default_se = ("sandwich",)
    own_se = ("ordinary", "sandwich")

    def covariances(self, residuals: Residuals, theta: Floats) -> dict[str, Floats]:
        free = np.array([name not in self.fixed for name in residuals.model.names])
        e, x = residuals.linearise(theta)
        x = np.ascontiguousarray(x[:, free])
        bread, scores = inverse(x @ x.swapaxes(1, 2)), x * e[:, None]
        variance = np.sum(e * e, axis=1) / (e.shape[1] - free.sum())
        matrices = bread * variance[:, None, None], sandwich(bread, scores @ scores.swapaxes(1, 2))
        covariances = np.full((len(matrices), *theta.shape, len(free)), np.nan)
        covariances[..., free[:, None] & free] = np.reshape(matrices, (len(matrices), len(theta), -1))
        return dict(zip(self.own_se, covariances, strict=True))
