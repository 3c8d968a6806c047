"""Keeping jobs in a batch system's queue until the work is done.

dask-jobqueue writes the scripts. Its adaptive scaling is not used: it never replaces a job of several
workers, and cancels one that has waited in the queue for some seconds.
"""

import logging
import re
import shlex
import subprocess
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

from simstudy.engine.pool import KEPT
from simstudy.errors import RunError

ABSENT_SECONDS = 10.0
"""How long a job whose workers have all gone is kept, since a nanny may be starting one again."""

LISTING_SECONDS = 15.0
IDLE_SECONDS = 60.0
FIRST_PAUSE_SECONDS = 2.0

_TICK_SECONDS = 0.2
_UNLISTED_SECONDS = 300.0
_COMMAND_SECONDS = 120.0
_LONGEST_PAUSE = 120.0
_MOST_REFUSALS = 10
_MOST_BARREN = 3
_log = logging.getLogger(__name__)


@dataclass
class _Job:
    """`seen` and `busy` are the last moments at which it had a worker, and a task."""

    number: str
    cancel: list[str]
    submitted: float
    seen: float | None = None
    busy: float = 0.0


class Fleet:
    """A thread that submits and cancels jobs. A job that is still pending is cancelled only by `close`.

    Args:
        new_job: dask-jobqueue's job whose workers bear this name.
        listing: the command that prints a line for each job in the queue, beginning with its number.
    """

    def __init__(self, new_job: Callable[[str], Any], listing: Sequence[str]) -> None:
        self._new_job, self._listing = new_job, listing
        self._jobs: dict[str, _Job] = {}
        self._names = (f"job{number}" for number in count())
        self._wanted, self._present, self._busy = 0, set[str](), set[str]()
        self._refusals = self._barren = 0
        self._next_submission = self._next_listing = 0.0
        self._is_listing_true = False
        self._uncancelled: list[_Job] = []
        self._error: BaseException | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="simstudy-fleet")
        self._thread.start()

    def __str__(self) -> str:
        pending = [job.number for job in list(self._jobs.values()) if job.seen is None]
        return f"in the queue: job {', '.join(pending[:5])}{', …' * (len(pending) > 5)}" if pending else ""

    def want(self, jobs: int, present: Iterable[str], busy: Iterable[str]) -> None:
        """Say how many jobs there is work for, and which workers are there and at work. Raises if none can come."""
        self._present, self._busy = ({name.partition("-")[0] for name in names} for names in (present, busy))
        self._wanted = jobs
        if self._error:
            raise self._error

    def close(self) -> None:
        """Cancel every job. The thread does so even if a second Ctrl-C ends this wait."""
        self._closing.set()
        self._thread.join()

    def _serve(self) -> None:
        try:
            while not self._closing.wait(_TICK_SECONDS) and threading.main_thread().is_alive():
                self._take_roll()
                self._consult_queue()
                while len(self._jobs) < self._wanted and time.monotonic() > self._next_submission:
                    if self._closing.is_set():
                        return
                    self._submit()
        except Exception as error:
            self._error = error
        finally:
            self._cancel_all()

    def _take_roll(self) -> None:
        now = time.monotonic()
        for name, job in list(self._jobs.items()):
            if name in self._present:
                job.busy = now if name in self._busy or job.seen is None else job.busy
                job.seen, self._barren = now, 0
            is_spare = now > job.busy + IDLE_SECONDS and len(self._present & self._jobs.keys()) > self._wanted
            if job.seen is not None and (is_spare or now > job.seen + ABSENT_SECONDS):
                self._cancel(self._jobs.pop(name))

    def _consult_queue(self) -> None:
        """Forget the jobs that have ended without bringing a worker."""
        now, pending = time.monotonic(), {name: job for name, job in self._jobs.items() if job.seen is None}
        if not pending or now < self._next_listing:
            return
        self._next_listing = now + LISTING_SECONDS
        if (queued := self._queued()) is None:
            return
        self._is_listing_true |= any(job.number in queued for job in self._jobs.values())
        for name, job in pending.items():
            patience = LISTING_SECONDS if self._is_listing_true else _UNLISTED_SECONDS
            if job.number not in queued and name not in self._present and now > job.submitted + patience:
                self._cancel(self._jobs.pop(name))
                self._barren += 1
                if not self._present and self._barren >= _MOST_BARREN * max(self._wanted, 1):
                    cause = f"{self._barren} jobs in a row, the last being {job.number}, ended without a worker"
                    raise RunError(f"{cause}; see their logs; {KEPT}")

    def _submit(self) -> None:
        job = self._new_job(name := next(self._names))
        with job.job_file() as script:
            succeeded, said = call([*shlex.split(job.submit_command), script])
        if succeeded and (found := re.search(job.job_id_regexp, said)):
            cancel = [*shlex.split(job.cancel_command), found["job_id"]]
            self._jobs[name], self._refusals = _Job(found["job_id"], cancel, time.monotonic()), 0
            if not self._is_listing_true:  # try it now, while there is surely a job to list
                self._next_listing = 0.0
            return
        refusal = f"{job.submit_command} does not take a job: {' '.join(said.split())}"
        if succeeded:  # every further attempt might leave another job that cannot be cancelled
            raise RunError(f"{job.submit_command} gave no job's number, but {said!r}")
        if not self._refusals:
            _log.warning("%s; trying again", refusal)
        pause = FIRST_PAUSE_SECONDS * 2 ** min(self._refusals, _MOST_REFUSALS)
        self._refusals, self._next_submission = self._refusals + 1, time.monotonic() + min(pause, _LONGEST_PAUSE)
        if self._refusals >= _MOST_REFUSALS and not self._jobs:
            raise RunError(f"{refusal}; {KEPT}")

    def _queued(self) -> set[str] | None:
        succeeded, said = call(self._listing)
        return set(re.findall(r"^\s*(\d+)", said, re.MULTILINE)) if succeeded else None

    def _cancel(self, job: _Job) -> None:
        if not call(job.cancel)[0]:  # which is also the answer for one that has ended
            self._uncancelled.append(job)

    def _cancel_all(self) -> None:
        for job in sorted(self._jobs.values(), key=lambda job: job.seen is not None):
            self._cancel(job)
        if self._uncancelled:
            queued = self._queued()
            left = [job for job in self._uncancelled if queued is None or job.number in queued]
            if (left := [job for job in left if not call(job.cancel)[0]]) and queued:
                _log.warning("could not cancel the jobs %s", " ".join(job.number for job in left))


def call(command: Sequence[str], given: str = "") -> tuple[bool, str]:
    """Whether a command succeeds, with its output, or else its complaint. Ctrl-C does not cut it short."""
    try:
        done = subprocess.run(
            command,
            input=given,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    return (False, done.stderr or done.stdout) if done.returncode else (True, done.stdout)
