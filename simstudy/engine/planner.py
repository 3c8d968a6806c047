"""Cutting the missing work into tasks of about equal time, as they are asked for.

Cheap cells share a task, and a dear block is spread over many. Costs are learnt from the tasks that have
finished; a wrong guess does no harm, since a worker that overruns hands back the rest. None of this
bears on the numbers, which depend on the replication alone.
"""

from collections import deque
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import accumulate

from simstudy.cube.layout import Block
from simstudy.cube.survey import Holding
from simstudy.engine.evaluate import Cell
from simstudy.engine.pace import TASK_SECONDS, Pace, in_whole_lanes
from simstudy.engine.tasks import Job, Report, Span, Task, Theory

_SHORTEST_SECONDS = 0.1
_STRETCH = 1.5
_MOST_ITEMS = 256
_REMEMBERED = 3


def weight(span: Span, rows: range) -> int:
    """The observations that are fitted: the measure of progress."""
    return len(rows) * span.cell.length * len(span.estimators)


class Costs:
    """Seconds per item of theory, and per observation of a span. One measurement may include compiling."""

    def __init__(self) -> None:
        self._seen: dict[Hashable, deque[float]] = {}
        self._paces: dict[Hashable, Pace] = {}

    def learn(self, item: Span | Theory, report: Report) -> None:
        amount = len(report.done) * item.cell.length if isinstance(item, Span) else report.sd is not None
        for key in self._keys(item) if amount else ():
            self._seen.setdefault(key, deque(maxlen=_REMEMBERED)).append(report.seconds / amount)
        if amount and isinstance(item, Span):
            self._paces[item.estimators, item.cell.n] = report.pace

    def pace(self, span: Span) -> Pace:
        return self._paces.get((span.estimators, span.cell.n), Pace())

    def seconds(self, item: Span | Theory) -> float:
        """For one replication of a span, or for a theory; 0 if it is not known yet."""
        for key in self._keys(item):
            if len(seen := self._seen.get(key, ())) > 1:
                return max(min(seen) * (item.cell.length if isinstance(item, Span) else 1), 1e-9)
        return 0.0

    @staticmethod
    def _keys(item: Span | Theory) -> list[Hashable]:
        if isinstance(item, Theory):
            return [item.estimator]
        return [(item.estimators, item.cell), (item.estimators, item.cell.n), (item.estimators,)]


@dataclass
class _Open:
    """A block of a cell with work to come: its unfinished rows, its pieces, and whether it has a keeper."""

    unfinished: int = 0
    pieces: dict[str, list[range]] = field(default_factory=dict)
    kept: bool = False


class Planner:
    """Hands out tasks, and sees to it that a block never has two keepers at once."""

    def __init__(self, job: Job, items: Iterable[Span | Theory], holdings: Mapping[Block, Holding]) -> None:
        self._length = job.blocks.grid.length
        self._queue = deque(items)
        self._open: dict[tuple[Cell, int], _Open] = {}
        self._costs = Costs()
        self._closing = False
        spans = [item for item in self._queue if isinstance(item, Span)]
        self.cells = {span.cell for span in spans}
        self.fits = sum(len(span.rows) * len(span.estimators) for span in spans)
        self.weight = self._unassigned = sum(weight(span, span.rows) for span in spans)
        for span in spans:
            state = self._open.setdefault(self._key(span), _Open())
            state.unfinished += len(span.rows)
            for label in job.study.estimators if holdings else ():
                if (holding := holdings.get(job.block(span.cell, label, span.rows.start))) and holding.pieces:
                    state.pieces[label] = list(holding.pieces)

    def __bool__(self) -> bool:
        """Whether there is a task to take now. Finishing one may add more."""
        return bool(self._queue)

    def has_work_for(self, seconds: float) -> bool:
        """Whether the replications not yet handed out take one thread this long, as far as their costs are known."""
        return any(total >= seconds for total in accumulate(cost * rows for cost, rows in self._left()))

    def threads_of_use(self, seconds: float, most: int) -> float:
        """How many would each have work for this long, or a replication whose cost is not known yet."""
        total = 0.0
        for cost, rows in self._left():
            if (total := total + rows * min(cost / seconds or 1, 1)) >= most:
                return most
        return total

    def _left(self) -> Iterator[tuple[float, int]]:
        return ((self._costs.seconds(item), len(item.rows)) for item in self._queue if isinstance(item, Span))

    def take(self, threads: int) -> Task:
        """The next task. Tasks shrink towards the end, so that this many threads finish together."""
        items: list[Span | Theory] = []
        seconds, share = 0.0, self._unassigned / (2 * threads) if threads > 1 else float("inf")
        while self._queue and len(items) < _MOST_ITEMS:
            item = self._queue[0]
            cost = self._costs.seconds(item)
            if isinstance(item, Theory):
                if items and seconds + (cost or TASK_SECONDS) > TASK_SECONDS:
                    break
                items.append(self._queue.popleft())
                seconds += cost
            else:
                room = share / weight(item, range(1))
                if cost:
                    room = min(max(room, (_SHORTEST_SECONDS - seconds) / cost), (TASK_SECONDS - seconds) / cost)
                room = room if items else max(room, self._costs.pace(item).efficient)
                whole = len(item.rows) <= _STRETCH * room
                if items and not whole:
                    break
                items.append(span := self._cut(len(item.rows) if whole else in_whole_lanes(room), cost))
                seconds, share = seconds + cost * len(span.rows), share - weight(span, span.rows)
            if not cost:
                break
        return Task(tuple(items))

    def finish(self, task: Task, reports: list[Report]) -> None:
        """Take note of what a task did, and put back what it had no time for."""
        for item, report in reversed(list(zip(task.items, reports, strict=True))):
            self._costs.learn(item, report)
            if isinstance(item, Span):
                self._finish_span(item, report)
            elif report.sd is None and not self._closing:
                self._queue.appendleft(item)

    def close(self) -> None:
        """Begin no more replications; only take in the pieces."""
        if not self._closing:
            self._closing, dropped, self._queue = True, self._queue, deque()
            for item in dropped:
                if isinstance(item, Span) and item.rows:
                    self._finish_span(item, Report())
                elif isinstance(item, Span):
                    self._queue.append(item)

    def _key(self, span: Span) -> tuple[Cell, int]:
        return span.cell, span.rows.start // self._length

    def _cut(self, count: int, cost: float) -> Span:
        """The first rows of the first span in the queue, as its block's keeper if that has none."""
        whole = self._queue.popleft()
        assert isinstance(whole, Span)
        if rest := whole.rows[count:]:
            self._queue.appendleft(replace(whole, rows=rest))
        span, state = (
            replace(whole, rows=whole.rows[:count], seconds_per_row=cost, pace=self._costs.pace(whole)),
            self._open[self._key(whole)],
        )
        self._unassigned -= weight(span, span.rows)
        if state.kept:
            return span
        state.kept = True
        return replace(span, pieces={label: tuple(state.pieces.get(label, ())) for label in span.estimators})

    def _finish_span(self, span: Span, report: Report) -> None:
        key, left = self._key(span), span.rows[len(report.done) :]
        state = self._open[key]
        state.kept &= span.pieces is None
        state.unfinished -= len(span.rows if self._closing else report.done)
        for label in span.estimators:
            pieces = [*state.pieces.get(label, ()), report.done]
            state.pieces[label] = [rows for rows in pieces if rows and rows.stop > report.tiled.get(label, 0)]
        if left and not self._closing:
            self._queue.appendleft(Span(span.cell, span.estimators, left))
            self._unassigned += weight(span, left)
        if not state.unfinished:
            untidy = tuple(label for label, pieces in state.pieces.items() if pieces)
            if untidy and span.rows:
                self._queue.appendleft(Span(span.cell, untidy, span.rows[:0]))
            else:
                del self._open[key]
