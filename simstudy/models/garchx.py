"""GARCH with regressors in the variance."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from simstudy.errors import Problem
from simstudy.laws.base import Law
from simstudy.models.part import Mean, ModelPart, Theta
from simstudy.models.past import Past, Values
from simstudy.models.regression import Regressors
from simstudy.models.terms import NEARLY_ONE, lags, negative_among
from simstudy.parameter import Parameter


class Garchx(ModelPart):
    """σₜ² = omega + Σᵢ alphaᵢ eₜ₋ᵢ² + Σⱼ betaⱼ σₜ₋ⱼ² + d_x xₜ₋lag + … for garchx(p, q, "x", …).

    With `squared=True` it takes x², which keeps σ² positive whatever the regressor's sign.
    """

    name = "garchx"

    def __init__(self, p: int, q: int, x: str, *more: str, lag: int = 0, squared: bool = False) -> None:
        self._p, self._q = lags(p), lags(q)
        self._x = Regressors("d", [x, *more], lag, 2 if squared else 1, start=0.01, lower=0.0, units=2, scale_power=2)
        self.parameters = (
            Parameter("omega", start=0.1 if q else 0.7, lower=1e-8, units=2, scale_power=2),
            *(Parameter(f"alpha{i}", start=0.1 / p, lower=0.0, scale_power=2) for i in self._p),
            *(Parameter(f"beta{j}", start=0.8 / q, lower=0.0, upper=NEARLY_ONE) for j in self._q),
            *self._x.parameters,
        )

    def scale(self, theta: Theta, past: Past) -> Values:
        news = sum(theta[f"alpha{i}"] * past.e(i) ** 2 for i in self._p)
        own = sum(theta[f"beta{j}"] * past.sigma(j) ** 2 for j in self._q)
        return np.sqrt(theta["omega"] + self._x.total(theta, past) + news + own)

    def problems(self, theta: Mapping[str, float]) -> Iterator[Problem]:
        return negative_among(theta, self.parameters)

    def carry_over(self, theta: Theta, mean: Mean) -> Values:
        return mean(np.square) * sum(theta[f"alpha{i}"] for i in self._p) + sum(theta[f"beta{j}"] for j in self._q)

    def growth_rate(self, theta: Mapping[str, float], law: Law) -> float:
        if len(self._p) > 1 or len(self._q) > 1:
            return math.nan
        with np.errstate(divide="ignore"):
            return float(law.expect(lambda z: np.log(theta.get("alpha1", 0.0) * z**2 + theta.get("beta1", 0.0))))
