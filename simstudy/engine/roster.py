"""A scheduler's workers, as the client last heard of them. Those that are paused or silent are replaced."""

import logging
import time
from collections.abc import Collection
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

from distributed import Client

from simstudy.engine.pool import KEPT
from simstudy.engine.watch import POLL_SECONDS, Stall, in_background
from simstudy.errors import RunError

PAUSED_SECONDS, SILENT_SECONDS = 5.0, 90.0

_REFRESH_SECONDS = 0.5
_QUIET_SECONDS = 10.0
_MOST_REPLACEMENTS = 3
_log = logging.getLogger(__name__)


class Worker(NamedTuple):
    """A worker. `task` is the key of one that it has been given, if any."""

    address: str
    name: str
    threads: int
    is_paused: bool
    has_nanny: bool
    silent_seconds: float
    task: Any


def _workers(dask_scheduler: Any) -> list[Worker]:
    from distributed.metrics import time as now

    return [
        Worker(
            each.address,
            str(each.name),
            each.nthreads,
            each.status.name == "paused",
            bool(each.nanny),
            now() - each.last_seen,
            next((task.key for task in each.processing), None),
        )
        for each in dask_scheduler.workers.values()
    ]


async def _remove(address: str, dask_scheduler: Any) -> None:
    await dask_scheduler.remove_worker(address, stimulus_id=f"simstudy-{address}", expected=True)


class Roster:
    """Asks in the background, so that a scheduler or worker that does not answer cannot hold up the run.

    Args:
        renewable: whether a worker that leaves is followed by another.
    """

    def __init__(self, client: Client, renewable: bool) -> None:
        self.workers: list[Worker] = []
        self._client, self._renewable = client, renewable
        self._asked, self._answer = time.monotonic(), self._ask()
        self._paused: dict[str, float] = {}
        self._replaced: set[str] = set()
        self._in_vain = 0
        self._is_new = True

    @property
    def threads(self) -> int:
        return sum(worker.threads for worker in self.workers)

    def refresh(self) -> bool:
        """False until the scheduler has answered once."""
        if self._client.status != "running":
            raise lost()
        if wait([self._answer], POLL_SECONDS * self._is_new).done:
            try:
                self.workers, self._is_new = self._answer.result(), False
            except OSError:
                raise lost() from None
            if time.monotonic() > self._asked + _REFRESH_SECONDS:
                self._asked, self._answer = time.monotonic(), self._ask()
        return not self._is_new

    def note_progress(self) -> None:
        self._in_vain = 0

    def stalls(self) -> list[Stall]:
        silent = (each for each in self.workers if each.task and each.silent_seconds > _QUIET_SECONDS)
        return [Stall(f"the silent worker {each.address}", each.silent_seconds) for each in silent]

    def replace_unfit(self, ours: Collection[Any]) -> None:
        """Of a cluster that others may be using too, only those that hold up the tasks with these keys."""
        now = time.monotonic()
        self._paused = {each.address: self._paused.get(each.address, now) for each in self.workers if each.is_paused}
        all_paused = len(self._paused) == len(self.workers)
        for worker in self.workers:
            if worker.address not in self._replaced and (all_paused or worker.task in ours):
                if worker.silent_seconds > SILENT_SECONDS:
                    self._replace(worker, "has stopped answering", restart=False)
                elif now - self._paused.get(worker.address, now) > PAUSED_SECONDS:
                    self._in_vain += 1
                    is_last = all_paused and not (worker.has_nanny or self._renewable)
                    if is_last or self._in_vain > _MOST_REPLACEMENTS * len(self.workers):
                        raise RunError(f"Dask pauses the workers for lack of memory, so give them more; {KEPT}")
                    self._replace(worker, "is paused for lack of memory", restart=worker.has_nanny)

    def _replace(self, worker: Worker, cause: str, restart: bool) -> None:
        _log.warning("the worker %s %s, so it is %s", worker.address, cause, "restarted" if restart else "dismissed")
        self._replaced.add(worker.address)
        if restart:
            in_background(self._client.restart_workers, [worker.address], raise_for_error=False)
        else:
            in_background(self._client.run_on_scheduler, _remove, worker.address)

    def _ask(self) -> Future[Any]:
        return in_background(self._client.run_on_scheduler, _workers)


def lost() -> RunError:
    return RunError(f"the connection to the Dask scheduler was lost; {KEPT}")
