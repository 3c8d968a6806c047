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
from simstudy.kernels.elementary import log1p
from simstudy.kernels.grids import Grid
from simstudy.laws.base import Law
from simstudy.laws.kernel import RHO, RHO_Z, RHO_ZZ, SHAPE, WITH_SHAPE, WITH_Z, LawKernel
from simstudy.parameter import Parameter
from simstudy.streams import Streams

_DF, _SPREAD, _NORMALISER = range(3)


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

    def score(self, x: ArrayLike) -> Floats:
        root = np.hypot(np.sqrt(self._spread), x)
        return -(self.df + 1) * np.divide(x, root) / root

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

    def kernel(self) -> LawKernel:
        return LawKernel(_rho, self._constants)

    def _constants(self, shapes: Floats) -> Floats:
        """ν, s, and the logarithm of the normaliser with its two derivatives in ν."""
        df = shapes[:, 0]
        spread = df - self._shift
        value = special.betaln(df / 2, 0.5) + np.log(spread) / 2
        slope = (special.psi(df / 2) - special.psi((df + 1) / 2) + 1 / spread) / 2
        curve = (special.zeta(2, df / 2) - special.zeta(2, (df + 1) / 2)) / 4 - 0.5 / spread**2
        return np.stack([df, spread, value, slope, curve], axis=1)


@dataclass(frozen=True)
class UnitVarianceStudent(Student):
    """Student's t with s = ν - 2. Its variance stays 1 while ν is being estimated."""

    shapes = (Parameter("df", start=6.0, lower=2.01, upper=500.0),)
    _shift = 2.0


def _rho(z: Grid, constants: Grid, table: Any, out: Grid, order: int) -> None:
    power, per_spread = constants[_DF] + 1.0, 1.0 / constants[_SPREAD]
    ratio = z[0] * z[0] * per_spread
    half_log = 0.5 * log1p(ratio)
    out[RHO] = constants[_NORMALISER] + power * half_log
    if order >= WITH_Z:
        inverse = per_spread / (1.0 + ratio)  # 1 / (s + z²)
        share = ratio * inverse  # 1/s - 1/(s + z²)
        out[RHO_Z] = power * z[0] * inverse
        out[RHO_ZZ] = power * inverse * (1.0 - 2.0 * z[0] * z[0] * inverse)
        if order >= WITH_SHAPE:
            out[SHAPE] = constants[_NORMALISER + 1] + half_log - 0.5 * power * share
            out[SHAPE + 1] = z[0] * inverse * (1.0 - power * inverse)
            out[SHAPE + 2] = constants[_NORMALISER + 2] - share + 0.5 * power * share * (per_spread + inverse)
