"""Means that are linear in what is known from outside: regressors, and time."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from simstudy.errors import InputError
from simstudy.laws.base import Law
from simstudy.models.part import ModelPart, Theta
from simstudy.models.past import Past, Values
from simstudy.models.terms import lags
from simstudy.parameter import Parameter


class Regressors:
    """Σₖ coefficientₖ xₖ,ₜ₋lag^power, where a coefficient is named by a prefix and its regressor."""

    def __init__(self, prefix: str, names: str | Sequence[str], lag: int = 0, power: int = 1, **traits: Any) -> None:
        self.power = power
        self.names, self.lag = [names] if isinstance(names, str) else names, len(lags(lag))
        if not isinstance(self.names, list | tuple) or not all(isinstance(n, str) and n for n in self.names):
            raise InputError(f"regressors are named in quotes, as 'x' is, not {names!r}")
        self.parameters = tuple(Parameter(f"{prefix}_{_as_word(name)}", **traits) for name in self.names)

    def total(self, theta: Theta, past: Past) -> Values:
        return sum(
            theta[p.name] * past.x(name, self.lag) ** self.power
            for p, name in zip(self.parameters, self.names, strict=True)
        )


def _as_word(name: str) -> str:
    return "".join(letter if letter.isalnum() else "_" for letter in name)


class Exogenous(ModelPart):
    """A mean that is linear in its parameters, and does not depend on the series."""

    lag = 0

    def growth_rate(self, theta: Mapping[str, float], law: Law) -> float:
        return -math.inf


class Regression(Exogenous):
    """gₜ = b_x xₜ + b_z zₜ + … for regression("x", "z", …); with `lag`, the regressors are taken that much earlier."""

    name = "regression"

    def __init__(self, x: str, *more: str, lag: int = 0) -> None:
        self._regressors = Regressors("b", [x, *more], lag, units=1)
        self.parameters, self.lag = self._regressors.parameters, lag

    def mean(self, theta: Theta, past: Past) -> Values:
        return self._regressors.total(theta, past)


class Trend(Exogenous):
    """gₜ = trend · t, where t is 1 at the first observation. trend(2) adds trend2 · t², and so on."""

    name = "trend"

    def __init__(self, degree: int = 1) -> None:
        self.parameters = tuple(Parameter(f"trend{k if k > 1 else ''}", units=1) for k in lags(degree, least=1))

    def mean(self, theta: Theta, past: Past) -> Values:
        return sum(theta[each.name] * past.time**k for k, each in enumerate(self.parameters, start=1))
