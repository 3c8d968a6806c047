"""The estimates of a block beside their true values, standard errors and intervals."""

import copy
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from simstudy.analysis.blocks import Block
from simstudy.analysis.names import SETTINGS
from simstudy.analysis.selection import labels
from simstudy.analysis.statistic import Statistic
from simstudy.analysis.warp import Pool, ends
from simstudy.arrays import Floats

ESTIMATED = ("estimate", "truth", "sample_truth")
ERRORS = ("se", "warp_shift")
INTERVALS = (*ERRORS, "se_df", "interval_lower", "interval_upper", "interval_confidence", "warp_root", "warp_scale")


class Intervals(NamedTuple):
    """`stated` is the confidence of a series of own intervals if it is not the wanted one, and else NaN."""

    lower: Floats
    upper: Floats
    stated: Floats


class Estimates:
    """Some quantities of a block, as arrays over (…, quantity, replication).

    `truth` has length 1 along the replications unless it varies with them.
    """

    def __init__(self, block: Block, part: slice) -> None:
        self.block, self.part = block, part
        self.names: list[str] = labels(block.data, "quantity")[part]
        self.values = block.draws("estimate", part)
        self.truth = block.constants("truth", part)[..., None]
        self.varies = np.zeros(self.values.shape[:-1], dtype=bool)
        self.pool = Pool.read(block, part) if "warp_shift" in block.data else None
        if "sample_truth" in block.data:
            own = block.draws("sample_truth", part)
            self.varies = np.asarray(np.isfinite(own).any(axis=-1))
            self.truth = np.where(np.isnan(own), self.truth, own)

    def errors(self) -> Floats:
        return self.values - self.truth

    def se(self, kind: str = "") -> Floats:
        found = self.block.of_kind("se", self.part, kind)
        if self.pool is None:
            return found
        wanted = np.array([kind] if kind else labels(self.block.data, "default_se"))[:, None, None] == "bootstrap"
        return np.where(wanted & np.isfinite(self.values) & np.isnan(found), self.pool.value(None), found)

    def scored(self, measure: Callable[["Estimates"], Statistic], confidence: float | None = None) -> Statistic:
        """A measure of errors or intervals. Where those are pooled, its Monte Carlo error counts theirs."""

        def with_pool(pool: Pool) -> Statistic:
            moved = copy.copy(self)
            moved.pool = pool
            return measure(moved)

        return measure(self) if self.pool is None else self.pool.counted_in(with_pool, confidence)

    def intervals(self, confidence: float, kind: str = "") -> Intervals:
        """The estimator's own intervals, unless a kind is named; otherwise estimate ± quantile · se.

        The quantile is Student's where there are degrees of freedom. Own intervals of another confidence give NaN.
        """
        upper = self._quantiles((1 + confidence) / 2, kind) * self.se(kind)
        upper[np.isinf(self.values)] = np.nan
        lower = self.values - upper
        upper += self.values
        stated = np.full(self.values.shape[:-1], np.nan)
        if not kind and "interval_lower" in self.block.data:
            own = [self.block.draws(name, self.part) for name in ("interval_lower", "interval_upper")]
            has_own, theirs = ~np.isnan(own[0]).all(axis=-1), self._own_confidence()
            stated = np.where(has_own & ~np.isclose(theirs, confidence, rtol=0, atol=1e-9), theirs, np.nan)
            for limit, given in zip((lower, upper), own, strict=True):
                limit[has_own] = given[has_own]
                limit[~np.isnan(stated)] = np.nan
        if not kind and self.pool is not None:
            pooled = np.isfinite(self.pool.root).any(axis=-1)
            for limit, p in zip((lower, upper), ends(confidence), strict=True):
                limit[pooled] = (self.values + self.pool.scale * self.pool.value(p))[pooled]
            stated[pooled] = np.nan
        return Intervals(lower, upper, stated)

    def _own_confidence(self) -> Floats:
        if "interval_confidence" not in self.block.data:
            return np.array(SETTINGS["confidence"])
        found = np.fmax.reduce(self.block.data["interval_confidence"].values, axis=-1)
        return np.nan_to_num(found, nan=SETTINGS["confidence"])[..., None]

    def _quantiles(self, p: float, kind: str) -> Floats | float:
        normal = NormalDist().inv_cdf(p)
        if "se_df" not in self.block.data:
            return normal
        from scipy.special import stdtrit

        df = self.block.of_kind("se_df", self.part, kind)
        found, finite = np.full(df.shape, normal), np.isfinite(df)
        distinct, at = np.unique(df[finite], return_inverse=True)
        found[finite] = stdtrit(distinct, p)[at]
        return found
