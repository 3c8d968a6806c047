"""Hansen's (1994) skewed t law, which has mean 0 and variance 1 at every shape."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.kernels.elementary import log1p
from simstudy.kernels.grids import Grid
from simstudy.kernels.lanes import where
from simstudy.laws.base import Law
from simstudy.laws.kernel import RHO, RHO_Z, RHO_ZZ, SHAPE, WITH_SHAPE, WITH_Z, LawKernel
from simstudy.laws.student import UnitVarianceStudent
from simstudy.parameter import Parameter
from simstudy.streams import Streams

# The constants are ν, λ, and three jets: a value, followed by its derivatives in these orders.
_BY_DF, _BY_SKEW, _BY_DF_DF, _BY_DF_SKEW, _BY_SKEW_SKEW = range(1, 6)
_DF, _SKEW, _A, _B, _NORMALISER = 0, 1, 2, 8, 14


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

    def score(self, x: ArrayLike) -> Floats:
        u, width = self._to_student(x)
        return self._student.score(u) * self._shift_and_stretch[1] / width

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

    def kernel(self) -> LawKernel:
        return LawKernel(_rho, _constants)


def _twice_abs_mean(df: Any) -> Any:
    return 4 * np.sqrt(df - 2) / (df - 1) * np.exp(-special.betaln(df / 2, 0.5))


def _constants(shapes: Floats) -> Floats:
    """ν, λ, and the jets of a, b and -log(b c), where c = g(0)."""
    df, skew = np.ascontiguousarray(shapes.T)
    zero = np.zeros(len(df))
    log_c = -special.betaln(df / 2, 0.5) - np.log(df - 2) / 2
    log_c1 = (special.psi((df + 1) / 2) - special.psi(df / 2) - 1 / (df - 2)) / 2
    log_c2 = (special.zeta(2, (df + 1) / 2) - special.zeta(2, df / 2)) / 4 + 0.5 / (df - 2) ** 2

    m = _twice_abs_mean(df)
    log_m1 = log_c1 + 1 / (df - 2) - 1 / (df - 1)
    log_m2 = log_c2 - 1 / (df - 2) ** 2 + 1 / (df - 1) ** 2
    a = np.array([skew * m, skew * m * log_m1, m, skew * m * (log_m2 + log_m1**2), m * log_m1, zero])

    b_squared = np.array([1 + 3 * skew**2, zero, 6 * skew, zero, zero, zero + 6]) - _chain(a, a[0] ** 2, 2 * a[0], 2)
    log_b = _chain(b_squared, np.log(b_squared[0]), 1 / b_squared[0], -1 / b_squared[0] ** 2) / 2
    b = np.sqrt(b_squared[0])
    normaliser = -log_b - np.array([log_c, log_c1, zero, log_c2, zero, zero])
    return np.column_stack([df, skew, *a, *_chain(log_b, b, b, b), *normaliser])


def _chain(jet: Floats, value: Floats, slope: Floats, curve: Floats | float) -> Floats:
    """The jet of h(x), from the jet of x and from h, h′ and h″ at x."""
    by_df, by_skew = jet[_BY_DF], jet[_BY_SKEW]
    second = slope * jet[_BY_DF_DF:] + curve * np.array([by_df**2, by_df * by_skew, by_skew**2])
    return np.array([value, slope * by_df, slope * by_skew, *second])


def _rho(z: Grid, constants: Grid, table: Any, out: Grid, order: int) -> None:
    """ρ = -log(bc) + r(u, ν), with r = (ν + 1)/2 · log(1 + u²/(ν - 2)) and u = (bz + a)/(1 ± λ)."""
    x, c = z[0], constants
    centred = c[_B] * x + c[_A]
    side = where(centred < 0.0, -1.0, 1.0)
    per_width = 1.0 / (1.0 + side * c[_SKEW])
    u = centred * per_width
    power, per_spread = c[_DF] + 1.0, 1.0 / (c[_DF] - 2.0)
    ratio = u * u * per_spread
    half_log = 0.5 * log1p(ratio)
    out[RHO] = c[_NORMALISER] + power * half_log
    if order < WITH_Z:
        return

    inverse = per_spread / (1.0 + ratio)  # 1 / (ν - 2 + u²)
    r_u, r_uu = power * u * inverse, power * inverse * (1.0 - 2.0 * u * u * inverse)
    u_z = c[_B] * per_width
    out[RHO_Z] = r_u * u_z
    out[RHO_ZZ] = r_uu * u_z * u_z
    if order < WITH_SHAPE:
        return

    share = ratio * inverse
    r_df, r_u_df = half_log - 0.5 * power * share, u * inverse * (1.0 - power * inverse)
    r_df_df = share * (0.5 * power * (per_spread + inverse) - 1.0)
    u_df = (c[_B + _BY_DF] * x + c[_A + _BY_DF]) * per_width
    u_skew = (c[_B + _BY_SKEW] * x + c[_A + _BY_SKEW] - side * u) * per_width
    u_df_df = (c[_B + _BY_DF_DF] * x + c[_A + _BY_DF_DF]) * per_width
    u_df_skew = (c[_B + _BY_DF_SKEW] * x + c[_A + _BY_DF_SKEW] - side * u_df) * per_width
    u_skew_skew = (c[_B + _BY_SKEW_SKEW] * x - 2.0 * side * u_skew) * per_width
    slope_by_df = r_uu * u_df + r_u_df  # the total derivative of r_u
    out[SHAPE] = c[_NORMALISER + _BY_DF] + r_u * u_df + r_df
    out[SHAPE + 1] = c[_NORMALISER + _BY_SKEW] + r_u * u_skew
    out[SHAPE + 2] = slope_by_df * u_z + r_u * c[_B + _BY_DF] * per_width
    out[SHAPE + 3] = r_uu * u_skew * u_z + r_u * (c[_B + _BY_SKEW] - side * u_z) * per_width
    out[SHAPE + 4] = c[_NORMALISER + _BY_DF_DF] + (slope_by_df + r_u_df) * u_df + r_u * u_df_df + r_df_df
    out[SHAPE + 5] = c[_NORMALISER + _BY_DF_SKEW] + slope_by_df * u_skew + r_u * u_df_skew
    out[SHAPE + 6] = out[SHAPE + 5]
    out[SHAPE + 7] = c[_NORMALISER + _BY_SKEW_SKEW] + r_uu * u_skew * u_skew + r_u * u_skew_skew
