"""The autoregressive conditional duration model of Engle and Russell."""

from simstudy.laws.base import Law
from simstudy.models.garch import Avgarch


class Acd(Avgarch):
    """yₜ = λₜηₜ with λₜ = omega + Σᵢ alphaᵢ yₜ₋ᵢ + Σⱼ betaⱼ λₜ₋ⱼ: `avgarch`, for a positive η.

    λ is the conditional mean under the laws `exponential`, `weibull` and `gamma`, whose mean is 1.
    """

    name = "acd"

    def unfit_for(self, law: Law) -> str | None:
        if law.ppf(1e-9) > 0:
            return None
        return f"acd needs a law of durations, such as exponential, weibull or gamma, and not {law.name}"
