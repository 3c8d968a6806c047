"""Standard errors by random weighting (Jin, Ying and Wei, 2001), for an estimator that minimises a sum.

Each term of the sum gets an independent standard exponential weight, and the sum is minimised again. The
covariance of B such refits estimates that of the estimator, with no density or derivative to estimate.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.fit_status import Status
from simstudy.inference.base import Covariance, Evidence, Plan, StandardError
from simstudy.kernels.lanes import WIDTH
from simstudy.kernels.weightings import exponential_weights
from simstudy.models.series import Series

_MOST_WEIGHTS, _MOST_REFITS = 2**20, 1024  # held at once


@dataclass(frozen=True)
class RandomWeighting(StandardError):
    """The spread of refits under random weights. It covers derived quantities too.

    Every estimator of a replication meets the same weights, which come from a stream of their own.

    Attributes:
        resamples: the number B of refits.
    """

    resamples: Annotated[int, Field(ge=2, le=1_000_000)] = 500

    name = "random_weighting"

    def problems(self, plan: Plan) -> Iterator[Problem]:
        if not plan.estimator.weighted:
            yield Problem(
                f"random weighting needs an estimator that minimises a sum over the observations, "
                f"and this {plan.estimator.name} estimator does not"
            )

    def covariance(self, evidence: Evidence) -> Covariance:
        plan = evidence.plan
        names = (*plan.names, *plan.derived)
        matrix = np.full((len(evidence.sample), len(names), len(names)), np.nan)
        for row in np.flatnonzero(evidence.fit.status != Status.FAILED).tolist():
            draws = self._draws(evidence, row)
            kept = draws[np.isfinite(draws[:, : len(plan.names)]).all(axis=1)]
            if len(kept) < len(draws):
                evidence.warnings[row] = "some randomly weighted refits failed"
            if 2 * len(kept) > len(draws):
                centred = np.ascontiguousarray(kept.T) - kept.mean(axis=0)[:, None]
                matrix[row] = np.sum(centred[:, None] * centred, axis=2) / (len(kept) - 1)
        free = tuple(name for name in names if name not in getattr(plan.estimator, "fixed", ()))
        return Covariance(free, Covariance(names, matrix).of(free))

    def _draws(self, evidence: Evidence, row: int) -> Floats:
        """(resamples, quantities) of one replication. The weights come in whole groups of lanes."""
        data = evidence.sample.data
        n = data.n if isinstance(data, Series) else len(data[row])
        generator = evidence.once("weights", lambda: evidence.sample.streams.child("weights")).generator(row)
        groups, at_once = -(-self.resamples // WIDTH), max(1, min(_MOST_WEIGHTS // n, _MOST_REFITS) // WIDTH)
        sizes = (min(at_once, groups - first) for first in range(0, groups, at_once))
        pieces = [_refits(evidence, row, exponential_weights(generator, size, n)) for size in sizes]
        return np.concatenate(pieces)[: self.resamples]


def _refits(evidence: Evidence, row: int, weights: Floats) -> Floats:
    """The estimator's quantities and the derived ones, under each row of weights."""
    plan, sample = evidence.plan, evidence.sample
    own = plan.estimator.refit(sample, plan.setting, evidence.fit, row, weights)
    one = sample.take(np.array([row]))
    return np.column_stack([own, *(each.estimate(plan, one, own, weights) for each in plan.derived.values())])
