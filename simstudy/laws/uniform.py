"""The uniform law on (-1, 1)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.laws.base import Law


@dataclass(frozen=True)
class Uniform(Law):
    """U(-1, 1), with variance 1/3."""

    name = "uniform"
    symmetric = True
    smooth = False

    def logpdf(self, x: ArrayLike) -> Floats:
        size = np.abs(x)
        return np.select([size <= 1, size > 1], [-math.log(2), -np.inf], np.nan)[()]

    def score(self, x: ArrayLike) -> Floats:
        return np.where(np.abs(x) <= 1, 0.0, np.nan)[()]

    def cdf(self, x: ArrayLike) -> Floats:
        return np.clip(np.add(x, 1) / 2, 0, 1)

    def ppf(self, p: ArrayLike) -> Floats:
        x = np.multiply(p, 2.0) - 1
        return np.where(np.abs(x) <= 1, x, np.nan)[()]
