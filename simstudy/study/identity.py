"""All that decides a cell's stored numbers, so that a changed study never mixes with stored results."""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from typing import Any

from simstudy.extend.plugins import Plugins
from simstudy.inference.procedure.common import CommonOptions
from simstudy.inference.procedure.procedure import Procedure
from simstudy.models.build import parse_model
from simstudy.models.process import Process
from simstudy.models.regressors import regressors_of
from simstudy.options import option_fields
from simstudy.study.cells import Cells
from simstudy.study.document import strict_json
from simstudy.study.formulas import written
from simstudy.study.labels import dotted, is_number
from simstudy.study.schema import SimulatedKeys, Table

PLUGIN_CODE = "plug-in code"

_PART_NAME = re.compile(r"(?:^|\+ )(\w+)")
_Entries = Iterator[tuple[str, Any]]


def identity(cells: Cells, scenario: str, innovation: str, estimator: str) -> dict[str, Any]:
    """{dotted key: JSON value}. Each test, kind of standard error and derived quantity has one key."""

    def of_innovation() -> Table:
        return _under(dotted("innovations", innovation), _innovation(cells, innovation))

    def of_estimator() -> Table:
        point, procedure = cells.estimators[estimator], cells.prototype(scenario, innovation, estimator)
        entries = _estimator(cells.plugins, estimator, written(point.options), procedure)
        if point.key:
            return _under(dotted("estimators", estimator), entries)
        return {key: _canonical(value) for key, value in entries if key.startswith("tests.")}

    own = cells.once(("identity", cells.kind(scenario, innovation), estimator), of_estimator)
    # True values decide no stored number, unless a restriction or a user's function can ask for them.
    truth = cells.scenarios[scenario].truth
    seen = truth if truth and re.search(f"truth|{PLUGIN_CODE}", str(own)) else {}
    found = {
        **_under(dotted("scenarios", scenario), _scenario(cells, scenario, innovation)),
        **(_under(dotted("scenarios", scenario, "truth"), ((dotted(k), v) for k, v in seen.items())) if seen else {}),
        **cells.once(("identity", innovation), of_innovation),
        **own,
    }
    if cells.scenarios[scenario].regressors:
        found |= _regressors(cells, scenario, innovation, estimator, every=PLUGIN_CODE in str(own))
    files = cells.plugins.data.files
    readable = files if files and PLUGIN_CODE in str(found) else {}
    return found | {dotted("data", name): f"contents {file.digest}" for name, file in readable.items()}


def _regressors(cells: Cells, scenario: str, innovation: str, estimator: str, every: bool) -> Table:
    """Those that the true or the fitted model reads, so that another can join the study."""
    tables = cells.scenarios[scenario].regressors
    fitted = cells.prototype(scenario, innovation, estimator).plan.setting.fitted
    read = {*regressors_of(cells.model(scenario)), *regressors_of(fitted)}
    found = {}
    for name, table in tables.items():
        options = _set_options(cells.plugins, SimulatedKeys, written(table.options))
        if "model" in options:
            options["model"] = _model(cells.plugins, str(parse_model(cells.plugins.parts, options["model"])))
        if every or name in read:
            found[dotted(name)] = f"contents {table.column.digest}" if table.column else options
    return _under(dotted("scenarios", scenario, "regressors"), iter(found.items()))


def _under(at: str, entries: _Entries) -> Table:
    return {f"{at}.{key}": _canonical(written(value)) for key, value in entries}


def _canonical(value: Any) -> Any:
    """1 and 1.0 are the same number."""
    if isinstance(value, str) or (type(value) is float and 0 < value % 1 < 1):
        return value
    if is_number(value):
        return strict_json(value) if abs(value) > 2**53 or value != int(value) else int(value)
    if isinstance(value, Mapping):
        return {key: _canonical(value[key]) for key in sorted(value)}
    return [_canonical(each) for each in value] if isinstance(value, list | tuple) else value


def _coded(plugins: Plugins, catalogue: str, name: str) -> str:
    """A part's name, with the digest of its code if it is a plug-in's."""
    digest = plugins.digest(catalogue, name)
    return name if digest is None else f"{name} ({PLUGIN_CODE} {digest})"


def _model(plugins: Plugins, text: str) -> str:
    digests = filter(None, (plugins.digest("models", name) for name in _PART_NAME.findall(text)))
    return text + "".join(f" ({PLUGIN_CODE} {digest})" for digest in digests)


def _scenario(cells: Cells, scenario: str, innovation: str) -> _Entries:
    point, source = cells.scenarios[scenario], cells.source(scenario, innovation)
    theta = dict(point.theta)
    if isinstance(source, Process):
        yield "model", _model(cells.plugins, str(source.model))
        yield "burn_in", point.burn_in
        others = cells.shape_names(scenario).difference(source.model.names, cells.lent_shapes(scenario, innovation))
        theta = {name: value for name, value in theta.items() if name not in others}
    else:
        yield "generator", _coded(cells.plugins, "generators", str(point.generator))
        yield from ((dotted("options", name), value) for name, value in point.options.items())
    yield from ((dotted("theta", name), value) for name, value in theta.items())


def _innovation(cells: Cells, innovation: str) -> _Entries:
    point = cells.innovations[innovation]
    if point.law is not None:
        yield "law", _coded(cells.plugins, "laws", point.law)
        options = _set_options(cells.plugins, cells.plugins.parts.laws[point.law], point.options)
        yield from ((dotted(key), value) for key, value in options.items() if (key, value) != ("scale", 1))


def _set_options(plugins: Plugins, part: type, options: Mapping[str, Any]) -> Table:
    """The options that differ from the part's defaults."""
    fields = option_fields(part)
    defaults = {name: each.default for name, each in fields.items() if each.default is not dataclasses.MISSING}
    chosen = {key: value for key, value in options.items() if key not in defaults or _differs(value, defaults[key])}
    if isinstance(chosen.get("law"), str):
        chosen["law"] = _coded(plugins, "laws", chosen["law"])
    return chosen


def _differs(value: Any, default: Any) -> bool:
    is_plain = isinstance(default, str | int | float | tuple)
    return not is_plain or _canonical(value) != _canonical(default)


def _estimator(plugins: Plugins, label: str, table: Table, procedure: Procedure) -> _Entries:
    plan, kind = procedure.plan, table.get("kind", label)
    yield "kind", _coded(plugins, "estimators", kind)
    yield "presample", plan.setting.presample
    source, fitted = plan.setting.source, plan.setting.fitted
    if fitted is not None and not (isinstance(source, Process) and source.model == fitted):
        yield "model", _model(plugins, str(fitted))
    elsewhere = {"kind", "presample", "model", "se", "derived", "tests"}
    for name, error in plan.errors.items():
        own = {
            key: table[key] for key in option_fields(type(error)) if key in table and name not in plan.estimator.own_se
        }
        elsewhere |= own.keys() - option_fields(type(plan.estimator)).keys()
        yield dotted("se", name), _set_options(plugins, type(error), own)
    yield from ((dotted("derived", name), True) for name in plan.derived)
    for name, test in procedure.tests.items():
        options = table["tests"][name]
        chosen = _set_options(plugins, type(test), options) | {
            "kind": _coded(plugins, "tests", options.get("kind", name))
        }
        yield dotted("tests", name), {"se": next(iter(plan.errors), "")} | chosen
    family = type(plan.estimator)
    for key in (key for key in table if key not in elsewhere):
        owner = family if key in option_fields(family) else CommonOptions
        yield from ((dotted(key), value) for value in _set_options(plugins, owner, {key: table[key]}).values())
