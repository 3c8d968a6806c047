"""What a worker does: compute spans of replications, write them to the cube, and report how far it got."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from simstudy.cube.blocks import Blocks
from simstudy.cube.layout import CELL, COLUMNS, Block
from simstudy.cube.rows import Rows, joined
from simstudy.engine.evaluate import Cell, Values, batch_size, evaluate
from simstudy.engine.memory import keep_freed_memory
from simstudy.engine.pace import LANES, TASK_SECONDS, Pace, in_whole_lanes

if TYPE_CHECKING:
    from simstudy.study.design import Study

_OVERRUN = 2.0
_FIRST_OBSERVATIONS = 2**16

Evaluator = Callable[["Study", Cell, tuple[str, ...], range], list[tuple[range, list[Values]]]]


@dataclass(frozen=True, eq=False)
class Job:
    """What all tasks of a run share. `position` tells where each label is stored, by dimension."""

    study: "Study"
    blocks: Blocks
    position: Mapping[str, Mapping[Any, int]]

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
    """

    seconds: float = 0.0
    done: range = range(0)
    tiled: Mapping[str, int] = field(default_factory=dict)
    pace: Pace = field(default_factory=Pace)
    sd: Mapping[str, float] | None = None
    notes: Mapping[str, str] = field(default_factory=dict)


def perform(job: Job, task: Task, stop: threading.Event | None = None) -> list[Report]:
    """Work through a task until it is done, has overrun its time, or is told to `stop`."""
    keep_freed_memory()
    if task.isolated:
        from simstudy.engine.isolation import PATIENCE_SECONDS, Isolated

        with Isolated(job.study) as child:
            return _perform(job, task, _timer(PATIENCE_SECONDS, stop), child.evaluate, child.theory)
    return _perform(job, task, _timer(_OVERRUN * TASK_SECONDS, stop), evaluate, theory)


def theory(study: "Study", unit: Theory) -> Report:
    procedure = study.procedure(unit.scenario, unit.innovation, unit.estimator, unit.n)
    start = time.perf_counter()
    try:
        found = procedure.asymptotics()
    except Exception as error:  # a plug-in's theory must not cost the run its replications
        return no_theory(study, unit, f"{type(error).__name__}: {error}")
    sd = {name: float(value) for name, value in found.sd.items()}
    return Report(time.perf_counter() - start, sd=sd, notes=dict(found.notes))


def no_theory(study: "Study", unit: Theory, cause: str) -> Report:
    quantities = study.procedure(unit.scenario, unit.innovation, unit.estimator, unit.n).quantities
    return Report(sd={}, notes=dict.fromkeys(quantities, f"the theory could not be computed: {cause}"))


def _timer(seconds: float, stop: threading.Event | None) -> Callable[[], bool]:
    """A function that tells whether there is time to begin more work. The first call starts the clock."""
    deadline = None

    def in_time() -> bool:
        nonlocal deadline
        now = time.monotonic()
        deadline = deadline or now + seconds
        return now <= deadline and not (stop and stop.is_set())

    return in_time


def _perform(
    job: Job, task: Task, in_time: Callable[[], bool], evaluator: Evaluator, theorist: Callable[..., Report]
) -> list[Report]:
    reports = []
    for item in task.items:
        if isinstance(item, Span):
            reports.append(_compute(job, item, in_time, evaluator))
        else:
            reports.append(theorist(job.study, item) if in_time() else Report())
    return reports


def _compute(job: Job, span: Span, in_time: Callable[[], bool], evaluator: Evaluator) -> Report:
    parts: dict[str, list[Rows]] = {estimator: [] for estimator in span.estimators}
    began, left, pace = time.perf_counter(), span.rows, span.pace
    # A plug-in's cost in one cell says little of its cost in the next.
    seconds_per_row = 0.0 if job.study.interpreted else span.seconds_per_row
    while left and in_time():
        batch, start = left[: _next_batch(job.study, span.cell, seconds_per_row, pace)], time.perf_counter()
        for rows, results in evaluator(job.study, span.cell, span.estimators, batch):
            for estimator, values in zip(span.estimators, results, strict=True):
                parts[estimator].append(job.rows(span.cell, estimator, rows, values))
        seconds = time.perf_counter() - start
        seconds_per_row, left, pace = seconds / len(batch), left[len(batch) :], pace.after(len(batch), seconds)
    done, tiled = span.rows[: len(span.rows) - len(left)], {}
    for estimator in span.estimators if done or not span.rows else ():
        block, fresh = job.block(span.cell, estimator, done.start), joined(done.start, parts[estimator])
        if span.pieces is None:
            job.blocks.write_piece(block, fresh)
        else:
            tiled[estimator] = job.blocks.keep(block, fresh, span.pieces.get(estimator, ()))
    return Report(time.perf_counter() - began, done, tiled, pace)


def _next_batch(study: "Study", cell: Cell, seconds_per_row: float, pace: Pace) -> int:
    if seconds_per_row:
        timely = TASK_SECONDS / seconds_per_row
    else:
        timely = 1 if study.interpreted else min(LANES, _FIRST_OBSERVATIONS // cell.length)
    return in_whole_lanes(min(max(timely, pace.efficient), batch_size(study, cell)))
