"""Student's t law, in its textbook form and with unit variance."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.laws.base import Law
from simstudy.parameter import Parameter
from simstudy.streams import Streams


@dataclass(frozen=True)
class Student(Law):
    """Student's t with ν = `df`: f(x) ∝ (1 + x²/s)^(-(ν+1)/2), where s = ν."""

    df: float

    name = "t"
    shapes = (Parameter("df", start=6.0, lower=0.2, upper=500.0),)
    symmetric = True
    _shift: ClassVar[float] = 0.0

    @property
    def _spread(self) -> Any:
        return self.df - self._shift

    def logpdf(self, x: ArrayLike) -> Floats:
        normaliser = special.betaln(self.df / 2, 0.5) + np.log(self._spread) / 2
        return -(self.df + 1) * np.log(np.hypot(1, np.divide(x, np.sqrt(self._spread)))) - normaliser

    def cdf(self, x: ArrayLike) -> Floats:
        return special.stdtr(self.df, np.multiply(x, np.sqrt(self.df / self._spread)))

    def ppf(self, p: ArrayLike) -> Floats:
        x = special.stdtrit(self.df, p) * np.sqrt(self._spread / self.df)
        return np.select([np.equal(p, 0), np.equal(p, 1)], [-np.inf, np.inf], x)[()]  # scipy < 1.17 gives NaN there

    def draw(self, streams: Streams, n: int) -> Floats:
        """Bailey's polar method, which needs no rejection."""
        radius = np.sqrt(self._spread * np.expm1(-2 / self.df * np.log(streams.child("radius").uniform(n))))
        return radius * np.sin(np.pi * (streams.child("angle").uniform(n) - 0.5))

    def abs_moment(self, order: float) -> float:
        if order >= self.df:
            return math.inf
        ratio = special.betaln((order + 1) / 2, (self.df - order) / 2) - special.betaln(0.5, self.df / 2)
        return self._spread ** (order / 2) * math.exp(ratio)

    @property
    def tail_index(self) -> float:
        return self.df

    def with_unit_variance(self) -> Law:
        return UnitVarianceStudent(self.df)

    def problems(self) -> Iterator[Problem]:
        if not self._shift < self.df < math.inf:
            yield Problem(f"must be a finite number above {self._shift:g}, not {self.df:g}", "df")


@dataclass(frozen=True)
class UnitVarianceStudent(Student):
    """Student's t with s = ν - 2. Its variance stays 1 while ν is being estimated."""

    shapes = (Parameter("df", start=6.0, lower=2.01, upper=500.0),)
    _shift = 2.0
