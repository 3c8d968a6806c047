"""Laws of counts, each given its conditional mean. Taken alone, as by `simstudy.law`, one has the mean 1."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.laws.base import Law
from simstudy.parameter import Parameter

_COUNTS = np.arange(20_000.0)


@dataclass(frozen=True)
class CountLaw(Law):
    """A family of laws on 0, 1, 2, …, one for each mean."""

    @abstractmethod
    def log_mass(self, y: Any, mean: Any) -> Any:
        """log P(y)."""

    @abstractmethod
    def variance(self, mean: Any) -> Any: ...

    @abstractmethod
    def count(self, rng: Any, mean: Any) -> Any:
        """A draw for each mean."""

    def logpdf(self, x: ArrayLike) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(np.equal(x, np.abs(np.floor(x))), self.log_mass(np.asarray(x), 1.0), -np.inf)[()]

    def cdf(self, x: ArrayLike) -> Floats:
        return np.append(0.0, np.cumsum(self._masses))[np.searchsorted(_COUNTS, x, side="right")]

    def ppf(self, p: ArrayLike) -> Floats:
        return np.searchsorted(np.cumsum(self._masses), p).astype(float)

    def expect(self, function: Callable[[Floats], ArrayLike], breaks: Sequence[float] = ()) -> Any:
        return np.asarray(function(_COUNTS)) @ self._masses

    @property
    def _masses(self) -> Floats:
        return np.exp(self.log_mass(_COUNTS, 1.0))


@dataclass(frozen=True)
class Poisson(CountLaw):
    """P(y) = λʸ exp(-λ) / y!. Its likelihood estimates a rightly stated mean whatever the true law of the counts."""

    name = "poisson"

    def log_mass(self, y: Any, mean: Any) -> Any:
        return y * np.log(mean) - mean - special.gammaln(y + 1)

    def variance(self, mean: Any) -> Any:
        return mean

    def count(self, rng: Any, mean: Any) -> Any:
        return rng.poisson(mean)


@dataclass(frozen=True)
class NegativeBinomial(CountLaw):
    """The negative binomial law with the mean λ and the variance λ + λ²/size."""

    size: float

    name = "negative_binomial"
    shapes = (Parameter("size", start=5.0, lower=0.01, upper=1e4),)

    def log_mass(self, y: Any, mean: Any) -> Any:
        ways = special.gammaln(y + self.size) - special.gammaln(self.size) - special.gammaln(y + 1)
        return ways + y * np.log(mean / self.size) - (y + self.size) * np.log1p(mean / self.size)

    def variance(self, mean: Any) -> Any:
        return mean + mean**2 / self.size

    def count(self, rng: Any, mean: Any) -> Any:
        return rng.negative_binomial(self.size, self.size / (self.size + mean))

    def problems(self) -> Iterator[Problem]:
        if not 0.01 <= self.size < math.inf:
            yield Problem(f"must be a finite number from 0.01 on, not {self.size:g}", "size")
