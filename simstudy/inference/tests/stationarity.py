"""Tests of the sign of the Lyapunov exponent, by T = γ̂ / se(γ̂) against the standard normal law.

The standard error is that of random weighting if the estimator has it. Otherwise it is σ̂ᵤ/√n, where σ̂ᵤ² is
the sample variance of the log a(η̂ₜ). That is right at γ = 0 for a GARCH-type scale, where the estimation
of θ leaves no trace in γ̂. In the double autoregression that of ar1 does, so its tests always use weighting.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.inference.base import Evidence, HypothesisTest, Plan, StandardError, Verdict
from simstudy.inference.derived.lyapunov import Lyapunov, log_growth, mean_and_error
from simstudy.inference.errors.random_weighting import RandomWeighting
from simstudy.inference.fitted import model_theta, residuals
from simstudy.models.lyapunov import feedback_terms, is_double_autoregression, is_first_order

_ZEROS = "the Lyapunov exponent leaves out residuals that are exactly 0, any one of which would make it −∞"


@dataclass(frozen=True)
class _SignTest(HypothesisTest):
    needs = (Lyapunov.name,)

    def problems(self, plan: Plan) -> Iterator[Problem]:
        model = plan.setting.fitted
        if model is None or not feedback_terms(model):
            return  # the exponent itself reports this
        if not is_first_order(model):
            yield Problem(f"the {self.name} test needs a scale of first order, which {model} is not")
        elif is_double_autoregression(model):
            yield from RandomWeighting().problems(plan)


@dataclass(frozen=True)
class Stationarity(_SignTest):
    """H₀: γ < 0, that the scale is strictly stationary. It rejects for large T."""

    name = "stationarity"

    def apply(self, evidence: Evidence) -> Verdict:
        statistic = _statistic(evidence)
        return Verdict(statistic, special.ndtr(-statistic))


@dataclass(frozen=True)
class Explosivity(_SignTest):
    """H₀: γ > 0, that the scale is explosive. It rejects for small T."""

    name = "explosivity"

    def apply(self, evidence: Evidence) -> Verdict:
        statistic = _statistic(evidence)
        return Verdict(statistic, special.ndtr(statistic))


def _weighting(plan: Plan) -> StandardError | None:
    default = RandomWeighting() if is_double_autoregression(plan.setting.model) else None
    return plan.errors.get(RandomWeighting.name, default)


def _statistic(evidence: Evidence) -> Floats:
    plan, sample, estimates = evidence.plan, evidence.sample, evidence.fit.estimate

    def compute() -> Floats:
        model = plan.setting.model
        if not is_double_autoregression(model):
            terms, kept = log_growth(model, model_theta(plan, estimates), residuals(plan, sample, estimates))
            gamma, se = mean_and_error(terms, kept)
            evidence.warnings.update(dict.fromkeys(np.flatnonzero(~kept.all(axis=1)).tolist(), _ZEROS))
        if weighting := _weighting(plan):
            gamma = Lyapunov().estimate(plan, sample, estimates)
            se = evidence.covariance(weighting).se(Lyapunov.name)
        return np.where(np.isneginf(gamma), -np.inf, gamma / se)  # as for arch(1) with alpha1 = 0

    return evidence.once("sign of the Lyapunov exponent", compute)
