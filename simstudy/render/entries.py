"""The cells of a table of measures: numbers, pairs, dashes and marks, with the notes that explain them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from simstudy.analysis.audit import FEWEST_CARRIERS
from simstudy.analysis.names import FIT, is_rate, split_measure
from simstudy.analysis.selection import axes, description, labels, true_values
from simstudy.analysis.summary import Summary
from simstudy.render.layout import DASH, MARKS, Number
from simstudy.render.naming import Naming
from simstudy.study.presentation import TableSpec, parse_entry

Place = tuple[Any, ...]
"""Scenario, innovation, n, estimator, quantity, and the entry of `measures`."""

_BAND = 1.96


def formatted(value: float, digits: int, tiny: bool = False) -> str:
    """A number with fixed decimals, or with an exponent if it is huge or said to be tiny."""
    if not math.isfinite(value):
        return DASH if math.isnan(value) else "∞" if value > 0 else "-∞"
    if abs(value) >= 1e5 or (tiny and value):
        return f"{value:.2e}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")
    return f"{value:z.{digits}f}"


class Entries:
    """`cells` maps each place to which something applies to its numbers. `notes` explain them."""

    def __init__(self, summary: Summary, spec: TableSpec, naming: Naming) -> None:
        self._summary, self._spec, self._naming = summary, spec, naming
        self._found = {row[:6]: row[6:10] for row in summary.rows.itertuples(index=False, name=None)}
        self._null = {key: set(kept) for key, kept in axes(summary.cube).present(spec.null).items()}
        self._reasons = _asd_reasons(summary)
        self._notes: dict[str, None] = {}
        self._unexplained: dict[str, dict[str, None]] = {}
        entries = {entry: parse_entry(entry) for entry in spec.measures}
        places = dict.fromkeys(key[:5] for key in self._found)
        if "asd" in spec.measures and len(entries) == 1:
            places |= {(s, i, n, e, q): None for s, i, e, q in self._reasons for n in labels(summary.cube, "n")}
        self.cells: dict[Place, tuple[Number, ...]] = {
            (*place, entry): cell
            for place in places
            for entry, parts in entries.items()
            if (cell := tuple(self._numbers(place, *parts)))
        }
        self._add_lost_fits()

    @property
    def notes(self) -> list[str]:
        reasons = [
            f"{DASH} No ASD for {', '.join(quantities)}: {reason.rstrip('.')}."
            for reason, quantities in self._unexplained.items()
        ]
        return [*self._notes, *reasons]

    def _numbers(self, place: Place, first: str, joint: str, second: str) -> Iterator[Number]:
        marks = ""
        for slot, name in ((0, first), (2, second)):
            before, after = {"(": (" (", ")"), "±": (" ± ", "")}[joint] if slot and joint else ("", "")
            called = self._naming.text("measure", name)
            if (found := self._found.get((*place, name))) is not None:
                value, mcse = self._texts(name, *found[:2])
                marks += self._mark(place, name, *found)
                if self._spec.mcse and name not in ("truth", "asd"):
                    yield Number(value, before, "", slot, called)
                    yield Number(mcse, " [", "]" + after, slot + 1, f"{called} MCSE")
                else:
                    yield Number(value, before, after, slot, called)
            elif name == "asd" and (reason := self._reasons.get((*place[:2], *place[3:]))):
                self._unexplained.setdefault(reason, {})[self._naming.text("quantity", place[4])] = None
                yield Number(DASH, before, after, slot, called)
        if marks:
            yield Number("", after="".join(dict.fromkeys(marks)), slot=MARKS)

    def _texts(self, name: str, value: float, mcse: float) -> tuple[str, str]:
        digits = self._spec.digits
        if isinstance(digits, dict):
            digits = digits.get(name, digits.get(split_measure(name)[0]))
        tiny = digits is None and max(abs(value), mcse) < 2e-4
        if digits is None:
            digits = 3 if is_rate(name) or name == "relative_efficiency" else 4
        return formatted(value, digits, tiny), formatted(mcse, digits, tiny)

    def _mark(self, place: Place, name: str, value: float, _: float, size: int, carriers: float) -> str:
        keys = dict(zip((*FIT, "quantity"), place, strict=True))
        if name == "rejection_rate" and self._null and all(keys[k] in kept for k, kept in self._null.items()):
            level = self._spec.level
            if abs(value - level) > _BAND * math.sqrt(level * (1 - level) / size):
                self._notes[f"* A size outside the 95% Monte Carlo band around {level:g}."] = None
                return "*"
        if carriers < min(FEWEST_CARRIERS, size / 20):
            self._notes[f"† In effect fewer than {FEWEST_CARRIERS} replications carry this figure."] = None
            return "†"
        return ""

    def _add_lost_fits(self) -> None:
        """Dashes for each cell and estimator that has no usable replication, so that it is not dropped."""
        outcomes, cube = self._summary.outcomes, self._summary.cube
        usable = [name for name in ("ok", "boundary", "not_converged") if name not in self._spec.exclude]
        lost = outcomes.loc[outcomes[usable].sum(axis=1) == 0, list(FIT)]
        shown: dict[str, dict[Place, None]] = {}
        for place in self.cells if len(lost) else ():
            if place[5] != "asd":
                shown.setdefault(place[3], {})[place[4:]] = None
        anywhere = [each for places in shown.values() for each in places]
        blind = [(quantity, self._spec.measures[0]) for quantity in axes(cube).labels["quantity"]]
        truths = true_values(cube) if len(lost) else {}
        parameters = {quantity for *_, quantity in truths}
        tests, options = set(labels(cube, "test")) - parameters, description(cube).get("estimators", {})
        for fit in lost.itertuples(index=False, name=None):
            for rest in shown.get(fit[3]) or anywhere or blind:
                if rest[0] in parameters and (*fit[:2], rest[0]) not in truths:
                    continue  # a parameter of another scenario's model
                if rest[0] in tests and fit[3] in options and rest[0] not in options[fit[3]].get("tests", ()):
                    continue  # a test of another estimator
                self.cells.setdefault((*fit, *rest), (Number(DASH),))
                self._notes[f"{DASH} No usable replication."] = None


def _asd_reasons(summary: Summary) -> dict[Place, str]:
    """Why theory gives no ASD, by scenario, innovation, estimator and quantity."""
    if "asd_note" not in summary.cube or "asd" not in summary.query.measures:
        return {}
    notes = summary.cube["asd_note"]
    names, texts = [labels(summary.cube, str(name)) for name in notes.dims], notes.values.astype(object)
    return {
        tuple(each[i] for each, i in zip(names, index, strict=True)): text
        for index, text in np.ndenumerate(texts)
        if isinstance(text, str) and text
    }
