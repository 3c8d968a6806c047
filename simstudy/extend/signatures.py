"""From a function's signature to a part: a frozen dataclass whose fields are its keyword arguments."""

import copy
import dataclasses
import inspect
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
from pydantic import PydanticUserError, TypeAdapter

from simstudy.errors import InputError
from simstudy.extend.calls import ContractError, attempt, summary
from simstudy.extend.copies import own_copy
from simstudy.extend.decorators import MARK, Mark, unmarked
from simstudy.extend.global_state import GlobalStates
from simstudy.streams import Streams

UNSET: Any = ...
"""The value of an option that the study leaves for simstudy to fill."""

_POSITIONAL = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
_NAMED = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
_MUTABLE = list, dict, set

Supplier = Callable[[Any], Any]
"""What gives an argument's value for a row of a batch, or for a batched function's list of rows."""
Receiver = Callable[[Any, Any], Any]
"""What takes the row, or the rows, and the function's result."""


class FunctionPart:
    """A part that calls a user's function.

    Attributes:
        _supplied: the arguments that simstudy can fill in, and `_asked`, those that the part has.
        _reserved: keys that mean something else in the part's table of a study file.
        _first: the function's argument that is passed by position, and `_own`, those that go by name.
    """

    name: ClassVar[str]
    _supplied: ClassVar[tuple[str, ...]] = ()
    _reserved: ClassVar[tuple[str, ...]] = ()
    _first: ClassVar[str | None]
    _own: ClassVar[frozenset[str]]
    _asked: ClassVar[frozenset[str]]
    _options: ClassVar[tuple[str, ...]]
    _function: ClassVar[Callable[..., Any]]
    _mark: ClassVar[Mark]
    _states: ClassVar[GlobalStates]

    @classmethod
    def _can_lead(cls, argument: inspect.Parameter) -> bool:
        return argument.kind in _POSITIONAL and argument.name not in cls._supplied

    @classmethod
    def _read(cls, function: Any, name: str) -> tuple[list[inspect.Parameter], dict[str, Any]]:
        """The arguments that are options or supplied, and the class attributes that follow from the signature."""
        first = next(iter(inspect.signature(function).parameters.values()), None)
        if first is None or not cls._can_lead(first):
            raise InputError(f"the first argument of {name} must be the sample")
        named = [each for each in named_arguments(function) if each.name != first.name]
        return named, {"_first": first.name, "_own": frozenset(each.name for each in named)}

    def _rng(self, streams: Streams) -> Supplier:
        return (lambda rows: list(map(streams.generator, rows))) if self._mark.batched else streams.generator

    def _bound(self, first: Supplier | None, into: Receiver, **suppliers: Supplier) -> Supplier:
        """What calls the function with its options and supplied arguments, and hands its result `into` a receiver.

        No call can change what the next one gets.
        """
        options = {name: value for name, value in self._arguments().items() if name in self._own}
        varying = {name: supplier for name, supplier in suppliers.items() if name in self._own}
        varying |= {name: partial(_anew, value) for name, value in options.items() if isinstance(value, _MUTABLE)}
        function = partial(type(self)._function, **options) if options else type(self)._function
        if first is not None and not varying:
            return lambda rows: into(rows, function(first(rows)))
        if first is not None and varying.keys() == {"rng"}:
            rng = varying["rng"]
            return lambda rows: into(rows, function(first(rows), rng=rng(rows)))
        leading = [] if first is None else [first]
        return lambda rows: into(
            rows, function(*[each(rows) for each in leading], **{k: v(rows) for k, v in varying.items()})
        )

    def _arguments(self) -> dict[str, Any]:
        """The options that are set. Lists and tables are copies."""
        values = ((name, getattr(self, name)) for name in self._options)
        return {name: own_copy(v) if isinstance(v, _MUTABLE) else v for name, v in values if v is not UNSET}


def _anew(value: Any, rows: Any) -> Any:
    return own_copy(value)


def function_part(function: Any, name: str, base: type[FunctionPart], traits: Mapping[str, Any]) -> type:
    """The subclass of `base` that calls this function. `traits` are further class attributes."""
    named, of_signature = base._read(function, name)
    options = [each for each in named if each.name not in base._supplied]
    _refuse_taken(name, [each.name for each in options], {*base._reserved, *dir(base), "name"})
    mark, asked = getattr(function, MARK), frozenset(each.name for each in named) & set(base._supplied)
    namespace = {
        "name": name,
        "_function": staticmethod(unmarked(function)),
        "_mark": mark,
        "_states": GlobalStates(function, draws_samples=mark.catalogue == "generators" and "rng" not in asked),
        "_asked": asked,
        "_options": tuple(each.name for each in options),
        "__eq__": object.__eq__,
        "__hash__": object.__hash__,
        **of_signature,
        **traits,
    }
    fields = [(each.name, _annotation(function, each), _default(each)) for each in options]
    part = dataclasses.make_dataclass(
        name, fields, bases=(base,), namespace=namespace, frozen=True, eq=False, kw_only=True
    )
    part.__doc__ = inspect.getdoc(function) or ""
    return part


def named_arguments(function: Callable[..., Any]) -> list[inspect.Parameter]:
    return [each for each in inspect.signature(function).parameters.values() if each.kind in _NAMED]


def needs(function: Callable[..., Any]) -> set[str]:
    """The names of its arguments that have no default."""
    return {each.name for each in named_arguments(function) if each.default is each.empty}


def call_by_name(function: Callable[..., Any], known: Mapping[str, Any]) -> Any:
    """Call a function with those of the known values that it names."""
    asked = inspect.signature(function).parameters.values()
    takes_all = any(each.kind is each.VAR_KEYWORD for each in asked)
    return function(**(known if takes_all else {each.name: known[each.name] for each in asked if each.name in known}))


def true_values_from(truth: Callable[..., Any], known: Mapping[str, Any], who: str) -> dict[str, Any]:
    """The numbers and arrays that a `truth` function returns."""

    def values() -> dict[str, Any]:
        found = {name: np.array(value, dtype=float) for name, value in call_by_name(truth, known).items()}
        if matrices := [name for name, value in found.items() if value.ndim > 1]:
            raise ContractError(f"{matrices[0]} must be a number, or an array with one axis")
        return {name: value if value.ndim else float(value) for name, value in found.items()}

    if (call := attempt(values)).error is not None:
        raise InputError(f"{who} failed: {summary(call.error)}")
    return call.value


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
    except (PydanticUserError, NameError, AttributeError, TypeError, KeyError):
        return Any
    return annotation


def _default(argument: inspect.Parameter) -> Any:
    if argument.default is inspect.Parameter.empty:
        return dataclasses.field()
    if type(argument.default).__hash__ is None:
        return dataclasses.field(default_factory=partial(copy.deepcopy, argument.default))
    return dataclasses.field(default=argument.default)
