"""The tests of a block: what each decides at a level, by a p-value or by critical values."""

from functools import cached_property

import numpy as np

from simstudy.analysis import measures as stats
from simstudy.analysis.blocks import Block
from simstudy.analysis.selection import labels
from simstudy.analysis.statistic import Statistic
from simstudy.arrays import Floats

DECIDING = ("pvalue", "statistic", "test_tail", "accepted_at", "rejected_at", "null_statistic")
_ROUNDING = 1e-12


class Decisions:
    """Some tests of a block, as arrays over (…, test, replication)."""

    def __init__(self, block: Block, part: slice) -> None:
        self.block, self.part = block, part
        self.names: list[str] = labels(block.data, "test")[part]

    def _read(self, name: str) -> Floats:
        return self.block.optional(name, "test", self.part)

    @cached_property
    def statistic(self) -> Floats:
        return self._read("statistic")

    @cached_property
    def pvalue(self) -> Floats:
        """At warp speed it is (1 + #{T* ≥ T})/(R + 1), over the one resample of each of the cell's replications."""
        found = self._read("pvalue")
        if self._warped.any():
            found, observed = found.copy(), self._oriented(self.statistic)
            for index in zip(*np.nonzero(self._warped), strict=True):
                null = np.sort(self._resampled[index][~np.isnan(self._resampled[index])])
                beyond = np.searchsorted(null, observed[index], side="right")
                found[index] = np.where(np.isnan(observed[index]), np.nan, (1 + beyond) / (1 + len(null)))
        return found

    @cached_property
    def _resampled(self) -> Floats:
        return self._oriented(self._read("null_statistic"))

    @cached_property
    def _warped(self) -> np.ndarray:
        if "null_statistic" not in self.block.data:
            return np.zeros((*self.block.status.shape[:-1], len(self.names)), dtype=bool)
        return np.asarray(np.isfinite(self._resampled).any(axis=-1))

    @cached_property
    def has_pvalue(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.pvalue).any(axis=-1))

    @cached_property
    def decides(self) -> np.ndarray:
        """Whether a series has p-values or critical values."""
        return self.has_pvalue | ~np.isnan(self._read("rejected_at")).all(axis=-1)

    @property
    def answered(self) -> np.ndarray:
        """Whether a replication has a decision or, for a test that never gives one, a statistic."""
        decided = np.isfinite(self.pvalue) | ~np.isnan(self._read("rejected_at"))
        return decided | (~self.decides[..., None] & ~np.isnan(self.statistic))

    @property
    def tail_unknown(self) -> np.ndarray:
        return ~self.has_pvalue & np.isnan(self._read("test_tail")).all(axis=-1)

    def _oriented(self, statistic: Floats) -> Floats:
        """Small where the statistic is extreme. Without a tail, large statistics are."""
        tail = self._read("test_tail")
        return np.where(tail == 0, -np.abs(statistic), np.where(tail < 0, statistic, -statistic))

    def evidence(self, by_pvalue: np.ndarray) -> Floats:
        """Finite numbers that are small where the test speaks against the null: p-values, in these series."""
        if by_pvalue.all():
            return self.pvalue
        largest = np.finfo(float).max
        return np.where(by_pvalue[..., None], self.pvalue, np.clip(self._oriented(self.statistic), -largest, largest))

    def rejection_rate(self, level: float) -> Statistic:
        """A series whose critical values leave a replication open at this level counts none."""
        rejects, counted = self.pvalue <= level, np.isfinite(self.pvalue)
        if "rejected_at" in self.block.data:
            rejected_at, accepted_at = self._read("rejected_at"), self._read("accepted_at")
            by_table, passed = ~counted & ~np.isnan(rejected_at), rejected_at <= level + _ROUNDING
            left_open = by_table & ~passed & ~(accepted_at >= level - _ROUNDING)
            rejects |= by_table & passed
            counted = (counted | by_table) & ~left_open.any(axis=-1, keepdims=True)
        found = stats.rate(rejects, counted)
        if not self._warped.any():
            return found
        pooled = stats.adjusted_power(self._oriented(self.statistic), self._resampled, level, paired=True)
        return found._replace(
            mcse=np.where(self._warped, pooled.mcse, found.mcse),
            terms=lambda: np.where(self._warped[..., None], pooled.influence(), found.influence()),
        )
