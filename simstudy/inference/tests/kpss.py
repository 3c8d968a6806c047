"""The test of stationarity by Kwiatkowski, Phillips, Schmidt and Shin."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.inference.autocorrelation import autocovariances
from simstudy.inference.base import Plan, Verdict
from simstudy.inference.tests.sample import Colouring, Lag, SampleTest, listed
from simstudy.solvers.nested import detrended

_INTERVALS, _NODES = 16, 16
_SURELY_EXCEEDED = 0.004  # the series has converged to 1e-8 here, where the p-value is 1 to as many digits


@dataclass(frozen=True, kw_only=True)
class Kpss(SampleTest):
    """Σ Sₜ²/(n² s²), where Sₜ sums the deviations from the trend, and s² is their long-run variance.

    That has Bartlett's weights 1 - j/(lags + 1). The p-value is that of the limit law, from no table.

    Attributes:
        trend: a constant ("c"), or a line ("ct").
        lags: "auto" is the rule of Hobijn, Franses and Ooms.
    """

    trend: Literal["c", "ct"] = "c"
    lags: Lag | tuple[Lag, ...] | Literal["auto"] = "auto"

    name = "kpss"
    of_noise = False

    def warnings(self, plan: Plan) -> Iterator[str]:
        if self.reads_residuals(plan):
            yield "the law of kpss is that for a series; residuals need a bootstrap or critical values of their own"

    def verdict(self, x: Floats, plan: Plan) -> Verdict:
        n, e = x.shape[1], detrended(x, len(self.trend))
        lags = _automatic(e)[:, None] if isinstance(self.lags, str) else np.array([listed(self.lags)])
        sums, walk = autocovariances(e, int(lags.max())), np.cumsum(e, axis=1)
        sums[:, 1:] *= 2
        # Bartlett's sum is the mean of the truncated sums of every shorter length.
        long_run = np.take_along_axis(np.cumsum(np.cumsum(sums, axis=1), axis=1), lags, axis=1) / (lags + 1)
        varies = sums[:, :1] > 1e-28 * np.vecdot(x, x)[:, None]
        statistic = np.where(varies, np.vecdot(walk, walk)[:, None] / (n * long_run), np.nan)
        return Verdict(statistic, limit_pvalue(statistic, self.trend), tail="upper")

    def under_null(self, x: Floats) -> tuple[Floats, Colouring]:
        e = detrended(x, len(self.trend))
        trend = x - e
        return e, lambda rows, shocks: trend[rows] + shocks


def _automatic(e: Floats) -> Integers:
    n = e.shape[1]
    sums = autocovariances(e, int(n ** (2 / 9)))
    ratio = 2 * np.sum(sums * np.arange(sums.shape[1]), axis=1) / (2 * sums.sum(axis=1) - sums[:, 0])
    return np.minimum(np.nan_to_num(1.1447 * np.cbrt(ratio**2 * n)), n - 1).astype(int)


def limit_pvalue(statistic: Floats, trend: str) -> Floats:
    """P(∫V² > x) for the Brownian bridge V of the first level ("c") or the second ("ct")."""
    rates, weights = _smirnov(trend)
    tail = np.vecdot(np.exp(np.maximum(-rates * statistic[..., None], -700)), weights)
    return np.where(statistic < _SURELY_EXCEEDED, 1.0, np.clip(tail, 0, 1))


@cache
def _smirnov(trend: str) -> tuple[Floats, Floats]:
    """Smirnov's P = (2/π) Σₖ ± ∫ exp(-2u²x) / (u √-D(u)) du, between the zeros 2k - 1 and 2k of D, at Chebyshev nodes.

    D is the Fredholm determinant at λ = 4u²: sin 2u / 2u, or 3 sin u (sin u - u cos u) / u⁴ with a trend.
    """
    k = np.arange(1.0, _INTERVALS + 1)[:, None]
    low, high = (math.pi * (k - 0.5), math.pi * k) if trend == "c" else (math.pi * k, math.pi * (k + 0.5))
    for _ in range(0 if trend == "c" else 20):  # tan u = u
        high = math.pi * k + np.arctan(high)
    u = (low + high) / 2 + (high - low) / 2 * np.cos(math.pi * (np.arange(_NODES) + 0.5) / _NODES)
    determinant = np.sin(2 * u) / (2 * u) if trend == "c" else 3 * np.sin(u) * (np.sin(u) - u * np.cos(u)) / u**4
    weights = -((-1) ** k) * 2 / _NODES * np.sqrt((u - low) * (high - u) / -determinant) / u
    return 2 * u.ravel() ** 2, weights.ravel()
