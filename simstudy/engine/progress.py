"""Progress and time remaining: a bar on a terminal or in a notebook, and an occasional line in a log."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from importlib.util import find_spec

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from simstudy.engine.watch import Stall

LINE_SECONDS = 30.0
STALL_SECONDS = 15.0

_MOST_NAMED = 3

_log = logging.getLogger(__name__)


@contextmanager
def showing_progress(name: str, total: int) -> Iterator[Callable[[int], None]]:
    """A function that is told each amount of work done, out of `total`."""
    console = Console(stderr=True)
    # In a notebook without ipywidgets, rich draws no bar and warns at every refresh.
    if not (find_spec("ipywidgets") if console.is_jupyter else console.is_terminal):
        yield _Lines(name, total).advance
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(
        *columns,
        TimeRemainingColumn(),
        TextColumn("left"),
        console=console,
        transient=True,
        refresh_per_second=4,
        speed_estimate_period=120,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(name, total=total)
        yield lambda amount: bar.advance(task, amount)


class Reminder:
    """When to say again what is still so: after a minute, and then at ever longer gaps of up to an hour."""

    def __init__(self, first: float) -> None:
        self._began, self._due = time.monotonic(), first

    def is_due(self, seconds: float | None = None) -> bool:
        """Whether something that has lasted this long, by default since the start, is worth a line."""
        seconds = time.monotonic() - self._began if seconds is None else seconds
        if is_due := seconds >= self._due:
            self._due = min(max(4 * seconds, 60), seconds + 3600)
        return is_due


class Stalls:
    """Names the work that is not moving: now and then, and when the run leaves it unfinished."""

    def __init__(self, name: str, advice: str) -> None:
        self._name, self._advice = name, advice
        self._now: list[Stall] = []
        self._reminder = Reminder(STALL_SECONDS)
        self._said: set[str] = set()

    @property
    def longest(self) -> float:
        return self._now[0].seconds if self._now else 0.0

    def notice(self, stalls: list[Stall]) -> None:
        self._now = sorted(stalls, key=lambda stall: -stall.seconds)
        if self._now and self._reminder.is_due(self.longest):
            for stall in self._now[:_MOST_NAMED]:
                if stall.seconds > STALL_SECONDS / 2:
                    _log.warning("%s: still waiting for %s, which has taken %.0f s%s", self._name, *stall, self._advice)

    def name_at_the_end(self) -> None:
        for stall in self._now:
            if stall.work not in self._said and len(self._said) < _MOST_NAMED:
                self._said.add(stall.work)
                _log.warning("%s: not waiting for %s, which has taken %.0f s%s", self._name, *stall, self._advice)


class _Lines:
    def __init__(self, name: str, total: int) -> None:
        self.name, self.total, self.done = name, total, 0
        self.began = self.said = time.monotonic()

    def advance(self, amount: int) -> None:
        self.done += amount
        now = time.monotonic()
        if amount and self.done < self.total and now - self.said >= LINE_SECONDS:
            self.said = now
            left = timedelta(seconds=round((now - self.began) * (self.total - self.done) / self.done))
            _log.info("%s: %d%% done, about %s left", self.name, 100 * self.done // self.total, left)
