"""Functions of numpy and scipy, said again in the few operations that a graph has."""

import math
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special


def clip(x: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = min if a_min is None else a_min, max if a_max is None else a_max
    x = +x if low is None else np.maximum(x, low)
    return x if high is None else np.minimum(x, high)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    pairs = reversed(list(zip(condlist, choicelist, strict=True)))
    return reduce(lambda rest, pair: np.where(pair[0], pair[1], rest), pairs, default)


def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    """Of several conditions that hold, the last wins."""
    conditions = condlist if isinstance(condlist, list | tuple) else [condlist]
    values = [each(x.copy()) if callable(each) else each for each in funclist]
    return _select(conditions[::-1], values[: len(conditions)][::-1], *values[len(conditions) :])


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    knots = pairwise(zip(xp, fp, strict=True))
    lines = [low + (high - low) / (b - a) * (x - a) for (a, low), (b, high) in knots]
    return _select([x >= each for each in xp[::-1]], [fp[-1], *lines[::-1]], np.where(x == x, fp[0], x))


def _nan_to_num(x: Any, nan: float = 0.0, posinf: float | None = None, neginf: float | None = None) -> Any:
    most = np.finfo(float).max
    values = [nan, most if posinf is None else posinf, -most if neginf is None else neginf]
    return _select([np.isnan(x), x == math.inf, x == -math.inf], values, x)


def log_sum_exp(a: Any, axis: int | None = None, b: Any = None) -> Any:
    return np.logaddexp.reduce(a if b is None else a + np.log(b), axis=axis)


def _log_add_exp(a: Any, b: Any) -> Any:
    high, low = np.where(a > b, a, b), np.where(a > b, b, a)
    return high + np.log1p(np.exp(np.where((abs(high) == math.inf) & (low == low), -math.inf, low - high)))


def _arcsinh(x: Any) -> Any:
    size = abs(x)
    moderate = np.log1p(size + size * size / (1 + np.sqrt(1 + size * size)))
    return np.where(x < 0, -1, 1) * np.where(size > 1e150, np.log(size) + math.log(2), moderate)


def _sinh(x: Any) -> Any:
    grown = np.expm1(abs(x))
    return np.where(x < 0, -0.5, 0.5) * (grown - np.expm1(-abs(x)))


UFUNCS: dict[str, Callable[..., Any]] = {
    "positive": lambda x: x,
    "square": lambda x: x * x,
    "greater": lambda a, b: b < a,
    "greater_equal": lambda a, b: b <= a,
    "not_equal": lambda a, b: ~(a == b),
    "logical_xor": lambda a, b: (a != 0) != (b != 0),
    "bitwise_xor": lambda a, b: (a != 0) != (b != 0),
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == math.inf,
    "isfinite": lambda x: abs(x) < math.inf,
    "sign": lambda x: np.where(x > 0, 1, np.where(x < 0, -1, x - x)),
    "heaviside": lambda x, middle: np.where(x == 0, middle, (np.sign(x) + 1) / 2),
    "copysign": lambda x, y: np.where((y < 0) | (1 / y < 0), -abs(x), abs(x)),
    "fmax": lambda a, b: np.where((a < b) | np.isnan(a), b, a),
    "fmin": lambda a, b: np.where((b < a) | np.isnan(a), b, a),
    "ceil": lambda x: -np.floor(-x),
    "trunc": lambda x: np.where(x < 0, np.ceil(x), np.floor(x)),
    "sinh": _sinh,
    "cosh": lambda x: (np.exp(x) + np.exp(-x)) / 2,
    "arcsinh": _arcsinh,
    "arctanh": lambda x: (np.log1p(x) - np.log1p(-x)) / 2,
    "logaddexp": _log_add_exp,
    "log_expit": lambda x: -_log_add_exp(-x, 0.0),
    "logit": lambda p: np.log(p) - np.log1p(-p),
    "xlogy": lambda x, y: x * np.log(np.where((x == 0) & ((y <= 0) | np.isinf(y)), 1, y)),
    "xlog1py": lambda x, y: x * np.log1p(np.where((x == 0) & ((y <= -1) | np.isinf(y)), 0, y)),
    "huber": lambda k, x: np.where(k < 0, math.inf, np.where(abs(x) <= k, x * x / 2, k * (abs(x) - k / 2))),
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "clip": clip,
    "select": _select,
    "piecewise": _piecewise,
    "interp": _interp,
    "nan_to_num": _nan_to_num,
    "choose": lambda a, choices: _select([a == k for k in range(len(choices))], choices, math.nan),
    "polyval": lambda p, x: reduce(lambda total, coefficient: total * x + coefficient, p),
    "round": lambda x, decimals=0: np.rint(x * 10.0**decimals) / 10.0**decimals,
    "isclose": lambda a, b, rtol=1e-5, atol=1e-8: ((abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b)) | (a == b),
    "copy": lambda x: x.copy(),
    "shape": lambda x: x.shape,
    "ndim": lambda x: x.ndim,
    "size": lambda x: x.size,
    "any": lambda x, axis=None: x.any(axis),
    "all": lambda x, axis=None: x.all(axis),
}
LOG_DENSITIES: dict[str, Callable[..., Any]] = {
    # The laws of scipy.stats whose own code has no formula.
    "t": lambda z, df: -special.betaln(df / 2, 0.5) - np.log(df) / 2 - (df + 1) / 2 * np.log1p(z * z / df),
    "skewnorm": lambda z, a: math.log(2 / math.pi) / 2 - z * z / 2 + special.log_ndtr(a * z),
}
