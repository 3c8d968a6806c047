"""How many replications to compute at once, from the times of earlier batches.

A batch of b replications takes about a + c·b seconds. It should be over within `TASK_SECONDS`, unless
the fixed part a is so large, as in a plug-in that loops over time in numpy, that only a longer one pays.
"""

from dataclasses import dataclass
from typing import NamedTuple

TASK_SECONDS = 1.0
"""What a task should take: long against Dask's and the store's costs, short against a user's patience."""

LANES = 32

_LONGEST_SECONDS = 10.0
_FIXED_SHARE = 0.2
_MOST_GROWTH = 4


class Timing(NamedTuple):
    rows: int
    seconds: float


@dataclass(frozen=True)
class Pace:
    """Recent timings of a large batch, and of one at most half its size."""

    large: Timing | None = None
    small: Timing | None = None

    def after(self, rows: int, seconds: float) -> "Pace":
        latest = Timing(rows, max(seconds, 1e-9))
        if self.large and 2 * rows <= self.large.rows:
            return Pace(self.large, latest)
        return Pace(
            latest, max((each for each in (self.large, self.small) if each and 2 * each.rows <= rows), default=None)
        )

    @property
    def efficient(self) -> float:
        """The batch in which the fixed part is small, or a step towards it."""
        if self.large is None:
            return 1
        if self.small is None:  # a second size tells a from c
            return 2 if self.large.rows == 1 and self.large.seconds < _LONGEST_SECONDS / 2 else 1
        c = max((self.large.seconds - self.small.seconds) / (self.large.rows - self.small.rows), 1e-12)
        a = self.large.seconds - c * self.large.rows
        return max(min(a / c * (1 / _FIXED_SHARE - 1), (_LONGEST_SECONDS - a) / c, _MOST_GROWTH * self.large.rows), 1)


def in_whole_lanes(rows: float) -> int:
    """Round down to a count that fills the kernels' vector lanes, if there are that many; at least 1."""
    return int(rows) // LANES * LANES or max(int(rows), 1)
