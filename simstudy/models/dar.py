"""The double autoregression."""

from simstudy.models.arma import Ar
from simstudy.models.terms import Driver, LinearPart, intercept, lags, reaction


class Dar(LinearPart):
    """yₜ = Σᵢ arᵢ yₜ₋ᵢ + ηₜ √(omega + Σⱼ alphaⱼ yₜ₋ⱼ²), with p lags in the mean and q in the scale."""

    name = "dar"

    def __init__(self, p: int, q: int) -> None:
        reactions = (reaction(f"alpha{j}", Driver.SERIES_SQUARED, j) for j in lags(q))
        super().__init__(mean=Ar(p).mean_terms, scale=(intercept(), *reactions))
