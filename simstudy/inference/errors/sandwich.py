"""Standard errors of a likelihood, from its Hessian A and the outer product B of its scores.

Both are sums over the observations at the estimate, even one on a boundary. Fixed parameters and
restrictions confine them to the directions that are free.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Flags, Floats
from simstudy.errors import Problem
from simstudy.estimators.likelihood.family import Mle
from simstudy.inference.base import Covariance, Evidence, Plan, StandardError
from simstudy.kernels.linalg import inverse, sandwich
from simstudy.laws.ged import PEAKED_BELOW, Ged
from simstudy.solvers.criterion import Expansion

_PEAKED = "the fitted ged has so sharp a peak that the mean's hessian and sandwich errors are erratic; use opg"


def likelihood_problems(plan: Plan, what: str, *, any_loss: bool = False) -> Iterator[Problem]:
    """Why something that needs the derivatives of a likelihood, or of `any_loss`, does not apply."""
    estimator = plan.estimator
    if not isinstance(estimator, Mle) or not estimator.law.smooth:
        yield Problem(f"{what} needs a smooth likelihood, which this {estimator.name} estimator lacks")
    elif not any_loss and not estimator.is_likelihood:
        instead = "the sandwich and the wald, t and lm tests hold for any"
        yield Problem(f"{what} needs a likelihood, and {estimator.name} minimises a loss; {instead}")


def likelihood_of(evidence: Evidence) -> Mle:
    assert isinstance(evidence.plan.estimator, Mle)
    return evidence.plan.estimator


def free_inverse(evidence: Evidence, matrix: Floats) -> Floats:
    """The inverse of A or B within the free directions, and 0 across them."""
    free = evidence.once("free", lambda: likelihood_of(evidence).free_directions(evidence.plan.setting))
    matrix = np.where(_unseen(matrix), np.eye(len(free)), matrix)
    if free.shape[0] == free.shape[1]:
        return inverse(matrix)
    return sandwich(free, inverse(sandwich(free.T, matrix)))


def _unseen(matrix: Floats) -> Flags:
    """The rows and columns of parameters without any effect, such as ω on a path that starts near overflow."""
    idle = np.abs(np.diagonal(matrix, axis1=1, axis2=2)) < 1e-280
    return idle[:, :, None] | idle[:, None, :]


@dataclass(frozen=True)
class _FromLikelihood(StandardError):
    def problems(self, plan: Plan) -> Iterator[Problem]:
        return likelihood_problems(plan, f"the {self.name} standard error", any_loss=isinstance(self, Sandwich))

    def covariance(self, evidence: Evidence) -> Covariance:
        estimator, plan = likelihood_of(evidence), evidence.plan
        at_estimate = evidence.once(
            "expansion",
            lambda: estimator.expansion(evidence.sample.series, plan.setting, evidence.fit.estimate),
        )
        if self.name != "opg" and plan.setting.model.has_mean and isinstance(estimator.law.unscaled()[0], Ged):
            for row in np.flatnonzero(evidence.estimates("nu") < PEAKED_BELOW).tolist():
                evidence.warnings.setdefault(row, _PEAKED)
        free = tuple(name for name in plan.names if name not in estimator.fixed)
        with np.errstate(all="ignore"):
            matrix = np.where(_unseen(at_estimate.outer), np.nan, self._matrix(evidence, at_estimate))
        return Covariance(free, Covariance(plan.names, matrix).of(free))

    def _matrix(self, evidence: Evidence, at: Expansion) -> Floats:
        raise NotImplementedError


@dataclass(frozen=True)
class Sandwich(_FromLikelihood):
    """A⁻¹ B A⁻¹, which holds whether or not the law is the true one."""

    name = "sandwich"

    def _matrix(self, evidence: Evidence, at: Expansion) -> Floats:
        return sandwich(free_inverse(evidence, at.hessian), at.outer)


@dataclass(frozen=True)
class Hessian(_FromLikelihood):
    """A⁻¹, the inverse of the observed information."""

    name = "hessian"

    def _matrix(self, evidence: Evidence, at: Expansion) -> Floats:
        return free_inverse(evidence, at.hessian)


@dataclass(frozen=True)
class Opg(_FromLikelihood):
    """B⁻¹, the inverse of the outer product of the scores."""

    name = "opg"

    def _matrix(self, evidence: Evidence, at: Expansion) -> Floats:
        return free_inverse(evidence, at.outer)
