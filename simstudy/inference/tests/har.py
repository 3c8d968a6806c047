"""Tests of Rθ = r that are robust to heteroskedasticity and autocorrelation, with fixed-b p-values."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import special

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.inference.base import Evidence, Plan, Verdict
from simstudy.inference.errors.hac import LongRun, influence
from simstudy.inference.restricted import restricted_estimates
from simstudy.inference.tests.linear import SIDES, LinearTest
from simstudy.kernels.linalg import inverse, quadratic_form

_GRID = 500  # the fixed-b law of a longer series is that of one so long, at the same b
_SIZES = np.sinh(np.linspace(0, 7, 281))


@dataclass(frozen=True, kw_only=True)
class Har(LongRun, LinearTest):
    """The t ratio of one equation, or Wald's statistic of several, with a long-run covariance of its own.

    Attributes:
        impose_null: estimate that covariance from the centred scores of the restricted fit.
        reference: "fixed_b" is the limit with the bandwidth a fixed share of n: t(ν) or Hotelling's law for ν
            cosines, and that of Kiefer and Vogelsang for a kernel. "normal" is N(0, 1) or χ².
    """

    impose_null: bool = False
    reference: Literal["fixed_b", "normal"] = "fixed_b"
    alternative: Literal["two_sided", "less", "greater"] = "two_sided"

    name = "har"

    def problems(self, plan: Plan) -> Iterator[Problem]:
        yield from (found := [*super().problems(plan), *self.faults(plan)])
        if found or (equations := len(self.null(plan).matrix)) == 1:
            return
        if self.alternative != "two_sided":
            yield Problem("only a single equation has a side", "alternative")
        if self.kernel != "cosine" and self.reference == "fixed_b":
            yield Problem('several equations have a fixed-b law with kernel = "cosine"; else say "normal"', "reference")
        if self.kernel == "cosine" and (self.bandwidth or equations) < equations:
            yield Problem(f"{equations} equations need at least as many cosines", "bandwidth")

    def apply(self, evidence: Evidence) -> Verdict:
        null = self.null_of(evidence)

        def terms() -> Floats:
            u = null.matrix @ influence(evidence, restricted_estimates(evidence, null) if self.impose_null else None)
            return u - u.mean(axis=2, keepdims=True) if self.impose_null else u

        u = evidence.once(("har", self.restriction, self.impose_null), terms)
        (_, q, n), covariance = u.shape, self.of_sum(u)
        gap = (null.matrix @ evidence.fit.estimate[..., None])[..., 0] - null.target
        if q == 1:
            t = gap[:, 0] / np.sqrt(covariance[:, 0, 0])
            tail = SIDES[self.alternative]
            beyond = self._below({"both": -np.abs(t), "lower": t, "upper": -t}[tail], n)
            return Verdict(t, 2 * beyond if tail == "both" else beyond, tail=tail)
        wald, left = quadratic_form(gap, inverse(covariance)), self.size(n) - q + 1
        if self.reference == "normal":
            return Verdict(wald, special.chdtrc(q, wald), tail="upper")
        return Verdict(wald, special.fdtrc(q, left, wald * left / (q * self.size(n))), tail="upper")

    def _below(self, t: Floats, n: int) -> Floats:
        """The distribution function of t under the null."""
        if self.reference == "normal":
            return special.ndtr(t)
        if self.kernel == "cosine":
            return special.stdtr(self.size(n), t)
        deviates = _fixed_b(LongRun(kernel=self.kernel), (self.size(n) + 1) / n, min(n, _GRID))
        return special.ndtr(np.sign(t) * np.interp(np.abs(t), _SIZES, deviates))


@lru_cache(maxsize=256)
def _fixed_b(estimator: LongRun, b: float, n: int) -> Floats:
    """The normal deviates that are as rare as each of `_SIZES`, for the t ratio of the mean of n normal values.

    That is Z/√(Σ λᵢχᵢ²), where the λᵢ are the eigenvalues of the centred matrix of weights, over n. By Craig's form of
    the normal tail, it exceeds x with probability (1/π) ∫ Π (1 + λᵢx²/sin²φ)^-½ dφ over (0, π/2).
    """
    weights = estimator.weights(np.abs(np.subtract.outer(np.arange(n), np.arange(n))) / (b * n))
    weights -= weights.mean(axis=0)
    weights -= weights.mean(axis=1, keepdims=True)
    values = np.maximum(np.linalg.eigvalsh(weights / n), 0)
    nodes, shares = np.polynomial.legendre.leggauss(48)
    rates = values / np.sin(math.pi / 4 * (nodes[:, None] + 1)) ** 2
    logs = np.array([-np.log1p(rates * x**2).sum(axis=1) / 2 for x in _SIZES])
    return -special.ndtri_exp(special.logsumexp(logs, axis=1, b=shares / 4))
