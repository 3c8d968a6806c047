"""Impulse responses of a vector autoregression, and their derivatives in its parameters."""

import numpy as np

from simstudy.arrays import Floats
from simstudy.kernels.triangular import lower_inverse, lower_root
from simstudy.models.vector.model import VectorModel
from simstudy.models.vector.part import entries, symmetric
from simstudy.models.vector.var import responses


def response_names(k: int, horizon: int) -> tuple[str, ...]:
    """`irf_i_j[h]` is the response of series i to shock j, h periods on."""
    return tuple(f"{name}[{h}]" for name in entries("irf", *np.indices((k, k))) for h in range(horizon + 1))


def impulse_responses(model: VectorModel, theta: Floats, horizon: int, orthogonal: bool) -> Floats:
    """Θₕ = Ψₕ P in the order of their names, where P is the lower root of `cov` if `orthogonal`, or else I."""
    at = model.blocks(theta)
    weights = responses(at.ar, horizon) @ _impact(model, at.dependence, orthogonal)[:, None]
    return np.moveaxis(weights, 1, 3).reshape(len(weights), -1)


def response_slopes(model: VectorModel, theta: Floats, horizon: int, orthogonal: bool) -> Floats:
    """(replications, responses, parameters) derivatives.

    dΘₕ = Σₗ Σₛ Ψₛ dAₗ Θₕ₋ₗ₋ₛ + Ψₕ dP, and dP = P Φ(P⁻¹ d`cov` P⁻ᵀ), where Φ keeps the lower triangle and
    halves the diagonal.
    """
    at, k, p = model.blocks(theta), model.series, model.order
    count, impact, psi = len(at.ar), _impact(model, at.dependence, orthogonal), responses(at.ar, horizon)
    before, after = (each.reshape(count, horizon + 1, k * k) for each in (psi, psi @ impact[:, None]))
    in_ar = np.zeros((count, k, k, horizon + 1, p, k, k))
    for gap in range(horizon):
        total = before[:, : gap + 1].swapaxes(1, 2).copy() @ after[:, gap::-1].copy()
        for lag in range(1, min(p, horizon - gap) + 1):
            in_ar[:, :, :, gap + lag, lag - 1] = total.reshape(count, k, k, k, k).transpose(0, 1, 4, 2, 3)
    size, others = k * k * (horizon + 1), at.dependence.shape[1]
    in_cov = np.zeros((count, size, others))
    if orthogonal:
        inverse, halved = lower_inverse(impact)[:, None], np.tri(k) - np.eye(k) / 2
        moves = impact[:, None] @ (halved * (inverse @ symmetric(np.eye(others), k) @ inverse.swapaxes(2, 3)))
        in_cov = (psi[:, :, None] @ moves[:, None]).transpose(0, 3, 4, 1, 2).reshape(in_cov.shape)
    in_constant = np.zeros((count, size, k * model.constant))
    return np.concatenate([in_constant, in_ar.reshape(count, size, p * k * k), in_cov], axis=2)


def _impact(model: VectorModel, cov: Floats, orthogonal: bool) -> Floats:
    k = model.series
    return lower_root(symmetric(cov, k)) if orthogonal else np.tile(np.eye(k), (len(cov), 1, 1))
