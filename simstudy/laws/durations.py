"""Laws of positive numbers, each with the mean 1."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.laws.base import Law
from simstudy.parameter import Parameter
from simstudy.streams import Streams

_LOWEST, _HIGHEST = 0.2, 100.0


@dataclass(frozen=True)
class Exponential(Law):
    """f(x) = exp(-x) for x ≥ 0. Its likelihood is the usual quasi-likelihood of durations."""

    name = "exponential"

    def logpdf(self, x: ArrayLike) -> Floats:
        return np.where(np.less(x, 0), -np.inf, np.negative(x))[()]

    def cdf(self, x: ArrayLike) -> Floats:
        return -np.expm1(-np.maximum(x, 0))

    def ppf(self, p: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return -np.log1p(np.negative(p))


@dataclass(frozen=True)
class _Shaped(Law):
    k: float

    shapes = (Parameter("k", start=1.0, lower=_LOWEST, upper=_HIGHEST),)

    def logpdf(self, x: ArrayLike) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(np.less_equal(x, 0) | np.isinf(x), -np.inf, self._log_density(np.log(x)))[()]

    def _log_density(self, log_x: Floats) -> Floats:
        raise NotImplementedError

    def problems(self) -> Iterator[Problem]:
        if not _LOWEST <= self.k <= _HIGHEST:
            yield Problem(f"got {self.k:g}, expected a number from {_LOWEST} to {_HIGHEST:g}", "k")


@dataclass(frozen=True)
class Weibull(_Shaped):
    """P(η > x) = exp(-(cx)ᵏ), with c = Γ(1 + 1/k); or with c = 1, the textbook law, if `unit_mean` is false."""

    unit_mean: bool = True

    name = "weibull"

    @property
    def _log_rate(self) -> Any:
        return special.gammaln(1 + 1 / self.k) if self.unit_mean else 0.0

    def _log_density(self, log_x: Floats) -> Floats:
        log_power = self.k * (log_x + self._log_rate)
        return np.log(self.k) - log_x + log_power - np.exp(log_power)

    def cdf(self, x: ArrayLike) -> Floats:
        return -np.expm1(-((np.maximum(x, 0) * np.exp(self._log_rate)) ** self.k))

    def ppf(self, p: ArrayLike) -> Floats:
        return Exponential().ppf(p) ** (1 / self.k) * np.exp(-self._log_rate)

    def abs_moment(self, order: float) -> float:
        return math.exp(math.lgamma(1 + order / self.k) - order * self._log_rate)


@dataclass(frozen=True)
class Gamma(_Shaped):
    """f(x) = kᵏ xᵏ⁻¹ exp(-kx) / Γ(k), whose variance is 1/k."""

    name = "gamma"

    def _log_density(self, log_x: Floats) -> Floats:
        return self.k * (np.log(self.k) - np.exp(log_x)) + (self.k - 1) * log_x - special.gammaln(self.k)

    def cdf(self, x: ArrayLike) -> Floats:
        return special.gammainc(self.k, self.k * np.maximum(x, 0))

    def ppf(self, p: ArrayLike) -> Floats:
        return special.gammaincinv(self.k, p) / self.k

    def draw(self, streams: Streams, n: int) -> Floats:
        draws = [streams.generator(row).standard_gamma(self.k, n) for row in range(len(streams))]
        return np.reshape(draws, (len(streams), n)) / self.k
