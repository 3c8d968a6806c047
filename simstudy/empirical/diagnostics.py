"""What the residuals say of a fit."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from simstudy.arrays import Floats
from simstudy.inference import autocorrelation
from simstudy.inference.tests.sample import in_range


@dataclass(frozen=True)
class Test:
    """A statistic and its p-value; NaN where the test is not defined."""

    statistic: float = math.nan
    pvalue: float = math.nan

    @classmethod
    def chi_squared(cls, statistic: float, degrees: int) -> "Test":
        return cls(float(statistic), float(special.chdtrc(degrees, statistic)) if degrees > 0 else math.nan)


def autocorrelations(x: Floats, lags: int) -> Floats:
    """r₁, …, r_lags of one series."""
    return autocorrelation.autocorrelations(in_range(x[None]), lags)[0]


def partial_autocorrelations(x: Floats, lags: int) -> Floats:
    return autocorrelation.yule_walker(autocorrelations(x, lags)[None], lags)[1][0]


def hill_index(x: Floats, extremes: int) -> float:
    """The tail index 1 / mean log(|x|₍ᵢ₎ / |x|₍ₖ₊₁₎) over the k = `extremes` largest sizes."""
    sizes = np.sort(np.abs(x))[-extremes - 1 :]
    return float(1 / np.mean(np.log(sizes[1:] / sizes[0]))) if 0 < sizes[0] < sizes[-1] else math.nan
