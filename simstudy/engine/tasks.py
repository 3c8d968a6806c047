"""The units of work that the planner hands out, and what comes back."""

import math
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import cloudpickle

from simstudy.cube.blocks import Blocks
from simstudy.cube.layout import CELL, COLUMNS, Block
from simstudy.cube.rows import Rows
from simstudy.engine.evaluate import Cell, Values
from simstudy.engine.pace import Pace
from simstudy.errors import RunError

if TYPE_CHECKING:
    from simstudy.study.design import Study


@dataclass(frozen=True, eq=False)
class Job:
    """What all tasks of a run share.

    Attributes:
        position: where each label is stored, by dimension.
        timeout: the seconds that one fit may take.
        deadline: when the run is to stop, on the client's monotonic clock.
    """

    study: "Study"
    blocks: Blocks
    position: Mapping[str, Mapping[Any, int]]
    timeout: float = math.inf
    deadline: float = math.inf

    @cached_property
    def packed_study(self) -> bytes:
        try:
            return bytes(cloudpickle.dumps(self.study))
        except (pickle.PicklingError, TypeError, ValueError) as error:
            raise RunError(f"{self.study.name}: its plug-ins cannot be sent to other processes: {error}") from None

    def can_travel(self) -> bool:
        try:
            return bool(self.packed_study)
        except RunError:
            return False

    def packed(self) -> bytes:
        return pickle.dumps((self.packed_study, self.blocks, self.position, self.timeout))

    @classmethod
    def unpacked(cls, packed: bytes) -> "Job":
        study, *rest = pickle.loads(packed)
        job = cls(pickle.loads(study), *rest)
        vars(job)["packed_study"] = study
        return job

    def block(self, cell: Cell, estimator: str, replication: int) -> Block:
        s, i, n = (self.position[dim][label] for dim, label in zip(CELL, cell, strict=True))
        return Block(s, i, n, self.position["estimator"][estimator], replication // self.blocks.grid.length)

    def rows(self, cell: Cell, estimator: str, replications: range, values: Values) -> Rows:
        procedure = self.study.procedure(cell.scenario, cell.innovation, estimator, cell.n)
        columns = zip(COLUMNS, (procedure.quantities, procedure.se_kinds, procedure.test_labels), strict=True)
        at = {dim: [self.position[dim][label] for label in labels] for dim, labels in columns}
        return Rows.of(replications, values, at, self.blocks.grid)


@dataclass(frozen=True)
class Span:
    """Replications within one block of a cell, for the estimators that lack them.

    Attributes:
        rows: may be empty, for a keeper that only takes in pieces.
        pieces: by estimator, if this span is the block's keeper; else None.
        seconds_per_row: what a replication is expected to take, or 0 if that is not known.
    """

    cell: Cell
    estimators: tuple[str, ...]
    rows: range
    pieces: Mapping[str, tuple[range, ...]] | None = None
    seconds_per_row: float = 0.0
    pace: Pace = field(default_factory=Pace)


@dataclass(frozen=True)
class Theory:
    """The asymptotic standard deviations of one unit: at one n if they vary with it, else at None."""

    scenario: str
    innovation: str
    estimator: str
    n: int | None = None


@dataclass(frozen=True)
class Task:
    """Work for about `TASK_SECONDS`. An isolated one runs in a process of its own, which may die."""

    items: tuple[Span | Theory, ...]
    isolated: bool = False


@dataclass(frozen=True)
class Report:
    """What came of an item.

    Attributes:
        done: the rows of a span that are stored now; always its first ones.
        tiled: from a keeper, each estimator's first replication that the block's tiles lack.
        sd, notes: a unit's theory; `sd` is None if there was no time for it.
        processor: the kind that computed a span.
    """

    seconds: float = 0.0
    done: range = range(0)
    tiled: Mapping[str, int] = field(default_factory=dict)
    pace: Pace = field(default_factory=Pace)
    sd: Mapping[str, float] | None = None
    notes: Mapping[str, str] = field(default_factory=dict)
    processor: str = ""
