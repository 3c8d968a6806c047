"""Nelson's exponential GARCH."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from simstudy.laws.base import Law
from simstudy.models.part import Mean, ModelPart, Theta
from simstudy.models.past import Past, Values
from simstudy.models.regression import Regressors
from simstudy.models.terms import lags, linear_growth, root_bound
from simstudy.parameter import Parameter


class Egarch(ModelPart):
    """log σₜ² = omega + Σᵢ (alphaᵢ (|zₜ₋ᵢ| - √(2/π)) + gammaᵢ zₜ₋ᵢ) + Σⱼ betaⱼ log σₜ₋ⱼ² + Σ d_x xₜ, with z = e/σ.

    A simulation starts from σ = 1. The presample shock is 0, or under "sample" the mean of the shocks.
    """

    name = "egarch"
    initial_scale = 1.0

    def __init__(self, p: int, q: int, x: str | Sequence[str] = ()) -> None:
        self._p, self._q, self._x = lags(p, least=1), lags(q), Regressors("d", x)
        self.parameters = (
            Parameter("omega"),
            *(Parameter(f"alpha{i}", start=0.2 / p) for i in self._p),
            *(Parameter(f"gamma{i}") for i in self._p),
            *(Parameter(f"beta{j}", lower=-root_bound(q, j), upper=root_bound(q, j)) for j in self._q),
            *self._x.parameters,
        )

    def scale(self, theta: Theta, past: Past) -> Values:
        z = {i: past.news(lambda e: e, i) / past.sigma(i) for i in self._p}
        news = sum(theta[f"alpha{i}"] * (abs(z[i]) - math.sqrt(2 / math.pi)) + theta[f"gamma{i}"] * z[i] for i in z)
        own = sum(theta[f"beta{j}"] * np.log(past.sigma(j) ** 2) for j in self._q)
        return np.exp((theta["omega"] + own + self._x.total(theta, past) + news) / 2)

    def carry_over(self, theta: Theta, mean: Mean) -> Values:
        return sum(theta[f"beta{j}"] for j in self._q)

    def growth_rate(self, theta: Mapping[str, float], law: Law) -> float:
        return linear_growth([theta[f"beta{j}"] for j in self._q])

    def starting_values(self, y: Values, size: Values) -> list[Mapping[str, Values]]:
        return [
            {"omega": (1 - beta) * np.log(size**2), **{f"beta{j}": beta * (j == 1) for j in self._q}}
            for beta in ((0.9, 0.5, 0.98) if self._q else (0.0,))
        ]
