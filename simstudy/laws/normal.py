"""The standard normal law."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from simstudy.arrays import Floats
from simstudy.laws.base import Law
from simstudy.streams import Streams

_LOG_NORMALISER = math.log(2 * math.pi) / 2


@dataclass(frozen=True)
class Normal(Law):
    """N(0, 1): f(x) = exp(-x²/2) / √(2π)."""

    name = "normal"
    symmetric = True

    def logpdf(self, x: ArrayLike) -> Floats:
        return -0.5 * np.square(x) - _LOG_NORMALISER

    def cdf(self, x: ArrayLike) -> Floats:
        return special.ndtr(x)

    def ppf(self, p: ArrayLike) -> Floats:
        return special.ndtri(p)

    def draw(self, streams: Streams, n: int) -> Floats:
        return streams.normal(n)

    def abs_moment(self, order: float) -> float:
        return 1.0 if order == 2 else 2 ** (order / 2) * math.gamma((order + 1) / 2) / math.sqrt(math.pi)
