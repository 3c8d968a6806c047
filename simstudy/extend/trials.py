"""Trying users' functions on one sample before a run, for what only a call can show.

A cube's labels are fixed before the run, and a function need not declare the length of an array that it returns.
Nor does an estimator declare whether it returns the covariances that a joint test needs, or a generator its truth.
"""

import os
import signal
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Pipe
from typing import Any

import psutil

from simstudy.errors import InputError
from simstudy.estimators.base import Estimator, Fit
from simstudy.estimators.search import Search
from simstudy.extend.calls import attempt
from simstudy.extend.functions import FunctionEstimator, FunctionTest
from simstudy.extend.generators import Generated, GeneratedSample
from simstudy.extend.members import is_built_in
from simstudy.fit_status import Status
from simstudy.inference.base import NO_ERROR, Evidence, HypothesisTest, Plan
from simstudy.models.process import Process, Sample
from simstudy.streams import Streams

_SAMPLES = 8
_PATIENCE_SECONDS, _POLL_SECONDS = 5.0, 0.05

Look = Callable[..., dict[str, Any] | None]
Findings = dict[tuple[str, ...], dict[str, Any]]


@dataclass(frozen=True)
class Trials:
    """Tries functions at sample size n. What it finds is kept in `findings`, which travel to the workers."""

    findings: Findings
    n: int

    def estimator(self, plan: Plan) -> Estimator:
        estimator = plan.estimator
        if not isinstance(estimator, FunctionEstimator) or not (unsized := estimator._unsized(plan)):
            return estimator
        lengths = self._found(plan, "lengths", lambda sample, _: estimator._lengths_in(sample))
        sized = estimator._sized({name: length for name, length in lengths.items() if name in unsized})
        sized.quantities(plan.setting), sized.own_tests
        return sized

    def test(self, plan: Plan, test: HypothesisTest) -> HypothesisTest:
        if isinstance(test, FunctionTest) and not test._declared:
            fits, lengths_in = bool(test._asked - {"rng"}), test._lengths_in
            lengths = self._found(plan, repr(test), lambda *fitted: lengths_in(Evidence(plan, *fitted)), fits)
            test = test._sized(lengths)
            test.array_index(plan)
        elif hasattr(test, "in_doubt") and test.in_doubt(plan):
            lacking = self._found(plan, repr(test), lambda *fitted: _lacking(test, Evidence(plan, *fitted)), fits=True)
            if lacking:
                raise InputError(*lacking)
        return test

    def _found(self, plan: Plan, what: str, look: Look, fits: bool = False) -> dict[str, Any]:
        """What `look(sample, fit)` finds. If that is nothing in one scenario, the others are not tried."""
        anywhere = (what, repr(plan.estimator))
        key = (*anywhere, _described(plan), str(self.n))
        if plan.setting.source is None or anywhere in self.findings:
            return self.findings.get(key, {})
        if key not in self.findings:
            found = self._try(plan, look, fits)
            self.findings[anywhere if found == {} else key] = found or {}
        return self.findings.get(key, {})

    def _try(self, plan: Plan, look: Look, fits: bool) -> dict[str, Any] | None:
        """None if every sample fails."""
        source, estimator = plan.setting.source, plan.estimator
        assert source is not None
        streams = Streams.keyed("trial", replications=range(_SAMPLES))

        def tried(row: int) -> tuple[Sample, Fit | None] | None:
            sample = source.simulate(streams.take(slice(row, row + 1)), self.n)
            if isinstance(sample, GeneratedSample) and any(call.error for call in sample.troubles.values()):
                return None
            fit = estimator.fit(sample, plan.setting) if fits else None
            return None if fit is not None and fit.status[0] == Status.FAILED else (sample, fit)

        def findings() -> Iterator[dict[str, Any]]:
            for row in range(_SAMPLES):
                call = attempt(lambda row=row: (case := tried(row)) and look(*case))
                if call.value is not None:
                    yield call.value

        if isinstance(source, Process):  # compiling is no part of the trial's time, and the run needs it too
            sample = attempt(source.simulate, streams.take(slice(1)), self.n).value
            if fits and (isinstance(estimator, Search) or is_built_in(type(estimator))):
                attempt(estimator.fit, sample, plan.setting)
        return _apart(lambda: next(findings(), None), {})


def _lacking(test: HypothesisTest, evidence: Evidence) -> dict[str, Any] | None:
    """Why the test cannot be done, as keys. None if this fit has no standard errors to tell by."""
    test.apply(evidence)
    causes = [text.removeprefix(f"{test.name}: ") for text in evidence.warnings.values()]
    return None if NO_ERROR in "".join(causes) else dict.fromkeys(causes)


def _described(plan: Plan) -> str:
    source = plan.setting.source
    made_by = source.generator if isinstance(source, Generated) else str(getattr(source, "model", ""))
    return f"{made_by!r} {plan.setting.fitted}"


def _apart(work: Callable[[], Any], otherwise: Any) -> Any:
    """`work()` in a copy of this process, where the system can make one, so that it may hang or crash."""
    if not hasattr(os, "fork"):
        return work()
    reading, writing = Pipe(duplex=False)
    with warnings.catch_warnings(action="ignore"):  # of other threads; a deadlock is one more way to hang
        child = os.fork()
    if not child:
        try:
            for stream in (1, 2):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
            writing.send(work())
        finally:
            os._exit(0)
    writing.close()
    try:
        return reading.recv() if _answers(child, reading) else otherwise
    except EOFError:
        return otherwise
    finally:
        reading.close()
        with suppress(psutil.Error):
            for process in psutil.Process(child).children(recursive=True):
                process.kill()
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def _answers(child: int, pipe: Any) -> bool:
    """Wait for it. Time that it spends waiting for a processor does not count, so a busy machine decides nothing."""
    asleep = 0.0
    while not pipe.poll(_POLL_SECONDS):
        with suppress(psutil.Error):
            family = [process := psutil.Process(child), *process.children(recursive=True)]
            asleep += _POLL_SECONDS * all(each.status() != psutil.STATUS_RUNNING for each in family)
            if asleep + sum(sum(each.cpu_times()[:2]) for each in family) > _PATIENCE_SECONDS:
                return False
    return True
