"""From a function's signature to a part: a frozen dataclass whose fields are its keyword arguments."""

import copy
import dataclasses
import inspect
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, ClassVar

from pydantic import PydanticUserError, TypeAdapter

from simstudy.errors import InputError
from simstudy.extend.decorators import MARK, Mark

_POSITIONAL = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
_NAMED = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY


class FunctionPart:
    """A part that calls a user's function.

    Attributes:
        _supplied: the arguments that simstudy can fill in, and `_asked`, those that the function has.
        _reserved: keys that mean something else in the part's table of a study file.
    """

    _first: ClassVar[str] = "the sample"
    _supplied: ClassVar[tuple[str, ...]] = ()
    _reserved: ClassVar[tuple[str, ...]] = ()
    _asked: ClassVar[frozenset[str]]
    _options: ClassVar[tuple[str, ...]]
    _function: ClassVar[Callable[..., Any]]
    _mark: ClassVar[Mark]

    def _call(self, first: Any, **suppliers: Callable[[], Any]) -> Any:
        supplied = {name: suppliers[name]() for name in self._asked}
        return type(self)._function(first, **supplied, **self._arguments())

    def _arguments(self) -> dict[str, Any]:
        """The options. Lists and tables are copies, so that no call can change what the next one gets."""
        values = ((name, getattr(self, name)) for name in self._options)
        return {name: copy.deepcopy(v) if isinstance(v, list | dict | set) else v for name, v in values}


def function_part(function: Any, name: str, base: type[FunctionPart], traits: Mapping[str, Any]) -> type:
    """The subclass of `base` that calls this function. `traits` are further class attributes."""
    arguments = list(inspect.signature(function).parameters.values())
    if not arguments or arguments[0].kind not in _POSITIONAL or arguments[0].name in base._supplied:
        raise InputError(f"the first argument of {name} must be {base._first}")
    named = [each for each in arguments[1:] if each.kind in _NAMED]
    options = [each for each in named if each.name not in base._supplied]
    _refuse_taken(name, [each.name for each in options], {*base._reserved, *dir(base), "name"})
    namespace = {
        "name": name,
        "_function": staticmethod(function),
        "_mark": getattr(function, MARK),
        "_asked": frozenset(each.name for each in named) & set(base._supplied),
        "_options": tuple(each.name for each in options),
        "__eq__": object.__eq__,
        "__hash__": object.__hash__,
        **traits,
    }
    fields = [(each.name, _annotation(function, each), _default(each)) for each in options]
    part = dataclasses.make_dataclass(
        name, fields, bases=(base,), namespace=namespace, frozen=True, eq=False, kw_only=True
    )
    part.__doc__ = inspect.getdoc(function) or ""
    return part


def _refuse_taken(function: str, options: list[str], taken: Collection[str]) -> None:
    if clashes := [option for option in options if option in taken]:
        raise InputError(f"{function} cannot have an argument called {clashes[0]!r}: simstudy uses that name")


def _annotation(function: Any, argument: inspect.Parameter) -> Any:
    """The argument's type, if a value from a study file can be checked against it."""
    annotation = argument.annotation
    try:
        if isinstance(annotation, str):
            annotation = inspect.get_annotations(inspect.unwrap(function), eval_str=True)[argument.name]
        TypeAdapter(annotation).json_schema()
    except (PydanticUserError, NameError, AttributeError, TypeError):
        return Any
    return annotation


def _default(argument: inspect.Parameter) -> Any:
    if argument.default is inspect.Parameter.empty:
        return dataclasses.field()
    if type(argument.default).__hash__ is None:
        return dataclasses.field(default_factory=partial(copy.deepcopy, argument.default))
    return dataclasses.field(default=argument.default)
