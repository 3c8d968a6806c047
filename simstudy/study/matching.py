"""Finding the cell of a study that a published number belongs to."""

import math
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import islice, product
from typing import Any

from simstudy.analysis.names import OF_TESTS, OF_VALUES, split_measure
from simstudy.analysis.offer import Offer
from simstudy.analysis.settings import Declared, read_null
from simstudy.analysis.where import Axes, is_blank, spelled
from simstudy.errors import InputError, Problem, unknown
from simstudy.files.labels import label_key
from simstudy.study.design import Study

LABELLED = ("scenario", "innovation", "estimator", "quantity")
MARKS = ("differs", "undefined")
_BLANK = ("", "NA")

Row = Mapping[str, Any]
Fault = tuple[str, str]
"""A column, and what is wrong in it."""


class Matcher:
    """A label may be given whole, or as its stem and swept values, or be left out if only one fits.

    `lacks` gathers the settings that some rows need and that nothing gives.
    """

    def __init__(self, study: Study) -> None:
        self.study, self.lacks = study, dict[str, None]()
        tables = study.document.get("tables", {})
        self._declared = Declared(tables if isinstance(tables, Mapping) else {}, study.axes, study.offer)
        self._candidates, self._axes = cache(self._fitting), cache(self._pooled_axes)

    def match(self, row: Row) -> tuple[dict[str, Any], list[Fault]]:
        """The row with whole labels and without its swept names, and its faults."""
        found = {"table": "", "note": "", "replications": None, "tolerance": None, "n": None}
        found |= {key: value for key, value in row.items() if key not in self.study.axes.sweeps}
        if (measure := row["measure"]) not in self.study.offer:
            return found, [("measure", self.study.offer.unknown(measure))]
        faults, choices = list(self._setting_faults(found)), []
        for key in LABELLED:
            swept = tuple((name, row[name]) for name in self.study.axes.along(key) if row.get(name, "") not in _BLANK)
            try:
                choices.append(self._candidates(measure, key, row.get(key, ""), swept))
            except InputError as error:
                faults += [(problem.key, problem.cause) for problem in error.problems]
        if len(choices) < len(LABELLED):
            return found, faults
        places = (dict(zip(LABELLED, each, strict=True)) for each in product(*choices))
        fitting = list(islice((place for place in places if not self._fault(found | place)), 2))
        if not fitting:
            first = {key: each[0] for key, each in zip(LABELLED, choices, strict=True)}
            return found, [*faults, self._fault(found | first)]  # type: ignore[list-item]
        for key in (key for key in LABELLED if fitting[0][key] != fitting[-1][key]):
            others = [name for name in self.study.axes.along(key) if not row.get(name)]
            hint = f"give the label{f', or its {others[0]}' if others else ''} in a column of that name"
            faults.append((key, f"the row fits {fitting[0][key]!r} as well as {fitting[-1][key]!r}; {hint}"))
            break
        found |= fitting[0]
        return found | {"n": self._size(found)}, faults

    def _pooled_axes(self, measure: str) -> Axes:
        """The labels that this measure's figures have."""
        axes = self.study.axes
        for key in self.study.offer.pools(measure):
            if key in axes.keys:
                merged, axes = axes.pooled(key)
                labels = {**axes.labels, axes.dimension(key): list(dict.fromkeys(merged.values()))}
                axes = Axes(labels, axes.sweeps, axes.stems)
        return axes

    def _fitting(self, measure: str, key: str, text: str, swept: tuple[tuple[str, str], ...]) -> list[str]:
        axes = self._axes(measure)
        if text in axes.labels[key]:
            return [text]
        found = [
            label for label in axes.labels[key] if not text or text in (axes.stem(key, label), label.split("[")[0])
        ]
        if not found:
            raise InputError(Problem(unknown(key, text, axes.labels[key]), key))
        for name, cell in swept:
            values = axes.sweeps[name][1]
            if not (kept := [label for label in found if _spells(cell, values[label])]):
                known = dict.fromkeys(spelled(values[label]) for label in found if not is_blank(values[label]))
                raise InputError(Problem(f"there is no {name} = {cell}; choose from {', '.join(known)[:200]}", name))
            found = kept
        return found

    def _sizes(self, row: Row) -> tuple[int, ...]:
        if "n" in self.study.offer.pools(row["measure"]):
            return (0,)
        return (
            self.study.cells.sizes(row["scenario"]) if row["scenario"] in self.study.cells.scenarios else self.study.n
        )

    def _size(self, row: Row) -> int | None:
        sizes = self._sizes(row)
        return sizes[0] if row["n"] is None and len(sizes) == 1 else row["n"]

    def _fault(self, row: Row) -> Fault | None:
        """Why the study has no such figure. The labels of a pooled measure stand for many, and are taken on trust."""
        cells, offer, n, sizes = self.study.cells, self.study.offer, self._size(row), self._sizes(row)
        scenario, innovation, estimator, quantity = (row[key] for key in LABELLED)
        if n not in sizes and not (n is None and row["measure"] == "truth"):
            expected = f"one of the n of {scenario}: {', '.join(map(str, sizes))}" if any(sizes) else "no n"
            return "n", f"got {n or 'nothing'}, expected {expected}"
        if offer.pools(row["measure"]):
            return None
        if innovation not in cells.innovations_of(scenario):
            return "innovation", unknown(f"innovation of {scenario}:", innovation, cells.innovations_of(scenario))
        procedure, bases = self.study.procedure(scenario, innovation, estimator, n), offer.bases(row["measure"])
        own = Offer(tuple(procedure.se_kinds))
        if strangers := [name for name in bases if name not in own]:
            return "measure", own.unknown(strangers[0])
        stems = {split_measure(name)[0] for name in bases}
        what, names = ("test", procedure.test_labels) if stems & set(OF_TESTS) else ("quantity", procedure.quantities)
        if stems <= {*OF_VALUES, "failure_rate"}:
            names = (*names, *procedure.test_labels)
        return None if quantity in names else ("quantity", unknown(f"{what} of {estimator}:", quantity, names))

    def _setting_faults(self, row: Row) -> Iterator[Fault]:
        if mark := row.get("mark"):
            if mark not in MARKS:
                yield "mark", unknown("mark", mark, MARKS)
            elif not row["note"]:
                yield "mark", "a marked cell needs a note that says why"
        if row.get("baseline") and row["baseline"] not in self.study.estimators:
            yield "baseline", unknown("estimator", row["baseline"], self.study.estimators)
        try:
            self.study.axes.choose(read_null(row["null"], self.study.axes) if row.get("null") else {})
        except InputError as error:
            yield "null", str(error.problems[0])
            return
        if self.study.offer.settings(row["measure"]) and (lack := self._declared.settings(row).lack):
            self.lacks[lack] = None


def _spells(cell: str, value: Any) -> bool:
    if isinstance(value, str):
        return label_key(cell) == label_key(value)
    try:
        return math.isclose(float(cell.replace(",", ".").replace("−", "-")), value, rel_tol=1e-9)
    except ValueError:
        return False
