"""Decorators for compiled code: lazy, free of the GIL, and cached on disk.

numba's cache notices an edit to a function's own file, but not to a function that it calls in another.
So each cache entry is named after the source of the module and of every compiled module that it imports.
"""

import hashlib
import inspect
import logging
import re
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = re.compile(r"^from (simstudy[\w.]*) import", re.MULTILINE)
_log = logging.getLogger(__name__)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Division by zero gives inf or NaN, as in numpy."""
    return _cached(function, numba.njit, nogil=True, error_model="numpy")


def inline(function: Function) -> Function:
    """Compile a function that only kernels call, into each of its callers."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(forceinline=True, error_model="numpy", **options)(function)


def step(function: Function) -> Function:
    """Like `inline`, for the body of a hot loop: it counts no references, so it can make no array."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(forceinline=True, error_model="numpy", **options)(function)


def callback(function: Callable[..., None], signature: Any) -> Any:
    """Compile a function now, so that a kernel can call it by its `address`."""
    return _cached(function, lambda **options: numba.cfunc(signature, **options), error_model="numpy")


def _cached(function: Callable[..., Any], compiler: Callable[..., Any], **options: Any) -> Any:
    function.__qualname__ = f"{function.__name__}_{_source_digest(function.__module__)}"
    try:
        return compiler(cache=True, **options)(function)
    except RuntimeError:  # neither the installation nor the user's cache folder can be written
        return compiler(**options)(function)


@cache
def _source_digest(module: str) -> str:
    try:
        source = inspect.getsource(sys.modules[module])
    except (KeyError, OSError, TypeError):
        return ""
    if "numba" not in source and "simstudy.kernels" not in source:
        return ""
    imported = "".join(_source_digest(name) for name in _IMPORT.findall(source))
    return hashlib.sha256((source + imported).encode()).hexdigest()[:10]


class _CompileNotice(event.Listener):
    """Tells the user, once, why the first run pauses."""

    told = False

    def on_start(self, compilation: Any) -> None:
        if not self.told and compilation.data["dispatcher"].py_func.__module__.startswith("simstudy."):
            self.told = True
            _log.info("compiling the kernels that this work needs; later runs load them from disk")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
