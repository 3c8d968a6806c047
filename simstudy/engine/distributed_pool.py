"""Running tasks on dask.distributed, with a bounded number in flight."""

import logging
import pickle
import queue
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress

import cloudpickle
from distributed import Client, Future, KilledWorker
from distributed.comm import CommClosedError

from simstudy.engine import remote
from simstudy.engine.planner import Planner
from simstudy.engine.pool import KEPT, Pool, Watcher
from simstudy.engine.provenance import fingerprint
from simstudy.engine.tasks import Job, Report, Task
from simstudy.errors import RunError

TASKS_PER_THREAD = 3

_POLL_SECONDS = 0.5
_COUNT_SECONDS = 5.0
_MOST_RETRIES = 5
_log = logging.getLogger(__name__)


class Distributed(Pool):
    """The workers of a Dask scheduler.

    Args:
        connect: gives the client, and enters on the stack whatever is to be closed afterwards.
        capacity: the threads that an adaptive cluster may grow to; it grows only if it sees tasks for them.
    """

    def __init__(self, description: str, connect: Callable[[ExitStack], Client], capacity: int = 1) -> None:
        self._description, self._connect, self._capacity = description, connect, capacity
        self._stack = ExitStack()
        self._client: Client | None = None
        self._prepared: tuple[Job, bytes] | None = None

    def __str__(self) -> str:
        return self._description

    def __exit__(self, *_: object) -> None:
        self._client = self._prepared = None
        self._stack.close()

    def prepare(self, job: Job, claim: str) -> None:
        if self._prepared and self._prepared[0] is job:
            return
        self._client = self._client or self._connect(self._stack)
        try:
            packed = cloudpickle.dumps(job)
        except (pickle.PicklingError, TypeError) as error:
            raise RunError(f"{job.study.name}: its plug-ins cannot be sent to other processes: {error}") from None
        ticket = pickle.dumps(remote.Ticket(job.blocks.store, claim, fingerprint(), packed))
        try:  # a worker that leaves just now has no objection
            objections = self._client.run(remote.inspector(), ticket, on_error="ignore")
        except OSError:
            raise _lost() from None
        for objection in filter(None, objections.values()):
            raise RunError(objection)
        self._prepared = job, ticket

    def drain(self, job: Job, planner: Planner, watcher: Watcher) -> None:
        assert self._client is not None
        assert self._prepared is not None
        flight = _Flight(self._client, self._prepared[1])
        try:
            while planner or flight.tasks:
                threads = flight.threads()
                if watcher.out_of_time(idle=not threads):
                    planner.close()
                    if not threads:
                        return
                threads = max(threads, self._capacity)
                while planner and len(flight.tasks) < TASKS_PER_THREAD * threads:
                    flight.submit(planner.take(threads))
                if landed := flight.landed():
                    _settle(*landed, planner, watcher)
        finally:
            flight.abandon()


def _settle(task: Task, reports: list[Report] | None, planner: Planner, watcher: Watcher) -> None:
    if reports is None:
        _log.warning("a task has killed several workers; its cells now run in processes of their own")
        planner.isolate(task)
    else:
        watcher.record(task, reports)
        planner.finish(task, reports)


class _Flight:
    """The tasks that have been submitted and have not come back."""

    def __init__(self, client: Client, ticket: bytes) -> None:
        self.client, self.tasks = client, dict[Future, Task]()
        self._ticket_bytes = ticket
        self._ticket: Future | None = None
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._threads, self._counted = -1, 0.0
        self._setbacks = 0

    def threads(self) -> int:
        if self.client.status != "running":
            raise _lost()
        if self._threads <= 0 or time.monotonic() > self._counted + _COUNT_SECONDS:
            try:
                count = sum(self.client.nthreads().values())
            except OSError:
                raise _lost() from None
            if not count and self._threads:
                _log.info("waiting for workers")
            self._threads, self._counted = count, time.monotonic()
        return self._threads

    def submit(self, task: Task) -> None:
        try:
            # A task's result, unlike scattered data, is made again when the workers that held it are gone.
            if self._ticket is None or self._ticket.status in ("error", "cancelled"):
                self._ticket = self.client.submit(bytes, self._ticket_bytes, key=f"study-{uuid.uuid4().hex}")
            key = f"replicate-{uuid.uuid4().hex}"
            future = self.client.submit(remote.work, self._ticket, pickle.dumps(task), key=key)
        except Exception:
            if self.client.status != "running":
                raise _lost() from None
            raise
        self.tasks[future] = task
        future.add_done_callback(self._finished.put)

    def landed(self) -> tuple[Task, list[Report] | None] | None:
        """A task that has come back, if any has; without reports if it kept killing workers."""
        try:
            future = self._finished.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return None
        try:
            reports = future.result(timeout=_POLL_SECONDS)
        except TimeoutError:  # its worker died with the result, and it is being computed again
            if future.status == "error":
                raise
            future.add_done_callback(self._finished.put)
            return None
        except (KilledWorker, CancelledError, CommClosedError) as error:
            return self._after_setback(self.tasks.pop(future), error)
        self._setbacks = 0
        return self.tasks.pop(future), reports

    def abandon(self) -> None:
        if self.tasks and self.client.status == "running":
            with suppress(OSError):
                self.client.cancel(list(self.tasks))

    def _after_setback(self, task: Task, error: BaseException) -> tuple[Task, None] | None:
        if isinstance(error, KilledWorker) and not task.isolated:
            return task, None
        self._setbacks += 1
        if self._setbacks > _MOST_RETRIES + len(self.tasks):
            dying = isinstance(error, KilledWorker)
            raise RunError("workers keep dying, whatever they compute; see their logs") if dying else _lost()
        self.submit(task)
        return None


def _lost() -> RunError:
    return RunError(f"the connection to the Dask scheduler was lost; {KEPT}")
