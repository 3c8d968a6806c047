"""The JSON Schema of a study file, made from the classes that check one.

It is for editors. It knows the keys of the built-in parts, and lets a plug-in's part have any.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, get_type_hints

from pydantic import TypeAdapter

from simstudy.inference.procedure.build import CommonOptions
from simstudy.laws.base import Law
from simstudy.laws.build import Scaling
from simstudy.options import option_fields
from simstudy.registry import BUILT_IN
from simstudy.study.presentation import FigureSpec, TableSpec, View
from simstudy.study.schema import REQUIRED, PrecisionKeys, ScenarioKeys, StudyKeys

Schema = dict[str, Any]

_NUMBER = {"type": "number"}


def study_schema() -> Schema:
    """The JSON Schema (draft 7) of a study file."""
    laws = {name: _law(part) for name, part in BUILT_IN.laws.items()}
    estimators = {name: _estimator(part) for name, part in BUILT_IN.estimators.items()}
    tests = {name: _closed({"kind": {}} | _keys(part)) for name, part in BUILT_IN.tests.items()}
    scenario = _table(ScenarioKeys)
    scenario["properties"]["theta"]["additionalProperties"] = _sweepable(_NUMBER)
    study = _table(StudyKeys)
    sections = {
        "precision": _table(PrecisionKeys),
        "scenarios": {"additionalProperties": scenario},
        "innovations": _by_label("law", "law", laws),
        "estimators": _by_label("estimator", "kind", estimators),
        "tables": {"additionalProperties": _table(TableSpec)},
        "figures": {"additionalProperties": _table(FigureSpec) | {"required": ["kind"]}},
        "labels": _keys(View)["labels"],
    }
    for key, section in sections.items():
        study["properties"][key] |= section
    common = _keys(CommonOptions) | {"tests": _by_label("test", "kind", tests)}
    definitions = {
        **_family("law", "law", laws, {}),
        **_family("estimator", "kind", estimators, common),
        **_family("test", "kind", tests, {}),
    }
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "simstudy study file"}
    return head | {"description": StudyKeys.__doc__} | study | {"definitions": definitions}


def _keys(part: type) -> Schema:
    """The schema of each of a part's options, but a law."""
    hints, keys = get_type_hints(part, include_extras=True), {}
    for name, field in option_fields(part).items():
        if hints[name] is not Law:
            keys[name] = _plain(TypeAdapter(hints[name]).json_schema()) | dict(field.metadata)
            if field.default is not dataclasses.MISSING and isinstance(field.default, str | int | float):
                keys[name]["default"] = field.default
    return keys


def _plain(schema: Any) -> Any:
    """A schema in the words of draft 7, and without the null that TOML lacks."""
    if isinstance(schema, list):
        return [_plain(each) for each in schema if each != {"type": "null"}]
    if not isinstance(schema, dict):
        return schema
    plain = {{"prefixItems": "items"}.get(key, key): _plain(value) for key, value in sorted(schema.items())}
    if plain.get("additionalProperties") is True:
        del plain["additionalProperties"]
    return plain["anyOf"][0] if len(plain.get("anyOf", ())) == 1 else plain


def _closed(keys: Schema, required: Iterable[str] = ()) -> Schema:
    table = {"type": "object", "properties": keys, "additionalProperties": False}
    return table | ({"required": list(required)} if required else {})


def _table(spec: type) -> Schema:
    return _closed(_keys(spec), REQUIRED.get(spec, ()))


def _sweepable(value: Schema) -> Schema:
    if value.get("type") not in ("number", "integer"):
        return value
    return {"anyOf": [value, {"type": "array", "items": value, "minItems": 1, "uniqueItems": True}]}


def _law(part: type) -> Schema:
    keys = _keys(part) | _keys(Scaling)
    return _closed({"law": {}} | {name: _sweepable(value) for name, value in keys.items()})


def _estimator(part: type) -> Schema:
    keys: Schema = {name: {} for name in option_fields(CommonOptions)} | _keys(part)
    for error in BUILT_IN.standard_errors.values():
        keys |= _keys(error)
    if "law" not in option_fields(part):
        return _closed(keys)
    # Its other keys are the shapes of whichever law it names.
    table = {"properties": keys | {"law": _name(BUILT_IN.laws)} | _keys(Scaling)}
    return table | ({"required": ["law"]} if option_fields(part)["law"].default is dataclasses.MISSING else {})


def _name(built_in: Iterable[str]) -> Schema:
    return {"anyOf": [{"enum": list(built_in)}, {"type": "string", "description": "A plug-in's part."}]}


def _reference(*names: str) -> Schema:
    return {"$ref": f"#/definitions/{'.'.join(names)}"}


def _family(family: str, key: str, parts: Mapping[str, Schema], common: Schema) -> Schema:
    """A definition for each part, and one for a table that names its part under `key`."""
    cases = [
        {"if": {"properties": {key: {"const": name}}, "required": [key]}, "then": _reference(family, name)}
        for name in parts
    ]
    named = {"type": "object", "properties": common | {key: _name(parts)}, "allOf": cases}
    return {family: named} | {f"{family}.{name}": schema for name, schema in parts.items()}


def _by_label(family: str, key: str, parts: Iterable[str]) -> Schema:
    """Tables by label, in which `key` defaults to the label."""
    implied = {
        name: {"allOf": [_reference(family)], "if": {"required": [key]}, "else": _reference(family, name)}
        for name in parts
    }
    return {"type": "object", "properties": implied, "additionalProperties": _reference(family)}
