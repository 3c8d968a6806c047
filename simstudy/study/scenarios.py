"""Scenarios: reading their tables, and expanding their sweeps and formulas."""

import math
import reprlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from simstudy.errors import Problem, Problems, unknown
from simstudy.options import Slot, option_fields, slots
from simstudy.registry import Parts
from simstudy.study.formulas import Scope, varies, written
from simstudy.study.innovations import Innovation
from simstudy.study.labels import dotted, is_number, labelled
from simstudy.study.regressors import RegressorReader, RegressorTable
from simstudy.study.schema import ScenarioKeys, StudyKeys, Table, listed, read_keys
from simstudy.study.sweeps import Point, Sweep, distinct
from simstudy.study.theta import is_matrix, is_numeric, is_scalar, model_theta, theta_fault

_SWEEPABLE_KEYS = ("model", "generator", "burn_in", "n", "innovations")


@dataclass(frozen=True, kw_only=True)
class Scenario(Point):
    """One point of a scenario's table, with the study's defaults filled in.

    Attributes:
        model_key: the key that named the model or the generator, which may be the study's.
        truth: the true values that it gives of further quantities.
        helpers: the names that formulas use. Such a name need not be a parameter or an option.
        n: its sample sizes; none if neither it nor the study has any.
        innovations: the labels of its own innovations; none if it has all.
    """

    model: str | None
    generator: str | None
    model_key: str
    burn_in: int
    n: tuple[int, ...]
    innovations: tuple[str, ...]
    theta: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    truth: Mapping[str, Any] = field(default_factory=dict)
    regressors: Mapping[str, RegressorTable] = field(default_factory=dict)
    helpers: frozenset[str] = frozenset()

    @cached_property
    def varies(self) -> bool:
        tables = self.regressors.values()
        own = filter(None, (self.theta, self.options, self.truth))
        return any(map(varies, own)) or any(each.column or varies(each.options) for each in tables)

    def table(self) -> Table:
        if self.generator is None:
            table = {"model": self.model, "burn_in": self.burn_in, "theta": self.theta}
        else:
            table = {"generator": self.generator, "theta": self.theta, "options": self.options}
        return written(table | ({"truth": self.truth} if self.truth else {}))


@dataclass(frozen=True)
class ScenarioTable:
    """A scenario as it was written, before its sweep is expanded."""

    label: str
    table: Table
    keys: ScenarioKeys
    theta: Table
    sweep: Sweep


def scenario_tables(keys: StudyKeys, problems: Problems) -> Iterator[ScenarioTable]:
    if keys.model is not None and keys.generator is not None:
        problems.add("give either a model or a generator, not both", "generator")
    for label, table in labelled(keys.scenarios, problems, "scenarios"):
        at = dotted("scenarios", label)
        own = read_keys(ScenarioKeys, {key: table[key] for key in table if key != "sweep"}, problems, at)
        theta = dict(own.theta)
        for name, value in own.theta.items():
            if fault := theta_fault(value):
                theta[name] = math.nan
                problems.add(fault, dotted("scenarios", label, "theta", name))
        for name in [name for name in theta if name in own.options]:
            problems.add("it is in theta too", dotted("scenarios", label, "options", name))
        lists = {name: value for name, value in theta.items() if isinstance(value, list) and not is_matrix(value)}
        with problems.at(at):
            beside = {*theta, *own.options, *table.keys() & _SWEEPABLE_KEYS}
            yield ScenarioTable(label, table, own, theta, Sweep.read(table.get("sweep"), lists, beside))


@dataclass(frozen=True)
class ScenarioReader:
    study: StudyKeys
    parts: Parts
    innovations: Mapping[str, Innovation]
    regressors: RegressorReader
    problems: Problems

    def read(self, tables: list[ScenarioTable]) -> dict[str, Scenario]:
        return distinct((each for table in tables for each in self._points(table)), self.problems, "scenarios")

    def _points(self, given: ScenarioTable) -> Iterator[tuple[str, Scenario]]:
        """Up to the first point that is at fault."""
        found, before = Problems(), len(self.problems.found)
        unswept = self._frame(given.label, given.keys, given.table, found)
        arguments = option_fields(self.parts.generators.get(unswept.generator or "", object))
        swept_keys = [key for key in _SWEEPABLE_KEYS if key in given.sweep.named and key not in arguments]
        has_more = (
            given.keys.truth or given.keys.options or given.keys.regressors or self.study.regressors or swept_keys
        )
        plain = partial(Scenario, **vars(replace(unswept, named=given.sweep.named)))
        for label, swept, spellings in given.sweep.points(given.label):
            frame, values = unswept, given.theta | swept
            if not (has_more or found.found) and all(map(is_number, values.values())):  # as in most long sweeps
                yield label, plain(given=swept, swept=spellings, values=values, theta=values)
                continue
            if moved := {key: swept[key] for key in swept_keys}:
                table = {key: value for key, value in given.table.items() if key in _SWEEPABLE_KEYS} | moved
                own = replace(read_keys(ScenarioKeys, table, found), options=given.keys.options)
                frame = self._frame(given.label, own, table, found)
            values = {name: value for name, value in swept.items() if name not in moved}
            point = replace(frame, given=swept, swept=spellings, named=given.sweep.named)
            point = self._filled(point, given, values, moved, found)
            yield label, point
            if found.found or len(self.problems.found) > before:
                self.problems.extend(map(point.blamed, found.found), dotted("scenarios", given.label))
                return

    def _frame(self, label: str, own: ScenarioKeys, table: Table, problems: Problems) -> Scenario:
        """All of a scenario but its parameters."""
        is_own = "model" in table or "generator" in table
        model, generator = (own.model, own.generator) if is_own else (self.study.model, self.study.generator)
        if own.model is not None and own.generator is not None:
            problems.add("give either a model or a generator, not both", "generator")
        generator = generator if model is None else None
        if model is not None and own.options:
            problems.add("only a generator takes options; a model's parameters go in theta", "options")
        if generator is not None and own.burn_in:
            problems.add("only a model has a burn-in", "burn_in")
        name = "model" if generator is None else "generator"
        return Scenario(
            origin=label,
            model=model,
            generator=generator,
            model_key=dotted("scenarios", label, name) if is_own else name,
            burn_in=self.study.burn_in if own.burn_in is None else own.burn_in,
            n=sample_sizes(own.n, table, problems) or listed(self.study.n),
            innovations=self._own_innovations(own, table, problems),
        )

    def _own_innovations(self, own: ScenarioKeys, table: Table, problems: Problems) -> tuple[str, ...]:
        """The label of a swept table stands for all of its points."""
        if table.get("innovations") == []:
            problems.add("a scenario needs at least one", "innovations")
        if not (names := listed(own.innovations)):
            return ()
        valid = dict.fromkeys([*self.study.innovations, *self.innovations])
        problems.extend(
            Problem(unknown("innovation", name, valid), "innovations") for name in names if name not in valid
        )
        return tuple(label for label, point in self.innovations.items() if label in names or point.origin in names)

    def _filled(
        self, point: Scenario, given: ScenarioTable, swept: Table, moved: Table, problems: Problems
    ) -> Scenario:
        """The scenario with its θ, options and true values. A swept number is part of θ."""
        argument = slots(self.parts.generators.get(point.generator or ""))
        options = {name: given.table["options"][name] for name in given.keys.options} if point.generator else {}

        def slot(name: str) -> Slot | None:
            takes_numbers = name in given.theta or (name in swept and point.generator is None)
            return Slot.of_numbers() if takes_numbers else argument(name)

        table = options | given.theta | swept
        keys = Scope({key: value for key, value in moved.items() if key != "n"}, slots(), moved)
        scope = Scope(table, slot, given.sweep.named, keys)
        truth = Scope(given.keys.truth, lambda name: Slot.of_numbers(), outer=scope)
        true_values, regressors = truth.values(), self._regressors(point, given, scope, problems)
        values = scope.values()
        for problem in scope.problems.found:
            is_option = any(problem.key == dotted(name) for name in options)
            problems.extend([problem], "options" if is_option else "theta")
        problems.extend(truth.problems.found, "truth")
        for name, value in true_values.items():
            if not is_numeric(value) or is_matrix(value):
                cause = f"got {reprlib.repr(value)}, expected a number, a formula, or a list of them"
                problems.add(cause, dotted("truth", name))
        point = replace(
            point,
            regressors=regressors,
            values=moved | values,
            truth=true_values,
            helpers=frozenset(scope.used),
            readings=scope.readings,
        )
        if point.generator is None:
            return replace(point, theta=model_theta(values, point.helpers, problems))
        is_theta = {name: name not in options and is_scalar(value) for name, value in values.items()}
        theta, others = ({name: values[name] for name in values if is_theta[name] is side} for side in (True, False))
        return replace(point, theta=theta, options=others)

    def _regressors(
        self, point: Scenario, given: ScenarioTable, scope: Scope, problems: Problems
    ) -> dict[str, RegressorTable]:
        """Its own, and those of the study that it does not replace."""
        own = given.keys.regressors
        if point.generator is not None:
            if own:
                problems.add("only a model has regressors; a generator draws its own", "regressors")
            return {}
        shared = {name: table for name, table in self.study.regressors.items() if name not in own}
        found = self.regressors.read(shared, ("regressors",), scope, self.problems)
        return found | self.regressors.read(own, ("scenarios", given.label, "regressors"), scope, self.problems)


def sample_sizes(n: int | tuple[int, ...], table: Table, problems: Problems) -> tuple[int, ...]:
    """The key `n` of a study or a scenario."""
    if table.get("n") == []:
        problems.add("a study needs at least one", "n")
    problems.extend(Problem(f"{size} is listed twice", "n") for size, count in Counter(listed(n)).items() if count > 1)
    return listed(n)
