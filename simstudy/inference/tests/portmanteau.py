"""Portmanteau tests that the first autocorrelations are 0, of one series or of several."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy import special

from simstudy.arrays import Floats
from simstudy.inference.autocorrelation import autocorrelations
from simstudy.inference.base import Plan, Verdict
from simstudy.inference.residuals import estimated_model
from simstudy.inference.tests.sample import PositiveLag, SampleTest, listed
from simstudy.kernels.lagged import cross_products
from simstudy.kernels.linalg import inverse


def _squared_correlations(x: Floats, lags: int) -> Floats:
    """tr(Cₕ′ C₀⁻¹ Cₕ C₀⁻¹) for h = 1, …, lags, which is rₕ² for one series."""
    if x.ndim == 2:
        return autocorrelations(x, lags) ** 2
    products = cross_products(x - x.mean(axis=1, keepdims=True), lags)[1]
    precision, lagged = inverse(products[:, :1]), products[:, 1:]
    return np.sum((precision @ lagged) * (lagged @ precision), axis=(2, 3))


def lag_coefficients(plan: Plan) -> int:
    """The number of AR and MA coefficients that were estimated."""
    model, fixed = estimated_model(plan), getattr(plan.estimator, "fixed", ())
    if model is None:
        return 0
    own = sum(term.lag > 0 and term.name not in fixed for term in model.mean_terms)
    return getattr(model, "lag_coefficients", own)


@dataclass(frozen=True, kw_only=True)
class LjungBox(SampleTest):
    """Q = n(n + 2) Σₕ rₕ²/(n - h) over h ≤ lags, against χ²(lags - fitted). For several series it is Hosking's.

    Attributes:
        squares: test the squared values, as McLeod and Li do.
        fitted: the degrees of freedom lost. For residuals the default is the number of AR and MA coefficients.
    """

    lags: PositiveLag | tuple[PositiveLag, ...] = 10
    squares: bool = False
    fitted: Annotated[int, Field(ge=0)] | None = None

    name = "ljung_box"
    several_series = True

    @property
    def resampled_by(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("parametric", "residual") if self.squares else ("parametric", "residual", "wild")

    def warnings(self, plan: Plan) -> Iterator[str]:
        series = getattr(plan.setting.fitted, "series", 1)
        if few := [lag for lag in listed(self.lags) if series**2 * lag <= self._lost(plan)]:
            yield f"{self.name} has no degree of freedom left at lag {few[-1]}, so only a bootstrap gives it a p-value"

    def verdict(self, x: Floats, plan: Plan) -> Verdict:
        n, lags = x.shape[1], np.array(listed(self.lags))
        remaining = n - np.arange(1.0, lags.max() + 1)
        terms = _squared_correlations(x * x if self.squares else x, int(lags.max()))
        terms *= self._factor(x) / np.where(remaining > 0, remaining, np.nan)
        statistic = np.cumsum(terms, axis=1)[:, lags - 1]
        degrees = lags * (x.shape[2] ** 2 if x.ndim > 2 else 1) - self._lost(plan)
        return Verdict(statistic, special.chdtrc(np.where(degrees > 0, degrees, np.nan), statistic), tail="upper")

    def _factor(self, x: Floats) -> int:
        return x.shape[1] * (x.shape[1] + (2 if x.ndim == 2 else 0))

    def _lost(self, plan: Plan) -> int:
        if self.fitted is not None:
            return self.fitted
        return lag_coefficients(plan) if self.reads_residuals(plan) and not self.squares else 0


@dataclass(frozen=True, kw_only=True)
class Hosking(LjungBox):
    """Q = n² Σₕ tr(Cₕ′ C₀⁻¹ Cₕ C₀⁻¹)/(n - h) for k series with autocovariances Cₕ, against χ²(k² lags - fitted)."""

    name = "hosking"

    def _factor(self, x: Floats) -> int:
        return x.shape[1] ** 2
