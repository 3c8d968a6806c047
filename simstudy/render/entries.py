"""The cells of a table of measures: numbers, pairs, dashes and marks, with the notes that explain them."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from simstudy.analysis.audit import FEWEST_CARRIERS
from simstudy.analysis.names import EXACT, FIT, PLACE, SETTINGS, split_measure
from simstudy.analysis.selection import description, labels, true_values
from simstudy.analysis.summary import Summary
from simstudy.render.layout import DASH, MARKS, Number
from simstudy.render.naming import Naming
from simstudy.study.views import TableSpec, parse_entry

Place = tuple[Any, ...]
"""The labels of `PLACE`, the entry of `measures`, the level and the confidence; those two None unless they are keys."""

_BAND = 1.96


class _Figure(NamedTuple):
    value: float
    mcse: float
    replications: int
    carriers: float
    share: float
    slope: float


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
        rows, query = summary.rows, summary.query
        self._settings = {name: summary.offer.settings(name) & set(query.listed) for name in query.measures}
        self._sizes = {name for name in query.measures if summary.offer.bases(name) == ["rejection_rate"]}
        levels = [[None if x != x else x for x in rows[key]] if key in rows else [None] * len(rows) for key in SETTINGS]
        keys = zip(*(rows[key].tolist() for key in (*PLACE, "measure")), *levels, strict=True)
        self._found = dict(zip(keys, map(_Figure, *(rows[key].tolist() for key in _Figure._fields)), strict=True))
        self._null = {key: set(kept) for key, kept in summary.axes.present(spec.null).items()}
        self._called = {name: naming.text("measure", name) for name in query.measures}
        self._level = query.values("level")[0]
        self._reasons = _asd_reasons(summary)
        self._notes: dict[str, None] = {}
        self._unexplained: dict[str, dict[str, None]] = {}
        entries = {entry: parse_entry(entry) for entry in spec.measures}
        self._levels = {entry: self._combinations(*parts[::2]) for entry, parts in entries.items()}
        places = dict.fromkeys(key[:5] for key in self._found)
        if "asd" in spec.measures and len(entries) == 1:
            fits = set(summary.outcomes[list(FIT)].itertuples(index=False, name=None))
            lacking = ((s, i, n, e, q) for s, i, e, q in self._reasons for n in labels(summary.cube, "n"))
            places |= {place: None for place in lacking if place[:4] in fits}
        self.cells: dict[Place, tuple[Number, ...]] = {
            (*place, entry, *levels): cell
            for place in places
            for entry, parts in entries.items()
            for levels in self._levels[entry]
            if (cell := tuple(self._numbers(place, levels, *parts)))
        }
        if not summary.is_pooled:
            self._add_lost_fits()

    def _combinations(self, *names: str) -> list[tuple]:
        """The levels and confidences that an entry is shown at."""
        keys = {key for name in names if name for key in self._settings[name]}
        return list(itertools.product(*(self._summary.query.values(k) if k in keys else [None] for k in SETTINGS)))

    @property
    def notes(self) -> list[str]:
        reasons = [
            f"{DASH} No ASD for {', '.join(quantities)}: {reason.rstrip('.')}."
            for reason, quantities in self._unexplained.items()
        ]
        remarks = self._summary.remarks.only(lambda cause: not (reasons and cause.measure == "asd"))
        return [*self._notes, *reasons, *remarks.sentences(self._naming.text)]

    def _numbers(self, place: Place, levels: tuple, first: str, joint: str, second: str) -> Iterator[Number]:
        marks = ""
        for slot, name in ((0, first), (2, second))[: 1 + bool(second)]:
            before, after = {"(": (" (", ")"), "±": (" ± ", "")}[joint] if slot else ("", "")
            called = self._called[name]
            keys = self._settings[name]
            own = levels[0] if "level" in keys else None, levels[1] if "confidence" in keys else None
            if (found := self._found.get((*place, name, *own))) is not None:
                value, mcse = self._texts(name, found)
                marks += self._mark(place, name, levels[0] or self._level, found)
                if self._spec.mcse and (found.replications or name not in EXACT):
                    yield Number(value, before, "", slot, called)
                    yield Number(mcse, " [", "]" + after, slot + 1, f"{called} MCSE")
                else:
                    yield Number(value, before, after, slot, called)
            elif name == "asd" and (reason := self._reasons.get((*place[:2], *place[3:]))):
                self._unexplained.setdefault(reason, {})[self._naming.text("quantity", place[4])] = None
                yield Number(DASH, before, after, slot, called)
        if marks:
            yield Number("", after="".join(dict.fromkeys(marks)), slot=MARKS)

    def _texts(self, name: str, found: _Figure) -> tuple[str, str]:
        digits = self._spec.digits
        if isinstance(digits, dict):
            digits = digits.get(name, digits.get(split_measure(name)[0]))
        tiny = digits is None and max(abs(found.value), found.mcse) < 2e-4
        if digits is None and found.share >= 0 and 0 < abs(found.slope) < math.inf:  # a rate, or per cent
            digits = min(max(3 - round(math.log10(abs(found.slope))), 0), 4)
        elif digits is None:
            digits = 3 if name == "relative_efficiency" else 4
        return formatted(found.value, digits, tiny), formatted(found.mcse, digits, tiny) if self._spec.mcse else ""

    def _mark(self, place: Place, name: str, level: float, found: _Figure) -> str:
        size, null = found.replications, self._null
        is_size = null and name in self._sizes and all(place[PLACE.index(key)] in null[key] for key in null)
        if is_size and abs(found.share - level) > _BAND * math.sqrt(level * (1 - level) / size):
            nominal = "its level" if len(self._summary.query.values("level")) > 1 else f"{level:g}"
            self._notes[f"* A size outside the 95% Monte Carlo band around {nominal}."] = None
            return "*"
        if found.carriers < min(FEWEST_CARRIERS, size / 20):
            self._notes[f"† In effect fewer than {FEWEST_CARRIERS} replications carry this figure."] = None
            return "†"
        return ""

    def _add_lost_fits(self) -> None:
        """Dashes for each cell and estimator that has no usable replication, so that it is not dropped."""
        outcomes, cube, known = self._summary.outcomes, self._summary.cube, self._summary.axes
        first = self._spec.measures[0]
        usable = [name for name in ("ok", "boundary", "not_converged") if name not in self._spec.exclude]
        lost = outcomes.loc[outcomes[usable].sum(axis=1) == 0, list(FIT)]
        shown: dict[str, dict[Place, None]] = {}
        for place in self.cells if len(lost) else ():
            if place[5] != "asd":
                shown.setdefault(place[3], {})[place[4:]] = None
        anywhere = [each for places in shown.values() for each in places]
        blind = [(quantity, first, *levels) for quantity in known.labels["quantity"] for levels in self._levels[first]]
        truths = true_values(cube) if len(lost) else {}
        parameters = {quantity for *_, quantity in truths}
        tests, options = set(labels(cube, "test")) - parameters, description(cube).get("estimators", {})
        for fit in lost.itertuples(index=False, name=None):
            for rest in shown.get(fit[3]) or anywhere or blind:
                if rest[0] in parameters and (*fit[:3], rest[0]) not in truths:
                    continue  # a parameter of another scenario's model
                own = options[fit[3]].get("tests", ()) if fit[3] in options and fit[3] not in shown else None
                if rest[0] in tests and own is not None and {rest[0], known.stem("quantity", rest[0])}.isdisjoint(own):
                    continue  # a test of another estimator
                self.cells.setdefault((*fit, *rest), (Number(DASH),))
                self._notes[f"{DASH} No usable replication."] = None


def _asd_reasons(summary: Summary) -> dict[Place, str]:
    """Why theory gives no ASD, by scenario, innovation, estimator and quantity.

    A table that nobody asked for the ASD says nothing of it if there is none at all.
    """
    wanted = (summary.rows["measure"] == "asd").any() if summary.query.usual else "asd" in summary.query.measures
    if "asd_note" not in summary.cube or not wanted:
        return {}
    notes = summary.cube["asd_note"]
    names, texts = [labels(summary.cube, str(name)) for name in notes.dims], notes.values.astype(object)
    return {
        tuple(each[i] for each, i in zip(names, index, strict=True)): text
        for index, text in np.ndenumerate(texts)
        if isinstance(text, str) and text
    }
