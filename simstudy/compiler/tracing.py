"""Running a user's code on symbols, and saying which line stood in the way."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Any

import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from simstudy.compiler.symbol import Symbol, Untraceable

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

    So for the moment of a trace those few functions let symbols through. To other threads they behave as
    ever, and numba, which knows them by identity, is kept waiting.
    """
    with global_compiler_lock:
        originals = {name: getattr(np, name) for name in _CONVERSIONS}
        try:
            vars(np).update({name: _letting_through(function) for name, function in originals.items()})
            yield
        finally:
            vars(np).update(originals)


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
