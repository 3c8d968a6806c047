"""Monte Carlo simulation studies: from a short study file to a queryable cube and journal tables.

The public interface is the names in `__all__` and those of `simstudy.extend`. Each is imported on
first use, so that reading a cube never loads the compiler.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from simstudy.errors import InputError, RunError, SimstudyError

if TYPE_CHECKING:
    from simstudy.laws.build import law

__version__ = "1.0.0"

_HOMES = {
    "law": "simstudy.laws.build",
}

__all__ = [
    "InputError",
    "RunError",
    "SimstudyError",
    "law",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'simstudy' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
