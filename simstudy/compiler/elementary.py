"""The elementary functions, spelled out in single instructions, and good to a few units in the last place.

The C library's versions take one number at a time. Subnormal numbers count as 0 here, and e^x is infinite
from 709.4, a little short of float64's range.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from numpy.polynomial import chebyshev
from scipy import special

from simstudy.compiler.algebra import BIAS, absolute, add, maximum, minimum, select, times
from simstudy.compiler.graph import MINUS_ONE, NAN, ONE, ZERO, Node, constant, node

LN2 = math.log(2.0)
_LN2_HIGH = math.floor(LN2 * 2**32) / 2**32  # short, so that whole multiples of it are exact
_LN2_LOW = 1.9082149292705877e-10

# Taylor coefficients, lowest power first: (eˣ - 1)/x, and atanh(s)/s in s².
_EXPM1 = [1 / math.factorial(k) for k in range(1, 13)]
_ATANH = [1 / (2 * k + 1) for k in range(10)]
_TAIL_CENTRE, _TAIL_DEGREE = 5.0, 23


def spelled_out(op: str, *args: Node, detail: Any = None) -> Node:
    """Any operation, in those that `machine` knows."""
    if op == "ufunc" and detail in _OF_UFUNCS and args[0].inexact:
        return _OF_UFUNCS[detail](*args)
    return _FORMS[op](*args) if op in _FORMS else node(op, *args, detail=detail)


def _fma(a: Node | float, b: Node | float, c: Node | float) -> Node:
    return node("fma", *(each if isinstance(each, Node) else constant(each) for each in (a, b, c)))


def _plus(x: Node, c: float) -> Node:
    return node("add", x, constant(c))


def _less(a: Node | float, b: Node | float) -> Node:
    return node("less", *(each if isinstance(each, Node) else constant(each) for each in (a, b)))


def _polynomial(coefficients: Sequence[float], x: Node) -> Node:
    """Estrin's scheme, whose chain of dependent operations is short. That chain sets a recursion's pace."""
    terms = [constant(each) for each in coefficients]
    while len(terms) > 1:
        pairs = [_fma(terms[i + 1], x, terms[i]) for i in range(0, len(terms) - 1, 2)]
        terms, x = pairs + terms[2 * len(pairs) :], times(x, x)
    return terms[0]


def _reduced(x: Node) -> tuple[Node, Node, Node]:
    """2ᵏ, r and (eʳ - 1)/r, where x = k log 2 + r."""
    x = minimum(maximum(x, constant(-709.0)), constant(709.7))
    biased = _fma(x, 1 / LN2, BIAS)
    k = _plus(biased, -BIAS.detail)
    r = _fma(k, -_LN2_LOW, _fma(k, -_LN2_HIGH, x))
    return node("shifted", biased), r, _polynomial(_EXPM1, r)


def _exp(x: Node) -> Node:
    scale, r, ratio = _reduced(x)
    return times(_fma(r, ratio, 1.0), scale)


def _expm1(x: Node) -> Node:
    scale, r, ratio = _reduced(x)
    return select(_less(700.0, x), _exp(x), _fma(times(r, ratio), scale, _plus(scale, -1.0)))


def _log(x: Node) -> Node:
    fraction = node("fraction", x)
    above = _less(math.sqrt(2), fraction)
    fraction = select(above, times(constant(0.5), fraction), fraction)
    s = node("divide", _plus(fraction, -1.0), _plus(fraction, 1.0))
    exponent = node("exponent", x)
    series = times(add(s, s), _polynomial(_ATANH, times(s, s)))
    value = select(_less(x, math.inf), _fma(select(above, _plus(exponent, 1.0), exponent), LN2, series), x)
    return select(_less(x, 2.0**-1022), select(_less(x, 0.0), NAN, constant(-math.inf)), value)


def _log1p(x: Node) -> Node:
    rounded = _plus(x, 1.0)
    lost = times(_fma(_plus(rounded, -1.0), -1.0, x), _fma(x, -1.0, 1.0))
    return add(_log(rounded), select(_less(absolute(x), 0.5), lost, ZERO))


def _power(x: Node, p: Node) -> Node:
    trivial = node("or", node("equal", p, ZERO), node("equal", absolute(x), ONE))
    size = select(trivial, ONE, _exp(times(p, _log(absolute(x)))))
    if not x.nonnegative:
        half = times(constant(0.5), p)
        whole, even = (node("equal", node("floor", each), each) for each in (p, half))
        sign = select(even, ONE, select(whole, MINUS_ONE, select(_less(-math.inf, x), NAN, ONE)))
        size = select(_less(x, 0.0), times(size, sign), size)
    return size


def _tanh(x: Node) -> Node:
    doubled, large = times(constant(-2), absolute(x)), _less(0.6, absolute(x))
    m = _expm1(doubled)
    ratio = node("divide", select(large, times(constant(2), _exp(doubled)), m), _plus(m, 2.0))
    return times(select(_less(x, 0.0), ONE, MINUS_ONE), select(large, _plus(ratio, -1.0), ratio))


def _hypot(a: Node, b: Node) -> Node:
    high, low = maximum(absolute(a), absolute(b)), minimum(absolute(a), absolute(b))
    ratio = select(node("equal", high, low), ONE, node("divide", low, high))
    infinite = node("or", *(node("equal", absolute(each), constant(math.inf)) for each in (a, b)))
    return select(infinite, constant(math.inf), times(high, node("sqrt", _fma(ratio, ratio, 1.0))))


@cache
def _tail_coefficients() -> list[float]:
    """Those of (1 + x) exp(x²/2) Φ(-x) as a polynomial in (x - c)/(x + c), which takes x ≥ 0 to [-1, 1]."""

    def flattened(s: Any) -> Any:
        x = _TAIL_CENTRE * (1 + s) / (1 - s)
        return (1 + x) * special.erfcx(x / math.sqrt(2)) / 2

    return chebyshev.cheb2poly(chebyshev.chebinterpolate(flattened, _TAIL_DEGREE)).tolist()


def _normal_tail(x: Node) -> tuple[Node, Node]:
    """u = -x²/2 and r, where Φ(-|x|) = r exp u."""
    size = minimum(absolute(x), constant(1e150))
    shifted, grown = _plus(size, _TAIL_CENTRE), _plus(size, 1.0)
    per_both = node("divide", ONE, times(shifted, grown))
    flat = _polynomial(_tail_coefficients(), times(_plus(size, -_TAIL_CENTRE), times(grown, per_both)))
    return times(times(constant(-0.5), x), x), times(flat, times(shifted, per_both))


def _ndtr(x: Node) -> Node:
    exponent, ratio = _normal_tail(x)
    tail = times(ratio, _exp(exponent))
    return select(_less(x, 0.0), tail, _fma(tail, -1.0, 1.0))


def _log_ndtr(x: Node) -> Node:
    """One logarithm serves both sides. On the right, what 1 - tail loses to rounding is put back."""
    (exponent, ratio), left = _normal_tail(x), _less(x, 0.0)
    tail = times(ratio, _exp(exponent))
    rest = _fma(tail, -1.0, 1.0)
    return add(_log(select(left, ratio, rest)), select(left, exponent, _fma(tail, -1.0, _fma(rest, -1.0, 1.0))))


_OF_UFUNCS: dict[Any, Callable[[Node], Node]] = {special.ndtr: _ndtr, special.log_ndtr: _log_ndtr}
_FORMS: dict[str, Callable[..., Node]] = {
    "inverse": lambda x: node("divide", ONE, x),
    "rsqrt": lambda x: node("sqrt", node("divide", ONE, x)),
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": _log1p,
    "power": _power,
    "tanh": _tanh,
    "expit": lambda x: node("divide", ONE, _plus(_exp(times(MINUS_ONE, x)), 1.0)),
    "hypot": _hypot,
}
