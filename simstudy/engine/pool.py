"""Where tasks run, and the default: Dask's threaded scheduler, which needs nothing started."""

import logging
import threading
from abc import ABC, abstractmethod
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

from dask import threaded
from dask.callbacks import Callback

from simstudy.engine.planner import Planner
from simstudy.engine.tasks import Job, Report, Task, perform

KEPT = "what was stored is kept, and the same command goes on from there"
WORTH_PROCESSES_SECONDS = 30.0

_TASKS_PER_THREAD = 32
_log = logging.getLogger(__name__)


class Watcher(Protocol):
    """The run, as its pool sees it."""

    def record(self, task: Task, reports: list[Report]) -> None:
        """Take note of a finished task."""

    def out_of_time(self, *, idle: bool = False) -> bool:
        """Whether to stop. An `idle` pool has no workers. Raises if the run cannot go on."""


class Pool(ABC):
    """Workers. They are started when there is first work for them, and serve any number of studies."""

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_: object) -> None:  # noqa: B027 - threads leave nothing to close
        """Stop what this pool started."""

    def prepare(self, job: Job, claim: str) -> None:  # noqa: B027
        """Make sure that the workers can do the job. `claim` is the key of a file that they must see."""

    @abstractmethod
    def drain(self, job: Job, planner: Planner, watcher: Watcher) -> None:
        """Run the planner's tasks until it has no more."""


class Threads(Pool):
    """Threads of this process. The kernels release the GIL, so each keeps a core busy.

    The work goes to Dask as a series of graphs of bounded size. A node takes its task from the planner only
    when it starts, so that the task is cut by the latest costs and no thread waits for another.
    """

    def __init__(self, count: int) -> None:
        self.count = count

    def __str__(self) -> str:
        return "1 thread" if self.count == 1 else f"{self.count} threads"

    def drain(self, job: Job, planner: Planner, watcher: Watcher) -> None:
        stop, planning = threading.Event(), threading.Lock()
        done = deque[tuple[Task, list[Report]]]()

        def replicate() -> None:
            with planning:
                if stop.is_set():
                    planner.close()
                if not (planner and self._suits(job, planner)):
                    return
                task = planner.take(self.count)
            reports = perform(job, task, stop)
            with planning:
                planner.finish(task, reports)
            done.append((task, reports))

        def finished(*_: object) -> None:
            while done:
                watcher.record(*done.popleft())
                if watcher.out_of_time():
                    stop.set()

        graph = {("replicate", i): (replicate,) for i in range(_TASKS_PER_THREAD * self.count)}
        callbacks = [*Callback.active, (None, None, None, finished, None)]
        with ThreadPoolExecutor(self.count, thread_name_prefix="simstudy") as executor:
            try:
                while planner and self._suits(job, planner):
                    threaded.get(graph, list(graph), pool=executor, callbacks=callbacks)
            except KeyboardInterrupt:  # each thread stores the batch that it has begun, and that counts too
                stop.set()
                executor.shutdown()
                finished()
                raise
            finally:
                stop.set()

    def _suits(self, job: Job, planner: Planner) -> bool:
        return True


class ThreadsThenProcesses(Threads):
    """Threads, and then processes if much is left of a study whose plug-ins keep to one thread at a time.

    Only the command line uses it: a script that starts processes must guard its main module.
    """

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._processes: Pool | None = None
        self._claim = ""

    def __str__(self) -> str:
        return super().__str__() + (f", then {self._processes}" if self._processes else "")

    def __exit__(self, *_: object) -> None:
        if self._processes:
            self._processes.__exit__()

    def prepare(self, job: Job, claim: str) -> None:
        self._claim = claim

    def drain(self, job: Job, planner: Planner, watcher: Watcher) -> None:
        super().drain(job, planner, watcher)
        if planner:
            from simstudy.engine.clusters import local_processes

            self._processes = self._processes or local_processes(self.count)
            _log.info("%s: moving to %s, since its plug-ins cannot share one", job.study.name, self._processes)
            self._processes.prepare(job, self._claim)
            self._processes.drain(job, planner, watcher)

    def _suits(self, job: Job, planner: Planner) -> bool:
        return self.count == 1 or not job.study.interpreted or planner.seconds_left() < WORTH_PROCESSES_SECONDS
