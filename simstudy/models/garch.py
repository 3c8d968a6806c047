"""Conditional scales driven by past shocks eₜ = σₜηₜ."""

from simstudy.errors import InputError
from simstudy.models.terms import Driver, LinearPart, intercept, lags, memory, reaction


class Garch(LinearPart):
    """σₜ² = omega + Σᵢ alphaᵢ eₜ₋ᵢ² + Σⱼ betaⱼ σₜ₋ⱼ², with p lags of the shock and q of the scale."""

    name = "garch"
    _power, _source = 2, Driver.SHOCK_SQUARED

    def __init__(self, p: int, q: int) -> None:
        own = lags(q)
        reactions = (reaction(f"alpha{i}", self._source, i, self._power) for i in lags(p, least=1 if own else 0))
        scale = (intercept(self._power), *reactions, *(memory(f"beta{j}", j) for j in own))
        super().__init__(scale=scale, power=self._power)


class Arch(Garch):
    """σₜ² = omega + Σᵢ alphaᵢ eₜ₋ᵢ². arch(0) is a constant scale."""

    name = "arch"

    def __init__(self, p: int) -> None:
        super().__init__(p, 0)


class Avgarch(Garch):
    """σₜ = omega + Σᵢ alphaᵢ |eₜ₋ᵢ| + Σⱼ betaⱼ σₜ₋ⱼ."""

    name = "avgarch"
    _power, _source = 1, Driver.SHOCK_SIZE


class Agarch(LinearPart):
    """σₜ² = omega + phi_plus max(eₜ₋₁, 0)² + phi_minus min(eₜ₋₁, 0)² + psi σₜ₋₁²."""

    name = "agarch"

    def __init__(self, p: int, q: int) -> None:
        if (p, q) != (1, 1):
            raise InputError("the only order is agarch(1,1)")
        rise = reaction("phi_plus", Driver.RISE_SQUARED, 1)
        fall = reaction("phi_minus", Driver.FALL_SQUARED, 1)
        super().__init__(scale=(intercept(), rise, fall, memory("psi", 1)))
