"""Computing in a child process, where a fit may crash, hang or leak without harm to the run.

A batch that goes wrong is narrowed down to one replication, and the others get their usual numbers. A fit
is recorded as failed only on evidence against itself: it overruns the timeout when it runs alone, or it
crashes a process that has computed nothing else. Whatever else goes wrong is tried afresh, then ends the run.
"""

import math
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import psutil

from simstudy.activity import ESTIMATOR, NONE, PREPARING
from simstudy.engine.child import Child
from simstudy.engine.computer import Computer, Stretch, no_theory
from simstudy.engine.evaluate import Cell, Values, failed
from simstudy.engine.tasks import Job, Report, Theory
from simstudy.engine.watch import POLL_SECONDS, Crew, Stopwatch
from simstudy.errors import RunError
from simstudy.faults import MachineError

if TYPE_CHECKING:
    from simstudy.study.design import Study

KILLS = "it kills the process that computes it"
SUSPENDED_SECONDS = 10.0

_ATTEMPTS = 3
_PARTS = 8
_WARM_UP_SECONDS, _MOST_USELESS = 5.0, 2
_LEAST_LEAK = 2**27
_LEAST_THEORY_SECONDS = 120.0
_FROM_OUTSIDE = {getattr(signal, f"SIG{name}", 0): name for name in ("KILL", "TERM", "HUP", "XCPU", "XFSZ", "BUS")}
_useless_warm_ups = WeakKeyDictionary[Job, int]()


class AbandonedError(Exception):
    """The run has stopped, and this work did not end in the time that was left to it."""


@dataclass(eq=False)
class _SetbackError(Exception):
    """A call that gave no answer. If it was for one replication, `is_own` says whether that is to blame."""

    cause: str
    is_own: bool
    work: str
    estimator: int
    replication: int | None


class Isolated(Computer):
    """Computes in a child process, which is replaced when it has died, overrun, leaked or been suspended."""

    def __init__(self, job: Job, crew: Crew) -> None:
        super().__init__(job, crew)
        self._child: Child | None = None
        self._lost = self._slowest = 0.0
        self._overtime = Stopwatch()
        self._leak = max(crew.memory / 4, _LEAST_LEAK)

    def __exit__(self, kind: object = None, *_: object) -> None:
        super().__exit__()
        if self._child is not None:
            (self._child.kill if kind else self._child.release)()

    def clock(self) -> float:
        """Without the time of starting processes, and of calls that came to nothing."""
        return super().clock() - self._lost

    def evaluate(self, cell: Cell, estimators: tuple[str, ...], rows: range) -> Iterator[Stretch]:
        parts = deque([rows])
        while parts:
            part = parts.popleft()
            try:
                yield from super().evaluate(cell, estimators, part)
            except _SetbackError as setback:
                if len(part) == 1:
                    yield part, self._one_row(cell, estimators, part, setback)
                    return
                parts = deque(_narrowed(part, setback.replication))

    def theory(self, unit: Theory) -> Report:
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                return super().theory(unit)
            except _SetbackError as setback:
                if setback.is_own:
                    return no_theory(self.job.study, unit, setback.cause)
                _end_after(attempt, setback)
        raise AssertionError

    def _one_row(self, cell: Cell, estimators: tuple[str, ...], row: range, setback: _SetbackError) -> list[Values]:
        results: dict[str, Values] = {}
        left, attempts = list(estimators), 0
        while left:
            if not setback.is_own:
                _end_after(attempts := attempts + 1, setback)
            elif setback.estimator == NONE:
                results |= dict.fromkeys(left, failed(f"simulation: {setback.cause}"))
                break
            else:
                results[left.pop(setback.estimator)] = failed(setback.cause)
            try:
                for _, values in super().evaluate(cell, tuple(left), row) if left else ():
                    results |= zip(left, values, strict=True)
                break
            except _SetbackError as another:
                setback = another
        return [results[label] for label in estimators]

    def _call(self, phrases: list[str], rows: range, function: Callable[..., Any], *arguments: Any) -> Any:
        began = time.perf_counter()
        try:
            child = self._ready_child(phrases[-1], arguments[:2] if rows else ())
            self._lost, began = self._lost + time.perf_counter() - began, time.perf_counter()
            self.watch.begin(phrases, rows)
            attempt = partial(self._answer, child, (function, *arguments), may_leak=len(rows) > 1)
            answer = self._timed(child, attempt) if rows else attempt(max(self.job.timeout, _LEAST_THEORY_SECONDS))
        except (_SetbackError, AbandonedError):
            self._lost += time.perf_counter() - began
            self._replace()
            raise
        finally:
            self.watch.begin()
        if isinstance(answer, Exception):
            raise answer
        child.calls, child.settled = child.calls + 1, child.settled or (child.memory() if rows else 0)
        if child.settled and child.memory() > child.settled + self._leak:
            self._replace()
        return answer

    def _timed(self, child: Child, attempt: Callable[[float], Any]) -> Any:
        """A first batch may fill caches. It gets longer, unless that has proved useless, and is then timed again."""
        timeout, useless = self.job.timeout, _useless_warm_ups.get(self.job, 0)
        if child.is_warm or useless >= _MOST_USELESS:
            return attempt(timeout)
        try:
            answer, child.is_warm = attempt(timeout + _WARM_UP_SECONDS), True
            if self._slowest > timeout:
                answer, _useless_warm_ups[self.job] = attempt(timeout), 0
        except _SetbackError:
            _useless_warm_ups[self.job] = useless + (self._slowest > timeout)
            raise
        return answer

    def _ready_child(self, work: str, cell_and_estimators: tuple[Any, ...]) -> Child:
        """One that has loaded the plug-ins and built the cell's parts, which no timeout counts."""
        child = self._child = self._child or Child.hire()
        self.watch.board = child.board
        self.watch.begin([f"the preparation of {work}"])
        if child.study != self.job.packed_study:
            self._prepare(child, None, self.job.packed_study)
            child.study, child.built = self.job.packed_study, ()
        if cell_and_estimators and child.built != cell_and_estimators:
            self._prepare(child, _build, *cell_and_estimators)
            child.built, child.is_warm = cell_and_estimators, False
        return child

    def _prepare(self, child: Child, *call: Any) -> None:
        try:
            error = self._answer(child, call, math.inf)
        except _SetbackError as setback:
            setback.is_own = False
            raise
        if error:
            raise RunError(f"another process cannot load the study's plug-ins: {type(error).__name__}: {error}")

    def _replace(self) -> None:
        if self._child is not None:
            self._child.kill()
            self._child = None

    def _answer(self, child: Child, call: tuple[Any, ...], timeout: float, may_leak: bool = False) -> Any:
        answer, self._slowest = child.ask(*call), 0.0
        clock, suspended, step = Stopwatch(), Stopwatch(), None
        while not wait([answer], min(POLL_SECONDS, self.job.timeout / 4)).done:
            is_suspended, is_preparing = child.is_suspended(), child.board[PREPARING]
            if (now := tuple(child.board[:PREPARING])) != step:
                clock, step = Stopwatch(), now
            self._slowest = max(self._slowest, clock.look(not (is_suspended or is_preparing)))
            if self._slowest > timeout:
                raise self._setback(f"it took longer than the timeout of {self.job.timeout:g} s", is_own=True)
            if suspended.look(is_suspended) > SUSPENDED_SECONDS:
                raise self._setback("its process is suspended")
            if may_leak and child.settled and child.memory() > child.settled + 2 * self._leak:
                raise self._setback("its process keeps growing")
            if max(self._overtime.look(self.crew.stopping), clock.seconds) >= self.crew.grace:
                raise AbandonedError
        if answer.exception():
            raise self._death(child)
        if isinstance(answer.result(), MachineError):
            raise self._setback(str(answer.result()))
        return answer.result()

    def _death(self, child: Child) -> _SetbackError:
        code = 1
        with suppress(psutil.TimeoutExpired):
            code = child.process.wait(10)
        if code and -code in _FROM_OUTSIDE:
            guess = ", as happens when memory runs out" if _FROM_OUTSIDE[-code] == "KILL" else ""
            return self._setback(f"its process is ended by SIG{_FROM_OUTSIDE[-code]}{guess}")
        return self._setback(KILLS, is_own=not child.calls)

    def _setback(self, cause: str, is_own: bool = False) -> _SetbackError:
        watch = self.watch
        return _SetbackError(cause, is_own, str(watch), int(watch.board[ESTIMATOR]), watch.replication)


def _build(study: "Study", cell: Cell, estimators: tuple[str, ...]) -> None:
    study.source(*cell)
    for label in estimators:
        study.procedure(cell.scenario, cell.innovation, label, cell.n)


def _narrowed(rows: range, suspect: int | None) -> list[range]:
    """The replications before the suspect, and then it alone; without one, all in several parts."""
    if suspect is not None:
        return [part for part in (range(rows.start, suspect), range(suspect, suspect + 1)) if part]
    size = -(-len(rows) // _PARTS)
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def _end_after(attempts: int, setback: _SetbackError) -> None:
    if attempts == _ATTEMPTS:
        raise MachineError(f"{setback.work}: {setback.cause} ({attempts} attempts)") from None
