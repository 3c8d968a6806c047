"""Building every cell of a study once, so that each fault shows before any work."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace

from simstudy.errors import InputError, Problem, Problems
from simstudy.extend.texts import is_plug_in
from simstudy.inference.procedure.procedure import Procedure
from simstudy.laws.normal import Normal
from simstudy.models.process import Process, Source
from simstudy.study.cells import Cells
from simstudy.study.estimators import Estimator
from simstudy.study.labels import dotted
from simstudy.study.reach import Yield
from simstudy.study.schema import listed


@dataclass
class Outputs:
    """What a study's estimators store, over all cells. `complete` is false if one could not be built.

    `too_short` has the number of parameters to fit, by a scenario and an n that does not exceed it.
    """

    quantities: dict[str, dict[str, None]] = field(default_factory=dict)
    se_kinds: dict[str, dict[str, None]] = field(default_factory=dict)
    tests: dict[str, dict[str, None]] = field(default_factory=dict)
    too_short: dict[tuple[str, int], int] = field(default_factory=dict)
    complete: bool = True

    def add(self, estimator: str, procedure: Procedure) -> None:
        self.quantities.setdefault(estimator, {}).update(dict.fromkeys(procedure.quantities))
        self.se_kinds.setdefault(estimator, {}).update(dict.fromkeys(procedure.se_kinds))
        self.tests.setdefault(estimator, {}).update(dict.fromkeys(procedure.test_labels))

    def check_length(self, scenario: str, n: int, procedure: Procedure) -> None:
        if (model := procedure.plan.setting.fitted) and procedure.plan.has_estimator and 0 < n <= len(model.names):
            self.too_short[scenario, n] = max(self.too_short.get((scenario, n), 0), len(model.names))

    def of(self, estimator: str, cells: Cells) -> Yield:
        options = cells.estimators[estimator].table()
        quantities, kinds, tests = (each.get(estimator, {}) for each in (self.quantities, self.se_kinds, self.tests))
        return Yield(quantities, kinds, tests, options, bool(cells.plugins.plugins) or "bootstrap" in options)


def union(by_estimator: dict[str, dict[str, None]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for names in by_estimator.values() for name in names))


def verify(cells: Cells, problems: Problems) -> Outputs:
    """Report what is wrong with any source or procedure. A sweep is reported at its first bad value."""
    outputs = Outputs()
    sound = list(_sound_cells(cells, problems))
    outputs.complete = bool(sound) and len(sound) == len(cells.pairs)
    bad: set[str] = set()
    for estimator, point in cells.estimators.items():
        if point.key in bad:
            continue
        faults = _procedures(cells, estimator, sound, outputs)
        if not outputs.complete:
            faults += [(fault, None) for fault in _without_cells(cells, estimator, sound)]
        problems.extend(_located(faults, somewhere_sound=estimator in outputs.quantities))
        outputs.complete &= not faults
        bad |= {point.key} if faults else set()
    return outputs


def _sound_cells(cells: Cells, problems: Problems) -> Iterator[tuple[str, str]]:
    """Those whose source can be built. A normal law stands in for a bad one, so that θ is still checked."""
    bad_laws, bad_scenarios = set[Hashable](), set[str]()
    for scenario, innovation in cells.pairs:
        origin = cells.scenarios[scenario].origin
        lends = bool(cells.lent_shapes(scenario, innovation))
        law_key = cells.innovations[innovation].origin, origin if lends else None
        for n in cells.variants(scenario, innovation):
            try:
                law = Normal() if law_key in bad_laws else cells.law(scenario, innovation, n)
            except InputError as error:
                problems.extend(_news(error, n, problems))
                bad_laws.add(law_key)
                law = Normal()
            try:
                if origin not in bad_scenarios:
                    cells.with_law(scenario, law, n)
            except InputError as error:
                problems.extend(_news(error, n, problems))
                bad_scenarios.add(origin)
        if law_key not in bad_laws and origin not in bad_scenarios:
            yield scenario, innovation
    if not cells.scenarios:
        for point in cells.innovations.values():
            if point.law is not None and point.law not in cells.plugins.parts.laws:
                with problems.at(dotted("innovations", point.origin, "law")):
                    cells.plugins.parts.laws.find(point.law)


def _news(error: InputError, n: int | None, problems: Problems) -> list[Problem]:
    """The problems but for those of the NaN that stands in for a value which is reported already."""
    stands_in = [p for p in error.problems if problems.found and re.search(r"(?<!gives )\bnan\b", p.cause)]
    return [_at_size(problem, n) for problem in error.problems if problem not in stands_in]


def _at_size(problem: Problem, n: int | None) -> Problem:
    depends = n and not problem.cause.startswith(("unknown ", "this key is"))
    return replace(problem, cause=f"{problem.cause} (at n = {n})") if depends else problem


_Fault = tuple[Problem, tuple[str, str] | None]


def _procedures(cells: Cells, estimator: str, sound: list[tuple[str, str]], outputs: Outputs) -> list[_Fault]:
    """Build the procedure of each kind of cell."""
    faults: list[_Fault] = []
    bad, done = set[tuple[str, str]](), set[Hashable]()
    for scenario, innovation in sound:
        origins = cells.scenarios[scenario].origin, cells.innovations[innovation].origin
        kind = cells.kind(scenario, innovation), cells.varies(scenario, innovation)
        for n in () if origins in bad or kind in done else cells.variants(scenario, innovation, estimator):
            try:
                outputs.add(estimator, procedure := cells.prototype(scenario, innovation, estimator, n))
            except InputError as error:
                size = n if cells.estimators[estimator].varies else None
                faults += [(_at_size(problem, size), (scenario, innovation)) for problem in error.problems]
                bad.add(origins)
                break
            outputs.check_length(scenario, shortest := n or min(cells.sizes(scenario)), procedure)
            faults += [(fault, None) for fault in _excess_lags(cells.estimators[estimator], procedure, shortest)]
        if origins not in bad:
            done.add(kind)
    return faults


def _excess_lags(point: Estimator, procedure: Procedure, n: int) -> Iterator[Problem]:
    """The built-in tests that look further back than a model's series reaches."""
    for label, test in procedure.tests.items() if isinstance(procedure.plan.setting.source, Process) else ():
        lags = None if is_plug_in(type(test)) else getattr(test, "lags", None)
        if (most := max((each for each in listed(lags) if isinstance(each, int)), default=0)) >= n:
            problem = Problem(f"{most} lags need more than n = {n} observations", dotted("tests", label, "lags"))
            yield point.blamed(problem).under(point.key)


def _without_cells(cells: Cells, estimator: str, sound: list[tuple[str, str]]) -> Iterator[Problem]:
    """What can be said of an estimator although the scenarios or laws that it is meant for are at fault."""
    reached = {cells.scenarios[scenario].model for scenario, _ in sound}
    stand_ins: list[Source | None] = []
    for model, scenario in {point.model: label for label, point in cells.scenarios.items()}.items():
        if model is not None and model not in reached:
            try:
                parsed = cells.model(scenario)
            except InputError:
                continue
            stand_ins.append(Process(parsed, tuple(each.start for each in parsed.parameters), Normal()))
    n = max((max(cells.sizes(scenario)) for scenario in cells.scenarios), default=0) or 100
    for source in stand_ins or ([] if sound else [None]):
        try:
            cells.procedure_for(source, estimator, n)
        except InputError as error:
            # Any other fault may be the stand-in's.
            yield from (p for p in error.problems if p.cause.startswith(("unknown ", "got ", "this key is")))


def _located(faults: list[_Fault], somewhere_sound: bool) -> Iterator[Problem]:
    """Each fault once, with the first cell that has it if other cells do not."""
    first: dict[Problem, tuple[str, str] | None] = {}
    for problem, cell in faults:
        first.setdefault(problem, cell)
    for problem, cell in first.items():
        place = f" (scenario {cell[0]!r}, innovation {cell[1]!r})" if cell and somewhere_sound else ""
        yield Problem(problem.cause + place, problem.key)
