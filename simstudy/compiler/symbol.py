"""What a user's numpy code is given in place of an array, so that running it writes down its formula."""

import math
from collections.abc import Callable
from functools import partial, reduce
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from simstudy.compiler import algebra
from simstudy.compiler.algebra import as_number, as_truth
from simstudy.compiler.graph import Node, constant, node


class Untraceable(TypeError):
    """Code does what no formula can; the message says what."""


def _refusal(what: str) -> Callable[..., NoReturn]:
    def refuse(*arguments: object) -> NoReturn:
        raise Untraceable(what)

    return refuse


class Symbol(NDArrayOperatorsMixin):
    """One number for each path, as a formula."""

    __slots__ = ("node",)

    def __init__(self, formula: Node) -> None:
        self.node = formula

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        out = options.pop("out", None)
        if method != "__call__":
            raise Untraceable(f"{ufunc.__name__}.{method} mixes the paths")
        if options.keys() - {"dtype"} or np.dtype(options.get("dtype")) != float or ufunc.nout != 1:
            raise Untraceable(f"this use of {ufunc.__name__} has no formula")
        result = _entrywise(partial(_apply, ufunc), inputs)
        if out is not None and isinstance(out[0], Symbol):
            out[0].node = formula_of(result)
            return out[0]
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function.__name__ not in _FUNCTIONS:
            raise Untraceable(f"numpy.{function.__name__} has no formula")
        return _FUNCTIONS[function.__name__](*args, **options)

    def __getattr__(self, name: str) -> Any:
        """numpy applies a function to an array of objects by calling the method of that name."""
        if isinstance(ufunc := getattr(np, name, None), np.ufunc):
            return partial(ufunc, self)
        if name.startswith("_"):
            raise AttributeError(name)
        raise Untraceable(f"an array's .{name} has no formula")

    def __getitem__(self, index: object) -> "Symbol":
        if index is not Ellipsis and not (isinstance(index, tuple) and not index):
            raise Untraceable("it picks entries of an array; use numpy.where")
        return self

    def astype(self, kind: Any, copy: bool = True) -> Any:
        if np.dtype(kind) == bool:
            return Symbol(as_truth(self.node))
        if np.dtype(kind).kind in "iu":
            return Symbol(as_number(self.node)) if self.node.is_truth else np.trunc(self)
        if np.dtype(kind) != float:
            raise Untraceable(f"it computes in {np.dtype(kind)}")
        return Symbol(as_number(self.node))

    def copy(self) -> "Symbol":
        return Symbol(self.node)

    def clip(self, min: Any = None, max: Any = None) -> "Symbol":
        return _clip(self, min, max)

    __bool__ = _refusal("it branches on a value, as `if`, `and` and Python's `max` do; use numpy.where")
    __float__ = __int__ = __index__ = _refusal("it needs a plain number, as `math` and indexing do; use numpy")
    __setitem__ = _refusal("it assigns to entries of an array; use numpy.where")
    __iter__ = _refusal("it loops over the paths")


def formula_of(value: Any) -> Node:
    """The node of a symbol or of a plain number."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Symbol):
        return value.node
    if not isinstance(value, Real | np.bool_):
        raise Untraceable(f"it gives {type(value).__name__} where a number for each path is due")
    return constant(float(value))


def number_of(value: Any) -> Node:
    return as_number(formula_of(value))


def _entrywise(function: Callable[..., Symbol], inputs: tuple[Any, ...]) -> Any:
    """Arrays and lists among the inputs give an array of symbols."""
    if all(isinstance(each, Symbol) or np.ndim(each) == 0 for each in inputs):
        return function(*inputs)
    boxed = (np.array(each, dtype=object) for each in inputs)
    return np.frompyfunc(function, len(inputs), 1)(*boxed)


def _apply(ufunc: np.ufunc, *inputs: Any) -> Symbol:
    args, name = [formula_of(each) for each in inputs], ufunc.__name__
    if name in _LOGICAL or (name in _OF_TRUTHS and all(each.is_truth for each in args)):
        return Symbol(node((_LOGICAL | _OF_TRUTHS)[name], *map(as_truth, args)))
    args = [as_number(each) for each in args]
    if name in _PRIMITIVE:
        return Symbol(algebra.simplified(_PRIMITIVE[name], *args))
    if name in _BUILT:
        return Symbol(_BUILT[name](*args))
    if name in _COMPOSED:
        return _COMPOSED[name](*map(Symbol, args))
    if "d" * ufunc.nin + "->d" not in ufunc.types or ufunc.signature:
        raise Untraceable(f"{name} has no formula")
    return Symbol(node("ufunc", *args, detail=ufunc))


def where(condition: Any, chosen: Any, other: Any) -> Any:
    def one(condition: Any, chosen: Any, other: Any) -> Symbol:
        if not isinstance(condition, Symbol):
            return Symbol(number_of(chosen if condition else other))
        return Symbol(algebra.select(as_truth(condition.node), number_of(chosen), number_of(other)))

    return _entrywise(one, (condition, chosen, other))


def _clip(x: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = min if a_min is None else a_min, max if a_max is None else a_max
    x = x if low is None else np.maximum(x, low)
    return x if high is None else np.minimum(x, high)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    pairs = reversed(list(zip(condlist, choicelist, strict=True)))
    return reduce(lambda rest, pair: where(pair[0], pair[1], rest), pairs, default)


def _stack(arrays: Any, axis: int = 0) -> Any:
    if axis != 0:
        raise Untraceable("it stacks along the axis of the paths")
    return np.array(list(arrays), dtype=object)


def _log_add_exp(a: Any, b: Any) -> Any:
    high, low = where(a > b, a, b), where(a > b, b, a)
    return high + np.log1p(np.exp(where((abs(high) == math.inf) & (low == low), -math.inf, low - high)))


def _arcsinh(x: Any) -> Any:
    size = abs(x)
    moderate = np.log1p(size + size * size / (1 + np.sqrt(1 + size * size)))
    return where(x < 0, -1, 1) * where(size > 1e150, np.log(size) + math.log(2), moderate)


def _sinh(x: Any) -> Any:
    grown = np.expm1(abs(x))
    return where(x < 0, -0.5, 0.5) * (grown - np.expm1(-abs(x)))


_LOGICAL = {"logical_and": "and", "logical_or": "or", "logical_not": "not"}
_OF_TRUTHS = {"bitwise_and": "and", "multiply": "and", "bitwise_or": "or", "add": "or", "invert": "not"}
_PRIMITIVE = {
    **{name: name for name in ("add", "multiply", "divide", "sqrt", "floor", "less", "less_equal", "equal")},
    **{name: name for name in ("exp", "expm1", "log", "log1p", "power", "tanh", "expit", "hypot")},
    **{"absolute": "abs", "fabs": "abs", "reciprocal": "inverse", "float_power": "power"},
}
_BUILT: dict[str, Callable[..., Node]] = {
    rule.__name__: rule for rule in (algebra.subtract, algebra.negative, algebra.maximum, algebra.minimum)
}
_COMPOSED: dict[str, Callable[..., Any]] = {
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
    "sign": lambda x: where(x > 0, 1, where(x < 0, -1, x - x)),
    "heaviside": lambda x, middle: where(x == 0, middle, (np.sign(x) + 1) / 2),
    "copysign": lambda x, y: where((y < 0) | (1 / y < 0), -abs(x), abs(x)),
    "fmax": lambda a, b: where((a < b) | np.isnan(a), b, a),
    "fmin": lambda a, b: where((b < a) | np.isnan(a), b, a),
    "ceil": lambda x: -np.floor(-x),
    "trunc": lambda x: where(x < 0, np.ceil(x), np.floor(x)),
    "sinh": _sinh,
    "cosh": lambda x: (np.exp(x) + np.exp(-x)) / 2,
    "arcsinh": _arcsinh,
    "arctanh": lambda x: (np.log1p(x) - np.log1p(-x)) / 2,
    "logaddexp": _log_add_exp,
    "log_expit": lambda x: -_log_add_exp(-x, 0.0),
    "logit": lambda p: np.log(p) - np.log1p(-p),
    "xlogy": lambda x, y: x * np.log(where((x == 0) & ((y <= 0) | np.isinf(y)), 1, y)),
    "xlog1py": lambda x, y: x * np.log1p(where((x == 0) & ((y <= -1) | np.isinf(y)), 0, y)),
    "huber": lambda k, x: where(k < 0, math.inf, where(abs(x) <= k, x * x / 2, k * (abs(x) - k / 2))),
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "where": where,
    "clip": _clip,
    "select": _select,
    "stack": _stack,
    "copy": Symbol.copy,
    "atleast_1d": Symbol.copy,
    "zeros_like": lambda x, dtype=None: Symbol(constant(0)),
    "ones_like": lambda x, dtype=None: Symbol(constant(1)),
    "full_like": lambda x, fill_value, dtype=None: Symbol(number_of(fill_value)),
    "broadcast_arrays": lambda *arrays: arrays,
    "polyval": lambda p, x: reduce(lambda total, coefficient: total * x + coefficient, p),
    "round": lambda x: np.rint(x),
    "nan_to_num": lambda x, nan=0.0: where(np.isnan(x), nan, _clip(x, np.finfo(float).min, np.finfo(float).max)),
}
