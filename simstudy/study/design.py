"""A study that has been checked and expanded: its labels, and what each cell computes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from simstudy.analysis.offer import Offer
from simstudy.analysis.where import Axes
from simstudy.cube.design import SWEPT, named_sweeps
from simstudy.entries import by_array
from simstudy.errors import Problems, unknown
from simstudy.inference.procedure.procedure import Procedure
from simstudy.models.process import Source
from simstudy.options import configure
from simstudy.study.cells import Cells
from simstudy.study.document import strict_json
from simstudy.study.formulas import Reading, written
from simstudy.study.identity import PLUGIN_CODE, identity
from simstudy.study.labels import abridged, dotted
from simstudy.study.presentation import sound_offer
from simstudy.study.regions import region
from simstudy.study.sweeps import Coordinate, Point, coordinates, spelled
from simstudy.study.views import FigureSpec

_MOST_WARNINGS = 20


@dataclass(frozen=True)
class Precision:
    """A cell gets `step` more replications, up to `cap`, until `measure` has an error of at most `mcse`.

    It starts with the study's `replications`. The target holds for each of `estimators` and `quantities`
    to which the measure applies; where either is empty, for all of them.
    """

    measure: str
    mcse: float
    step: int
    cap: int
    estimators: tuple[str, ...] = ()
    quantities: tuple[str, ...] = ()
    level: float = 0.05
    confidence: float = 0.95


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Scenarios × innovations × n × replications, and the estimators that see each sample.

    `load_study` makes one. It can be sent to a worker that has neither its file nor its plug-ins.

    Attributes:
        quantities, se_kinds, tests: the unions over all cells and estimators, in order of appearance.
        default_se: each estimator's default kind of standard error, or "".
        n: the sample sizes of all scenarios; just 0 if the generators take none.
        published: one dict per published number.
        texts: those that would be formulas, had the stored cube not taken them as text.
        idle: what it asks to be shown and cannot give.
        document, text: the study as it was written, parsed and not.
        file: the study file as the user named it, or "" for a study built in Python.
    """

    name: str
    title: str
    seed: int
    replications: int
    n: tuple[int, ...]
    cells: Cells
    quantities: tuple[str, ...]
    se_kinds: tuple[str, ...]
    tests: tuple[str, ...]
    default_se: Mapping[str, str]
    common_random_numbers: bool = False
    precision: Precision | None = None
    paper: str = ""
    published: list[dict[str, Any]] = field(default_factory=list)
    idle: tuple[str, ...] = ()
    texts: tuple[str, ...] = ()
    document: Mapping[str, Any] = field(default_factory=dict)
    text: str = ""
    file: str = ""

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(self.cells.scenarios)

    @property
    def innovations(self) -> tuple[str, ...]:
        return tuple(self.cells.innovations)

    @property
    def estimators(self) -> tuple[str, ...]:
        return tuple(self.cells.estimators)

    def source(self, scenario: str, innovation: str, n: int | None = None) -> Source:
        """What draws the samples of these cells. Where a formula makes it vary, that of n, by default the first."""
        return self.cells.source(scenario, innovation, n)

    def procedure(self, scenario: str, innovation: str, estimator: str, n: int | None = None) -> Procedure:
        """What an estimator's table computes from a sample of these cells."""
        return self.cells.procedure(scenario, innovation, estimator, n)

    def stream_labels(self, scenario: str, innovation: str, n: int) -> tuple[str | int, ...]:
        """What a cell's random streams are keyed by."""
        return self.seed, "" if self.common_random_numbers else scenario, innovation, n

    def identity(self, scenario: str, innovation: str, estimator: str) -> dict[str, Any]:
        """All that decides the stored numbers of these cells, as {dotted study-file key: JSON value}."""
        shared = {"common_random_numbers": True} if self.common_random_numbers else {}
        return {"seed": self.seed} | shared | identity(self.cells, scenario, innovation, estimator)

    def warnings(self) -> list[str]:
        """What the user should hear before a run, such as a scale that an estimator does not identify."""
        places: dict[tuple[str, str], dict[str, None]] = {}
        for scenario, innovation in self._one_of_each_kind():
            lent = self.cells.lent_shapes(scenario, innovation)
            law = innovation + "".join(f" with {name} = {spelled(written(value))}" for name, value in lent.items())
            for estimator in self.estimators:
                for text in self.procedure(scenario, innovation, estimator).warnings():
                    places.setdefault((estimator, text), {})[law] = None
        said = [f"{label} under {abridged([*laws])}: {text}" for (label, text), laws in places.items()]
        said[:0] = self.idle
        used = {innovation for _, innovation in self.cells.pairs}
        if idle := [label for label in self.innovations if label not in used]:
            said.insert(0, f"no scenario has the innovation {abridged(idle)}")
        said[:0] = [*self._unused_truths(), *(f"{key}: {reading}" for key, reading in self.readings)]
        more = len(said) - _MOST_WARNINGS
        return said if more <= 1 else [*said[:_MOST_WARNINGS], f"and {more:,} more of this kind"]

    @cached_property
    def readings(self) -> list[tuple[str, Reading]]:
        """Each option of a plug-in that could be text or a formula, by its key."""
        cells = self.cells
        points: list[tuple[str, Point]] = [(point.key, point) for point in cells.estimators.values()]
        for owner in cells.estimators.values():
            points += [(f"{owner.key}.{dotted('tests', each.origin)}", each) for each in owner.tests.values()]
        points += [
            (dotted("scenarios", each.origin, "options"), each) for each in cells.scenarios.values() if each.readings
        ]
        points += [(dotted("innovations", each.origin), each) for each in cells.innovations.values()]
        found = ((f"{at}.{each.option}".lstrip("."), each) for at, point in points for each in point.readings)
        return list(dict.fromkeys(found))

    def _unused_truths(self) -> list[str]:
        known = dict.fromkeys([*self.quantities, *by_array(self.quantities)])
        given = dict.fromkeys((point.origin, name) for point in self.cells.scenarios.values() for name in point.truth)
        return [
            f"{dotted('scenarios', origin, 'truth')}: {unknown('quantity', name, known)}"
            for origin, name in given
            if name not in known
        ]

    def _one_of_each_kind(self) -> Iterable[tuple[str, str]]:
        return {self.cells.kind(*cell): cell for cell in self.cells.pairs}.values()

    @cached_property
    def interpreted(self) -> bool:
        """Whether it runs plug-ins' Python, which takes one thread at a time, so it wants worker processes."""
        return bool(self.cells.plugins.plugins) and any(
            PLUGIN_CODE in str(value) and not (key.endswith(".model") and self._is_compiled(*cell, estimator))
            for cell in self._one_of_each_kind()
            for estimator in self.estimators
            for key, value in self.identity(*cell, estimator).items()
        )

    def _is_compiled(self, scenario: str, innovation: str, estimator: str) -> bool:
        setting = self.procedure(scenario, innovation, estimator).plan.setting
        models = getattr(setting.source, "model", None), setting.fitted
        return all(model.is_compiled for model in models if model is not None)

    @cached_property
    def sweeps(self) -> dict[str, dict[str, Coordinate]]:
        """The swept values, as {dimension: {coordinate: {label: value}}}. Each entry of a test has the test's."""
        cells = self.cells
        tests = [
            (entry, test)
            for point in cells.estimators.values()
            for label, test in point.tests.items()
            for entry in self._test_arrays.get(label, [label])
        ]
        points = cells.scenarios.items(), cells.innovations.items(), cells.estimators.items(), tests
        found = dict(zip(SWEPT, map(coordinates, points), strict=True))
        found["scenario"].pop("n", None)
        return named_sweeps(found)

    @cached_property
    def _test_arrays(self) -> dict[str, list[str]]:
        return by_array(self.tests)

    @cached_property
    def axes(self) -> Axes:
        """What its tables and figures can select."""
        labels = {"scenario": self.scenarios, "innovation": self.innovations, "n": self.n}
        labels |= {"estimator": self.estimators, "quantity": (*self.quantities, *self.tests)}
        return Axes.of(labels, self.sweeps, self.document)

    @cached_property
    def offer(self) -> Offer:
        """The measures that they can show. Formulas that are at fault keep their names alone."""
        return sound_offer(self.document, self.axes, self.se_kinds, Problems())

    @property
    def region_figures(self) -> dict[str, FigureSpec]:
        figures = self.document.get("figures", {})
        tables = figures.items() if isinstance(figures, dict) else ()
        return {name: configure(FigureSpec, table) for name, table in tables if table["kind"] == "region"}

    @cached_property
    def _regions(self) -> dict[str, Any]:
        return {name: region(self.cells, self.axes, figure) for name, figure in self.region_figures.items()}

    def description(self) -> dict[str, Any]:
        """The study as JSON, from which a cube renders on its own."""
        cells = self.cells
        described = {
            "name": self.name,
            "title": self.title,
            "paper": self.paper,
            "seed": self.seed,
            "replications": self.replications,
            "common_random_numbers": self.common_random_numbers,
            "text": self.text,
            "scenarios": {label: point.table() for label, point in cells.scenarios.items()},
            "innovations": {label: point.table() for label, point in cells.innovations.items()},
            "estimators": {label: point.table() for label, point in cells.estimators.items()},
            "measures": self.document.get("measures", {}),
            "tables": self.document.get("tables", {}),
            "figures": self.document.get("figures", {}),
            "source": self.document,
        }
        described |= {"texts": self.texts} if self.texts else {}
        return strict_json(described) | {"regions": self._regions}

    def __repr__(self) -> str:
        counts = len(self.scenarios), len(self.innovations), len(self.n), self.replications
        return "<Study {!r}: {} scenarios × {} innovations × {} n × {} replications>".format(self.name, *counts)
