"""The limit moments of bₜ = ∂ log σₜ/∂θ on an explosive path of a first-order GARCH-type model.

Write hₜ = σₜ^power = ω + a(ηₜ₋₁) hₜ₋₁, where a(η) = Σⱼ θⱼ xⱼ(η) and the coefficient ψ of hₜ₋₁ has x = 1.
As hₜ grows, ω drops out, and dₜ = ∂ log hₜ/∂θ follows dₜ = v + r dₜ₋₁ with v = x/a and r = ψ/a at ηₜ₋₁. So

    E d = E v / (1 − E r),    E dd′ = (E vv′ + E[rv] E d′ + E d E[rv]′) / (1 − E r²).

For agarch(1,1) these are the closed forms of Theorem 2 of Tao, Gong and Li, with νᵢ = E rⁱ.
"""

import numpy as np

from simstudy.arrays import Floats
from simstudy.laws.base import Law
from simstudy.laws.quadrature import rule
from simstudy.models.lyapunov import is_double_autoregression, is_first_order
from simstudy.models.model import Model
from simstudy.models.terms import Driver


def has_closed_form(model: Model) -> bool:
    """Whether the model is a first-order GARCH-type scale without a mean."""
    return is_first_order(model) and not model.has_mean and not is_double_autoregression(model)


def limit_moments(model: Model, theta: Floats | tuple[float, ...], law: Law) -> tuple[Floats, Floats]:
    """E b (k,) and E bb′ (k, k) under a law, by quadrature. The entries of ω are 0."""
    nodes, weights = rule(law, ())
    first, second = weighted_moments(model, np.array([theta], dtype=float), nodes[None], weights[None])
    return first[0], second[0]


def weighted_moments(model: Model, theta: Floats, z: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """E b and E bb′ for each row of θ, where η takes the values in that row of z with these probabilities."""
    drivers = np.zeros((len(z), len(model.names), z.shape[1]))
    memory = np.zeros((len(z), 1))
    for j, term in enumerate(model.scale_terms):
        if term.source == Driver.OWN:
            drivers[:, j], memory = 1.0, theta[:, [j]]
        elif term.lag:
            drivers[:, j] = term.source.of(z)
    factor = np.sum(theta[:, :, None] * drivers, axis=1)
    v, r = drivers / factor[:, None], memory / factor

    def expect(values: Floats) -> Floats:
        return np.sum(values * weights[:, None], axis=2)

    first = expect(v) / (1 - expect(r[:, None]))
    mixed = expect(v * r[:, None])[:, :, None] * first[:, None, :]
    second = np.stack([expect(v * v[:, [j]]) for j in range(v.shape[1])], axis=1) + mixed + mixed.swapaxes(1, 2)
    return first / model.power, second / (1 - expect(r[:, None] ** 2))[:, :, None] / model.power**2
