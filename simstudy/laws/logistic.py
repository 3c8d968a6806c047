"""The standard logistic law."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from simstudy.arrays import Floats
from simstudy.laws.base import Law


@dataclass(frozen=True)
class Logistic(Law):
    """Logistic(0, 1): F(x) = 1 / (1 + exp(-x)), with variance π²/3."""

    name = "logistic"
    symmetric = True

    def logpdf(self, x: ArrayLike) -> Floats:
        size = np.abs(x, dtype=float)
        return -size - 2 * np.log1p(np.exp(-size))

    def cdf(self, x: ArrayLike) -> Floats:
        return special.expit(x)

    def ppf(self, p: ArrayLike) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(np.divide(p, np.subtract(1, p)))
