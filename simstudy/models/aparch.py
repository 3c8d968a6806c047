"""The asymmetric power ARCH model of Ding, Granger and Engle."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from simstudy.errors import Problem
from simstudy.laws.base import Law
from simstudy.models.part import Mean, ModelPart, Theta
from simstudy.models.past import Past, Values
from simstudy.models.regression import Regressors
from simstudy.models.terms import NEARLY_ONE, lags, negative_among
from simstudy.parameter import Parameter


class Aparch(ModelPart):
    """σₜ^δ = omega + Σᵢ alphaᵢ (|eₜ₋ᵢ| - gammaᵢ eₜ₋ᵢ)^δ + Σⱼ betaⱼ σₜ₋ⱼ^δ + Σ d_x xₜ, with δ = delta.

    A presample news term is its mean: over the sample under "sample", and else at e = ±σ₀.
    """

    name = "aparch"

    def __init__(self, p: int, q: int, x: str | Sequence[str] = ()) -> None:
        self._p, self._q, self._x = lags(p, least=1), lags(q), Regressors("d", x, start=1e-9, lower=0.0)
        self.parameters = (
            Parameter("omega", start=0.1, lower=1e-30),
            *(Parameter(f"alpha{i}", start=0.1 / p, lower=0.0) for i in self._p),
            *(Parameter(f"gamma{i}", lower=-0.9999, upper=0.9999) for i in self._p),
            *(Parameter(f"beta{j}", start=0.8 / q, lower=0.0, upper=NEARLY_ONE) for j in self._q),
            Parameter("delta", start=1.5, lower=0.05, upper=4.0),
            *self._x.parameters,
        )

    def scale(self, theta: Theta, past: Past) -> Values:
        news = sum(theta[f"alpha{i}"] * past.news(partial(_news, theta, i), i) for i in self._p)
        own = sum(theta[f"beta{j}"] * past.sigma(j) ** theta["delta"] for j in self._q)
        return (theta["omega"] + self._x.total(theta, past) + news + own) ** (1 / theta["delta"])

    def problems(self, theta: Mapping[str, float]) -> Iterator[Problem]:
        yield from negative_among(theta, self.parameters)
        for name in (f"gamma{i}" for i in self._p):
            if abs(theta[name]) > 1:
                yield Problem(f"must lie between -1 and 1, not {theta[name]:g}", name)

    def carry_over(self, theta: Theta, mean: Mean) -> Values:
        news = sum(theta[f"alpha{i}"] * mean(partial(_news, theta, i)) for i in self._p)
        return news + sum(theta[f"beta{j}"] for j in self._q)

    def growth_rate(self, theta: Mapping[str, float], law: Law) -> float:
        if len(self._p) > 1 or len(self._q) > 1:
            return math.nan
        with np.errstate(divide="ignore"):
            return float(law.expect(lambda z: np.log(theta["alpha1"] * _news(theta, 1, z) + theta.get("beta1", 0.0))))

    def starting_values(self, y: Values, size: Values) -> list[Mapping[str, Values]]:
        return [
            {"omega": (0.9 - beta) * size**1.5, **{f"beta{j}": beta / len(self._q) for j in self._q}}
            for beta in ((0.8, 0.4, 0.88) if self._q else (0.0,))
        ]


def _news(theta: Theta, lag: int, e: Values) -> Values:
    return (abs(e) - theta[f"gamma{lag}"] * e) ** theta["delta"]
