"""Counts whose conditional mean follows a GARCH-like recursion (Ferland, Latour and Oraichi)."""

from collections.abc import Iterator, Mapping

import numpy as np

from simstudy.errors import Problem
from simstudy.laws.base import Law
from simstudy.laws.counts import CountLaw
from simstudy.models.draws import Draws
from simstudy.models.part import DensityModel, Mean, Theta, state
from simstudy.models.past import Past, Values
from simstudy.models.terms import NEARLY_ONE, lags, linear_growth, negative_among
from simstudy.parameter import Parameter


def _mean_count(theta: Theta, past: Past) -> Values:
    return past.average(lambda y: y, of="y")


class Ingarch(DensityModel):
    """yₜ has a law of counts with the mean λₜ = omega + Σᵢ alphaᵢ yₜ₋ᵢ + Σⱼ betaⱼ λₜ₋ⱼ.

    The presample λ and y are the local median. Under "sample" they, and λ₁ too, are the mean of the series.
    """

    name = "ingarch"
    uses_law = True

    def __init__(self, p: int, q: int) -> None:
        self._p, self._q = lags(p, least=1), lags(q)
        self.parameters = (
            Parameter("omega", start=1.0, lower=1e-8),
            *(Parameter(f"alpha{i}", start=0.3 / p, lower=0.0) for i in self._p),
            *(Parameter(f"beta{j}", start=0.4 / q, lower=0.0, upper=NEARLY_ONE) for j in self._q),
        )

    @state(presample=_mean_count)
    def intensity(self, theta: Theta, past: Past) -> Values:
        counts = sum(theta[f"alpha{i}"] * past.news(lambda y: y, i, of="y") for i in self._p)
        value = theta["omega"] + counts + sum(theta[f"beta{j}"] * past.state("intensity", j) for j in self._q)
        return (
            np.where(past.t == 0, _mean_count(theta, past), value) if past.presample in ("sample", "first") else value
        )

    def mean(self, theta: Theta, past: Past) -> Values:
        return past.state("intensity", 0)

    def scale(self, theta: Theta, past: Past) -> Values:
        return np.sqrt(past.law.variance(past.state("intensity", 0)))

    def log_density(self, theta: Theta, past: Past) -> Values:
        return past.law.log_mass(past.y(0), past.state("intensity", 0))

    def draw(self, theta: Theta, past: Past, rng: Draws) -> Values:
        return past.law.count(rng, past.state("intensity", 0))

    def problems(self, theta: Mapping[str, float]) -> Iterator[Problem]:
        return negative_among(theta, self.parameters)

    def unfit_for(self, law: Law) -> str | None:
        if isinstance(law, CountLaw):
            return None
        return f"ingarch needs a law of counts, poisson or negative_binomial, without a scale; not {law.name}"

    def carry_over(self, theta: Theta, mean: Mean) -> Values:
        return sum(theta[f"alpha{i}"] for i in self._p) + sum(theta[f"beta{j}"] for j in self._q)

    def growth_rate(self, theta: Mapping[str, float], law: Law) -> float:
        reach = range(1, max(len(self._p), len(self._q)) + 1)
        return linear_growth([theta.get(f"alpha{i}", 0.0) + theta.get(f"beta{i}", 0.0) for i in reach])

    def starting_values(self, y: Values, size: Values) -> list[Mapping[str, Values]]:
        level = np.maximum(np.mean(y, axis=1), 0.01)
        return [
            {"omega": (0.7 - beta) * level, **{f"beta{j}": beta / len(self._q) for j in self._q}}
            for beta in ((0.4, 0.05, 0.65) if self._q else (0.0,))
        ]
