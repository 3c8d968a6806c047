"""A scale that is driven by the score of its own law (Creal, Koopman and Lucas; Harvey)."""

from collections.abc import Iterator, Mapping

import numpy as np

from simstudy.errors import Problem
from simstudy.laws.base import Law
from simstudy.models.part import Mean, ModelPart, Theta, state
from simstudy.models.past import Past, Values
from simstudy.models.terms import NEARLY_ONE, linear_growth
from simstudy.parameter import Parameter


class Gas(ModelPart):
    """fₜ = log σₜ = omega + alpha1 sₜ₋₁ + beta1 fₜ₋₁, where sₜ = ∂ log p(yₜ)/∂fₜ is the score, unscaled.

    It starts at f₁ = omega/(1 - beta1). Under the t law it is Harvey's Beta-t-EGARCH, and under a law of
    durations a model of those.
    """

    name = "gas"
    uses_law = True
    parameters = (
        Parameter("omega"),
        Parameter("alpha1", start=0.05),
        Parameter("beta1", start=0.9, lower=-NEARLY_ONE, upper=NEARLY_ONE),
    )

    @state
    def score(self, theta: Theta, past: Past) -> Values:
        z = past.e(0) / np.exp(past.state("f", 0))
        return -1 - z * past.law.score(z)

    @state(presample=lambda theta, past: theta["omega"] / (1 - theta["beta1"]))
    def f(self, theta: Theta, past: Past) -> Values:
        return theta["omega"] + theta["beta1"] * past.state("f") + theta["alpha1"] * past.state("score")

    def scale(self, theta: Theta, past: Past) -> Values:
        return np.exp(past.state("f", 0))

    def problems(self, theta: Mapping[str, float]) -> Iterator[Problem]:
        if abs(theta["beta1"]) >= 1:
            yield Problem(f"must lie strictly between -1 and 1, not {theta['beta1']:g}", "beta1")

    def unfit_for(self, law: Law) -> str | None:
        return None if law.smooth else f"gas needs the score of a smooth law, which {law.name} is not"

    def carry_over(self, theta: Theta, mean: Mean) -> Values:
        return theta["beta1"]

    def growth_rate(self, theta: Mapping[str, float], law: Law) -> float:
        return linear_growth([theta["beta1"]])

    def starting_values(self, y: Values, size: Values) -> list[Mapping[str, Values]]:
        return [{"omega": (1 - beta) * np.log(size), "beta1": beta} for beta in (0.9, 0.5, 0.98)]
