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
from numba.core import ccallback, event, sigutils

from simstudy import activity
from simstudy.kernels import numba_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = re.compile(r"^from (simstudy[\w.]*) import", re.MULTILINE)
_log = logging.getLogger(__name__)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Division by zero gives inf or NaN, as in numpy."""
    compiled = numba.njit(nogil=True, error_model="numpy")(_named_by_source(function))
    numba_cache.cache_on_disk(compiled, function)
    return compiled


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
    types = sigutils.normalize_signature(signature)
    compiled = ccallback.CFunc(_named_by_source(function), types, locals={}, options={"error_model": "numpy"})
    numba_cache.cache_on_disk(compiled, function)
    compiled.compile()
    return compiled


def _named_by_source(function: Function) -> Function:
    function.__qualname__ = f"{function.__name__}_{_source_digest(function.__module__)}"
    return function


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


class _CompileTime(event.Listener):
    """Keeps compiling, also of a plug-in's own kernels, from being taken for a hang."""

    def on_start(self, compilation: Any) -> None:
        activity.prepare(1)

    def on_end(self, compilation: Any) -> None:
        activity.prepare(-1)


event.register("numba:compile", _CompileNotice())
event.register("numba:compiler_lock", _CompileTime())
