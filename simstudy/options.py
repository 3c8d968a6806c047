"""Turning a table of options into a part. A part is a frozen dataclass, and its fields are its options."""

import dataclasses
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

from pydantic import ConfigDict, PydanticUserError, TypeAdapter, ValidationError
from pydantic_core import PydanticSerializationError, to_json

from simstudy.errors import InputError, Problem, Problems, nearest, unknown

Part = TypeVar("Part")

_IN_TOML = {
    "an object": "a table",
    "a valid string": "text",
    "a valid array": "a list",
    "a valid integer": "a whole number",
    "a valid number": "a number",
    "a valid boolean": "true or false",
}


def option_fields(part: type) -> dict[str, dataclasses.Field[Any]]:
    """The options that a part takes, by name."""
    fields = dataclasses.fields(part) if dataclasses.is_dataclass(part) else ()
    return {field.name: field for field in fields if field.init}


def configure(part: type[Part], options: Mapping[str, Any], *, also: Iterable[str] = (), **built: Any) -> Part:
    """Check `options` against the part's fields and build it, or report every problem.

    `built` holds fields that the caller has made itself. `also` names keys that the caller has taken
    out of the table; they count when the nearest valid name is sought.
    """
    fields = option_fields(part)
    problems = Problems()
    values = dict(built)
    for key, value in options.items():
        if key not in fields or key in built:
            problems.add(unknown("key", key, [*(f for f in fields if f not in built), *also]), key)
            continue
        with problems.at(key):
            values[key] = _option(cast(type, part), key, value)
    for key, field in fields.items():
        required = field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
        if required and key not in options and key not in built:
            problems.add("this key is required", key)
    problems.raise_any()
    return part(**values)


@dataclasses.dataclass(frozen=True, eq=False)
class Slot:
    """What an option, or a place inside one, can hold: the alternatives of its JSON Schema."""

    schemas: tuple[Mapping[str, Any], ...]
    definitions: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    default: object = None
    option: tuple[type, str] | None = None

    @staticmethod
    @cache
    def of(part: type, key: str) -> "Slot":
        default = option_fields(part)[key].default
        try:
            schema = TypeAdapter(_annotation(part, key)).json_schema()
        except PydanticUserError:  # a value that the caller builds, such as a law
            return Slot(())
        return Slot((), schema.get("$defs", {}), default, (part, key))._holding([schema])

    @staticmethod
    @cache
    def of_numbers() -> "Slot":
        """A number, or arrays of them."""
        numbers = {"anyOf": [{"type": "number"}, {"type": "array", "items": {"$ref": "numbers"}}]}
        return Slot((), {"numbers": numbers})._holding([numbers])

    def takes(self, json_type: str) -> bool:
        return any(schema.get("type", json_type) == json_type for schema in self.schemas)

    def takes_text(self, text: str) -> bool:
        strings = (schema for schema in self.schemas if schema.get("type", "string") == "string")
        return any(text in schema.get("enum", [schema.get("const", text)]) for schema in strings)

    def inside(self, key: str | int) -> "Slot":
        """The slot of a table's key or of a list's entry."""
        inner = []
        for schema in self.schemas:
            if isinstance(key, str) and schema.get("type", "object") == "object":
                inner.append(schema.get("properties", {}).get(key, schema.get("additionalProperties", {})))
            elif isinstance(key, int) and schema.get("type", "array") == "array":
                inner.append(next(iter(schema.get("prefixItems", [])[key : key + 1]), schema.get("items", {})))
        return Slot((), self.definitions, option=self.option)._holding(inner)

    def _holding(self, pending: list[Any]) -> "Slot":
        schemas: list[Mapping[str, Any]] = []
        while pending:
            schema = pending.pop()
            if isinstance(schema, bool):
                schemas += [{}] * schema
            elif "$ref" in schema:
                pending.append(self.definitions[schema["$ref"].rpartition("/")[2]])
            elif branches := schema.get("anyOf") or schema.get("oneOf"):
                pending += branches
            else:
                schemas.append(schema)
        return dataclasses.replace(self, schemas=tuple(schemas))


def slots(*parts: type | None) -> Callable[[str], Slot | None]:
    """The slot of each key of a table that these parts share. The first part that has the key decides."""
    owners = {key: part for part in reversed(parts) if part for key in option_fields(part)}
    return lambda key: Slot.of(owners[key], key) if key in owners else None


@cache
def _annotation(part: type, key: str) -> Any:
    return get_type_hints(part, include_extras=True)[key]


@cache
def _adapter(part: type, key: str) -> TypeAdapter[Any]:
    return TypeAdapter(_annotation(part, key), config=ConfigDict(strict=True))


@cache
def nested_part(part: type, key: str) -> type | None:
    """The dataclass whose keys the option's table has, if it is annotated with one."""
    annotation = _annotation(part, key)
    kinds = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    found = [kind for kind in kinds if kind is not NoneType]
    return found[0] if len(found) == 1 and isinstance(found[0], type) and dataclasses.is_dataclass(found[0]) else None


def _option(part: type, key: str, value: Any) -> Any:
    if (inner := nested_part(part, key)) is None:
        return _validated(_adapter(part, key), value)
    if not isinstance(value, Mapping):
        raise InputError(f"got {reprlib.repr(value)}, expected a table")
    return configure(inner, value)


def _validated(adapter: TypeAdapter[Any], value: Any) -> Any:
    # By way of JSON, strict mode takes a list for a tuple and 1 for 1.0, but not "1" or true for 1.
    try:
        return adapter.validate_json(to_json(value))
    except PydanticSerializationError:
        raise InputError(f"{reprlib.repr(value)} is not a number, text, list or table") from None
    except ValidationError as error:
        raise InputError(*_problems(error, value)) from None


def _problems(error: ValidationError, value: Any) -> list[Problem]:
    """One problem per place in `value`; the branches of a union are alternatives, so they are joined."""
    wanted: dict[tuple[str, str], list[str]] = {}
    for detail in error.errors():
        path, inner = [], value
        for step in detail["loc"]:
            if isinstance(inner, Mapping) and step in inner:
                path.append(str(step))
                inner = inner[step]
        message = detail["msg"].removeprefix("Value error, ").removeprefix("Input should be ")
        message = _IN_TOML.get(message, message)
        if detail["type"] == "literal_error" and isinstance(inner, str):
            close = nearest(inner, re.findall(r"'([^']*)'", message))
            message += f" (did you mean {close!r}?)" if close else ""
        wanted.setdefault((".".join(path), reprlib.repr(inner)), []).append(message[0].lower() + message[1:])
    deepest = [place for place in wanted if place[0]] or list(wanted)
    return [
        Problem(f"got {given}, expected {' or '.join(dict.fromkeys(wanted[key, given]))}", key)
        for key, given in deepest
    ]
