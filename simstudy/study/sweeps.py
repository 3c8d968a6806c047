"""Sweeps, which make several labels out of one table, and the coordinates that they give a cube."""

import itertools
import math
import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias, TypeVar

from simstudy.errors import Problem, Problems
from simstudy.study.formulas import Reading, varies
from simstudy.study.labels import appearance, dotted, is_number, label_fault
from simstudy.study.schema import Table

Coordinate: TypeAlias = dict[str, float] | dict[str, str]

_LONGEST_ARRAY = 60
_FORMS = "a table of lists, as { c = [0, 5] }, or a list of tables, as [{ n1 = 10, n2 = 20 }]"


@dataclass(frozen=True)
class Sweep:
    """Lists of rows. A point takes one row of each.

    Attributes:
        named: the names under the key `sweep`, as against lists that stand in place of a number.
    """

    axes: tuple[list[Table], ...]
    named: frozenset[str]

    @classmethod
    def read(cls, sweep: object, lists: Mapping[str, list[Any]], beside: Iterable[str]) -> "Sweep":
        """From the key `sweep`, if not None, and from lists. The keys `beside` them cannot be swept too."""
        problems, axes = Problems(), []
        if isinstance(sweep, dict) and sweep:
            for name, values in sweep.items():
                if fault := list_fault(values):
                    problems.add(fault, dotted("sweep", name))
                else:
                    axes.append([{name: value} for value in values])
        elif isinstance(sweep, list) and sweep and all(isinstance(row, dict) and row for row in sweep):
            axes.append(_rows(sweep, problems))
        elif sweep is not None:
            problems.add(f"got {reprlib.repr(sweep)}, expected {_FORMS}", "sweep")
        named = frozenset(name for rows in axes for row in rows for name in row)
        for name in sorted(named):
            if name in beside or not name.isidentifier():
                cause = "it is given outside the sweep too" if name in beside else "a swept name is one word"
                problems.add(cause, dotted("sweep", name))
        problems.raise_any()
        return cls((*axes, *([{name: value} for value in values] for name, values in lists.items())), named)

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes))

    def points(self, label: str) -> Iterator[tuple[str, Table, dict[str, str]]]:
        """Each point's label, such as `grid_0.1_0.8`, with its values and their spellings."""
        for rows in itertools.product(*map(_with_spellings, self.axes)):
            values = {name: value for row, _ in rows for name, value in row.items()}
            spellings = {name: text for _, row in rows for name, text in row.items()}
            yield "_".join([label, *spellings.values()]), values, spellings


class SweptTable(NamedTuple):
    """A table as it was written, before its sweep is expanded."""

    label: str
    table: Table
    sweep: Sweep


def _rows(rows: list[Table], problems: Problems) -> list[Table]:
    """The rows, with their names in one order."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    for row in rows:
        for name, value in row.items():
            if fault := _value_fault(value):
                problems.add(fault, dotted("sweep", name))
        if missing := [name for name in names if name not in row]:
            problems.add(f"every row needs the same names, but {reprlib.repr(row)} lacks {missing[0]}", "sweep")
        problems.raise_any()
    ordered = [{name: row[name] for name in names} for row in rows]
    if fault := _repetition([list(row.values()) for row in ordered]):
        problems.add(fault, "sweep")
    return ordered


def _with_spellings(rows: list[Table]) -> list[tuple[Table, dict[str, str]]]:
    """A long array goes by its name and its number among that name's values, as in `beta2`."""
    seen: dict[str, dict[str, int]] = {}

    def spelling(name: str, value: Any) -> str:
        if len(text := spelled(value)) <= _LONGEST_ARRAY or not isinstance(value, list):
            return text
        numbers = seen.setdefault(name, {})
        return f"{name}{numbers.setdefault(text, len(numbers) + 1)}"

    return [(row, {name: spelling(name, value) for name, value in row.items()}) for row in rows]


def spelled(value: Any) -> str:
    """A swept value in a label. 1 and 1.0 are spelled alike, because the label keys the random streams."""
    if isinstance(value, list):
        return "_".join(map(spelled, value))
    if is_number(value):
        return repr(value + 0.0).removesuffix(".0")
    return str(value).lower() if isinstance(value, bool) else str(value)


def list_fault(values: object) -> str | None:
    """Why these cannot be the values of a swept name."""
    if not isinstance(values, list):
        return f"got {reprlib.repr(values)}, expected a list of values"
    if not values:
        return "a sweep needs at least one value"
    return next(filter(None, map(_value_fault, values)), None) or _repetition(values)


def _value_fault(value: object) -> str | None:
    if isinstance(value, list):
        return next(filter(None, map(_value_fault, value)), None)
    if isinstance(value, dict) or (isinstance(value, float) and not math.isfinite(value)):
        return f"got {reprlib.repr(value)} in a sweep, expected finite numbers, text, booleans or arrays"
    return None


def _repetition(values: list[Any]) -> str | None:
    seen = set()
    for text in map(spelled, values):
        if text in seen:
            return f"the sweep has {text[:_LONGEST_ARRAY]} twice"
        seen.add(text)
    return None


@dataclass(frozen=True, kw_only=True)
class Point:
    """One label of a scenario, an innovation, an estimator or a test.

    Attributes:
        origin: the label of its table, before a sweep added to it.
        values: the table's values and the swept ones. A formula has become a number, unless it needs n.
        given, swept: each swept value as it was written, and as its label spells it.
        named: the names under its key `sweep`.
        readings: of its options that could be text or formulas.
    """

    origin: str
    values: Mapping[str, Any] = field(default_factory=dict)
    given: Mapping[str, Any] = field(default_factory=dict)
    swept: Mapping[str, str] = field(default_factory=dict)
    named: frozenset[str] = frozenset()
    readings: Sequence[Reading] = ()

    def blamed(self, problem: Problem) -> Problem:
        """A problem of the point's values, under the key that the user wrote."""
        steps = problem.key.split(".")
        name = steps[1] if steps[0] in ("theta", "options") and len(steps) > 1 else steps[0]
        if name not in self.named:
            return problem
        unused = problem.cause.startswith(("unknown key", "unknown parameter"))
        slips = "".join(
            f": {each.text!r} is text, since {each.why_text}" for each in self.readings[:1] if each.why_text
        )
        cause = problem.cause + f" (nor does a formula use it{slips})" * unused
        return replace(problem, key=dotted("sweep", name), cause=cause)


Labelled = TypeVar("Labelled", bound=Point)


def distinct(points: Iterable[tuple[str, Labelled]], problems: Problems, *section: str) -> dict[str, Labelled]:
    """The points of a section by label, less those whose label is taken or unfit."""
    found: dict[str, Labelled] = {}
    origins: dict[str, str] = {}
    faulty: set[str] = set()
    for label, point in points:
        if (first := origins.get(appearance(label))) == point.origin:
            fault: str | None = f"two points of its sweep have the label {label!r}"
        elif first is not None:
            fault = f"its label {label!r} is also one of {dotted(*section, first)}; rename one of them"
        else:
            fault = (cause := label_fault(label)) and cause.partition(";")[0] + ", with its swept values"
        if not fault:
            found[label], origins[appearance(label)] = point, point.origin
        elif point.origin not in faulty:
            faulty.add(point.origin)
            problems.add(fault, dotted(*section, point.origin))
    return found


def coordinates(points: Iterable[tuple[str, Point]]) -> dict[str, Coordinate]:
    """Each swept name's value, for every label that gives it one: all numbers, or else all text."""
    points = list(points)
    found: dict[str, Any] = {}
    for name in dict.fromkeys(name for _, point in points for name in point.swept):
        numeric = all(is_number(point.values[name]) for _, point in points if name in point.swept)
        values: dict[str, Any] = {}
        for label, point in points:
            if (value := _coordinate(point, name, numeric)) is not None and values.setdefault(label, value) != value:
                values[label] = None  # several estimators have a test of this label, and they differ
        found[name] = {label: value for label, value in values.items() if value is not None}
    return found


def _coordinate(point: Point, name: str, numeric: bool) -> float | str | None:
    value = point.values.get(name)
    if numeric:
        return float(point.values[name]) if is_number(value) else None
    if name in point.swept:
        return point.swept[name]
    return None if value is None or isinstance(value, dict) or varies(value) else spelled(value)
