"""Jarque and Bera's test of normality."""

from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats
from simstudy.inference.base import Plan, Verdict
from simstudy.inference.tests.sample import SampleTest


@dataclass(frozen=True, kw_only=True)
class JarqueBera(SampleTest):
    """n (S²/6 + (K - 3)²/24), for the sample's skewness S and kurtosis K, against χ²(2)."""

    name = "jarque_bera"
    resampled_by = ("parametric",)

    def verdict(self, x: Floats, plan: Plan) -> Verdict:
        n, centred = x.shape[1], x - x.mean(axis=1, keepdims=True)
        squares = centred * centred
        variance = np.where(np.ptp(x, axis=1) > 0, squares.mean(axis=1), np.nan)
        skewness = np.vecdot(squares, centred) / n / (variance * np.sqrt(variance))
        kurtosis = np.vecdot(squares, squares) / n / (variance * variance)
        statistic = n * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24)[:, None]
        return Verdict(statistic, np.exp(-statistic / 2), tail="upper")
