"""Noticing work that has stopped moving, and telling work to stop."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from simstudy.activity import ESTIMATOR, FIELDS, NONE, PREPARING, REPLICATION, STEP, Board

GRACE_SECONDS = 5.0
"""How long work under way may go on once the run is out of time."""

INTERRUPTED_GRACE_SECONDS = 2.0
POLL_SECONDS = 0.1


class Stall(NamedTuple):
    """Work that has stayed at one step."""

    work: str
    seconds: float


class Stopwatch:
    """Seconds, counted by frequent looks. A long gap between two, as when the machine slept, counts little."""

    def __init__(self) -> None:
        self.seconds, self._looked = 0.0, time.monotonic()

    def look(self, counting: bool = True) -> float:
        before, self._looked = self._looked, time.monotonic()
        self.seconds += counting * min(self._looked - before, 10 * POLL_SECONDS)
        return self.seconds


class Post(NamedTuple):
    """A board, and room for the words that go with it, where a reader without the GIL finds them."""

    board: Board
    text: Any


class Watch:
    """What one task is doing, by the board of the thread or process that computes it."""

    def __init__(self, post: Post | None = None) -> None:
        self.post = post
        self.board: Board = post.board if post else np.zeros(len(FIELDS), np.int64)
        self._phrases: Sequence[str] = ()
        self._rows = range(0)
        self._step, self._clock = NONE, Stopwatch()

    def begin(self, phrases: Sequence[str] = (), rows: range = range(0)) -> None:
        """`phrases` name the work on a batch: its simulation, then each estimator's. Without any it is idle."""
        self.board[ESTIMATOR] = self.board[REPLICATION] = NONE
        self.board[STEP] += 1
        self._phrases, self._rows = phrases, rows
        if self.post:
            words = "\0".join([_spelled(rows), *phrases, ""]).encode(errors="replace")[: len(self.post.text)]
            self.post.text[: len(words)] = np.frombuffer(words, np.uint8)

    def look(self) -> float:
        """The time spent at the present step, without that of compiling."""
        if (step := int(self.board[STEP])) != self._step:
            self._step, self._clock = step, Stopwatch()
        return self._clock.look(bool(self._phrases) and not self.board[PREPARING])

    @property
    def replication(self) -> int | None:
        """The one in progress, if that is known."""
        reached = self._rows[0] if len(self._rows) == 1 else int(self.board[REPLICATION])
        return reached if reached in self._rows else None

    def __str__(self) -> str:
        phrases, rows, replication = self._phrases or ["a task"], self._rows, self.replication
        work = phrases[min(self.board[ESTIMATOR] - NONE, len(phrases) - 1)]
        return work + _spelled(rows if replication is None else range(replication, replication + 1))


def _spelled(rows: range) -> str:
    if len(rows) > 1:
        return f", replications {rows[0]} to {rows[-1]}"
    return f", replication {rows[0]}" if rows else ""


@dataclass(eq=False)
class Crew:
    """What the tasks of one run share in one process.

    Attributes:
        memory: the bytes that one task may count on.
        grace: the seconds that work under way may go on for; infinite until the tasks are told to stop.
        abandoned: whether the run has gone on without the tasks, which must then write nothing more.
        posts: those that are free, if there is a sentry.
    """

    memory: float = math.inf
    grace: float = math.inf
    abandoned: bool = False
    watches: set[Watch] = field(default_factory=set)
    posts: list[Post] = field(default_factory=list)

    @property
    def stopping(self) -> bool:
        return self.grace < math.inf

    def stop(self, grace: float) -> None:
        self.grace = min(self.grace, grace)

    def abandon(self) -> None:
        self.grace, self.abandoned = 0.0, True

    def stalls(self) -> list[Stall]:
        return [Stall(str(watch), seconds) for watch in list(self.watches) if (seconds := watch.look()) >= 1]


def in_background(call: Callable[..., Any], *arguments: Any, **options: Any) -> Future[Any]:
    """Make a call that may never return. Unlike an executor's, its thread does not keep the process alive."""
    future = Future[Any]()

    def work() -> None:
        try:
            future.set_result(call(*arguments, **options))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, name="simstudy", daemon=True).start()
    return future
