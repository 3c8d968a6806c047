"""The GARCH model of Glosten, Jagannathan and Runkle, in which a fall weighs more than a rise."""

from collections.abc import Iterator, Mapping

from simstudy.errors import Problem
from simstudy.models.terms import Driver, LinearPart, Term, intercept, lags, memory, reaction
from simstudy.parameter import Parameter


class Gjr(LinearPart):
    """σₜ² = omega + Σᵢ (alphaᵢ + gammaᵢ 1[eₜ₋ᵢ < 0]) eₜ₋ᵢ² + Σⱼ betaⱼ σₜ₋ⱼ².

    A presample shock counts as negative half of the time. gammaᵢ may be negative: a true value down to -alphaᵢ,
    and an estimate as long as every σₜ² of the sample stays positive.
    """

    name = "gjr"

    def __init__(self, p: int, q: int) -> None:
        self._lags = lags(p, least=1)
        alpha = (reaction(f"alpha{i}", Driver.SHOCK_SQUARED, i) for i in self._lags)
        gamma = (Term(Parameter(f"gamma{i}", scale_power=2), Driver.FALL_SQUARED, i) for i in self._lags)
        super().__init__(scale=(intercept(), *alpha, *gamma, *(memory(f"beta{j}", j) for j in lags(q))))

    def problems(self, theta: Mapping[str, float]) -> Iterator[Problem]:
        yield from super().problems(theta)
        for i in self._lags:
            if theta[f"gamma{i}"] < min(-theta[f"alpha{i}"], 0):
                yield Problem(f"cannot be below -alpha{i}, as {theta[f'gamma{i}']:g} is", f"gamma{i}")
