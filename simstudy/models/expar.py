"""The exponential autoregression."""

from collections.abc import Iterator, Mapping

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.models.part import ModelPart, Past, Theta
from simstudy.models.terms import lags
from simstudy.parameter import Parameter


class Expar(ModelPart):
    """gₜ = Σᵢ (arᵢ + exparᵢ exp(-delta yₜ₋₁²)) yₜ₋ᵢ."""

    name = "expar"

    def __init__(self, p: int) -> None:
        self.lags = lags(p, least=1)
        self.parameters = (
            *(Parameter(f"ar{i}") for i in self.lags),
            *(Parameter(f"expar{i}") for i in self.lags),
            Parameter("delta", start=0.3, lower=1e-3, upper=100.0, units=-2),
        )

    def mean(self, theta: Theta, past: Past) -> Floats | float:
        nearness = np.exp(-theta["delta"] * past.y(1) ** 2)
        return sum((theta[f"ar{i}"] + theta[f"expar{i}"] * nearness) * past.y(i) for i in self.lags)

    def problems(self, theta: Mapping[str, float]) -> Iterator[Problem]:
        if theta["delta"] <= 0:
            yield Problem(f"must be positive, not {theta['delta']:g}", "delta")
