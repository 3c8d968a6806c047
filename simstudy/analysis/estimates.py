"""The estimates of a block beside their true values, standard errors and intervals."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from simstudy.analysis.blocks import Block
from simstudy.analysis.names import SETTINGS
from simstudy.analysis.selection import labels
from simstudy.arrays import Floats

ESTIMATED = ("estimate", "truth", "sample_truth")
INTERVALS = ("se", "se_df", "interval_lower", "interval_upper", "interval_confidence")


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
        if "sample_truth" in block.data:
            own = block.draws("sample_truth", part)
            self.varies = np.asarray(np.isfinite(own).any(axis=-1))
            self.truth = np.where(np.isnan(own), self.truth, own)

    def errors(self) -> Floats:
        return self.values - self.truth

    def se(self, kind: str = "") -> Floats:
        return self.block.of_kind("se", self.part, kind)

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
