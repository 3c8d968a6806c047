"""What a test says of each replication."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from simstudy.arrays import Floats

Tail = Literal["upper", "lower", "both"]
TAILS = {"upper": 1.0, "lower": -1.0, "both": 0.0}


@dataclass(frozen=True, eq=False)
class Verdict:
    """(replications,) statistics and p-values, or (replications, entries) of an array; NaN where not defined.

    Attributes:
        pvalue: may be left out.
        critical: in its place, critical values by level. Each is a number, an array like `statistic`, or
            the tuple (low, high) of a test that rejects outside them.
        tail: which statistics reject: the large, the small, or those large in absolute value. By default the
            large, unless the critical values fall as the level does, or the only one is negative.
        null_statistic: the statistic of one resample under the null, for a bootstrap that pools them.
    """

    statistic: Floats
    pvalue: Floats = None  # type: ignore[assignment]
    critical: Mapping[float, Any] = field(default_factory=dict)
    tail: Tail | None = None
    null_statistic: Floats | None = None

    def __post_init__(self) -> None:
        if self.pvalue is None:
            object.__setattr__(self, "pvalue", np.full(np.shape(self.statistic), np.nan))

    @property
    def tails(self) -> Floats:
        """The code in `TAILS` of each statistic; NaN if it is held to a pair of critical values."""
        tails = np.full(np.shape(self.statistic), TAILS[self.tail or "upper"])
        if self.tail is not None or not self.critical:
            return tails
        strictest = mildest = tails * np.nan
        for _, critical in sorted(self.critical.items()):
            if isinstance(critical, tuple):
                return tails * np.nan
            strictest = np.where(np.isnan(strictest), critical, strictest)
            mildest = np.where(np.isnan(critical), mildest, critical)
        return np.where(strictest < np.where(strictest == mildest, 0, mildest), -1.0, tails)

    def further(self) -> dict[str, Floats]:
        """What a cube needs to know of a test that has no p-value, by the cube's variable."""
        found = {} if self.null_statistic is None else {"null_statistic": self.null_statistic}
        bare = np.isnan(self.pvalue) & ~np.isnan(self.statistic)
        if bare.any() or found:
            found["test_tail"] = np.where(bare | bool(found), self.tails, np.nan)
        if self.critical:
            found |= {name: np.where(bare, levels, np.nan) for name, levels in self._decisions().items()}
        return found

    def _decisions(self) -> dict[str, Floats]:
        tails = self.tails
        accepted, rejected = np.zeros_like(tails), np.ones_like(tails)
        for level, critical in self.critical.items():
            if isinstance(critical, tuple):
                excess = np.maximum(critical[0] - self.statistic, self.statistic - critical[1])
            else:
                excess = np.where(tails == 0, np.abs(self.statistic) - np.abs(critical), self.statistic - critical)
                excess = np.where(tails < 0, -excess, excess)
            accepted = np.where(excess <= 0, np.maximum(accepted, level), accepted)
            rejected = np.where(excess > 0, np.minimum(rejected, level), rejected)
        undecided = (accepted == 0) & (rejected == 1)
        return {
            "accepted_at": np.where(undecided, np.nan, accepted),
            "rejected_at": np.where(undecided, np.nan, rejected),
        }
