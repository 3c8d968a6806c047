"""The Lyapunov exponent, estimated from the residuals η̂ₜ.

For a GARCH-type scale, γ̂ is the mean of log a(η̂ₜ), with a(η) = alpha1 η² + beta1 or its like. An observation that is
exactly 0 has no probability under the model, and is left out where it would make γ̂ = −∞.

For the double autoregression, with a± = ar1 ± η̂ √alpha1,

    γ̂ = ŵ mean log|a₊| + (1 − ŵ) mean log|a₋|,  over the terms with n⁻² ≤ |a| ≤ n²,

where ŵ = (#{a₋ < 0} + ½) / (#{a₊ < 0} + #{a₋ < 0} + 1). Under a symmetric law ŵ tends to the ½ of Guo, Li and Li, and
the limit law is theirs. Under random weights every mean and count is weighted.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Flags, Floats
from simstudy.errors import Problem
from simstudy.estimators.base import Asymptotics
from simstudy.estimators.search import Search
from simstudy.inference.base import Derived, Plan
from simstudy.inference.derived.lyapunov_kernel import weighted_means
from simstudy.inference.derived.lyapunov_limit import limit_sd
from simstudy.inference.fitted import model_theta, residuals, whole_model_problems
from simstudy.models.first_order import dar_columns, observations
from simstudy.models.lyapunov import (
    feedback_terms,
    from_means,
    growth,
    is_double_autoregression,
    is_first_order,
    lyapunov_exponent,
    summands,
)
from simstudy.models.model import Model
from simstudy.models.moments import NoLimitError
from simstudy.models.process import Process, Sample

_ZERO, _VANISHING = 1e-9, math.log(1e-12)  # a residual, and the logarithm of a factor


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
        if not (is_double_autoregression(model) and is_first_order(model)):
            terms, kept = log_growth(model, theta, residuals(plan, sample, estimates))
            return _mean(terms, kept if weights is None else kept * weights)
        if weights is not None and dar_columns(model, presample) == [0, 1, 2]:
            means = weighted_means(observations(model, sample.series, presample), theta, weights)
        else:
            terms = summands(model, theta, residuals(plan, sample, estimates))
            dropped = np.abs(terms) > 2 * math.log(sample.series.n)
            kept = ~dropped | dropped.all(axis=2, keepdims=True)
            means = _mean(terms, kept if weights is None else kept * weights)
        means[2:] += 0.5 / sample.series.n
        return from_means(means)

    def truth(self, process: Process) -> float:
        return lyapunov_exponent(process.model, process.theta, process.law)

    def asymptotics(self, plan: Plan) -> Asymptotics:
        if not isinstance(plan.estimator, Search):
            return super().asymptotics(plan)
        try:
            return Asymptotics({self.name: limit_sd(plan.estimator.influence(plan.setting))})
        except NoLimitError as reason:
            return Asymptotics(notes={self.name: str(reason)})


def log_growth(model: Model, theta: Floats, z: Floats) -> tuple[Floats, Flags]:
    """(replications, n) values of log a(η̂ₜ), and which of them count: not those that an exact zero makes −∞."""
    terms = growth(model, theta, z)
    zero = np.abs(z) < _ZERO
    zero &= ~zero.all(axis=1, keepdims=True)
    if is_first_order(model):
        return terms, ~(zero & (terms < _VANISHING))
    zero &= np.any(terms < _VANISHING, axis=1, keepdims=True)
    if not zero.any():
        return terms, ~zero
    order = np.argsort(zero, axis=1, kind="stable")  # the recursion skips the zeros, which go to the end
    return growth(model, theta, np.take_along_axis(z, order, axis=1)), ~np.take_along_axis(zero, order, axis=1)


def mean_and_error(terms: Floats, kept: Flags) -> tuple[Floats, Floats]:
    """Of the terms that count, taken as independent."""
    mean = _mean(terms, kept)
    return mean, np.sqrt(_mean((terms - mean[:, None]) ** 2, kept) / kept.sum(axis=1))


def _mean(terms: Floats, weights: Floats | Flags) -> Floats:
    return np.sum(np.where(weights > 0, terms, 0.0) * weights, axis=-1) / np.sum(weights, axis=-1)
