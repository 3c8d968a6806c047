"""Hansen's (1994) skewed t law, which has mean 0 and variance 1 at every shape."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.laws.base import Law
from simstudy.laws.student import UnitVarianceStudent
from simstudy.parameter import Parameter
from simstudy.streams import Streams


@dataclass(frozen=True)
class SkewStudent(Law):
    """Hansen's skewed t with ν = `df` > 2 and λ = `skew` in (-1, 1); λ < 0 makes the left tail longer.

    f(x) = b g((bx + a)/(1 ± λ)), with the sign of bx + a, where g is the density of a t with unit
    variance, T. The constants a = 2λ E|T| and b² = 1 + 3λ² - a² standardise it.
    """

    df: float
    skew: float

    name = "skew_t"
    shapes = (
        Parameter("df", start=6.0, lower=2.01, upper=500.0),
        Parameter("skew", start=0.0, lower=-0.99, upper=0.99),
    )

    @property
    def _student(self) -> Law:
        return UnitVarianceStudent(self.df)

    @property
    def _shift_and_stretch(self) -> tuple[Any, Any]:
        a = self.skew * _twice_abs_mean(self.df)
        return a, np.sqrt(1 + 3 * self.skew**2 - a**2)

    def _to_student(self, x: ArrayLike) -> tuple[Floats, Floats]:
        """(bx + a)/(1 ± λ), and 1 ± λ."""
        a, b = self._shift_and_stretch
        centred = np.multiply(b, x) + a
        width = 1 + np.where(centred < 0, -self.skew, self.skew)
        return centred / width, width

    def logpdf(self, x: ArrayLike) -> Floats:
        return np.log(self._shift_and_stretch[1]) + self._student.logpdf(self._to_student(x)[0])

    def cdf(self, x: ArrayLike) -> Floats:
        u, width = self._to_student(x)
        tail = width * self._student.cdf(-np.abs(u))
        return np.where(u < 0, tail, 1 - tail)[()]

    def sf(self, x: ArrayLike) -> Floats:
        return self.with_shape(skew=-self.skew).cdf(np.negative(x))

    def ppf(self, p: ArrayLike) -> Floats:
        a, b = self._shift_and_stretch
        left = np.less(p, (1 - self.skew) / 2)
        width = 1 + np.where(left, -self.skew, self.skew)
        depth = width * self._student.ppf(np.where(left, p, np.subtract(1, p)) / width)
        return (np.where(left, depth, -depth) - a) / b

    def isf(self, p: ArrayLike) -> Floats:
        return -self.with_shape(skew=-self.skew).ppf(p)

    def draw(self, streams: Streams, n: int) -> Floats:
        """|T|, put on the left with probability (1 - λ)/2 and stretched by that side's width."""
        a, b = self._shift_and_stretch
        left = streams.child("side").uniform(n) < (1 - self.skew) / 2
        return (np.where(left, self.skew - 1, self.skew + 1) * np.abs(self._student.draw(streams, n)) - a) / b

    def expect(self, function: Callable[[Floats], ArrayLike], breaks: Sequence[float] = ()) -> Any:
        a, b = self._shift_and_stretch
        return super().expect(function, [*breaks, float(-a / b)])  # the curvature jumps at the mode

    def abs_moment(self, order: float) -> float:
        return 1.0 if order == 2 else super().abs_moment(order)

    def with_unit_variance(self) -> Law:
        return self

    @property
    def tail_index(self) -> float:
        return self.df

    def problems(self) -> Iterator[Problem]:
        yield from self._student.problems()
        if not -1 < self.skew < 1:
            yield Problem(f"must lie between -1 and 1, not {self.skew:g}", "skew")


def _twice_abs_mean(df: Any) -> Any:
    return 4 * np.sqrt(df - 2) / (df - 1) * np.exp(-special.betaln(df / 2, 0.5))
