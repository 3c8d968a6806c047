"""The Laplace, or double exponential, law."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.laws.base import Law


@dataclass(frozen=True)
class Laplace(Law):
    """Laplace(0, 1): f(x) = exp(-|x|) / 2, with E|η| = 1."""

    name = "laplace"
    symmetric = True
    smooth = False

    def logpdf(self, x: ArrayLike) -> Floats:
        return -np.abs(x) - math.log(2)

    def score(self, x: ArrayLike) -> Floats:
        return -np.sign(np.asarray(x, dtype=float))

    def cdf(self, x: ArrayLike) -> Floats:
        tail = np.exp(-np.abs(x)) / 2
        return np.where(np.less(x, 0), tail, 1 - tail)[()]

    def ppf(self, p: ArrayLike) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.copysign(np.log(2 * np.minimum(p, np.subtract(1, p))), np.subtract(p, 0.5))

    def abs_moment(self, order: float) -> float:
        return math.gamma(order + 1)
