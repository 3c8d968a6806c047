"""The test for a leverage effect in agarch(1,1), on stationary and explosive paths alike."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from simstudy.errors import Problem
from simstudy.estimators.likelihood.family import Gqmle, Lqmle, Mle
from simstudy.inference.base import Evidence, HypothesisTest, Plan, Verdict
from simstudy.inference.errors.information import Universal
from simstudy.inference.errors.sandwich import Sandwich, likelihood_of, likelihood_problems

_PAIR = ("phi_plus", "phi_minus")


@dataclass(frozen=True)
class Asymmetry(HypothesisTest):
    """H₀: φ₊ = φ₋, by (φ̂₊ − φ̂₋) over its standard error, against N(0, 1) on both sides.

    The standard error is the `universal` one. A quasi-likelihood does not claim that its law is the true
    one, so it gets the `sandwich`.
    """

    name = "asymmetry"

    def problems(self, plan: Plan) -> Iterator[Problem]:
        yield from likelihood_problems(plan, "the asymmetry test")
        if not set(_PAIR) <= set(plan.names):
            yield Problem("the asymmetry test needs a model with phi_plus and phi_minus, such as agarch(1,1)")
        elif isinstance(plan.estimator, Mle):
            yield from (
                Problem(f"{name} is fixed, so it cannot be tested") for name in _PAIR if name in plan.estimator.fixed
            )
            rise, fall = plan.estimator.free_directions(plan.setting)[[plan.names.index(name) for name in _PAIR]]
            if plan.estimator.restriction and np.allclose(rise, fall):
                yield Problem("the estimator's restriction leaves phi_plus − phi_minus no freedom to be tested")

    def apply(self, evidence: Evidence) -> Verdict:
        error = Sandwich() if isinstance(likelihood_of(evidence), Gqmle | Lqmle) else Universal()
        covariance = evidence.covariance(error).of(_PAIR)
        variance = covariance[:, 0, 0] - 2 * covariance[:, 0, 1] + covariance[:, 1, 1]
        rise, fall = evidence.estimates(*_PAIR).T
        statistic = (rise - fall) / np.sqrt(np.where(variance > 0, variance, np.nan))
        return Verdict(statistic, 2 * special.ndtr(-np.abs(statistic)), tail="both")
