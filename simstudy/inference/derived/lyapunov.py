"""The Lyapunov exponent, estimated from the residuals η̂ₜ.

For a GARCH-type scale, γ̂ = (1/n) Σ log a(η̂ₜ), with a(η) = alpha1 η² + beta1 or its like. For the double
autoregression, a(η) = |ar1 + η √alpha1| can come arbitrarily near 0, and

    γ̂ = (1/2n) Σ [log a(η̂ₜ) + log a(−η̂ₜ)],  over the terms with n⁻² ≤ a ≤ n².

That assumes a symmetric η, so −η̂ₜ is left out if the estimator's law is not symmetric. Under random
weights each of the two sums is a weighted mean of the terms that it keeps.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.inference.base import Derived, Plan, fitted_law
from simstudy.inference.derived.lyapunov_kernel import weighted_exponents
from simstudy.inference.fitted import model_theta, residuals, whole_model_problems
from simstudy.models.first_order import dar_columns, observations
from simstudy.models.lyapunov import (
    feedback_terms,
    growth,
    is_double_autoregression,
    is_first_order,
    lyapunov_exponent,
)
from simstudy.models.process import Process, Sample


@dataclass(frozen=True)
class Lyapunov(Derived):
    """The top Lyapunov exponent γ. The scale is strictly stationary when γ < 0."""

    name = "lyapunov"

    def problems(self, plan: Plan) -> Iterator[Problem]:
        yield from whole_model_problems(plan, "the Lyapunov exponent")
        if plan.setting.fitted is not None and not feedback_terms(plan.setting.model):
            yield Problem(f"no Lyapunov exponent is known for {plan.setting.model}")

    def estimate(self, plan: Plan, sample: Sample, estimates: Floats, weights: Floats | None = None) -> Floats:
        model, presample, theta = plan.setting.model, plan.setting.presample, model_theta(plan, estimates)
        if weights is not None and not is_first_order(model):
            return np.full(len(estimates), np.nan)  # the terms are serially dependent, which weights miss
        if not is_double_autoregression(model):
            return _mean(log_growth(plan, sample, estimates), weights)
        law = fitted_law(plan)
        signs = (1, -1) if law is None or law.symmetric else (1,)
        if weights is not None and len(signs) == 2 and dar_columns(model, presample) == [0, 1, 2]:
            return weighted_exponents(observations(model, sample.series, presample), theta, weights)
        z = residuals(plan, sample, estimates)
        return np.mean([_truncated_mean(growth(model, theta, sign * z), weights) for sign in signs], axis=0)

    def truth(self, process: Process) -> float:
        return lyapunov_exponent(process.model, process.theta, process.law)


def log_growth(plan: Plan, sample: Sample, estimates: Floats) -> Floats:
    """(replications, n) values of log a(η̂ₜ)."""
    return growth(plan.setting.model, model_theta(plan, estimates), residuals(plan, sample, estimates))


def _mean(terms: Floats, weights: Floats | None) -> Floats:
    if weights is None:
        return np.mean(terms, axis=1)
    return np.sum(terms * weights, axis=1) / np.sum(weights, axis=1)


def _truncated_mean(terms: Floats, weights: Floats | None) -> Floats:
    dropped = np.abs(terms) > 2 * math.log(terms.shape[1])
    dropped &= ~dropped.all(axis=1, keepdims=True)
    return _mean(np.where(dropped, 0.0, terms), None if weights is None else np.where(dropped, 0.0, weights))
