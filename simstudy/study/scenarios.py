"""Scenarios and innovations: reading their tables and expanding their sweeps."""

import math
import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from simstudy.errors import InputError, Problem, Problems
from simstudy.options import option_fields
from simstudy.registry import Parts
from simstudy.study.labels import appearance, dotted, expand, is_number, label_fault, labelled, swept
from simstudy.study.schema import ScenarioKeys, StudyKeys, Table, read_keys

NO_INNOVATION = "none"


@dataclass(frozen=True)
class Scenario:
    """One point of a scenario's table, with the study's defaults filled in.

    Attributes:
        origin: the label of the table, before a sweep added to it.
        model_key: the key that named the model or the generator, which may be the study's.
    """

    origin: str
    model: str | None
    generator: str | None
    model_key: str
    burn_in: int
    theta: Mapping[str, float]
    options: Mapping[str, Any] = field(default_factory=dict)
    swept: tuple[str, ...] = ()

    @property
    def values(self) -> Mapping[str, float]:
        return self.theta

    def table(self) -> Table:
        if self.generator is None:
            return {"model": self.model, "burn_in": self.burn_in, "theta": dict(self.theta)}
        return {"generator": self.generator, "theta": dict(self.theta), "options": dict(self.options)}


@dataclass(frozen=True)
class Innovation:
    """One point of an innovation's table. `law` is None where generators draw without one."""

    origin: str
    law: str | None
    values: Mapping[str, Any] = field(default_factory=dict)
    swept: tuple[str, ...] = ()

    def table(self) -> Table:
        return {} if self.law is None else {"law": self.law, **self.values}

    def open_shapes(self, parts: Parts) -> tuple[str, ...]:
        """The shape parameters that it leaves to a scenario's `theta`, or to their defaults."""
        fields = option_fields(parts.laws[self.law]) if self.law is not None and self.law in parts.laws else ()
        return tuple(name for name in fields if name not in self.values)


Point = TypeVar("Point", Scenario, Innovation)


def read_scenarios(keys: StudyKeys, problems: Problems) -> dict[str, Scenario]:
    return _distinct(_scenario_points(keys, problems), "scenarios", problems)


def read_innovations(keys: StudyKeys, problems: Problems) -> dict[str, Innovation]:
    if not keys.innovations:
        return {NO_INNOVATION: Innovation(NO_INNOVATION, None)}
    return _distinct(_innovation_points(keys, problems), "innovations", problems)


def _scenario_points(keys: StudyKeys, problems: Problems) -> Iterator[tuple[str, Scenario]]:
    if keys.model is not None and keys.generator is not None:
        problems.add("give either a model or a generator, not both", "generator")
    for label, table in labelled(keys.scenarios, problems, "scenarios"):
        at = dotted("scenarios", label)
        own = read_keys(ScenarioKeys, table, problems, at)
        scenario = _with_defaults(label, own, keys, table, problems)
        theta = _sound(own.theta, f"{at}.theta", problems, numbers_only=True)
        sweeps = tuple(swept(theta))
        for point, values in expand(label, theta):
            yield point, replace(scenario, theta=values, swept=sweeps)


def _with_defaults(label: str, own: ScenarioKeys, keys: StudyKeys, table: Table, problems: Problems) -> Scenario:
    at = dotted("scenarios", label)
    is_own = "model" in table or "generator" in table
    model, generator = (own.model, own.generator) if is_own else (keys.model, keys.generator)
    if own.model is not None and own.generator is not None:
        problems.add("give either a model or a generator, not both", f"{at}.generator")
    generator = generator if model is None else None
    if generator is None and own.options:
        problems.add("only a generator takes options; a model's parameters go in theta", f"{at}.options")
    if generator is not None and own.burn_in:
        problems.add("only a model has a burn-in", f"{at}.burn_in")
    name = "model" if generator is None else "generator"
    burn_in = keys.burn_in if own.burn_in is None else own.burn_in
    return Scenario(label, model, generator, f"{at}.{name}" if is_own else name, burn_in, {}, own.options)


def _innovation_points(keys: StudyKeys, problems: Problems) -> Iterator[tuple[str, Innovation]]:
    for label, table in labelled(keys.innovations, problems, "innovations"):
        at, law = dotted("innovations", label), table.get("law", label)
        options = _sound({key: value for key, value in table.items() if key != "law"}, at, problems)
        sweeps = tuple(swept(options))
        for point, values in expand(label, options):
            yield point, Innovation(label, law if isinstance(law, str) else reprlib.repr(law), values, sweeps)


def _sound(values: Table, at: str, problems: Problems, *, numbers_only: bool = False) -> Table:
    """The table with NaN for each value that is reported, so that its name can still be checked."""
    sound = {}
    for name, value in values.items():
        sound[name] = math.nan
        with problems.at(at):
            if not swept({name: value}) and numbers_only and not (is_number(value) and math.isfinite(value)):
                cause = f"got {reprlib.repr(value)}, expected a finite number or a list of them"
                raise InputError(Problem(cause, dotted(name)))
            sound[name] = value
    return sound


def _distinct(points: Iterator[tuple[str, Point]], section: str, problems: Problems) -> dict[str, Point]:
    found: dict[str, Point] = {}
    origins: dict[str, str] = {}
    for label, point in points:
        if (first := origins.setdefault(appearance(label), point.origin)) != point.origin:
            cause = f"its label {label!r} is also one of {dotted(section, first)}; rename one of them"
            problems.add(cause, dotted(section, point.origin))
        elif fault := label_fault(label):
            problems.add(fault.partition(";")[0] + ", with its swept values", dotted(section, point.origin))
        else:
            found[label] = point
    return found


def sweep_coordinates(
    points: Mapping[str, Scenario] | Mapping[str, Innovation],
) -> dict[str, dict[str, float]]:
    """Each swept parameter's value, for every label that gives it one."""
    names = dict.fromkeys(name for point in points.values() for name in point.swept)
    return {
        name: {label: float(p.values[name]) for label, p in points.items() if is_number(p.values.get(name))}
        for name in names
    }
