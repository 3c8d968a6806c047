"""What computes a task's batches and theory, and shows what it is doing."""

import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Self

from simstudy import activity
from simstudy.engine.evaluate import Cell, Values, evaluate
from simstudy.engine.tasks import Job, Report, Theory
from simstudy.engine.watch import Crew, Watch
from simstudy.faults import MachineError, raise_if_of_machine

if TYPE_CHECKING:
    from simstudy.study.design import Study

Stretch = tuple[range, list[Values]]
"""Consecutive replications, with each estimator's results on them."""


class Computer:
    """Computes in the thread that calls it."""

    def __init__(self, job: Job, crew: Crew) -> None:
        self.job, self.crew = job, crew
        self.watch = Watch(crew.posts.pop() if crew.posts else None)

    def __enter__(self) -> Self:
        activity.current.board = memoryview(self.watch.board)  # quicker to index than an array
        self.crew.watches.add(self.watch)
        return self

    def __exit__(self, *_: object) -> None:
        self.crew.watches.discard(self.watch)
        if self.watch.post:
            self.crew.posts.append(self.watch.post)

    def clock(self) -> float:
        """Seconds, for what work costs."""
        return time.perf_counter()

    def evaluate(self, cell: Cell, estimators: tuple[str, ...], rows: range) -> Iterator[Stretch]:
        """The results of these replications in order; or only of the first ones, but of one at least."""
        where = f"{self._place(cell.scenario, cell.innovation)}, n {cell.n}"
        phrases = [f"the simulation of {where}", *(f"estimator {label} in {where}" for label in estimators)]
        yield from self._call(phrases, rows, evaluate, cell, estimators, rows)

    def theory(self, unit: Theory) -> Report:
        phrase = f"the theory of {unit.estimator} in {self._place(unit.scenario, unit.innovation)}"
        report: Report = self._call([phrase], range(0), theory, unit)
        return report

    def _call(self, phrases: list[str], rows: range, function: Callable[..., Any], *arguments: Any) -> Any:
        self.watch.begin(phrases, rows)
        try:
            return function(self.job.study, *arguments)
        except MachineError as error:
            raise MachineError(f"{self.watch}: {error}") from error
        finally:
            self.watch.begin()

    @staticmethod
    def _place(scenario: str, innovation: str) -> str:
        return f"scenario {scenario}, innovation {innovation}"


def theory(study: "Study", unit: Theory) -> Report:
    procedure = study.procedure(unit.scenario, unit.innovation, unit.estimator, unit.n)
    start = time.perf_counter()
    try:
        found = procedure.asymptotics()
    except Exception as error:  # a plug-in's theory must not cost the run its replications
        raise_if_of_machine(error)
        return no_theory(study, unit, f"{type(error).__name__}: {error}")
    sd = {name: float(value) for name, value in found.sd.items()}
    return Report(time.perf_counter() - start, sd=sd, notes=dict(found.notes))


def no_theory(study: "Study", unit: Theory, cause: str) -> Report:
    quantities = study.procedure(unit.scenario, unit.innovation, unit.estimator, unit.n).quantities
    return Report(sd={}, notes=dict.fromkeys(quantities, f"the theory could not be computed: {cause}"))
