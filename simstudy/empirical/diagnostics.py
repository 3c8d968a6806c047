"""What the residuals say of a fit."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from simstudy.arrays import Floats


@dataclass(frozen=True)
class Test:
    """A statistic and its p-value; NaN where the test is not defined."""

    statistic: float = math.nan
    pvalue: float = math.nan

    @classmethod
    def chi_squared(cls, statistic: float, degrees: int) -> "Test":
        return cls(float(statistic), float(special.chdtrc(degrees, statistic)) if degrees > 0 else math.nan)


def autocorrelations(x: Floats, lags: int) -> Floats:
    """r₁, …, r_lags about the sample mean."""
    centred = (x - x.mean()) / np.abs(x).max()  # so that no product overflows
    return np.array([centred[k:] @ centred[:-k] for k in range(1, lags + 1)]) / (centred @ centred)


def partial_autocorrelations(x: Floats, lags: int) -> Floats:
    """The last coefficient of the Yule–Walker autoregression of each order, by Durbin and Levinson's recursion."""
    r, coefficients, partial = autocorrelations(x, lags), np.zeros(0), []
    for order in range(lags):
        partial.append((r[order] - coefficients[::-1] @ r[:order]) / (1 - coefficients @ r[:order]))
        coefficients = np.append(coefficients - partial[-1] * coefficients[::-1], partial[-1])
    return np.array(partial)


def ljung_box(x: Floats, lags: int, fitted: int = 0) -> Test:
    """Q = n(n + 2) Σₖ rₖ²/(n - k) against χ², with `fitted` degrees of freedom fewer than lags."""
    n = len(x)
    statistic = n * (n + 2) * np.sum(autocorrelations(x, lags) ** 2 / (n - np.arange(1, lags + 1)))
    return Test.chi_squared(statistic, lags - fitted)


def hill_index(x: Floats, extremes: int) -> float:
    """The tail index 1 / mean log(|x|₍ᵢ₎ / |x|₍ₖ₊₁₎) over the k = `extremes` largest sizes."""
    sizes = np.sort(np.abs(x))[-extremes - 1 :]
    return float(1 / np.mean(np.log(sizes[1:] / sizes[0]))) if 0 < sizes[0] < sizes[-1] else math.nan
