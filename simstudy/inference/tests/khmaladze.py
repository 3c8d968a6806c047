"""A Kolmogorov-type test of the innovation's law, freed of the effect of estimation by Khmaladze's transform.

With v₁ ≤ … ≤ vₙ the residuals' values of the null cdf, v₀ = 0 and vₙ₊₁ = 1, the statistic is

    T = maxⱼ |j − Σ_{k ≤ j} ġₖ′ Cₖ⁻¹ Dₖ (vₖ − vₖ₋₁)| / √n,
    Dₖ = Σ_{i ≥ k} ġᵢ,    Cₖ = Σ_{i ≥ k} ġᵢ ġᵢ′ Δᵢ,

and its limit is sup |B| for a Brownian motion B on [0, 1]. ġ holds 1, the score of the scale if the model
has one, the score of a shift if it has a mean, and that of each shape that is estimated. With m entries in ġ, the last
m terms are singular or bare ratios of two spacings, so j stops at n − m.

For a given stable law and no mean, Δᵢ = vᵢ₊₁ − vᵢ, as in Remark 6 of Tao, Gong and Li. With a light-tailed law
or a mean, that sum rejects up to 17% of true nulls at the 5% level. There Δᵢ = vᵢ − vᵢ₋₁, which has the
same limit and keeps the level.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.estimators.likelihood.family import Mle
from simstudy.fit_status import Status
from simstudy.inference.base import Evidence, HypothesisTest, Plan, Verdict
from simstudy.inference.errors.sandwich import likelihood_of, likelihood_problems
from simstudy.laws.derivatives import rho, with_shape_rows

_COLLINEAR = 1e-12
_POINTS_AT_ONCE = 2**13  # so that the intermediate arrays stay in the processor's cache


@dataclass(frozen=True)
class Khmaladze(HypothesisTest):
    """H₀: η has the estimator's law.

    Attributes:
        alpha: the stable index under H₀, for which the model is fitted again. Without it, H₀ takes the
            shape that the estimator was given or has estimated.
    """

    alpha: float | None = None

    name = "khmaladze"

    def problems(self, plan: Plan) -> Iterator[Problem]:
        yield from likelihood_problems(plan, "the khmaladze test")
        if self.alpha is None or not isinstance(plan.estimator, Mle):
            return
        if plan.estimator.law.name == "stable":
            yield from plan.estimator.law.with_shape(alpha=self.alpha).problems()
        else:
            yield Problem(
                f"this is the index of a stable law, but the estimator's is {plan.estimator.law.name}",
                "alpha",
            )

    def apply(self, evidence: Evidence) -> Verdict:
        estimator, setting, fit = likelihood_of(evidence), evidence.plan.setting, evidence.fit
        if self.alpha is not None and estimator.fixed.get("alpha") != self.alpha:
            estimator = _under_null(estimator, self.alpha)
            fit = estimator.fit(evidence.sample, setting)
        free = [name in estimator.free_shapes for name in estimator.law.shape]
        model, k = setting.model, len(setting.model.names)
        z = model.filter(evidence.sample.series, fit.estimate[:, :k], setting.presample).z
        statistic = np.empty(len(z))
        forward = estimator.law.name == "stable" and not model.has_mean and not any(free)
        block = max(_POINTS_AT_ONCE // z.shape[1], 1)
        for rows in (slice(first, first + block) for first in range(0, len(z), block)):
            law, ordered = with_shape_rows(estimator.law, fit.estimate[rows, k:]), np.sort(z[rows], axis=1)
            shift = law.score(ordered)
            scores = [ordered * shift] * model.has_scale + [shift] * model.has_mean
            if any(free):
                scores += list(rho(estimator.law, ordered, fit.estimate[rows, k:]).s[free])
            statistic[rows] = transformed_distance(law.cdf(ordered), scores, forward)
        statistic[(fit.status == Status.FAILED) | ~np.isfinite(z).all(axis=1)] = np.nan
        return Verdict(statistic, brownian_supremum_sf(statistic), tail="upper")


def _under_null(estimator: Mle, alpha: float) -> Mle:
    return replace(estimator, fixed={**estimator.fixed, "alpha": alpha})


def transformed_distance(v: Floats, scores: list[Floats], forward: bool) -> Floats:
    """T for each row of ordered probabilities, where ġ is 1 and the `scores` at the same points."""
    n, last = v.shape[1], v.shape[1] - len(scores) - 1
    if last < 1:
        return np.full(len(v), np.nan)
    spacings = np.diff(v, axis=1, prepend=0, append=1)
    # Adding a constant to a score changes nothing. This one keeps Cₖ accurate where the score levels off.
    g = [np.ones_like(v), *(score - score[:, -1:] for score in scores)]
    before, after = spacings[:, :-1], spacings[:, 1:]
    compensator = np.cumsum(_projections(g, after if forward else before) * before, axis=1)
    return np.max(np.abs(np.arange(1, last + 1) - compensator[:, :last]), axis=1) / np.sqrt(n)


def _projections(g: list[Floats], spacings: Floats) -> Floats:
    """ġₖ′ Cₖ⁻¹ Dₖ for every k, by Gaussian elimination. Directions that Cₖ lacks are left out."""
    size, g = len(g), list(g)
    d = [_sums_from(each) for each in g]
    c = {(i, j): _sums_from(g[i] * g[j] * spacings) for i in range(size) for j in range(i + 1)}
    floors = [_COLLINEAR * c[i, i] for i in range(size)]
    total = np.zeros_like(spacings)
    for p in range(size):
        inverse = 1 / np.where(c[p, p] > floors[p], c[p, p], np.inf)
        total += g[p] * d[p] * inverse
        for i in range(p + 1, size):
            factor = c[i, p] * inverse
            g[i], d[i] = g[i] - factor * g[p], d[i] - factor * d[p]
            for j in range(p + 1, i + 1):
                c[i, j] = c[i, j] - factor * c[j, p]
    return total


def _sums_from(values: Floats) -> Floats:
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]


def brownian_supremum_sf(x: Floats) -> Floats:
    """P(sup |B| > x) on [0, 1], by whichever of its two series converges faster:

    4 Σₖ (−1)ᵏ Φ(−(2k + 1)x)  =  1 − (4/π) Σₖ (−1)ᵏ exp(−(2k + 1)²π²/(8x²)) / (2k + 1).
    """
    odd, signs = np.arange(1, 11, 2), (-1) ** np.arange(5)
    large = 4 * np.sum(signs * special.ndtr(-odd * x[..., None]), axis=-1)
    decay = np.exp(-((odd * np.pi / np.clip(x[..., None], 0.01, 1)) ** 2) / 8)
    return np.where(x < 1, 1 - 4 / np.pi * np.sum(signs * decay / odd, axis=-1), large)
