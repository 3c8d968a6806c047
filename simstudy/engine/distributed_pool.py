"""Running tasks on dask.distributed, with a bounded number in flight."""

import logging
import math
import pickle
import queue
import re
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, wait
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

from distributed import Client, Future, KilledWorker
from distributed.comm import CommClosedError

from simstudy.engine import remote
from simstudy.engine.planner import Planner
from simstudy.engine.pool import Pool, Watcher
from simstudy.engine.progress import Reminder
from simstudy.engine.provenance import fingerprint
from simstudy.engine.roster import Roster, lost
from simstudy.engine.tasks import Job, Report, Span, Task
from simstudy.engine.watch import GRACE_SECONDS, POLL_SECONDS, Stall, Stopwatch, in_background
from simstudy.errors import RunError

TASKS_PER_THREAD = 3

_INSPECTION_SECONDS = 60.0
_RETURNING_SECONDS = 2.0
_MOST_RETRIES = 5
_log = logging.getLogger(__name__)


class Distributed(Pool):
    """The workers of a Dask scheduler. Plug-ins run in child processes of theirs, and so cannot harm them.

    Args:
        connect: gives the client, and enters on the stack whatever is to be closed afterwards.
        processes: whether built-in parts run in child processes too.
    """

    renews_workers = shows_dashboard = False

    def __init__(self, description: str, connect: Callable[[ExitStack], Client], processes: bool = False) -> None:
        self._description, self._connect, self._processes = description, connect, processes
        self._stack = ExitStack()
        self._client: Client | None = None
        self._prepared: tuple[Job, remote.Ticket] | None = None

    def __str__(self) -> str:
        return self._description

    def __exit__(self, *_: object) -> None:
        self._client = self._prepared = None
        self._stack.close()
        super().__exit__()

    def prepare(self, job: Job, claim: str) -> None:
        if self._prepared and self._prepared[0] is job:
            return
        ticket = remote.Ticket(job.blocks.store, claim, fingerprint(), job.packed())
        if self._client is None:
            self._client = self._connect(self._stack)
            if self.shows_dashboard:
                _log.info("the dashboard is at %s", self._dashboard_link(self._client))
        # A worker that leaves just now has no objection, and one that is slow is checked with its first task.
        inspection = in_background(self._client.run, remote.inspector(), pickle.dumps(ticket), on_error="ignore")
        if wait([inspection], min(max(job.deadline - time.monotonic(), GRACE_SECONDS), _INSPECTION_SECONDS)).done:
            try:
                objections = inspection.result()
            except OSError:
                raise lost() from None
            for objection in filter(None, objections.values()):
                raise RunError(objection)
        self._prepared = job, ticket

    def drain(self, job: Job, planner: Planner, watcher: Watcher) -> None:
        assert self._client is not None
        assert self._prepared is not None
        isolated = self._processes or job.study.interpreted or job.timeout < math.inf
        flight, roster = _Flight(self._client, self._prepared[1], isolated), Roster(self._client, self.renews_workers)
        overtime, waiting = Stopwatch(), Reminder(0)
        try:
            while planner or flight.tasks:
                is_known, threads = roster.refresh(), roster.threads
                watcher.notice(flight.stalls() + roster.stalls())
                if stopping := watcher.out_of_time(idle=is_known and not threads):
                    planner.close()
                    flight.call_off()
                else:
                    roster.replace_unfit(flight.keys)
                    self._tend(roster, planner)
                if threads:
                    waiting = Reminder(0)
                elif is_known and waiting.is_due():
                    _log.info("waiting for workers%s", self._prospects())
                if overtime.look(stopping) > GRACE_SECONDS + _RETURNING_SECONDS or (stopping and not threads):
                    return
                while planner and len(flight.tasks) < TASKS_PER_THREAD * threads:
                    flight.submit(planner.take(threads))
                if landed := flight.landed():
                    roster.note_progress()
                    watcher.record(*landed)
                    planner.finish(*landed)
        finally:
            wait([in_background(flight.abandon)], _RETURNING_SECONDS)

    def _tend(self, roster: Roster, planner: Planner) -> None:
        """See to it that there are workers for the work that is left."""

    def _dashboard_link(self, client: Client) -> str:
        if (cluster := client.cluster) is None or not hasattr(cluster.scheduler, "http_server"):
            return str(client.dashboard_link or "no address, since the scheduler serves none")
        host = cluster.scheduler.http_server.address  # Dask's own link has the address that the workers use
        return f"http://{host}:{cluster.scheduler.http_server.port}/status"

    def _prospects(self) -> str:
        return ""


class _Flight:
    """The tasks that have been submitted and have not come back."""

    def __init__(self, client: Client, ticket: remote.Ticket, isolated: bool) -> None:
        self.client, self.tasks, self.keys = client, dict[Future, Task](), set[Any]()
        self._claim, self._ticket_bytes, self._isolated = ticket.claim, pickle.dumps(ticket), isolated
        self._ticket: Future | None = None
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._stalled: dict[Any, tuple[str, float]] = {}
        self._setbacks, self._is_called_off = 0, False
        client.subscribe_topic(self._claim, self._hear)

    def submit(self, task: Task) -> None:
        task = replace(task, isolated=self._isolated)
        try:
            # A task's result, unlike scattered data, is made again when the workers that held it are gone.
            if self._ticket is None or self._ticket.status in ("error", "cancelled"):
                self._ticket = self.client.submit(bytes, self._ticket_bytes, key=f"study-{uuid.uuid4().hex}")
            future = self.client.submit(remote.work, self._ticket, self._claim, pickle.dumps(task), key=_key(task))
        except Exception:
            if self.client.status != "running":
                raise lost() from None
            raise
        self.tasks[future] = task
        self.keys.add(future.key)
        future.add_done_callback(self._finished.put)

    def landed(self) -> tuple[Task, list[Report]] | None:
        """A task that has come back, if any has."""
        try:
            future = self._finished.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return None
        try:
            reports = future.result(timeout=5 * POLL_SECONDS)
        except TimeoutError:  # its worker died with the result, and it is being computed again
            if future.status == "error":
                raise
            future.add_done_callback(self._finished.put)
            return None
        except (KilledWorker, CancelledError, CommClosedError) as error:
            self._after_setback(self._forget(future), error)
            return None
        self._setbacks = 0
        return self._forget(future), reports

    def stalls(self) -> list[Stall]:
        now = time.monotonic()
        return [Stall(work, now - since) for key, (work, since) in list(self._stalled.items()) if key in self.keys]

    def call_off(self) -> None:
        """Have the workers store what they have begun, and hand back the rest."""
        if not self._is_called_off:
            self._is_called_off = True
            in_background(self.client.run, remote.call_off, self._claim, on_error="ignore")

    def abandon(self) -> None:
        if self.client.status == "running":
            with suppress(OSError):
                self.client.unsubscribe_topic(self._claim)
                if self.tasks:
                    self.client.cancel(list(self.tasks))

    def _hear(self, event: tuple[float, dict[str, Any]]) -> None:
        news = event[1]
        if news["seconds"]:
            self._stalled[news["key"]] = news["work"], time.monotonic() - news["seconds"]
        else:
            self._stalled.pop(news["key"], None)

    def _forget(self, future: Future) -> Task:
        self.keys.discard(future.key)
        self._stalled.pop(future.key, None)
        return self.tasks.pop(future)

    def _after_setback(self, task: Task, error: BaseException) -> None:
        is_killed = isinstance(error, KilledWorker)
        if is_killed and not self._isolated:
            _log.warning("several workers have died with the same task, so they now compute in child processes")
            self._isolated = True
        self._setbacks += 1
        if self._setbacks > _MOST_RETRIES * (1 + len(self.tasks)):
            raise RunError("workers keep dying, whatever they compute; see their logs") if is_killed else lost()
        self.submit(task)


def _key(task: Task) -> str:
    """The dashboard shows what precedes the first hyphen: here the task's first cell."""
    cell = next((item.cell for item in task.items if isinstance(item, Span)), None)
    name = f"cell {cell.scenario} {cell.innovation} n={cell.n}" if cell else "theory"
    return re.sub(r"[^\w .=−]", "_", name.replace("-", "−")) + f"-0{uuid.uuid4().hex}"
