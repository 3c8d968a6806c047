"""A study at other values of n, or of a swept name, than its file has."""

import copy
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from simstudy.entries import split_entry
from simstudy.errors import InputError, Problem, Problems, unknown
from simstudy.study.cells import Cells
from simstudy.study.design import Precision, Study
from simstudy.study.document import Document
from simstudy.study.expand import expand_tables
from simstudy.study.labels import is_number
from simstudy.study.schema import MAX_N, StudyKeys, Table, read_keys
from simstudy.study.sweeps import Point
from simstudy.study.verify import Outputs, union, verify

_LEFT_OUT = ("published", "tables", "figures", "labels")


class Family(NamedTuple):
    """The labels that differ only in the varied value.

    Attributes:
        label: theirs, with * for a swept value.
        path: where their table stands in the study file.
    """

    label: str
    path: tuple[str, ...] = ()


Values = Mapping[Family, Collection[float]]


@dataclass(frozen=True, eq=False)
class Variation:
    """The part of a study that `chosen` has the labels of, by dimension, with `key` set free."""

    study: Study
    key: str
    chosen: Mapping[str, Collection[Any]]

    def __post_init__(self) -> None:
        sweeps = {name: values for each in self.study.sweeps.values() for name, values in each.items()}
        if self.key not in sweeps and not (self.key == "n" and all(self.study.n)):
            cause = unknown("key", self.key, ["n"] * all(self.study.n) + list(sweeps))
            raise InputError(Problem(f"{cause} (a name must be swept, over values to start from)", "for"))
        if self.key in sweeps and not all(map(is_number, sweeps[self.key].values())):
            raise InputError(Problem(f"the values of {self.key} are not all numbers", "for"))

    @cached_property
    def dimension(self) -> str:
        """That of the labels which make up a family."""
        return next((dim for dim, each in self.study.sweeps.items() if self.key in each), "scenario")

    @cached_property
    def _name(self) -> str:
        """The key as the study file has it, without the prefix that a coordinate may need."""
        swept = {name for *_, point in _points(self.study.cells, self.dimension) for name in point.swept}
        return self.key if self.key in swept else self.key.removeprefix(f"{self.dimension}_")

    @property
    def is_independent(self) -> bool:
        """Whether each value has its own draws."""
        own_streams = self.dimension == "scenario" and not self.study.common_random_numbers
        return self.key == "n" or self.dimension == "innovation" or own_streams

    def start(self) -> dict[Family, list[float]]:
        """The values that the study has."""
        if self.key == "n":
            sizes = {label: self.study.cells.sizes(label) for label in self._kept(self.study.cells, "scenario")}
            found = {Family(label): [n for n in sizes[label] if n in self.chosen.get("n", [n])] for label in sizes}
            return {family: list(map(float, each)) for family, each in found.items() if each}
        wanted = self.chosen.get("quantity" if self.dimension == "test" else self.dimension)
        values: dict[Family, dict[float, None]] = {}
        for (_, label), (family, x) in self.places(self.study).items():
            if wanted is None or label in wanted or any(split_entry(each)[0] == label for each in wanted):
                values.setdefault(family, {})[x] = None
        return {family: list(each) for family, each in values.items()}

    def places(self, study: Study) -> dict[tuple[str, str], tuple[Family, float]]:
        """The family and the value of each label that sweeps the key. A test's label comes with its estimator's."""
        return {
            (owner, label): (self._family(path, point), float(point.values[self._name]))
            for owner, label, path, point in _points(study.cells, self.dimension)
            if self._name in point.swept
        }

    def _family(self, path: tuple[str, ...], point: Point) -> Family:
        return Family("_".join([point.origin, *{**point.swept, self._name: "*"}.values()]), path)

    def at(self, values: Values) -> Study:
        """The study with these values in each family, and without the other families."""
        problems, study = Problems(), self.study
        document = {key: value for key, value in study.document.items() if key not in _LEFT_OUT}
        if self.key == "n":
            if faults := [x for each in values.values() for x in each if not 1 <= x <= MAX_N]:
                raise InputError(Problem(f"got {faults[0]:g}, expected a whole number from 1 to {MAX_N:,}", "n"))
            sizes = {family.label: tuple(sorted(map(int, each))) for family, each in values.items()}
            cells = replace(study.cells, scenarios={s: replace(study.cells.scenarios[s], n=sizes[s]) for s in sizes})
        else:
            document = self._rewritten(document, values)
            keys = read_keys(StudyKeys, document, problems)
            cells = expand_tables(
                keys, Document(document, Path(study.file).parent, study.file), study.cells.plugins, problems
            )
        outputs = verify(cells := self._narrowed(cells, values), problems)
        problems.extend(Problem(f"{n} observations are too few", "n") for _, n in outputs.too_short)
        problems.raise_any(study.file)
        return replace(
            study,
            n=tuple(sorted({n for scenario in cells.scenarios for n in cells.sizes(scenario)})),
            cells=cells,
            quantities=union(outputs.quantities),
            se_kinds=union(outputs.se_kinds),
            tests=union(outputs.tests),
            default_se={label: next(iter(outputs.se_kinds.get(label, ())), "") for label in cells.estimators},
            precision=study.precision and _applying(study.precision, cells, outputs),
            idle=(),
            published=[],
            document=document,
        )

    def _rewritten(self, document: Table, values: Values) -> Table:
        """The study file, with a row of a sweep for each value."""
        document, rows = copy.deepcopy(document), dict[tuple[str, ...], list[Table]]()
        points = _points(self.study.cells, self.dimension)
        models = {self._family(path, point): point for *_, path, point in points if self._name in point.swept}
        for family, each in values.items():
            numbers = (int(x) if x.is_integer() else x for x in sorted(each))
            rows.setdefault(family.path, []).extend({**models[family].given, self._name: x} for x in numbers)
        for path, sweep in rows.items():
            table = document
            for step in path:
                table = table[step]
            for name in sweep[0]:  # it may have been a list in place of a number
                (table.get("theta", {}) if path[0] == "scenarios" else table).pop(name, None)
            table["sweep"] = sweep
        return document

    def _narrowed(self, cells: Cells, values: Values) -> Cells:
        kept = {dim: set(self._kept(cells, dim)) for dim in ("scenario", "innovation", "estimator")}
        kept["estimator"] -= {label for label, point in cells.estimators.items() if point.origin in self._idle}
        if self.key != "n":
            places = self.places(replace(self.study, cells=cells)).items()
            found = [labels for labels, (family, _) in places if family in values]
            if self.dimension == "test":
                kept["estimator"] &= {owner for owner, _ in found}
            else:
                kept[self.dimension] = {label for _, label in found}
        scenarios = {}
        for label, point in cells.scenarios.items():
            own = tuple(each for each in cells.innovations_of(label) if each in kept["innovation"])
            sizes = tuple(n for n in point.n if self.key == "n" or n in self.chosen.get("n", [n]))
            if label in kept["scenario"] and own and (sizes or not point.n):
                scenarios[label] = replace(point, innovations=own, n=sizes)
        if not scenarios or not kept["estimator"]:
            raise InputError(Problem("no cell of the design meets all of the conditions", "where"))
        used = {innovation for point in scenarios.values() for innovation in point.innovations}
        innovations = {label: point for label, point in cells.innovations.items() if label in used}
        estimators = {label: point for label, point in cells.estimators.items() if label in kept["estimator"]}
        return Cells(scenarios, innovations, estimators, cells.plugins)

    @cached_property
    def _idle(self) -> set[str]:
        """The estimators' tables that give none of the chosen quantities, and so need not be run."""
        cells, wanted = self.study.cells, set(self.chosen.get("quantity", ()))
        if not wanted or self.dimension == "estimator":
            return set()
        outputs = verify(cells, Problems())
        giving = [e for each in (outputs.quantities, outputs.tests) for e in each if not wanted.isdisjoint(each[e])]
        return {point.origin for point in cells.estimators.values()} - {cells.estimators[e].origin for e in giving}

    def _kept(self, cells: Cells, dimension: str) -> list[str]:
        return [label for _, label, *_ in _points(cells, dimension) if label in self.chosen.get(dimension, [label])]


def _applying(target: Precision, cells: Cells, outputs: Outputs) -> Precision:
    """The target, less the labels that a varied study lacks."""
    names = {split_entry(name)[0] for name in (*union(outputs.quantities), *union(outputs.tests))}
    estimators = tuple(label for label in target.estimators if label in cells.estimators)
    return replace(target, estimators=estimators, quantities=tuple(filter(names.__contains__, target.quantities)))


def _points(cells: Cells, dimension: str) -> Iterator[tuple[str, str, tuple[str, ...], Point]]:
    """Each label of a dimension: its estimator if it is a test's, itself, the path of its table, and its point."""
    if dimension != "test":
        section: Mapping[str, Point] = getattr(cells, f"{dimension}s")
        yield from (("", label, (f"{dimension}s", point.origin), point) for label, point in section.items())
        return
    for owner, estimator in cells.estimators.items():
        path = ("estimators", estimator.origin, "tests") if estimator.key else ("tests",)
        yield from ((owner, label, (*path, point.origin), point) for label, point in estimator.tests.items())
