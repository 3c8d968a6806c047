"""The generalised error distribution."""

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

_LOWEST, _HIGHEST = 0.1, 100.0

PEAKED_BELOW = 1.2
"""At a smaller ν, the few residuals nearest to 0 decide the Hessian in the parameters of a mean."""


@dataclass(frozen=True)
class Ged(Law):
    """f(x) = ν exp(-|x/a|^ν) / (2a Γ(1/ν)), where a² = Γ(1/ν)/Γ(3/ν) gives it unit variance (Nelson 1991).

    ν = `nu` is 2 for the normal law and 1 for the Laplace law. |η/a|^ν has the gamma law of shape 1/ν.
    """

    nu: float

    name = "ged"
    shapes = (Parameter("nu", start=1.5, lower=0.2, upper=50.0),)
    symmetric = True

    @property
    def _log_width(self) -> Any:
        return (special.gammaln(1 / self.nu) - special.gammaln(3 / self.nu)) / 2

    def logpdf(self, x: ArrayLike) -> Floats:
        return np.log(self.nu / 2) - self._log_width - special.gammaln(1 / self.nu) - self._gamma_variate(x)

    def cdf(self, x: ArrayLike) -> Floats:
        tail = special.gammaincc(1 / self.nu, self._gamma_variate(x)) / 2
        return np.where(np.less(x, 0), tail, 1 - tail)[()]

    def ppf(self, p: ArrayLike) -> Floats:
        variate = special.gammainccinv(1 / self.nu, 2 * np.minimum(p, np.subtract(1, p)))
        return np.copysign(np.exp(self._log_width) * variate ** (1 / self.nu), np.subtract(p, 0.5))

    def draw(self, streams: Streams, n: int) -> Floats:
        """a U G^(1/ν), with U uniform on (-1, 1) and G of the gamma law of shape 1 + 1/ν."""
        sizes = streams.child("size")
        gamma = np.array([sizes.generator(row).standard_gamma(1 + 1 / self.nu, n) for row in range(len(streams))])
        return math.exp(self._log_width) * (2 * streams.uniform(n) - 1) * gamma.reshape(-1, n) ** (1 / self.nu)

    def abs_moment(self, order: float) -> float:
        return math.exp(order * self._log_width + math.lgamma((order + 1) / self.nu) - math.lgamma(1 / self.nu))

    def with_unit_variance(self) -> Law:
        return self

    def problems(self) -> Iterator[Problem]:
        if not _LOWEST <= self.nu <= _HIGHEST:
            yield Problem(f"got {self.nu:g}, expected a number from {_LOWEST} to {_HIGHEST:g}", "nu")

    def _gamma_variate(self, x: ArrayLike) -> Floats:
        return (np.abs(x) * np.exp(-self._log_width)) ** self.nu
