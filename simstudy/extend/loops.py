"""Calling users' code for the rows of a batch, so that each row gets what it would get alone."""

import warnings
from collections.abc import Callable, Sequence
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy import activity
from simstudy.extend.calls import Attempt, attempt, listening
from simstudy.extend.global_state import GlobalStates
from simstudy.faults import raise_if_of_machine
from simstudy.streams import Streams

Troubles = dict[int, Attempt]
"""The calls that raised or warned, by row."""


@dataclass(frozen=True)
class Loop:
    """Work that keeps its own results.

    Attributes:
        work: takes a row, or if `batched` a list of rows.
        clear: forgets the results of a list of rows, which have failed or will be redone.
    """

    work: Callable[[Any], Any]
    clear: Callable[[list[int]], None]
    streams: Streams
    states: GlobalStates
    batched: bool = False

    def over(self, rows: Sequence[int]) -> Troubles:
        """If batched work raises, warns or draws from global state, its halves are redone."""
        rows = list(rows)
        if not self.batched or len(rows) < 2 or self.states.used:
            return self._in_turn(rows)
        with listening(), self.states.watched() as touched:
            call = copy_context().run(attempt, self.work, rows)
        if call.error is None and not call.warnings and not touched:
            return {}
        self.clear(rows)
        return self.over(rows[: len(rows) // 2]) | self.over(rows[len(rows) // 2 :])

    def _in_turn(self, rows: list[int]) -> Troubles:
        while True:
            with listening() as heard, np.errstate(divide="warn", over="warn", invalid="warn"):
                with self.states.watched() as touched:
                    troubles = self._one_pass(rows, heard)
                if not touched:
                    self.clear([row for row, call in troubles.items() if call.error is not None])
                    return troubles
            self.clear(rows)

    def _one_pass(self, rows: list[int], heard: list[str]) -> Troubles:
        """All that is done here is paid for at every call of a plain function."""
        troubles: Troubles = {}
        work, states, batched, filters = self.work, self.states, self.batched, list(warnings.filters)
        for row, _ in zip(rows, activity.reaching(self.streams.replications[rows].tolist()), strict=True):
            if states.used:
                states.seed(self.streams, row)
            try:
                copy_context().run(work, [row] if batched else row)  # an `np.seterr` ends with the context
            except (Exception, SystemExit) as error:
                raise_if_of_machine(error)
                troubles[row] = Attempt(None, error, heard.copy())
            if heard:
                troubles.setdefault(row, Attempt(None, None, heard.copy()))
                heard.clear()
            if warnings.filters != filters:
                warnings.simplefilter("always")
                filters = list(warnings.filters)
        return troubles
