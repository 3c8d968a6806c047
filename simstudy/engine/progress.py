"""Progress and time remaining: a bar on a terminal or in a notebook, and an occasional line in a log."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

LINE_SECONDS = 30.0

_log = logging.getLogger(__name__)


@contextmanager
def showing_progress(name: str, total: int) -> Iterator[Callable[[int], None]]:
    """A function that is told each amount of work done, out of `total`."""
    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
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
