"""What runs on a dask.distributed worker. Jobs and tasks arrive as bytes, unopened by the scheduler."""

import os
import pickle
import socket
import threading
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import wait
from functools import lru_cache
from typing import Any, NamedTuple

import psutil

from simstudy.cube.store import SCRATCH, Store
from simstudy.engine.perform import perform
from simstudy.engine.provenance import differences, fingerprint
from simstudy.engine.tasks import Job, Report
from simstudy.engine.watch import GRACE_SECONDS, POLL_SECONDS, Crew, Stall, in_background
from simstudy.errors import InputError, RunError

_LEAVING = ("closing", "closed")
_loading = threading.Lock()
_called_off = deque[str](maxlen=100)


class Ticket(NamedTuple):
    """A job, with what a worker must check before it joins in.

    Attributes:
        claim: the key of the run's lock. A worker that sees it sees the client's cube, and not a namesake.
    """

    store: Store
    claim: str
    fingerprint: dict[str, str]
    job: bytes


def work(ticket: bytes, claim: str, task: bytes) -> list[Report]:
    """Do a task in another thread. This one tells the client of stalls, and leaves when the task is cancelled."""
    from distributed import get_worker

    worker, told = get_worker(), ""
    key, limit = worker.get_current_task(), worker.memory_manager.memory_limit
    crew = Crew(memory=(limit or psutil.virtual_memory().total) / worker.state.nthreads)
    if claim in _called_off:
        crew.stop(GRACE_SECONDS)
    doing = in_background(_perform, ticket, task, crew)
    while not wait([doing], POLL_SECONDS).done:
        if claim in _called_off:
            crew.stop(GRACE_SECONDS)
        if getattr(worker.state.tasks.get(key), "state", "") == "cancelled" or worker.status.name in _LEAVING:
            crew.abandon()
            return [Report()] * len(pickle.loads(task).items)
        stall = next(iter(crew.stalls()), Stall("", 0))
        if stall.work != told:
            told = stall.work
            worker.log_event(claim, {"key": key, **stall._asdict()})
    reports: list[Report] = doing.result()
    return reports


def call_off(claim: str) -> None:
    _called_off.append(claim)


def _perform(ticket: bytes, task: bytes, crew: Crew) -> list[Report]:
    with _loading:
        job = admit(ticket)
    return perform(job, pickle.loads(task), crew)


@lru_cache(maxsize=2)
def admit(ticket: bytes) -> Job:
    """The job, if this process can do it. Workers that join in mid-run pass here too."""
    store, claim, expected, job = pickle.loads(ticket)
    worker = f"the worker {os.getpid()} on {socket.gethostname()}"
    if changed := differences(fingerprint(), expected):
        raise RunError(f"{worker} runs other code than this client: {changed}; install the same versions everywhere")
    try:
        if store.get(claim) is None:
            raise RunError(f"{worker} cannot see {store}; use a file system that all share, at one path, or S3")
        store.put(probe := f"{SCRATCH}/{uuid.uuid4().hex}", b"probe")
        store.delete(probe)
    except (OSError, InputError) as error:
        raise RunError(f"{worker} cannot write to {store}: {error}") from None
    try:
        loaded = Job.unpacked(job)
        study = loaded.study
        study.procedure(*study.cells.pairs[0], study.estimators[0])
    except Exception as error:
        raise RunError(f"{worker} cannot load the study's plug-ins: {type(error).__name__}: {error}") from None
    return loaded


def inspector() -> Callable[[bytes], Any]:
    """A function that gives a worker's objection to a ticket, or None.

    It is a local function so that it is sent by value, and runs even where simstudy is missing.
    """

    def objection(ticket: bytes) -> str | None:
        try:
            from simstudy.engine import remote

            remote.admit(ticket)
        except ImportError as error:
            return f"a worker cannot import simstudy ({error}); install it wherever Dask runs"
        except Exception as error:
            return str(error)
        return None

    return objection
