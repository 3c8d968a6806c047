"""The derivative of a formula in one of its leaves.

It is carried forwards, so the branch of a `where` that is not taken cannot spoil it. At a kink it is that of
one side, and the same side at every order: |x| counts as x at 0.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from simstudy.compiler import algebra
from simstudy.compiler.graph import ONE, ZERO, Node, node, ordered
from simstudy.compiler.symbol import Symbol, Untraceable, number_of, where

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def derivative(formula: Node, leaf: Node) -> Node:
    """∂ formula / ∂ leaf, with all other leaves held; `ZERO` itself where there is no dependence."""
    slopes = {leaf: ONE}
    for each in ordered([formula], lambda each: each.is_truth):
        if each.is_truth or each.op == "floor" or not any(arg in slopes for arg in each.args):
            continue
        inner = [slopes.get(arg, ZERO) for arg in each.args]
        if each.op == "select":
            slopes[each] = algebra.select(each.args[0], *inner[1:])
        elif each.op == "multiply" and each.args[0] is each.args[1]:
            slopes[each] = algebra.multiply(algebra.multiply(algebra.TWO, each.args[0]), inner[0])
        else:
            pairs = ((_partial(each, i), slope) for i, slope in enumerate(inner) if slope is not ZERO)
            slopes[each] = algebra.total(algebra.multiply(outer, slope) for outer, slope in pairs if outer is not ZERO)
        if slopes[each] is ZERO:
            del slopes[each]
    return slopes.get(formula, ZERO)


def _partial(of: Node, position: int) -> Node:
    if of.op == "table":
        shapes, taken = of.detail
        if len(taken) == 2:
            raise Untraceable("a tabulated law has no third derivative")
        return node("table", *of.args, detail=(shapes, tuple(sorted((*taken, position)))))
    name = of.detail.__name__ if of.op == "ufunc" else of.op
    rules = _RULES.get(name, ())
    rule = rules[position] if position < len(rules) else None
    if rule is None:
        raise Untraceable(f"the derivative of {name} in its argument {position + 1} is not known")
    return number_of(rule(Symbol(of), *map(Symbol, of.args)))


def _unless_zero(x: Any, value: Any) -> Any:
    """A power of 0 counts as flat, so that an exact zero in the data does no harm."""
    return where(x == 0, 0, value)


def _normal_density(x: Any) -> Any:
    return np.exp(-x * x / 2 - _LOG_ROOT_TWO_PI)


def _student_density(df: Any, x: Any) -> Any:
    return np.exp(-(df + 1) / 2 * np.log1p(x * x / df) - special.betaln(df / 2, 0.5)) / np.sqrt(df)


def _gamma_density(a: Any, x: Any) -> Any:
    return np.exp(special.xlogy(a - 1, x) - x - special.gammaln(a))


def _flat(*arguments: Any) -> float:
    return 0.0


_RULES: dict[str, tuple[Callable[..., Any] | None, ...]] = {
    # For each argument, the partial derivative as a function of the value f and the arguments.
    "add": (lambda f, a, b: 1, lambda f, a, b: 1),
    "multiply": (lambda f, a, b: b, lambda f, a, b: a),
    "divide": (lambda f, a, b: 1 / b, lambda f, a, b: -f / b),
    "inverse": (lambda f, x: -f * f,),
    "sqrt": (lambda f, x: 0.5 * f / x,),
    "rsqrt": (lambda f, x: -0.5 * f / x,),
    "abs": (lambda f, x: where(x < 0, -1, 1),),
    "exp": (lambda f, x: f,),
    "expm1": (lambda f, x: np.exp(x),),
    "log": (lambda f, x: 1 / x,),
    "log1p": (lambda f, x: 1 / (1 + x),),
    "power": (lambda f, x, p: p * f * _unless_zero(x, 1 / x), lambda f, x, p: f * _unless_zero(x, np.log(abs(x)))),
    "tanh": (lambda f, x: 1 - f * f,),
    "expit": (lambda f, x: f * (1 - f),),
    "hypot": (lambda f, a, b: a / f, lambda f, a, b: b / f),
    "cbrt": (lambda f, x: f / (3 * x),),
    "exp2": (lambda f, x: f * math.log(2),),
    "log2": (lambda f, x: 1 / (x * math.log(2)),),
    "log10": (lambda f, x: 1 / (x * math.log(10)),),
    "sin": (lambda f, x: np.cos(x),),
    "cos": (lambda f, x: -np.sin(x),),
    "tan": (lambda f, x: 1 + f * f,),
    "arcsin": (lambda f, x: 1 / np.sqrt(1 - x * x),),
    "arccos": (lambda f, x: -1 / np.sqrt(1 - x * x),),
    "arctan": (lambda f, x: 1 / (1 + x * x),),
    "arctan2": (lambda f, y, x: x / (x * x + y * y), lambda f, y, x: -y / (x * x + y * y)),
    "arccosh": (lambda f, x: 1 / np.sqrt(x * x - 1),),
    "rint": (_flat,),
    "floor_divide": (_flat, _flat),
    "remainder": (lambda f, a, b: 1, lambda f, a, b: -(a // b)),
    "erf": (lambda f, x: 2 / math.sqrt(math.pi) * np.exp(-x * x),),
    "erfc": (lambda f, x: -2 / math.sqrt(math.pi) * np.exp(-x * x),),
    "erfcx": (lambda f, x: 2 * x * f - 2 / math.sqrt(math.pi),),
    "erfinv": (lambda f, x: math.sqrt(math.pi) / 2 * np.exp(f * f),),
    "ndtr": (lambda f, x: _normal_density(x),),
    "log_ndtr": (lambda f, x: np.exp(-x * x / 2 - _LOG_ROOT_TWO_PI - f),),
    "ndtri": (lambda f, p: 1 / _normal_density(f),),
    "stdtr": (None, lambda f, df, x: _student_density(df, x)),
    "stdtrit": (None, lambda f, df, p: 1 / _student_density(df, f)),
    "gamma": (lambda f, x: f * special.psi(x),),
    "rgamma": (lambda f, x: -f * special.psi(x),),
    "gammaln": (lambda f, x: special.psi(x),),
    "loggamma": (lambda f, x: special.psi(x),),
    "psi": (lambda f, x: special.zeta(2, x),),
    "_zeta": (None, lambda f, s, x: -s * special.zeta(s + 1, x)),
    "poch": (lambda f, x, m: f * (special.psi(x + m) - special.psi(x)), lambda f, x, m: f * special.psi(x + m)),
    "betaln": (
        lambda f, a, b: special.psi(a) - special.psi(a + b),
        lambda f, a, b: special.psi(b) - special.psi(a + b),
    ),
    "beta": (
        lambda f, a, b: f * (special.psi(a) - special.psi(a + b)),
        lambda f, a, b: f * (special.psi(b) - special.psi(a + b)),
    ),
    "gammainc": (None, lambda f, a, x: _gamma_density(a, x)),
    "gammaincc": (None, lambda f, a, x: -_gamma_density(a, x)),
    "i0": (lambda f, x: special.i1(x),),
    "i1": (lambda f, x: (special.i0(x) + special.iv(2, x)) / 2,),
    "iv": (None, lambda f, v, x: (special.iv(v - 1, x) + special.iv(v + 1, x)) / 2),
    "k0": (lambda f, x: -special.k1(x),),
    "k1": (lambda f, x: -special.k0(x) - f / x,),
    "k0e": (lambda f, x: f - special.k1e(x),),
    "k1e": (lambda f, x: f - special.k0e(x) - f / x,),
    "kv": (None, lambda f, v, x: -special.kv(v - 1, x) - v * f / x),
    "kve": (None, lambda f, v, x: f - special.kve(v - 1, x) - v * f / x),
}
