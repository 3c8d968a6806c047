"""Tests of H₀: Rθ = r. With `rescale`, θ is the rescaled parameter.

A side of an equation may be `truth`, which is the true value of the other side.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import special

from simstudy.arrays import Flags, Floats
from simstudy.errors import InputError, Problem, unknown
from simstudy.estimators.base import Fit
from simstudy.estimators.likelihood.family import Mle
from simstudy.estimators.search import StartOption
from simstudy.fit_status import Status
from simstudy.inference.base import NO_ERROR, Evidence, HypothesisTest, Plan, Variances, Verdict, fitted_law
from simstudy.inference.errors.sandwich import free_inverse, likelihood_of, likelihood_problems
from simstudy.inference.restricted import restricted_likelihood
from simstudy.kernels.linalg import inverse, quadratic_form, sandwich
from simstudy.models.process import Process
from simstudy.solvers.restrictions import Equations, Restriction
from simstudy.verdict import Tail

SIDES: dict[str, Tail] = {"two_sided": "both", "less": "lower", "greater": "upper"}

_TRUTH = re.compile(r"(?<==)\s*truth\s*$|^\s*truth\s*(?==)")
_NO_TRUTH = "`truth` needs the true value of each quantity in its equation, and one has none"


@dataclass(frozen=True)
class LinearTest(HypothesisTest):
    """A test whose null is `restriction`."""

    restriction: Equations

    def null(self, plan: Plan) -> Restriction:
        """H₀ on the estimator's own scale. A target is NaN if it needs a true value that the cell lacks."""
        truth = plan.truth(plan.names) if self._parsed(plan)[1].any() else {}
        return self._at(plan, np.array([truth.get(name, np.nan) for name in plan.names]))

    def null_of(self, evidence: Evidence) -> Restriction:
        """H₀ for these fits. The target is (replications, equations) if each has true values of its own."""
        plan = evidence.plan
        if not self._parsed(plan)[1].any():
            return self.null(plan)
        null = self._at(plan, evidence.truth if evidence.sample.truth else evidence.truth[0])
        evidence.warn(np.isnan(null.target).any(axis=-1), f"{self.name}: {_NO_TRUTH}")
        return null

    def in_doubt(self, plan: Plan) -> bool:
        """Whether only a trial can show that a user's function gives what this test needs."""
        return bool(np.isnan(self.null(plan).target).any())

    def _parsed(self, plan: Plan) -> tuple[Restriction, Flags]:
        """The equations with 0 for a side that is `truth`, and which of them had one."""
        texts = self.restriction.split(",") if isinstance(self.restriction, str) else self.restriction
        changed = [(text, 0) if "truth" in plan.names else _TRUTH.subn("0", text) for text in texts]
        null = Restriction.parse(tuple(text for text, _ in changed), plan.names)
        return null, np.array([count > 0 for _, count in changed], dtype=bool)

    def _at(self, plan: Plan, truth: Floats) -> Restriction:
        null, at_truth = self._parsed(plan)
        true = np.where(null.matrix != 0, null.matrix * truth[..., None, :], 0).sum(axis=-1)
        return Restriction(null.matrix * (plan.factors or 1.0), np.where(at_truth, true, null.target))

    def problems(self, plan: Plan) -> Iterator[Problem]:
        try:
            null = self.null(plan)
        except InputError as error:
            yield from error.problems
            return
        matrix, source = null.matrix, plan.setting.source
        if np.isnan(null.target).any() and (source is None or isinstance(source, Process)):
            yield Problem(_NO_TRUTH, "restriction")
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
        elif plan.errors[self._kind(plan)].pooled:
            yield Problem("a test cannot use a standard error at warp speed; give the test its own bootstrap", "se")

    def in_doubt(self, plan: Plan) -> bool:
        is_joint = self.null(plan).matrix.any(axis=0).sum() > 1
        return super().in_doubt(plan) or (is_joint and self._is_users(plan))

    def _kind(self, plan: Plan) -> str:
        return self.se or next(iter(plan.errors))

    def _is_users(self, plan: Plan) -> bool:
        """Whether a plug-in gives the standard errors."""
        built_in = type(plan.estimator).__module__.startswith("simstudy.estimators.")
        return not built_in and self._kind(plan) in plan.estimator.own_se

    def _gap(self, evidence: Evidence) -> tuple[Floats, Floats, Floats]:
        """Rθ̂ - r, its covariance, and the fewest degrees of freedom among the quantities; NaN for none."""
        plan, null, kind = evidence.plan, self.null_of(evidence), self._kind(evidence.plan)
        involved = np.flatnonzero(null.matrix.any(axis=0))
        names = tuple(plan.names[i] for i in involved)
        covariance = evidence.covariance(plan.errors[kind])
        gap = (null.matrix[:, involved] @ evidence.estimates(*names)[..., None])[..., 0] - null.target
        if lacking := [name for name in names if name not in covariance.names]:
            evidence.warn(True, f"{self.name}: the standard error {kind} does not cover {', '.join(lacking)}")
            return gap, np.full((*gap.shape, gap.shape[1]), np.nan), np.full(len(gap), np.nan)
        matrix, listed = covariance.of(names), ", ".join(names)
        if self._is_users(plan) or isinstance(covariance, Variances):
            no_se, giver = np.isnan(np.diagonal(matrix, axis1=1, axis2=2)).any(axis=1), plan.estimator.name
            evidence.warn(no_se, f"{self.name}: {giver} {NO_ERROR} of {listed}")
            cause = f"it needs the covariance of {listed}, which {giver} does not return; see Estimates(covariance=...)"
            evidence.warn(np.isnan(matrix).any(axis=(1, 2)) & ~no_se, f"{self.name}: {cause}")
        df = np.fmin.reduce(covariance.degrees[:, [covariance.names.index(name) for name in names]], axis=1)
        return gap, sandwich(null.matrix[:, involved], matrix), df


@dataclass(frozen=True)
class Wald(_FromCovariance):
    """(Rθ̂ - r)′ (R V R′)⁻¹ (Rθ̂ - r) against χ², where V is the covariance of the kind `se`.

    If that has ν degrees of freedom, the statistic of q equations is held against q F(q, ν).
    """

    name = "wald"

    def apply(self, evidence: Evidence) -> Verdict:
        gap, covariance, df = self._gap(evidence)
        limit = _chi_squared(quadratic_form(gap, inverse(covariance)), q := gap.shape[1])
        return replace(limit, pvalue=np.where(np.isnan(df), limit.pvalue, special.fdtrc(q, df, limit.statistic / q)))


@dataclass(frozen=True)
class TTest(_FromCovariance):
    """(Rθ̂ - r) / √(R V R′) against N(0, 1) or V's t law, for one equation. "greater" means Rθ > r."""

    alternative: Literal["two_sided", "less", "greater"] = "two_sided"

    name = "t"

    def problems(self, plan: Plan) -> Iterator[Problem]:
        yield from (found := list(super().problems(plan)))
        if not found and len(self.null(plan).matrix) > 1:
            yield Problem("a t test takes one equation; use wald for several", "restriction")

    def apply(self, evidence: Evidence) -> Verdict:
        gap, covariance, df = self._gap(evidence)
        t = gap[:, 0] / np.sqrt(covariance[:, 0, 0])
        below = {"two_sided": -np.abs(t), "less": t, "greater": -t}[self.alternative]
        pvalue = np.where(np.isnan(df), special.ndtr(below), special.stdtr(df, below))
        return Verdict(t, pvalue * (2 if self.alternative == "two_sided" else 1), tail=SIDES[self.alternative])


@dataclass(frozen=True)
class _FromRestrictedFit(LinearTest):
    """`start` is that of the restricted fit, which by default starts as the estimator does."""

    start: StartOption | None = None

    def problems(self, plan: Plan) -> Iterator[Problem]:
        yield from super().problems(plan)
        yield from likelihood_problems(plan, f"the {self.name} test", any_loss=isinstance(self, LagrangeMultiplier))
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
