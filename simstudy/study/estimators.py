"""Estimators and tests: reading their tables, and expanding their sweeps and formulas."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from simstudy.errors import Problem, Problems
from simstudy.inference.procedure.common import CommonOptions
from simstudy.inference.procedure.reference import Reference
from simstudy.laws.build import Scaling
from simstudy.options import option_fields, slots
from simstudy.registry import Catalogue, Parts
from simstudy.study.formulas import Scope, varies, written
from simstudy.study.labels import dotted, labelled
from simstudy.study.schema import MAX_TESTS, StudyKeys, Table, listed
from simstudy.study.sweeps import Point, Sweep, SweptTable, distinct

NO_ESTIMATOR = "none"


@dataclass(frozen=True, kw_only=True)
class Estimator(Point):
    """One point of an estimator's table, or the study's own `[tests]`.

    Attributes:
        options: its table as `build_procedure` takes it, with its tests expanded.
        key: where that table stands in the study file; "" for `[tests]`.
    """

    options: Table
    tests: Mapping[str, Point]
    key: str

    @cached_property
    def varies(self) -> bool:
        return varies(self.options)

    def table(self) -> Table:
        return {"kind": self.origin} | written(self.options)

    def blamed(self, problem: Problem) -> Problem:
        for label in sorted(self.tests, key=len, reverse=True):
            for at in (f"tests.{label}", dotted("tests", label)):
                if f"{problem.key}.".startswith(f"{at}."):
                    inner = self.tests[label].blamed(replace(problem, key=problem.key[len(at) + 1 :]))
                    return inner.under(dotted("tests", self.tests[label].origin))
        return super().blamed(problem)


def estimator_tables(keys: StudyKeys, parts: Parts, problems: Problems) -> list[SweptTable]:
    return list(_swept_tables(keys.estimators, parts.estimators, problems, "estimators"))


def read_estimators(
    keys: StudyKeys, tables: list[SweptTable], parts: Parts, problems: Problems
) -> dict[str, Estimator]:
    """A table with a fault in its sweep or in a formula is reported and left out."""
    found = distinct((each for table in tables for each in _points(table, parts, problems)), problems, "estimators")
    if keys.tests and NO_ESTIMATOR in found:
        problems.add("this label is that of [tests]; rename it", dotted("estimators", NO_ESTIMATOR))
    elif keys.tests:
        before = len(problems.found)
        tests, options = _tests(keys.tests, None, parts, problems)
        if len(problems.found) == before:
            found[NO_ESTIMATOR] = Estimator(origin=NO_ESTIMATOR, options={"tests": options}, tests=tests, key="")
    return found


def _part(catalogue: Catalogue, name: object) -> Any:
    return catalogue.get(name, object) if isinstance(name, str) else object


def _swept_tables(section: Table, kinds: Catalogue, problems: Problems, key: str) -> Iterator[SweptTable]:
    """A part's own option `sweep` wins over the key."""
    for label, given in labelled(section, problems, key):
        table = dict(given)
        sweep = None if "sweep" in option_fields(_part(kinds, table.get("kind", label))) else table.pop("sweep", None)
        with problems.at(dotted(key, label)):
            yield SweptTable(label, table, Sweep.read(sweep, {}, table))


def _with_kind(table: Table, given: SweptTable, label: str) -> Table:
    """The kind defaults to the label as it was written."""
    return table if label == given.label else {"kind": given.label} | table


def _points(given: SweptTable, parts: Parts, problems: Problems) -> Iterator[tuple[str, Estimator]]:
    key = dotted("estimators", given.label)
    for label, swept, spellings in given.sweep.points(given.label):
        table, found = _with_kind(given.table | swept, given, label), Problems()
        section = table.pop("tests") if isinstance(table.get("tests"), dict) else {}
        scope = Scope(table, slots(*_parts_of(table, given.label, parts)), given.sweep.named)
        values = scope.values()
        tests, test_options = _tests(section, scope, parts, found)
        options = scope.options() | ({"tests": test_options} if section else {})
        named = given.sweep.named
        point = Estimator(
            origin=given.label,
            values=values,
            given=swept,
            swept=spellings,
            named=named,
            readings=scope.readings,
            options=options,
            tests=tests,
            key=key,
        )
        if scope.problems.found or found.found:
            problems.extend([*map(point.blamed, scope.problems.found), *found.found], key)
            return
        yield label, point


def _parts_of(table: Table, label: str, parts: Parts) -> list[type]:
    """Those that take their options from an estimator's table."""
    family = _part(parts.estimators, table.get("kind", label))
    kinds = listed(table.get("se", getattr(family, "default_se", ())))
    kinds += ("bootstrap",) * ("bootstrap" in table)
    errors = [_part(parts.standard_errors, kind) for kind in kinds]
    law = [Scaling, _part(parts.laws, table["law"])] if "law" in table else []
    return [family, CommonOptions, *errors, *law]


def _tests(
    section: Table, outer: Scope | None, parts: Parts, problems: Problems
) -> tuple[dict[str, Point], dict[str, Table]]:
    """Each test's point and its options, by label."""
    tables = list(_swept_tables(section, parts.tests, problems, "tests"))
    if (count := sum(table.sweep.size for table in tables)) > MAX_TESTS:
        problems.add(f"with their sweeps there are {min(count, 10**99):.12g}, and the limit is {MAX_TESTS:,}", "tests")
        return {}, {}
    points, options = [], {}
    for given in tables:
        for label, swept, spellings in given.sweep.points(given.label):
            table = _with_kind(given.table | swept, given, label)
            family = _part(parts.tests, table.get("kind", label))
            scope = Scope(table, slots(family, Reference), given.sweep.named, outer)
            point = Point(
                origin=given.label,
                values=scope.values(),
                given=swept,
                swept=spellings,
                named=given.sweep.named,
                readings=scope.readings,
            )
            if scope.problems.found:
                problems.extend(map(point.blamed, scope.problems.found), dotted("tests", given.label))
                break
            points.append((label, point))
            options[label] = scope.options()
    return distinct(points, problems, "tests"), options
