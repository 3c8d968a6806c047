"""The digest of a function or class that lives in a session, where there may be no source to read."""

import copyreg
import dataclasses
import inspect
import pickle
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from simstudy.extend.decorators import Mark
from simstudy.extend.digests import hashed
from simstudy.extend.sources import is_installed
from simstudy.parameter import Parameter

_BOOKKEEPING = {
    *("__module__", "__dict__", "__weakref__", "__doc__", "__firstlineno__", "__static_attributes__"),
    *("__slotnames__", "__annotations__", "__abstractmethods__", "_abc_impl"),
    *("__dataclass_fields__", "__dataclass_params__"),
}
# A digest outlives a release. So it knows a public name by its module in release 1.0, wherever that has moved,
# and of these records it counts the fields that came later only if they are set.
_HOMES = {
    **dict.fromkeys(("Estimator", "Fit", "Setting"), "estimators.base"),
    **dict.fromkeys(("Evidence", "HypothesisTest", "Plan", "Verdict"), "inference.base"),
    **dict.fromkeys(("ModelPart", "Past"), "models.part"),
    "Estimates": "extend.decorators",
    "Law": "laws.base",
    "Sample": "models.process",
}
_FIRST_FIELDS = {Mark: 6, Parameter: 6}


def _is_users(module: ModuleType | None) -> bool:
    """Whether a module is the user's own, as opposed to Python's, simstudy's or an installed one."""
    if module is None or module.__name__ == "__main__":
        return True
    file = getattr(module, "__file__", None)
    return bool(file) and module.__name__.partition(".")[0] != "simstudy" and not is_installed(str(file))


class ObjectWalk:
    """The digest of a live function or class: its bytecode, and the values that it refers to.

    `modules` collects the user's own modules that it draws on, which a worker may lack, and `texts` and `codes`
    what it meets on the way. A `lenient` walk passes over objects that cannot be pickled.
    """

    def __init__(self, part: Any, *, lenient: bool = False) -> None:
        self.modules: set[ModuleType] = set()
        self.texts: set[str] = set()
        self.codes: list[CodeType] = []
        self._passed = (Exception,) if lenient else ()
        self._seen: dict[int, tuple[int, Any]] = {}
        self.digest = hashed(self._definition(part))

    def _pieces(self, value: Any) -> Iterator[str | bytes]:
        value = getattr(value, "py_func", value)  # a numba function stands for its source
        if value is None or isinstance(value, str | bytes | int | float | complex):
            self.texts.update([value] if isinstance(value, str) else ())
            yield repr(value)
        elif isinstance(value, set | frozenset):
            yield from sorted(hashed(self._pieces(each)) for each in sorted(value, key=repr))
        elif isinstance(value, np.ndarray) and value.dtype != object:
            yield from (f"{value.dtype}{value.shape}", value.tobytes())
        elif isinstance(value, tuple):
            yield f"tuple{len(value)}"
            yield from (piece for each in value for piece in self._pieces(each))
        elif isinstance(value, ModuleType):
            yield value.__name__
        elif id(value) in self._seen:
            yield f"again {self._seen[id(value)][0]}"
        else:
            self._seen.setdefault(id(value), (len(self._seen), value))
            with suppress(*self._passed):
                yield from self._composite(value)

    def _composite(self, value: Any) -> Iterator[str | bytes]:
        if isinstance(value, FunctionType | type):
            if _is_users(inspect.getmodule(value)):
                yield from self._definition(value)
            else:
                yield _address(value)
                is_closure = isinstance(value, FunctionType) and "<locals>" in value.__qualname__
                yield from self._pieces(_enclosed(value) if is_closure else None)
        elif isinstance(value, CodeType):
            self.codes.append(value)
            yield from self._pieces((value.co_code, value.co_consts, value.co_names, value.co_varnames))
        elif isinstance(value, list | Mapping):
            yield from self._pieces(tuple(value.items() if isinstance(value, Mapping) else value))
        elif isinstance(value, partial):
            yield from self._pieces((value.func, value.args, value.keywords))
        elif inspect.ismethod(value):
            yield from self._pieces((value.__func__, value.__self__))
        elif inner := next(filter(None, (_wrapped(value, n) for n in ("__wrapped__", "fget", "func"))), None):
            yield from self._pieces(inner)
        elif value is not np.random.mtrand._rand:  # every frozen scipy law refers to numpy's global state
            yield from self._pieces(_reduced(value))

    def _definition(self, value: Any) -> Iterator[str | bytes]:
        self._seen.setdefault(id(value), (len(self._seen), value))
        self._draws_on(inspect.getmodule(value))
        if isinstance(value, type):
            members = sorted((name, each) for name, each in vars(value).items() if name not in _BOOKKEEPING)
            yield from self._pieces((value.__bases__, *members))
            return
        cells = _enclosed(value)
        yield from self._pieces((value.__code__, value.__defaults__, value.__kwdefaults__, cells, vars(value)))
        yield from self._named(value.__globals__, sorted(_global_names(value.__code__)))

    def _named(self, namespace: Mapping[str, Any], names: list[str]) -> Iterator[str | bytes]:
        for name in (name for name in names if name in namespace and not name.startswith("__")):
            yield from self._pieces((name, value := namespace[name]))
            if isinstance(value, ModuleType) and _is_users(value) and namespace is not vars(value):
                self._draws_on(value)
                yield from self._named(vars(value), [other for other in names if other != name])

    def _draws_on(self, module: ModuleType | None) -> None:
        if module is not None and _is_users(module):
            self.modules.add(module)


def _address(value: Any) -> str:
    module, name = value.__module__, value.__qualname__
    return (
        f"simstudy.{_HOMES[name]}.{name}" if name in _HOMES and module.startswith("simstudy.") else f"{module}.{name}"
    )


def _wrapped(value: Any, name: str) -> Any:
    """The function that a descriptor or a cache wraps under this name, if it does."""
    inner = getattr(value, name, None)
    return inner if isinstance(inner, FunctionType) else None


def _enclosed(function: Any) -> tuple[Any, ...]:
    return tuple(cell.cell_contents for cell in function.__closure__ or ())


def _global_names(code: CodeType) -> set[str]:
    inner = (_global_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _reduced(value: Any) -> Any:
    """What pickle would make an object from. A pickle's own bytes differ from one session to the next."""
    try:
        recipe = copyreg.dispatch_table.get(type(value), lambda each: each.__reduce_ex__(4))(value)
    except (TypeError, pickle.PicklingError):
        return cloudpickle.dumps(value)
    if isinstance(recipe, str):
        return recipe
    if type(value) in _FIRST_FIELDS:
        later = dataclasses.fields(value)[_FIRST_FIELDS[type(value)] :]
        unset = {each.name for each in later if getattr(value, each.name) is each.default}
        recipe = (*recipe[:2], {name: each for name, each in vars(value).items() if name not in unset}, *recipe[3:])
    return (*recipe[:3], *(tuple(items or ()) for items in recipe[3:5]))
