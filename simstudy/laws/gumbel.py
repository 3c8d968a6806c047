"""The Gumbel law of maxima."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.laws.base import Law


@dataclass(frozen=True)
class Gumbel(Law):
    """f(x) = exp(−x − e⁻ˣ). It is not centred: the mean is Euler's constant, and the variance π²/6."""

    name = "gumbel"

    def logpdf(self, x: ArrayLike) -> Floats:
        x = np.maximum(x, -np.finfo(float).max)  # at −∞ the two terms would give ∞ − ∞
        return -x - _decay(x)

    def cdf(self, x: ArrayLike) -> Floats:
        return np.exp(-_decay(x))

    def sf(self, x: ArrayLike) -> Floats:
        return -np.expm1(-_decay(x))

    def ppf(self, p: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return -np.log(-np.log(p))

    def isf(self, p: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return -np.log(-np.log1p(np.negative(p)))


def _decay(x: ArrayLike) -> Floats:
    with np.errstate(over="ignore"):
        return np.exp(np.negative(x, dtype=float))
