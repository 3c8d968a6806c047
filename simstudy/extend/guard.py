"""Keeping what users' code raises, warns of or overwrites within its own replication and estimator."""

import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from simstudy.extend.calls import Attempt, Journal, listening, summary
from simstudy.extend.generators import GeneratedSample
from simstudy.extend.global_state import GlobalStates
from simstudy.extend.loops import Loop
from simstudy.extend.members import is_built_in
from simstudy.extend.signatures import FunctionPart
from simstudy.faults import raise_if_of_machine
from simstudy.inference.base import fitted_law
from simstudy.inference.procedure.procedure import NO_STATISTIC, Outcome, Procedure
from simstudy.laws.base import Law
from simstudy.laws.traced import is_traceable
from simstudy.models.model import Model
from simstudy.models.process import Process, Sample
from simstudy.streams import Streams

Subclass = TypeVar("Subclass")


def _as(subclass: type[Subclass], value: Any) -> Subclass:
    return subclass(**{each.name: getattr(value, each.name) for each in fields(value) if each.init})


def _takes_batches(model: Model | None, law: Law | None, *others: Any) -> bool:
    """Whether a user's class is among these parts, and is run. It sees many replications in one call."""
    parts = [*(model.parts if model and not model.is_compiled else ()), *(law.unscaled()[:1] if law else ()), *others]
    return not all(isinstance(each, FunctionPart) or is_built_in(type(each)) for each in parts)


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
        for row, number in enumerate(numbers if troubles else ()):
            if (call := troubles.get(number)) is not None:
                journal.enter(number, call, "simulation")
                if call.error is not None:
                    outcome.causes[row] = f"simulation: {summary(call.error)}"
        if drawn := [row for row in range(len(sample)) if row not in outcome.causes]:
            with journal.kept():
                self._fill(outcome, sample, drawn, journal)
        for row, number in enumerate(numbers if journal.remarks else ()):
            if remarks := journal.remarks.get(number):
                if outcome.causes.get(row) == NO_STATISTIC:
                    outcome.causes[row] = remarks[-1]
                said = filter(None, [outcome.warnings.get(row), *remarks])
                outcome.warnings[row] = "; ".join(dict.fromkeys(said))
        return outcome

    @cached_property
    def _batched(self) -> bool:
        plan = self.plan
        law = fitted_law(plan)
        return _takes_batches(
            plan.setting.fitted, None if law is None or is_traceable(law) else law, plan.estimator, *self.tests.values()
        )

    @cached_property
    def _states(self) -> GlobalStates:
        return GlobalStates()

    def _fill(self, outcome: Outcome, sample: Sample, rows: list[int], journal: Journal) -> None:
        """If code raises or warns of a whole batch, its halves are redone, each from a fresh copy."""

        def work(some: list[int]) -> None:
            at = np.array(some)
            own = sample if len(some) == len(sample) else sample.take(at)
            outcome.put(at, Procedure.apply(self, _copied(own) if self._batched else own, strict=True))

        def clear(some: list[int]) -> None:
            outcome.clear(some)
            for number in sample.streams.replications[some].tolist():
                journal.remarks[number] = said.get(number, []).copy()

        said = copy.deepcopy(journal.remarks)
        if not self._batched:  # functions guard themselves, and built-in parts need not take turns
            try:
                return work(rows)
            except Exception as error:
                raise_if_of_machine(error)
                clear(rows)
        for row, call in Loop(work, clear, sample.streams, self._states, batched=True).over(rows).items():
            journal.enter(sample.streams.replications[row], call)
            if call.error is not None:
                outcome.causes[row] = summary(call.error)
        return None


def _copied(sample: Sample) -> Sample:
    return replace(sample, data=copy.deepcopy(sample.data), innovations=copy.deepcopy(sample.innovations))
