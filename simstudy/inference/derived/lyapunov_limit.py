"""The limit law of the estimated Lyapunov exponent of a first-order model, by the delta method.

γ̂ is a function Γ of θ̂ and of the residuals' law. To first order η̂ₜ = ηₜ − (∂g/σ + ηₜ ∂ log σ)′(θ̂ − θ), which shifts
and stretches that law. With ζ the influence of one innovation on Γ,

    γ̂ − γ ≈ mean ζ(ηₜ) + d′(θ̂ − θ),    d = ∂Γ/∂θ − E[∂g/σ] ∂Γ/∂shift − E[∂ log σ] ∂Γ/∂stretch.

For dar(1,1) by GLAD this is Theorem 3.1 of Guo, Li and Li. On an explosive GARCH path d = 0.
"""

import math
from collections.abc import Callable

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.influence import Influence
from simstudy.models.lyapunov import from_means, is_first_order, poles, summands
from simstudy.models.moments import NoLimitError

_STEP = 1e-5


def limit_sd(influence: Influence) -> float:
    """√n times the asymptotic standard deviation of γ̂."""
    model, law, theta = influence.process.model, influence.process.law, np.array(influence.process.theta)
    if not is_first_order(model):
        raise NoLimitError("the limit is implemented for scales of first order")
    k = len(theta)

    def means(point: Floats) -> Floats:
        """Of the summands at θ = point[:k], for the innovation point[k] + point[k + 1] η."""
        at, shift, stretch = point[:k], point[k], point[k + 1]
        breaks = [(pole - shift) / stretch for pole in (0.0, *poles(model, at))]
        return law.expect(lambda x: summands(model, at, shift + stretch * x[None])[:, 0], breaks)

    truth = np.append(theta, [0.0, 1.0])
    centre, slopes = means(truth), _gradient(lambda point: from_means(means(point)), truth)
    d = np.pad(slopes[:k], (0, len(influence.names) - k)) - slopes[k:] @ influence.design[:2]
    weights = _gradient(from_means, centre)

    def products(x: Floats) -> Floats:
        zeta = weights @ (summands(model, theta, x[None])[:, 0] - centre[:, None])
        return zeta * np.vstack([zeta, influence.score(x)])

    own, *mixed = law.expect(products, poles(model, theta))
    variance = own + d @ influence.covariance @ d - 2 * d @ influence.bread @ influence.design.T @ mixed
    if not 0 <= variance < math.inf:
        raise NoLimitError("it has no finite asymptotic variance")
    return math.sqrt(variance)


def _gradient(function: Callable[[Floats], Floats], at: Floats) -> Floats:
    steps = _STEP * np.where(at == 0, 1, np.abs(at))
    return np.array([function(at + step) - function(at - step) for step in np.diag(steps)]) / (2 * steps)
