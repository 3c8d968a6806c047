"""What a worker does: compute spans of replications, write them to the cube, and report how far it got."""

import math
import time
from collections.abc import Callable
from contextlib import suppress

from simstudy.cube.rows import Rows, joined
from simstudy.engine.computer import Computer
from simstudy.engine.evaluate import Cell, batch_size
from simstudy.engine.isolation import AbandonedError, Isolated
from simstudy.engine.memory import keep_freed_memory
from simstudy.engine.pace import LANES, TASK_SECONDS, Pace, in_whole_lanes
from simstudy.engine.provenance import processor
from simstudy.engine.tasks import Job, Report, Span, Task, Theory
from simstudy.engine.watch import Crew

_OVERRUN = 2.0
_FIRST_OBSERVATIONS = 2**16
_BATCHES_PER_TIMEOUT = 4


def perform(job: Job, task: Task, crew: Crew | None = None) -> list[Report]:
    """Work through a task until it is done, has overrun its time, or its crew is told to stop."""
    keep_freed_memory()
    crew, deadline = crew or Crew(), None

    def in_time() -> bool:
        nonlocal deadline
        now = time.monotonic()
        deadline = deadline or now + _OVERRUN * TASK_SECONDS
        return now <= deadline and not crew.stopping

    with (Isolated if task.isolated else Computer)(job, crew) as computer:
        return [
            _compute(job, item, in_time, computer) if isinstance(item, Span) else _theorize(item, in_time, computer)
            for item in task.items
        ]


def _theorize(unit: Theory, in_time: Callable[[], bool], computer: Computer) -> Report:
    with suppress(AbandonedError):
        if in_time():
            return computer.theory(unit)
    return Report()


def _compute(job: Job, span: Span, in_time: Callable[[], bool], computer: Computer) -> Report:
    parts: dict[str, list[Rows]] = {estimator: [] for estimator in span.estimators}
    left, pace, spent = span.rows, span.pace, 0.0
    # A plug-in's cost in one cell says little of its cost in the next.
    seconds_per_row = 0.0 if job.study.interpreted else span.seconds_per_row
    with suppress(AbandonedError):
        while left and in_time():
            batch, done, start = left[: _next_batch(job, span.cell, seconds_per_row, pace)], 0, computer.clock()
            for rows, results in computer.evaluate(span.cell, span.estimators, batch):
                for estimator, values in zip(span.estimators, results, strict=True):
                    parts[estimator].append(job.rows(span.cell, estimator, rows, values))
                left, done = left[len(rows) :], done + len(rows)
            seconds = max(computer.clock() - start, 1e-9)
            seconds_per_row, pace, spent = seconds / done, pace.after(done, seconds), spent + seconds
    if computer.crew.abandoned:
        return Report()
    stored, tiled, start = span.rows[: len(span.rows) - len(left)], {}, computer.clock()
    for estimator in span.estimators if stored or not span.rows else ():
        block, fresh = job.block(span.cell, estimator, stored.start), joined(stored.start, parts[estimator])
        if span.pieces is None:
            job.blocks.write_piece(block, fresh)
        else:
            tiled[estimator] = job.blocks.keep(block, fresh, span.pieces.get(estimator, ()))
    return Report(spent + computer.clock() - start, stored, tiled, pace, processor=processor())


def _next_batch(job: Job, cell: Cell, seconds_per_row: float, pace: Pace) -> int:
    """Under a timeout a batch stays well within it, which shows that each of its fits does."""
    if seconds_per_row:
        timely, most = TASK_SECONDS / seconds_per_row, job.timeout / _BATCHES_PER_TIMEOUT / seconds_per_row
    else:
        timely = 1 if job.study.interpreted else min(LANES, _FIRST_OBSERVATIONS // cell.length)
        most = timely if job.timeout < math.inf else math.inf
    return in_whole_lanes(min(max(timely, pace.efficient), most, batch_size(job.study, cell)))
