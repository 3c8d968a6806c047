"""A few replications of a few cells, which foretell a run's time and show a part that cannot work."""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import fmean
from typing import TypeVar

from simstudy.fit_status import Status
from simstudy.inference.procedure.procedure import Outcome
from simstudy.streams import Streams
from simstudy.study.design import Study

Value = TypeVar("Value")

_MOST_CELLS, _MOST_REPLICATIONS, _LONGEST = 8, 128, 2000
_SECONDS_PER_CELL, _SECONDS_IN_ALL = 0.3, 3.0


@dataclass
class Trial:
    """`seconds` of one core for one more replication of every cell, and `fixed` seconds for the theory."""

    seconds: float = 0.0
    fixed: float = 0.0
    warnings: list[str] = field(default_factory=list)


def try_out(study: Study) -> Trial:
    """Time cells spread over the study, at its middle n, and take time to be proportional to length."""
    cells = study.cells
    each, theory, said, spent = list[float](), list[float](), dict[str, None](), 0.0
    for scenario, innovation in _spread(cells.pairs):
        sizes = sorted(cells.sizes(scenario))
        n = min(sizes[len(sizes) // 2], _LONGEST)
        if any(cells.varies(scenario, innovation, label) for label in study.estimators):
            n = max((size for size in sizes if size <= n), default=sizes[0])  # a formula may hold at no other
        seconds, outcomes = _batch_time(study, scenario, innovation, n)
        burn_in = cells.scenarios[scenario].burn_in
        each.append(seconds / len(outcomes[0].status) / max(1, n + burn_in))
        procedures = [study.procedure(scenario, innovation, label, n) for label in study.estimators]
        if len(theory) < 2:  # the first call compiles
            theory.append(sum(_timed(procedure.asymptotics)[0] for procedure in procedures))
        for label, outcome in zip(study.estimators, outcomes, strict=True):
            said |= dict.fromkeys(_troubles(label, outcome))
        if (spent := spent + seconds) > _SECONDS_IN_ALL:
            break
    length = sum(max(1, n + cells.scenarios[label].burn_in) for label, _ in cells.pairs for n in cells.sizes(label))
    return Trial(fmean(each) * length, min(theory) * len(cells.pairs), list(said))


def _spread(pairs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Steps of the golden ratio cover the list evenly, in step with neither of its loops."""
    places = dict.fromkeys(int(len(pairs) * (0.618034 * i % 1)) for i in range(4 * _MOST_CELLS))
    return [pairs[place] for place in places][:_MOST_CELLS]


def _timed(work: Callable[[], Value]) -> tuple[float, Value]:
    start = time.perf_counter()
    value = work()
    return time.perf_counter() - start, value


def _batch_time(study: Study, scenario: str, innovation: str, n: int) -> tuple[float, list[Outcome]]:
    """Batches grow while they are quick or cost no more than smaller ones, as in vector lanes."""

    def run() -> list[Outcome]:
        streams = Streams.keyed(*study.stream_labels(scenario, innovation, n), replications=range(count))
        sample = study.source(scenario, innovation, n).simulate(streams, n)
        return [study.procedure(scenario, innovation, label, n).apply(sample) for label in study.estimators]

    count, most = 1, min(_MOST_REPLICATIONS, study.replications)
    run()  # compiles and imports
    before, (seconds, outcomes) = math.inf, _timed(run)
    while count < most and seconds < (1 if seconds < 2 * before else _SECONDS_PER_CELL / 4):
        count = min(4 * count, most)
        before, (seconds, outcomes) = seconds, _timed(run)
    return seconds, outcomes


def _troubles(label: str, outcome: Outcome) -> list[str]:
    """What befell most of the trial's replications."""
    failures = [outcome.causes.get(row, "") for row, status in enumerate(outcome.status) if status == Status.FAILED]
    return [
        f"most trial replications of {label} {verb}: {Counter(texts).most_common(1)[0][0]}"
        for verb, texts in (("failed", failures), ("gave a warning", list(outcome.warnings.values())))
        if 2 * len(texts) > len(outcome.status)
    ]
