"""Keeping what users' code raises, warns of or overwrites within its own replication and estimator."""

import copy
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from simstudy.arrays import Integers
from simstudy.extend.calls import Attempt, Journal, listening, summary
from simstudy.extend.generators import GeneratedSample
from simstudy.extend.members import is_built_in
from simstudy.extend.signatures import FunctionPart
from simstudy.faults import raise_if_of_machine
from simstudy.inference.base import fitted_law
from simstudy.inference.procedure.procedure import Outcome, Procedure
from simstudy.laws.base import Law
from simstudy.models.model import Model
from simstudy.models.process import Process, Sample
from simstudy.streams import Streams

Subclass = TypeVar("Subclass")


def _as(subclass: type[Subclass], value: Any) -> Subclass:
    return subclass(**{each.name: getattr(value, each.name) for each in fields(value) if each.init})


def _takes_batches(model: Model | None, law: Law | None, *others: Any) -> bool:
    """Whether users' code among these parts sees many replications in one call."""
    parts = [*(model.parts if model else ()), *(law.unscaled()[:1] if law else ()), *others]
    return any(each._mark.batched if isinstance(each, FunctionPart) else not is_built_in(type(each)) for each in parts)


def guarded_process(process: Process) -> Process:
    return _as(_GuardedProcess, process) if _takes_batches(process.model, process.law) else process


def guarded(procedure: Procedure) -> Procedure:
    return _as(_GuardedProcedure, procedure)


@dataclass(frozen=True)
class _GuardedProcess(Process):
    def simulate(self, streams: Streams, n: int) -> Sample:
        with listening() as heard:
            sample = super().simulate(streams, n)
        troubles = {}
        for row in range(len(streams)) if heard else ():
            with listening() as own:
                super().simulate(streams.take(slice(row, row + 1)), n)
            troubles[int(streams.replications[row])] = Attempt(None, None, own)
        return GeneratedSample(sample.data, streams, sample.innovations, troubles)


class _GuardedProcedure(Procedure):
    def apply(self, sample: Sample, strict: bool = False) -> Outcome:
        outcome, journal = self._blank(len(sample)), Journal(strict)
        troubles = sample.troubles if isinstance(sample, GeneratedSample) else {}
        numbers = sample.streams.replications.tolist()
        for row, number in enumerate(numbers):
            if (call := troubles.get(number)) is not None:
                journal.enter(number, call, "simulation")
                if call.error is not None:
                    outcome.causes[row] = f"simulation: {summary(call.error)}"
        if drawn := [row for row in range(len(sample)) if row not in outcome.causes]:
            with journal.kept():
                self._fill(outcome, sample, np.array(drawn), journal)
        for row, number in enumerate(numbers):
            if remarks := journal.remarks.get(number):
                said = filter(None, [outcome.warnings.get(row), *remarks])
                outcome.warnings[row] = "; ".join(dict.fromkeys(said))
        return outcome

    @cached_property
    def _batched(self) -> bool:
        plan = self.plan
        return _takes_batches(plan.setting.fitted, fitted_law(plan), plan.estimator, *self.tests.values())

    def _fill(self, outcome: Outcome, sample: Sample, rows: Integers, journal: Journal) -> None:
        """If code raises or warns of a whole batch, its halves are redone, each from a fresh copy."""
        part, own = None, sample if len(rows) == len(sample) else sample.take(rows)
        ear: AbstractContextManager[list[str]] = listening() if self._batched else nullcontext([])
        with ear as heard:
            try:
                part = super().apply(_copied(own) if self._batched else own, strict=True)
            except (Exception, SystemExit) as error:
                raise_if_of_machine(error)
                if journal.strict:
                    raise
                cause = summary(error)
        if len(rows) > 1 and (part is None or heard):
            for half in np.array_split(rows, 2):
                self._fill(outcome, sample, half, journal)
            return
        journal.enter(own.streams.replications[0], Attempt(None, None, heard))
        if part is None:
            outcome.causes[int(rows[0])] = cause
        else:
            outcome.put(rows, part)


def _copied(sample: Sample) -> Sample:
    return replace(sample, data=copy.deepcopy(sample.data), innovations=copy.deepcopy(sample.innovations))
