"""The JSON Schema of a study file, made from the classes that check one.

It is for editors. It knows the keys of the built-in parts, and lets a plug-in's part have any.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, get_type_hints

from pydantic import TypeAdapter

from simstudy.analysis.offer import MeasureKeys
from simstudy.inference.procedure.common import CommonOptions
from simstudy.inference.procedure.reference import Reference
from simstudy.laws.base import Law
from simstudy.laws.build import Scaling
from simstudy.options import nested_part, option_fields
from simstudy.registry import BUILT_IN
from simstudy.study.schema import REQUIRED, SWEEP, PrecisionKeys, RecordedKeys, ScenarioKeys, SimulatedKeys, StudyKeys
from simstudy.study.views import FigureSpec, TableSpec, View

Schema = dict[str, Any]

_TEXT = {"type": "string", "description": 'A formula, such as "1 - c/n".'}
_NUMBER = {"anyOf": [{"type": "number"}, _TEXT]}
_NUMBERS = {"anyOf": [*_NUMBER["anyOf"], {"type": "array", "items": _NUMBER, "minItems": 1}]}
_VALUE = {"type": ["number", "string", "boolean", "array"]}
_SWEEP = {
    "description": SWEEP,
    "anyOf": [
        {"type": "object", "additionalProperties": {"type": "array", "items": _VALUE, "minItems": 1}},
        {"type": "array", "items": {"type": "object", "additionalProperties": _VALUE}, "minItems": 1},
    ],
}


def study_schema() -> Schema:
    """The JSON Schema (draft 7) of a study file."""
    laws = {name: _law(part) for name, part in BUILT_IN.laws.items()}
    estimators = {name: _estimator(part) for name, part in BUILT_IN.estimators.items()}
    tests = {name: _with_sweep({"kind": {}} | _options(Reference, part)) for name, part in BUILT_IN.tests.items()}
    scenario = _table(ScenarioKeys)
    matrix = {"type": "array", "items": {"type": "array", "items": _NUMBER}}
    scenario["properties"]["theta"]["additionalProperties"] = {"anyOf": [*_NUMBERS["anyOf"], matrix]}
    scenario["properties"]["truth"]["additionalProperties"] = _NUMBERS
    scenario["properties"]["sweep"] = _reference("sweep")
    simulated = {"type": "object", "properties": _options(SimulatedKeys)}
    regressor = {"if": {"required": ["file"]}, "then": _table(RecordedKeys), "else": simulated}
    scenario["properties"]["regressors"]["additionalProperties"] = regressor
    study: Schema = _table(StudyKeys) | {"anyOf": [{"required": ["estimators"]}, {"required": ["tests"]}]}
    sections = {
        "precision": _table(PrecisionKeys),
        "scenarios": {"additionalProperties": scenario},
        "innovations": _by_label("law", "law", laws),
        "estimators": _by_label("estimator", "kind", estimators),
        "tests": _by_label("test", "kind", tests),
        "regressors": {"additionalProperties": regressor},
        "measures": {"additionalProperties": {"anyOf": [_TEXT, _table(MeasureKeys) | {"required": ["formula"]}]}},
        "tables": {"additionalProperties": _table(TableSpec)},
        "figures": {"additionalProperties": _table(FigureSpec) | {"required": ["kind"]}},
        "labels": _keys(View)["labels"],
    }
    for key, section in sections.items():
        study["properties"][key] |= section
    common = _options(CommonOptions) | {"tests": _by_label("test", "kind", tests)}
    definitions = {
        "sweep": _SWEEP,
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
            inner = nested_part(part, name)
            keys[name] = _table(inner) if inner else _plain(TypeAdapter(hints[name]).json_schema())
            keys[name] |= field.metadata
            if field.default is not dataclasses.MISSING and isinstance(field.default, str | int | float):
                keys[name]["default"] = field.default
    return keys


def _options(*parts: type) -> Schema:
    """`_keys`, with a formula allowed wherever a number is."""
    return {name: _or_formula(schema) for part in parts for name, schema in _keys(part).items()}


def _or_formula(schema: Any) -> Any:
    if isinstance(schema, list):
        return [_or_formula(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    if schema.get("type") in ("number", "integer"):
        return {"anyOf": [schema, _TEXT]}
    return {key: _or_formula(value) for key, value in schema.items()}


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


def _with_sweep(keys: Schema) -> Schema:
    """A table with these keys. Where a formula or a sweep stands in it, it may have further values for them."""
    closed = _closed(dict.fromkeys([*keys, "sweep"], True))
    numeric = [name for name, schema in keys.items() if _TEXT in schema.get("anyOf", ())]
    has_formula = [{"required": [name], "properties": {name: {"type": "string"}}} for name in numeric]
    is_open = {"anyOf": [{"required": ["sweep"]}, *has_formula]}
    return {"type": "object", "properties": keys | {"sweep": _reference("sweep")}, "if": is_open, "else": closed}


def _law(part: type) -> Schema:
    def or_list(value: Schema) -> Schema:
        sweep = {"type": "array", "items": value, "minItems": 1, "uniqueItems": True}
        return {"anyOf": [*value.get("anyOf", [value]), sweep]}

    return _with_sweep({"law": {}} | {name: or_list(value) for name, value in _options(part, Scaling).items()})


def _estimator(part: type) -> Schema:
    keys: Schema = {name: {} for name in option_fields(CommonOptions)}
    keys |= _options(*BUILT_IN.standard_errors.values(), part) | {"sweep": _reference("sweep")}
    if "law" not in option_fields(part):
        return _with_sweep(keys)
    # Its other keys are the shapes of whichever law it names.
    table = {"properties": keys | {"law": _name(BUILT_IN.laws)} | _options(Scaling)}
    needs_law = {"anyOf": [{"required": ["law"]}, {"required": ["sweep"]}]}
    return table | (needs_law if option_fields(part)["law"].default is dataclasses.MISSING else {})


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
