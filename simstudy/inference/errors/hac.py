"""Standard errors that allow for heteroskedasticity and autocorrelation in the scores.

With the Hessian A and the scores sₜ, the error of the estimate is about Σ uₜ, where uₜ = A⁻¹sₜ. Its covariance is

    Σⱼ w(|j|/(S + 1)) Σₜ uₜuₜ₋ⱼ′          for the kernel w of Bartlett or Parzen, and S lags;
    (1/ν) Σⱼ ΛⱼΛⱼ′ over j = 1, …, ν      for equally weighted cosines, with Λⱼ = √2 Σₜ uₜ cos(πj(t - ½)/n).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import fft

from simstudy.arrays import Floats
from simstudy.errors import InputError, Problem
from simstudy.estimators.regression.least_squares import LeastSquares
from simstudy.estimators.residuals import Residuals, mean_of
from simstudy.inference.base import Covariance, Evidence, Plan, StandardError
from simstudy.inference.errors.sandwich import free_inverse, likelihood_of, likelihood_problems
from simstudy.kernels.linalg import inverse


@dataclass(frozen=True, kw_only=True)
class LongRun:
    """An estimator of a long-run covariance.

    Attributes:
        bandwidth: S, or for "cosine" ν. The defaults are ⌊4 (n/100)^(2/9)⌋ for Bartlett, with 4/25 in place of
            2/9 for Parzen, and ⌊0.4 n^(2/3)⌋ cosines.
    """

    kernel: Literal["bartlett", "parzen", "cosine"] = "bartlett"
    bandwidth: Annotated[int, Field(ge=0, le=100_000)] | None = None

    def size(self, n: int) -> int:
        """The bandwidth for n observations."""
        rules = {"bartlett": 4 * (n / 100) ** (2 / 9), "parzen": 4 * (n / 100) ** 0.16, "cosine": 0.4 * n ** (2 / 3)}
        size = max(int(rules[self.kernel] + 1e-9), 1) if self.bandwidth is None else self.bandwidth
        if size >= n:
            raise InputError(f"the bandwidth must be below the number of observations, {n}, not {size}")
        return size

    def weights(self, ratio: Floats) -> Floats:
        """The kernel at lag/(S + 1)."""
        rest = np.maximum(1 - ratio, 0)
        return rest if self.kernel == "bartlett" else np.where(ratio <= 0.5, 1 - 6 * ratio**2 * rest, 2 * rest**3)

    def of_sum(self, u: Floats) -> Floats:
        """The covariance of the sum over time of (replications, k, n) terms."""
        n, u = u.shape[2], np.ascontiguousarray(u)
        size = self.size(n)
        if self.kernel == "cosine":
            sums = np.ascontiguousarray(fft.dct(u)[..., 1 : size + 1])
            return sums @ sums.swapaxes(1, 2) / (2 * size)
        half = np.vecdot(u[:, :, None], u[:, None]) / 2
        for lag, weight in enumerate(self.weights(np.arange(1, size + 1) / (size + 1)), start=1):
            half += weight * np.vecdot(u[:, :, None, lag:], u[:, None, :, :-lag])
        return half + half.swapaxes(1, 2)

    def faults(self, plan: Plan) -> Iterator[Problem]:
        estimator = plan.estimator
        if not isinstance(estimator, LeastSquares) and any(likelihood_problems(plan, "", any_loss=True)):
            yield Problem(f"hac errors need least squares or a smooth likelihood, unlike this {estimator.name}")
        elif getattr(estimator, "true_shocks", False):
            yield Problem("hac errors are not defined with true_shocks")
        if self.kernel == "cosine" and self.bandwidth == 0:
            yield Problem("at least one cosine is needed", "bandwidth")


@dataclass(frozen=True, kw_only=True)
class Hac(LongRun, StandardError):
    """The sandwich whose filling is the long-run covariance of the scores. ν cosines give ν degrees of freedom."""

    name = "hac"

    def problems(self, plan: Plan) -> Iterator[Problem]:
        return self.faults(plan)

    def covariance(self, evidence: Evidence) -> Covariance:
        plan, u = evidence.plan, influence(evidence)
        free = tuple(name for name in plan.names if name not in getattr(plan.estimator, "fixed", ()))
        df = self.size(u.shape[2]) if self.kernel == "cosine" else None
        return Covariance(free, Covariance(plan.names, self.of_sum(u)).of(free), df)


def influence(evidence: Evidence, estimates: Floats | None = None) -> Floats:
    """uₜ as (replications, quantities, n), at the fit or at other estimates."""
    if estimates is None:
        return evidence.once(influence, lambda: influence(evidence, evidence.fit.estimate))
    plan, series = evidence.plan, evidence.sample.series
    if isinstance(plan.estimator, LeastSquares):
        e, x = Residuals(mean_of(plan.setting.model), series, plan.setting.presample).linearise(estimates)
        fixed = np.array([name in plan.estimator.fixed for name in plan.names])
        x[:, fixed] = 0
        return inverse(x @ x.swapaxes(1, 2) + np.diag(fixed)) @ x * e[:, None]
    criterion, rows = likelihood_of(evidence).criterion(series, plan.setting), np.arange(len(series))
    scores, hessian = criterion.scores(rows, estimates), criterion.expand(rows, estimates, of_scores=True).hessian
    return -free_inverse(evidence, hessian)[:, :, : scores.shape[1]] @ np.ascontiguousarray(scores)
