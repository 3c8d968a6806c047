"""Turning a table of options into a part. A part is a frozen dataclass, and its fields are its options."""

import dataclasses
import re
import reprlib
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, TypeVar, cast, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError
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
            values[key] = _validated(_adapter(cast(type, part), key), value)
    for key, field in fields.items():
        required = field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
        if required and key not in options and key not in built:
            problems.add("this key is required", key)
    problems.raise_any()
    return part(**values)


@cache
def _adapter(part: type, key: str) -> TypeAdapter[Any]:
    annotation = get_type_hints(part, include_extras=True)[key]
    return TypeAdapter(annotation, config=ConfigDict(strict=True))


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
