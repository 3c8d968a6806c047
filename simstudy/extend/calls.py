"""Calling users' code so that its exceptions and warnings belong to one replication."""

import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simstudy import activity
from simstudy.extend.sources import MODULE_PREFIX
from simstudy.faults import raise_if_of_machine

_LONGEST_MESSAGE = 200

# Python's warning filters belong to the process, and libraries swap them in mid-call. Two threads in
# users' code would hear or silence each other, so they take turns. Pure Python loses nothing by that.
_turn = threading.RLock()


class ContractError(TypeError):
    """A plug-in's function returned something other than it should."""


def summary(problem: BaseException) -> str:
    """An exception or a warning on one line."""
    text = " ".join(str(problem).split())
    text = text if len(text) <= _LONGEST_MESSAGE else text[: _LONGEST_MESSAGE - 1] + "…"
    return text if isinstance(problem, ContractError) else f"{type(problem).__name__}: {text}".removesuffix(": ")


def located(error: BaseException) -> str:
    """An exception on one line, after the last place in a plug-in's own code that it passed."""
    places = [
        f"{frame.f_code.co_filename}, line {line}: "
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").startswith((MODULE_PREFIX, "__main__"))
    ]
    return "".join(places[-1:]) + summary(error)


@contextmanager
def _taking_turn() -> Iterator[None]:
    if not _turn.acquire(blocking=False):
        with activity.preparing():  # the thread that hangs is the one whose turn it is
            _turn.acquire()
    try:
        activity.current.board[activity.IN_PLUGIN] += 1
        yield
    finally:
        activity.current.board[activity.IN_PLUGIN] -= 1
        _turn.release()


@contextmanager
def listening() -> Iterator[list[str]]:
    """Collect the distinct warnings that this thread gives in the block."""
    heard: list[str] = []
    thread: int | None = threading.get_ident()
    with _taking_turn(), warnings.catch_warnings():
        show = warnings.showwarning

        def hear(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            if threading.get_ident() != thread:
                show(message, category, *place, **more)
            elif not issubclass(category, ResourceWarning | ImportWarning) and summary(message) not in heard:
                heard.append(summary(message))

        warnings.simplefilter("always")
        warnings.showwarning = hear
        try:
            yield heard
        finally:
            thread = None


@dataclass(frozen=True)
class Attempt:
    """What came of one call."""

    value: Any
    error: BaseException | None
    warnings: list[str]


def attempt(call: Callable[..., Any], *arguments: Any) -> Attempt:
    """Call a function, and keep what it raises and warns of."""
    with listening() as heard, np.errstate(divide="warn", over="warn", invalid="warn"):
        try:
            return Attempt(call(*arguments), None, heard)
        except (Exception, SystemExit) as error:
            raise_if_of_machine(error)
            return Attempt(None, error, heard)


@dataclass
class Journal:
    """Remarks on a batch, by replication, from the parts that have no other place for them.

    In a `strict` journal, which `replay` keeps, an exception is raised again.
    """

    strict: bool = False
    remarks: dict[int, list[str]] = field(default_factory=dict)

    def enter(self, replication: int, call: Attempt, who: str = "", *, with_error: bool = False) -> None:
        """`who` is left out for the estimator itself."""
        if call.error is not None and self.strict:
            raise call.error
        errors = [summary(call.error)] if with_error and call.error is not None else []
        for text in [*call.warnings, *errors]:
            self.remarks.setdefault(int(replication), []).append(f"{who}: {text}" if who else text)

    @contextmanager
    def kept(self) -> Iterator["Journal"]:
        token = _journal.set(self)
        try:
            yield self
        finally:
            _journal.reset(token)


_journal: ContextVar[Journal] = ContextVar("journal")


def current_journal() -> Journal:
    return _journal.get(None) or Journal()
