"""The Kolmogorov–Smirnov test that the residuals have the fitted law."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy import special

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.inference.base import Evidence, Plan, Verdict
from simstudy.inference.fitted import named_laws
from simstudy.inference.residuals import fitted_residuals
from simstudy.inference.tests.sample import SampleTest


@dataclass(frozen=True, kw_only=True)
class Kolmogorov(SampleTest):
    """D = sup |Fₙ - F|, between the residuals and the estimator's `law` at its estimated shape.

    Kolmogorov's law of √n D takes the parameters as known, so the p-value is too large without a bootstrap.
    """

    on: Literal["residuals"] = field(default="residuals", init=False)

    name = "kolmogorov"
    resampled_by = ("parametric",)

    def problems(self, plan: Plan) -> Iterator[Problem]:
        if named_laws(plan, np.full((1, len(plan.names)), np.nan)) is None:
            yield Problem("this tests the law of an estimator that names one, as mle does")
        else:
            yield from super().problems(plan)

    def apply(self, evidence: Evidence) -> Verdict:
        laws = named_laws(evidence.plan, evidence.fit.estimate)
        assert laws is not None
        shares = [law.cdf(z) for law, z in zip(laws, fitted_residuals(evidence), strict=True)]
        return self.verdict(np.array(shares), evidence.plan)

    def verdict(self, x: Floats, plan: Plan) -> Verdict:
        """x holds F at the residuals."""
        n = x.shape[1]
        statistic = np.abs(np.sort(x, axis=1) - (np.arange(n) + 0.5) / n).max(axis=1) + 0.5 / n
        return Verdict(statistic, special.kolmogorov(np.sqrt(n) * statistic), tail="upper")
