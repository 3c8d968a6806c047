"""A study that has been checked and expanded: its labels, and what each cell computes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simstudy.inference.procedure import Procedure
    from simstudy.models.process import Source
    from simstudy.study.cells import Cells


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


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Scenarios × innovations × n × replications, and the estimators that see each sample.

    `load_study` makes one. It can be sent to a worker that has neither its file nor its plug-ins.

    Attributes:
        quantities, se_kinds, tests: the unions over all cells and estimators, in order of appearance.
        default_se: each estimator's default kind of standard error, or "".
        sweeps: the swept values, as {"scenario" or "innovation": {parameter: {label: value}}}.
        published: one dict per published number.
        file: the study file as the user named it, or "" for a study built in Python.
    """

    name: str
    title: str
    seed: int
    replications: int
    n: tuple[int, ...]
    cells: "Cells"
    quantities: tuple[str, ...]
    se_kinds: tuple[str, ...]
    tests: tuple[str, ...]
    default_se: Mapping[str, str]
    sweeps: Mapping[str, Mapping[str, Mapping[str, float]]]
    precision: Precision | None = None
    paper: str = ""
    published: list[dict[str, Any]] = field(default_factory=list)
    tables: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    figures: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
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

    def source(self, scenario: str, innovation: str) -> "Source":
        """What draws the samples of these cells."""
        return self.cells.source(scenario, innovation)

    def procedure(self, scenario: str, innovation: str, estimator: str) -> "Procedure":
        """What an estimator's table computes from a sample of these cells."""
        return self.cells.procedure(scenario, innovation, estimator)

    def identity(self, scenario: str, innovation: str, estimator: str) -> dict[str, Any]:
        """All that decides the stored numbers of these cells, as {dotted study-file key: JSON value}."""
        return {"seed": self.seed} | self.cells.identity(scenario, innovation, estimator)

    def warnings(self) -> list[str]:
        """What the user should hear before a run, such as a scale that an estimator does not identify."""
        return self.cells.warnings()

    def description(self) -> dict[str, Any]:
        """The study as JSON, from which a cube renders on its own."""
        return {
            "name": self.name,
            "title": self.title,
            "paper": self.paper,
            "seed": self.seed,
            "replications": self.replications,
            "source": self.document,
            "text": self.text,
            **self.cells.description(),
            "tables": self.tables,
            "figures": self.figures,
            "regions": self.cells.regions(self.figures),
        }

    def __repr__(self) -> str:
        counts = len(self.scenarios), len(self.innovations), len(self.n), self.replications
        return "<Study {!r}: {} scenarios × {} innovations × {} n × {} replications>".format(self.name, *counts)
