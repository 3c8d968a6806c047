"""Running a user's code on symbols, and saying which line stood in the way."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.compiler.branches import LIBRARIES, Untraceable, every_way
from simstudy.compiler.graph import Node
from simstudy.compiler.stand_ins import standing_in
from simstudy.compiler.symbol import Symbol, number_of

_TOLERANCE = 1e-7


@contextmanager
def tracing() -> Iterator[None]:
    """For running code on symbols."""
    with blaming(), standing_in():
        yield


@contextmanager
def blaming() -> Iterator[None]:
    """Whatever the code raises becomes `Untraceable`, with the user's last line."""
    try:
        with np.errstate(all="ignore"):
            yield
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        cause = error.__cause__ if isinstance(error.__cause__, Untraceable) else error
        reason = str(cause) if isinstance(cause, Untraceable) else f"{type(cause).__name__}: {cause}"
        if "truth value of an array" in reason:
            reason = "it branches on an array, as `if`, `and` and Python's `max` do; use numpy.where"
        raise Untraceable(_place(error) + reason) from error


def formula_from(code: Callable[..., Any], *args: Symbol) -> Node:
    """What the code gives, whichever way it branches. Each way gets symbols of its own to write into."""
    return every_way(lambda: number_of(code(*(each.copy() for each in args))))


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
        if frame.f_globals.get("__name__", "").partition(".")[0] not in LIBRARIES
    ]
    if not frames:
        return ""
    last = traceback.StackSummary.extract(iter(frames[-1:]))[0]
    return f"{Path(last.filename).name}, line {last.lineno}" + (f" (`{last.line}`): " if last.line else ": ")
