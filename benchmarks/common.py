"""What every benchmark reports, and how it is timed."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One measured figure, with its target if it has one and the measurements behind it."""

    work: str
    value: float
    unit: str = "×"
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        too_low = self.at_least is not None and not self.value >= self.at_least
        too_high = self.at_most is not None and not self.value <= self.at_most
        return not (too_low or too_high)


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The median CPU time of `work`, over all threads of this process, after one run to warm up."""
    work()
    return sorted(timed(work) for _ in range(repeats))[repeats // 2]


def side_by_side(ours: Callable[[], float], peer: Callable[[], float], rounds: int = 7) -> tuple[float, float]:
    """Two measurements taken in turn, from the round with the median ratio.

    The speed of a shared machine drifts by tens of per cent within a minute, and taking turns cancels that.
    """
    ours(), peer()
    pairs = [(ours(), peer()) for _ in range(rounds)]
    return sorted(pairs, key=lambda pair: pair[1] / pair[0])[rounds // 2]


def timed(work: Callable[[], object]) -> float:
    """The CPU time of one call, over all threads of this process."""
    start = time.process_time()
    work()
    return time.process_time() - start
