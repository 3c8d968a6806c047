"""Elementary functions of lanes, good to about two units in the last place.

The C library's versions take one number at a time, which would undo the vectorisation of a kernel.
"""

import math

from simstudy.kernels.jit import inline
from simstudy.kernels.lanes import (
    Lanes,
    exponent_of,
    fill,
    floor,
    fma,
    fraction_of,
    power_of_two,
    where,
)

LN2 = math.log(2.0)
_LN2_HIGH = math.floor(LN2 * 2**32) / 2**32  # short, so that whole multiples of it are exact
_LN2_LOW = 1.9082149292705877e-10
_SQRT2 = math.sqrt(2.0)
_SMALLEST_NORMAL = 2.0**-1022

# Taylor coefficients, highest power first: exp x; atanh(s)/s and sin(x)/x and cos x in the square.
_EXP = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_ATANH = tuple(1 / (2 * k + 1) for k in range(9, -1, -1))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1))


@inline
def polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """Horner's rule, highest power first."""
    total = fill(coefficients[0])
    for i in range(1, len(coefficients)):
        total = fma(total, x, coefficients[i])
    return total


@inline
def clip(x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """x held within [low, high]. NaN stays NaN."""
    return where(x < low, low, where(x > high, high, x))


@inline
def exp(x: Lanes) -> Lanes:
    """e^x. It is 0 below -708.7 and infinite above 709.4, a little short of float64's range."""
    x = clip(x, -709.0, 709.7)
    k = floor(fma(x, 1 / LN2, 0.5))
    return polynomial(_EXP, (x - k * _LN2_HIGH) - k * _LN2_LOW) * power_of_two(k)


@inline
def log(x: Lanes) -> Lanes:
    """The natural logarithm. Subnormal numbers count as 0."""
    fraction = fraction_of(x)
    above = fraction > _SQRT2
    fraction = where(above, 0.5 * fraction, fraction)
    s = (fraction - 1.0) / (fraction + 1.0)
    value = fma(exponent_of(x) + where(above, 1.0, 0.0), LN2, (s + s) * polynomial(_ATANH, s * s))
    value = where(x < math.inf, value, x)
    return where(x < _SMALLEST_NORMAL, where(x < 0.0, math.nan, -math.inf), value)


@inline
def log1p(x: Lanes) -> Lanes:
    """log(1 + x), accurate for small x."""
    rounded = 1.0 + x
    return log(rounded) + where(abs(x) < 0.5, (x - (rounded - 1.0)) * (1.0 - x), 0.0)


@inline
def sin_cos(x: Lanes) -> tuple[Lanes, Lanes]:
    """sin x and cos x for |x| ≤ π/2, each to within 3e-16."""
    square = x * x
    return x * polynomial(_SIN, square), polynomial(_COS, square)
