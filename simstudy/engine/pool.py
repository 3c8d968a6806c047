"""Where tasks run, and the default: Dask's threaded scheduler, which needs nothing started."""

import logging
import math
import queue
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from typing import Any, Protocol

import psutil
from dask import threaded
from dask.callbacks import Callback

from simstudy.activity import left_running
from simstudy.engine import child
from simstudy.engine.perform import perform
from simstudy.engine.planner import Planner
from simstudy.engine.tasks import Job, Report, Task
from simstudy.engine.watch import (
    GRACE_SECONDS,
    INTERRUPTED_GRACE_SECONDS,
    POLL_SECONDS,
    Crew,
    Stall,
    Stopwatch,
    in_background,
)

KEPT = "what was stored is kept, and the same command goes on from there"
WORTH_PROCESSES_SECONDS = 10.0

_STORING_SECONDS = 1.0
_TRIAL_TASKS = 3
_log = logging.getLogger(__name__)


class Watcher(Protocol):
    """The run, as its pool sees it."""

    def record(self, task: Task, reports: list[Report]) -> None:
        """Take note of a finished task."""

    def notice(self, stalls: list[Stall]) -> None:
        """Take note of all the work that is not moving now."""

    def out_of_time(self, *, idle: bool = False) -> bool:
        """Whether to stop. An `idle` pool has no workers. Raises if the run cannot go on."""


class Pool(ABC):
    """Workers. They are started when there is first work for them, and serve any number of studies."""

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_: object) -> None:
        """Stop what this pool started."""
        child.dismiss_idle()

    def prepare(self, job: Job, claim: str) -> None:  # noqa: B027
        """Make sure that the workers can do the job. `claim` is the key of a file that they must see."""

    @abstractmethod
    def drain(self, job: Job, planner: Planner, watcher: Watcher) -> None:
        """Run the planner's tasks until it has no more, or the watcher is out of time."""


class Threads(Pool):
    """Threads of this process. The kernels release the GIL, so each keeps a core busy.

    Each thread computes in a child process instead with `processes`, and where only that can keep a limit on time.
    """

    def __init__(self, count: int, processes: bool = False) -> None:
        self.count, self._processes = count, processes
        self._isolated, self._moved = processes, False
        self._claim = ""

    def __str__(self) -> str:
        threads = "1 thread" if self.count == 1 else f"{self.count} threads"
        processes = "1 process" if self.count == 1 else f"{self.count} processes"
        return f"{threads}, then {processes}" if self._moved else processes if self._isolated else threads

    def prepare(self, job: Job, claim: str) -> None:
        if claim == self._claim:
            return
        # A plug-in that an earlier run had to leave in a thread keeps all others from their turn.
        may_hang = job.deadline < math.inf or not all(each.done() for each in left_running)
        self._isolated = self._processes or job.timeout < math.inf
        self._isolated |= may_hang and job.study.interpreted and job.can_travel()
        self._moved, self._claim = False, claim
        if self._isolated:
            job.packed_study  # noqa: B018 - raises if it cannot be sent

    def drain(self, job: Job, planner: Planner, watcher: Watcher) -> None:
        crew = Crew(memory=psutil.virtual_memory().total / self.count)
        shift = _Shift(job, planner, crew, self.count, self._isolated or self._moved)
        try:
            with self._guard(shift):
                shift.start()
                try:
                    while shift.goes_on(watcher):
                        if watcher.out_of_time():
                            crew.stop(GRACE_SECONDS)
                        self._tend(shift)
                except KeyboardInterrupt:  # each thread stores the batch that it has begun, and that counts too
                    crew.stop(INTERRUPTED_GRACE_SECONDS)
                    with suppress(Exception):
                        while shift.goes_on(watcher):
                            pass
                    raise
        finally:
            shift.end()

    def _guard(self, shift: "_Shift") -> AbstractContextManager[Any]:
        """What stands by while the threads work."""
        return nullcontext()

    def _tend(self, shift: "_Shift") -> None:
        """Look after the work, some times a second."""


class ThreadsThenProcesses(Threads):
    """The command's pool: threads, and then processes if much is left of a study whose plug-ins take turns."""

    def _guard(self, shift: "_Shift") -> AbstractContextManager[Any]:
        if shift.isolated or not shift.job.study.interpreted:
            return nullcontext()
        from simstudy.engine.sentry import posted

        return posted(shift.crew, self.count, shift.job.study.name)

    def _tend(self, shift: "_Shift") -> None:
        job = shift.job
        if shift.isolated or self.count == 1 or not job.study.interpreted or shift.finished < self.count + _TRIAL_TASKS:
            return  # the first tasks wait for the compiler, and say nothing of the cost
        with shift.planning:
            is_worth = shift.planner.has_work_for(WORTH_PROCESSES_SECONDS)
        if is_worth and job.can_travel():
            _log.info("%s: moving to %d processes, since its plug-ins cannot share one", job.study.name, self.count)
            shift.isolated = self._moved = True


class _Shift(Executor):
    """The threads at work on a planner's tasks. The thread that starts them only watches, so it can always leave.

    Each node of the Dask graph takes one task after another, so that a task is cut by the latest costs.
    """

    def __init__(self, job: Job, planner: Planner, crew: Crew, count: int, isolated: bool) -> None:
        self.job, self.planner, self.crew, self.count, self.isolated = job, planner, crew, count, isolated
        self.planning = threading.Condition()
        self.finished = self._busy = 0
        self._done = queue.SimpleQueue[tuple[Task, list[Report]] | None]()
        self._nodes: list[Future[Any]] = []
        self._overtime = Stopwatch()

    def submit(self, call: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        self._nodes.append(node := in_background(call, *arguments, **options))
        return node

    def start(self) -> None:
        graph = {("replicate", i): (self._replicate,) for i in range(self.count)}
        self._max_workers = self.count  # where Dask looks for it
        self._graph = in_background(threaded.get, graph, list(graph), pool=self, callbacks=list(Callback.active))
        self._graph.add_done_callback(lambda _: self._done.put(None))

    def goes_on(self, watcher: Watcher) -> bool:
        """Wait a moment, and tell the watcher what has happened. False when all is done, or time is up."""
        with suppress(queue.Empty):
            if (landed := self._done.get(timeout=POLL_SECONDS)) is None:
                self._done.put(None)
                self._graph.result()
                return False
            self.finished += 1
            watcher.record(*landed)
        if (stalls := self.crew.stalls()) or not self.crew.stopping:
            watcher.notice(stalls)
        return self._overtime.look(self.crew.stopping) < self.crew.grace + _STORING_SECONDS or not self._done.empty()

    def end(self) -> None:
        self.crew.abandon()
        with self.planning:
            self.planning.notify_all()
        waited = Stopwatch()
        while (running := [node for node in self._nodes if not node.done()]) and waited.look() < _STORING_SECONDS:
            with suppress(Exception):
                running[0].exception(POLL_SECONDS)
        left_running.extend(running)

    def _replicate(self) -> None:
        while task := self._next_task():
            reports = perform(self.job, task, self.crew)
            with self.planning:
                self.planner.finish(task, reports)
                self._busy -= 1
                self._done.put((task, reports))
                self.planning.notify_all()

    def _next_task(self) -> Task | None:
        with self.planning:
            while not self.crew.abandoned:
                if self.crew.stopping:
                    self.planner.close()
                if self.planner:
                    self._busy += 1
                    return replace(self.planner.take(self.count), isolated=self.isolated)
                if not self._busy:
                    break
                self.planning.wait()
        return None
