"""Stand-ins for the functions of numpy, scipy and `math` that give a symbol no say in what they do."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial, wraps
from typing import Any, NoReturn

import numpy as np
from numba.core import base, typing
from numba.core.compiler_lock import global_compiler_lock
from scipy import special

from simstudy.compiler.composed import LOG_DENSITIES, log_sum_exp
from simstudy.compiler.symbol import PATHS, Stack, Symbol, Untraceable, filled, stacked, where

_OF_LISTS = ("sum", "mean", "prod", "max", "min", "cumsum", "dot", "polyval")
_OF_MATH = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tanh", "sqrt", "exp", "log1p", "floor", "fabs")},
    **{"lgamma": special.gammaln, "gamma": special.gamma, "erf": special.erf, "pow": np.power},
    "log": lambda x, base=math.e: np.log(x) / np.log(base),
}


@contextmanager
def standing_in() -> Iterator[None]:
    """They last for the moment of a trace, and on anything but symbols they behave as ever.

    So other threads see no change. numba, which knows functions by identity, is kept waiting in them.
    """
    with global_compiler_lock, ExitStack() as undo:
        for owner, name, on_symbols in _stand_ins():
            undo.callback(setattr, owner, name, original := getattr(owner, name))
            setattr(owner, name, _either(original, on_symbols))
        for context in (base.BaseContext, typing.BaseContext):
            undo.callback(setattr, context, "refresh", context.refresh)
            context.refresh = _no_compiling
        yield


def _no_compiling(context: Any) -> NoReturn:
    """numba begins each compilation so, and would then learn the stand-ins in place of the functions, for good."""
    raise Untraceable("it calls a numba function")


def _stand_ins() -> list[tuple[Any, str, Callable[..., Any]]]:
    found: list[tuple[Any, str, Callable[..., Any]]] = [
        *((np, name, _converted) for name in ("asarray", "asanyarray", "ascontiguousarray")),
        (np, "array", lambda *args, **options: _converted(*args, **options).copy()),
        *((np, name, lambda shape, dtype=None: filled(shape, 0, dtype)) for name in ("zeros", "empty")),
        (np, "ones", lambda shape, dtype=None: filled(shape, 1, dtype)),
        (np, "full", filled),
        *((np, name, partial(_on_stacks, getattr(np, name))) for name in _OF_LISTS),
        (special, "logsumexp", partial(_on_stacks, log_sum_exp)),
        *((math, name, function) for name, function in _OF_MATH.items()),
    ]
    if stats := sys.modules.get("scipy.stats"):
        names = ("logpdf", "pdf", "cdf", "sf", "logcdf", "logsf")
        found += [(stats.rv_continuous, name, partial(_continuous, name)) for name in names]
        found.append((stats.rv_discrete, "logpmf", _log_mass))
    return found


def _either(original: Callable[..., Any], on_symbols: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(original)
    def stand_in(*args: Any, **options: Any) -> Any:
        return (on_symbols if _is_symbolic((*args, *options.values())) else original)(*args, **options)

    return stand_in


def _is_symbolic(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_is_symbolic, value))
    return isinstance(value, Symbol | Stack) or value is PATHS


def _converted(value: Any, dtype: Any = None, copy: Any = None, ndmin: int = 0) -> Any:
    array = value if isinstance(value, Symbol | Stack) else _of_list(value)
    return array if dtype in (None, object) else array.astype(dtype)


def _of_list(values: Any) -> Any:
    """Plain numbers among the symbols stand for every path."""
    entries = [_of_list(each) if isinstance(each, list | tuple) else each for each in values]
    return stacked(np.broadcast_arrays(*entries) if _is_symbolic(entries) else entries)


def _on_stacks(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    lists = (_of_list(each) if isinstance(each, list | tuple) and _is_symbolic(each) else each for each in args)
    return function(*lists, **options)


def _continuous(name: str, law: Any, x: Any, *args: Any, **options: Any) -> Any:
    """scipy.stats picks out the valid points before it applies a formula, which `where` can do instead."""
    shapes, loc, scale = law._parse_args(*args, **options)
    z, (low, high) = (x - loc) / scale, law._get_support(*shapes)
    if name.endswith("pdf"):
        value = _within(z, low, high, LOG_DENSITIES.get(law.name, law._logpdf)(z, *shapes)) - np.log(scale)
        return value if name == "logpdf" else np.exp(value)
    return getattr(law, f"_{name}")(np.clip(z, low, high), *shapes)


def _log_mass(law: Any, k: Any, *args: Any, **options: Any) -> Any:
    shapes, loc, _ = law._parse_args(*args, **options)
    low, high = law._get_support(*shapes)
    value = _within(k - loc, low, high, law._logpmf(k - loc, *shapes))
    return value + where(np.floor(k - loc) == k - loc, 0, -math.inf)


def _within(z: Any, low: Any, high: Any, log_density: Any) -> Any:
    unbounded = not _is_symbolic((low, high)) and (low, high) == (-math.inf, math.inf)
    return log_density if unbounded else where((z < low) | (z > high), -math.inf, log_density)
