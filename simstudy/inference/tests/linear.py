"""Tests of H₀: Rθ = r. With `rescale`, θ is the rescaled parameter."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import special

from simstudy.arrays import Floats
from simstudy.errors import InputError, Problem, unknown
from simstudy.estimators.base import Fit
from simstudy.estimators.likelihood.family import Mle
from simstudy.estimators.search import StartOption
from simstudy.fit_status import Status
from simstudy.inference.base import Evidence, HypothesisTest, Plan, Verdict, fitted_law
from simstudy.inference.errors.sandwich import free_inverse, likelihood_of, likelihood_problems
from simstudy.inference.restricted import restricted_likelihood
from simstudy.kernels.linalg import inverse, quadratic_form, sandwich
from simstudy.models.process import Process
from simstudy.solvers.restrictions import Equations, Restriction
from simstudy.verdict import Tail

SIDES: dict[str, Tail] = {"two_sided": "both", "less": "lower", "greater": "upper"}


@dataclass(frozen=True)
class LinearTest(HypothesisTest):
    """A test whose null is `restriction`."""

    restriction: Equations

    def null(self, plan: Plan) -> Restriction:
        """H₀ on the estimator's own scale."""
        null = Restriction.parse(self.restriction, plan.names)
        return Restriction(null.matrix * (plan.factors or 1.0), null.target)

    def null_of(self, evidence: Evidence) -> Restriction:
        """H₀ for these fits."""
        return self.null(evidence.plan)

    def problems(self, plan: Plan) -> Iterator[Problem]:
        try:
            matrix = self.null(plan).matrix
        except InputError as error:
            yield from error.problems
            return
        if not len(matrix):
            yield Problem("give at least one equation", "restriction")
        fixed = [name for name in getattr(plan.estimator, "fixed", ()) if name in plan.names]
        if tested := [name for name in fixed if matrix[:, plan.names.index(name)].any()]:
            yield Problem(f"{tested[0]} is fixed, so it cannot be tested", "restriction")
        elif isinstance(plan.estimator, Mle) and plan.estimator.restriction and len(matrix):
            with suppress(InputError):  # a faulty restriction of the estimator is reported there
                if np.linalg.matrix_rank(matrix @ plan.estimator.free_directions(plan.setting), 1e-12) < len(matrix):
                    yield Problem("the estimator's own restriction already settles this", "restriction")


@dataclass(frozen=True)
class _FromCovariance(LinearTest):
    se: str | None = None

    several_series = True

    def problems(self, plan: Plan) -> Iterator[Problem]:
        yield from super().problems(plan)
        if not plan.errors:
            yield Problem("this test needs a standard error; give the estimator one with `se`")
        elif self.se is not None and self.se not in plan.errors:
            yield Problem(unknown("standard error of this estimator:", self.se, plan.errors), "se")

    def _gap(self, evidence: Evidence) -> tuple[Floats, Floats]:
        """Rθ̂ - r and its covariance."""
        plan, null = evidence.plan, self.null(evidence.plan)
        involved = np.flatnonzero(null.matrix.any(axis=0))
        names = tuple(plan.names[i] for i in involved)
        covariance = evidence.covariance(plan.errors[self.se or next(iter(plan.errors))])
        gap = (null.matrix[:, involved] @ evidence.estimates(*names)[..., None])[..., 0] - null.target
        if not set(names) <= set(covariance.names):
            return gap, np.full((*gap.shape, gap.shape[1]), np.nan)
        return gap, sandwich(null.matrix[:, involved], covariance.of(names))


@dataclass(frozen=True)
class Wald(_FromCovariance):
    """(Rθ̂ - r)′ (R V R′)⁻¹ (Rθ̂ - r) against χ², where V is the covariance of the kind `se`."""

    name = "wald"

    def apply(self, evidence: Evidence) -> Verdict:
        gap, covariance = self._gap(evidence)
        return _chi_squared(quadratic_form(gap, inverse(covariance)), gap.shape[1])


@dataclass(frozen=True)
class TTest(_FromCovariance):
    """(Rθ̂ - r) / √(R V R′) against N(0, 1), for one equation. "greater" is the alternative Rθ > r."""

    alternative: Literal["two_sided", "less", "greater"] = "two_sided"

    name = "t"

    def problems(self, plan: Plan) -> Iterator[Problem]:
        yield from (found := list(super().problems(plan)))
        if not found and len(self.null(plan).matrix) > 1:
            yield Problem("a t test takes one equation; use wald for several", "restriction")

    def apply(self, evidence: Evidence) -> Verdict:
        gap, covariance = self._gap(evidence)
        t = gap[:, 0] / np.sqrt(covariance[:, 0, 0])
        tails = {
            "two_sided": 2 * special.ndtr(-np.abs(t)),
            "less": special.ndtr(t),
            "greater": special.ndtr(-t),
        }
        return Verdict(t, tails[self.alternative], tail=SIDES[self.alternative])


@dataclass(frozen=True)
class _FromRestrictedFit(LinearTest):
    """`start` is that of the restricted fit, which by default starts as the estimator does."""

    start: StartOption | None = None

    def problems(self, plan: Plan) -> Iterator[Problem]:
        yield from super().problems(plan)
        yield from likelihood_problems(plan, f"the {self.name} test")
        if isinstance(plan.estimator, Mle) and self.start is not None:
            found = replace(plan.estimator, start=self.start).problems(plan.setting)
            yield from (problem for problem in found if problem.key.startswith("start"))

    def _restricted(self, evidence: Evidence) -> Fit:
        return restricted_likelihood(evidence, self.null_of(evidence), self.start)


@dataclass(frozen=True)
class LagrangeMultiplier(_FromRestrictedFit):
    """s′A⁻¹R′ (R A⁻¹BA⁻¹ R′)⁻¹ R A⁻¹s against χ², with the score s, A and B at the restricted estimate.

    This equals the form in the multipliers where those exist, and it stays defined on a boundary.
    """

    name = "lm"

    def apply(self, evidence: Evidence) -> Verdict:
        fit, plan = self._restricted(evidence), evidence.plan
        at = likelihood_of(evidence).expansion(evidence.sample.series, plan.setting, fit.estimate)
        bread = self.null(plan).matrix @ free_inverse(evidence, at.hessian)
        step = (bread @ at.gradient[..., None])[..., 0]
        statistic = quadratic_form(step, inverse(sandwich(bread, at.outer)))
        return _chi_squared(np.where(fit.status == Status.FAILED, np.nan, statistic), step.shape[1])


@dataclass(frozen=True)
class LikelihoodRatio(_FromRestrictedFit):
    """2 (log L(θ̂) - log L(θ̃)) against χ², which is its limit only when the law is the true one."""

    name = "lr"

    def warnings(self, plan: Plan) -> Iterator[str]:
        source, law = plan.setting.source, fitted_law(plan)
        if isinstance(source, Process) and law and law.name != source.law.name:
            yield "the lr test is not χ² when the likelihood's law is not the true one; wald and lm are"

    def apply(self, evidence: Evidence) -> Verdict:
        fit = self._restricted(evidence)
        assert fit.objective is not None
        statistic = np.maximum(2 * (fit.objective - np.asarray(evidence.fit.objective)), 0)
        degrees = len(self.null(evidence.plan).matrix)
        return _chi_squared(np.where(fit.status == Status.FAILED, np.nan, statistic), degrees)


def _chi_squared(statistic: Floats, degrees: int) -> Verdict:
    statistic = np.where(statistic >= 0, statistic, np.nan)
    return Verdict(statistic, special.chdtrc(degrees, statistic), tail="upper")
