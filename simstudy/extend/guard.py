"""Keeping what users' code raises, warns of or overwrites within its own replication and estimator."""

import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from simstudy.arrays import Integers
from simstudy.extend.calls import Attempt, Journal, listening, summary
from simstudy.extend.generators import GeneratedSample
from simstudy.extend.members import is_built_in
from simstudy.extend.signatures import FunctionPart
from simstudy.inference.base import fitted_law
from simstudy.inference.procedure import Outcome, Procedure
from simstudy.laws.base import Law
from simstudy.models.model import Model
from simstudy.models.process import Process, Sample
from simstudy.status import Status
from simstudy.streams import Streams

Subclass = TypeVar("Subclass")


def _as(subclass: type[Subclass], value: Any) -> Subclass:
    return subclass(**{each.name: getattr(value, each.name) for each in fields(value) if each.init})


def _takes_batches(model: Model | None, law: Law | None, *others: Any) -> bool:
    """Whether users' code among these parts sees many replications in one call."""
    parts = [*(model.parts if model else ()), *(law.unscaled()[:1] if law else ()), *others]
    return any(
        each._mark.batched if isinstance(each, FunctionPart) else not is_built_in(type(each))
        for each in parts
    )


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
        journal, causes = Journal(strict), {}
        troubles = sample.troubles if isinstance(sample, GeneratedSample) else {}
        numbers = sample.streams.replications.tolist()
        for row, number in enumerate(numbers):
            if (call := troubles.get(number)) is not None:
                journal.enter(number, "simulation", call)
                if call.error is not None:
                    causes[row] = f"simulation: {summary(call.error)}"
        drawn = np.array([row for row in range(len(sample)) if row not in causes], dtype=int)
        with journal.kept():
            part = self._heard(sample.take(drawn) if causes else sample, journal) if len(drawn) else None
        outcome = self._spread(part, drawn, causes) if causes or part is None else part
        warnings = dict(outcome.warnings)
        for row, number in enumerate(numbers):
            if remarks := journal.remarks.get(number):
                warnings[row] = "; ".join(dict.fromkeys(filter(None, [warnings.get(row), *remarks])))
        return replace(outcome, warnings=warnings)

    @cached_property
    def _batched(self) -> bool:
        plan = self.plan
        return _takes_batches(plan.setting.fitted, fitted_law(plan), plan.estimator, *self.tests.values())

    def _heard(self, sample: Sample, journal: Journal) -> Outcome:
        """The outcome. If code warned of a whole batch, its replications are redone alone to see which."""
        if not self._batched:
            return super().apply(sample, journal.strict)
        with listening() as heard:
            outcome = super().apply(_copied(sample), journal.strict)
        if len(sample) == 1:
            journal.enter(
                sample.streams.replications[0], self.plan.estimator.name, Attempt(None, None, heard)
            )
        elif heard:
            for row in range(len(sample)):
                self._heard(sample.take(np.array([row])), journal)
        return outcome

    def _spread(self, part: Outcome | None, drawn: Integers, causes: dict[int, str]) -> Outcome:
        """The outcome of the rows that were drawn, among failures for those that were not."""
        count, quantities, tests = len(drawn) + len(causes), len(self.quantities), len(self.tests)
        arrays = {
            "estimate": np.full((count, quantities), np.nan),
            "se": np.full((count, quantities, len(self.se_kinds)), np.nan),
            "statistic": np.full((count, tests), np.nan),
            "pvalue": np.full((count, tests), np.nan),
            "status": np.full(count, Status.FAILED, dtype=np.int8),
            "objective": np.full(count, np.nan),
        }
        if part is None:
            return Outcome(**arrays, causes=causes, warnings={})
        for name, array in arrays.items():
            array[drawn] = getattr(part, name)
        causes = causes | {int(drawn[row]): text for row, text in part.causes.items()}
        return Outcome(
            **arrays, causes=causes, warnings={int(drawn[row]): text for row, text in part.warnings.items()}
        )


def _copied(sample: Sample) -> Sample:
    return replace(sample, data=copy.deepcopy(sample.data), innovations=copy.deepcopy(sample.innovations))
