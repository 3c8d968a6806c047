"""Running a user's code on symbols, and saying which line stood in the way."""

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import wraps
from pathlib import Path
from typing import Any

import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from scipy import special

from simstudy.compiler.symbol import Symbol, Untraceable, where

_LIBRARIES = ("simstudy", "numpy", "scipy", "dataclasses", "contextlib", "copy")
_CONVERSIONS = ("asarray", "asanyarray", "ascontiguousarray", "array")
_TOLERANCE = 1e-7


@contextmanager
def tracing() -> Iterator[None]:
    """Whatever the code raises becomes `Untraceable`, with the user's last line."""
    try:
        with _conversions_let_through(), np.errstate(all="ignore"):
            yield
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        cause = error.__cause__ if isinstance(error.__cause__, Untraceable) else error
        reason = str(cause) if isinstance(cause, Untraceable) else f"{type(cause).__name__}: {cause}"
        raise Untraceable(_place(error) + reason) from error


def require_agreement(traced: Any, plain: Any) -> None:
    """A formula is trusted only if it gives what the code gives on arrays, wherever that is of a sane size."""
    with np.errstate(all="ignore"):
        sane = np.abs(plain) < 1e100
        close = np.abs(traced - plain) <= _TOLERANCE * (1 + np.abs(plain))
    if not np.all(close[sane]):
        raise Untraceable("its formula and its numpy code disagree, as when it keeps state or mixes the paths")


def _place(error: BaseException) -> str:
    frames = [
        (frame, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES
    ]
    if not frames:
        return ""
    last = traceback.StackSummary.extract(iter(frames[-1:]))[0]
    return f"{Path(last.filename).name}, line {last.lineno}" + (f" (`{last.line}`): " if last.line else ": ")


@contextmanager
def _conversions_let_through() -> Iterator[None]:
    """`np.asarray(x, dtype=float)` opens many a function, and numpy gives an object no say in it.

    So for the moment of a trace those few functions let symbols through, as does `logpdf` of scipy.stats.
    To other threads they behave as ever, and numba, which knows them by identity, is kept waiting.
    """
    with global_compiler_lock:
        wrappers: list[tuple[Any, str, Any]] = [(np, name, _letting_through) for name in _CONVERSIONS]
        if stats := sys.modules.get("scipy.stats"):
            wrappers.append((stats.rv_continuous, "logpdf", _by_its_formula))
        with ExitStack() as undo:
            for owner, name, wrap in wrappers:
                undo.callback(setattr, owner, name, getattr(owner, name))
                setattr(owner, name, wrap(getattr(owner, name)))
            yield


def _by_its_formula(logpdf: Callable[..., Any]) -> Callable[..., Any]:
    """scipy.stats picks out the valid points before it applies the formula, which `where` can do instead."""

    @wraps(logpdf)
    def on_symbols(law: Any, x: Any, *args: Any, **options: Any) -> Any:
        if not any(isinstance(each, Symbol) for each in (x, *args, *options.values())):
            return logpdf(law, x, *args, **options)
        shapes, loc, scale = law._parse_args(*args, **options)
        z, (low, high) = (x - loc) / scale, law._get_support(*shapes)
        value = _student(z, *shapes) if law.name == "t" else law._logpdf(z, *shapes)
        return (value if (low, high) == (-np.inf, np.inf) else where((z < low) | (z > high), -np.inf, value)) - np.log(
            scale
        )

    return on_symbols


def _student(z: Any, df: Any) -> Any:
    """scipy's own formula branches on an infinite df."""
    return -special.betaln(df / 2, 0.5) - np.log(df) / 2 - (df + 1) / 2 * np.log1p(z * z / df)


def _letting_through(convert: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(convert)
    def conversion(*args: Any, **options: Any) -> Any:
        value, kind = (*args, None)[0], (*args[1:], options.get("dtype"))[0]
        if isinstance(value, Symbol) and kind is not object:
            return value if kind is None else value.astype(kind)
        if isinstance(value, list | tuple) and any(isinstance(each, Symbol) for each in value):
            return convert(value, dtype=object)
        return convert(*args, **options)

    return conversion
