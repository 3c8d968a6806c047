"""Innovations: reading their tables, and expanding their sweeps and formulas."""

import math
import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from simstudy.errors import Problems
from simstudy.laws.build import Scaling
from simstudy.options import option_fields, slots
from simstudy.registry import Parts
from simstudy.study.formulas import Scope, varies, written
from simstudy.study.labels import dotted, labelled
from simstudy.study.schema import StudyKeys, Table
from simstudy.study.sweeps import Point, Sweep, SweptTable, distinct, list_fault

NO_INNOVATION = "none"


@dataclass(frozen=True, kw_only=True)
class Innovation(Point):
    """One point of an innovation's table. `law` is None where generators draw without one."""

    law: str | None
    options: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def varies(self) -> bool:
        return varies(self.options)

    def table(self) -> Table:
        return {} if self.law is None else {"law": self.law, **written(self.options)}

    def open_shapes(self, parts: Parts) -> tuple[str, ...]:
        """The shape parameters that it leaves to a scenario's `theta`, or to their defaults."""
        fields = option_fields(parts.laws[self.law]) if self.law is not None and self.law in parts.laws else ()
        return tuple(name for name in fields if name not in self.options)


def innovation_tables(keys: StudyKeys, parts: Parts, problems: Problems) -> Iterator[SweptTable]:
    for label, given in labelled(keys.innovations, problems, "innovations"):
        table, lists = dict(given), {}
        sweep = None if "sweep" in option_fields(_law(parts, given.get("law", label))) else table.pop("sweep", None)
        for name, value in table.items():
            if isinstance(value, list) and (fault := list_fault(value)):
                table[name] = math.nan
                problems.add(fault, dotted("innovations", label, name))
            elif isinstance(value, list):
                lists[name] = value
        with problems.at(dotted("innovations", label)):
            yield SweptTable(label, table, Sweep.read(sweep, lists, table))


def read_innovations(
    keys: StudyKeys, tables: list[SweptTable], parts: Parts, problems: Problems
) -> dict[str, Innovation]:
    if not keys.innovations:
        return {NO_INNOVATION: Innovation(origin=NO_INNOVATION, law=None)}
    return distinct((each for table in tables for each in _points(table, parts, problems)), problems, "innovations")


def _law(parts: Parts, name: object) -> type:
    return parts.laws.get(name, object) if isinstance(name, str) else object


def _points(given: SweptTable, parts: Parts, problems: Problems) -> Iterator[tuple[str, Innovation]]:
    """Up to the first point that is at fault."""
    for label, swept, spellings in given.sweep.points(given.label):
        table = given.table | swept
        name = table.get("law", given.label)
        scope = Scope(table, slots(Scaling, _law(parts, name)), given.sweep.named)
        law = name if isinstance(name, str) else reprlib.repr(name)
        point = Innovation(
            origin=given.label,
            law=law,
            values=scope.values(),
            given=swept,
            swept=spellings,
            named=given.sweep.named,
            readings=scope.readings,
        )
        yield label, replace(point, options={key: value for key, value in scope.options().items() if key != "law"})
        if scope.problems.found:
            problems.extend(map(point.blamed, scope.problems.found), dotted("innovations", given.label))
            return
