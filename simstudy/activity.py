"""What a thread is computing, for whoever watches it for a hang. The one who computes reads no clock."""

import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

STEP, ESTIMATOR, REPLICATION, PREPARING, IN_PLUGIN = FIELDS = range(5)
NONE = -1

Board = Any
"""Integers, indexed by `FIELDS`. STEP changes whenever the work moves on. Another process may share them."""


class _Current(threading.local):
    def __init__(self) -> None:
        self.board: Board = [0, NONE, NONE, 0, 0]


current = _Current()

left_running: list[Future[Any]] = []
"""Work that a run had to leave in a thread, since a thread cannot be ended."""


def turn_to(estimator: int) -> None:
    """Note that a batch passes to the estimator at this position, or with `NONE` to its simulation."""
    board = current.board
    board[ESTIMATOR], board[REPLICATION] = estimator, NONE
    board[STEP] += 1


def reaching(replications: Iterable[int]) -> Iterator[int]:
    """Note each replication as its work begins. A loop that calls users' code for one at a time runs over this."""
    board = current.board
    for replication in replications:
        if board[REPLICATION] != replication:
            board[REPLICATION] = replication
            board[STEP] += 1
        yield replication
    board[REPLICATION] = NONE
    board[STEP] += 1


def prepare(change: int) -> None:
    """Enter (1) or leave (-1) work that is done once, such as compiling. Its time is no fit's."""
    current.board[PREPARING] += change


@contextmanager
def preparing() -> Iterator[None]:
    """`prepare` for a block, or as a decorator."""
    prepare(1)
    try:
        yield
    finally:
        prepare(-1)
