"""Standard errors from the Fisher information, as a product of moments of the past and of the innovation.

An observation's score is Gₜ′ v(ηₜ). The rows of Gₜ are (∂g/∂θ)/σ, ∂ log σ/∂θ and the unit vectors of the
law's shapes, and v = (ρ′(η), ηρ′(η) − 1, −∂ρ/∂shapes) with ρ = −log f. Gₜ depends on the past alone, so

    Σ = E[G′ K G],    K = E vv′,    and the covariance of the estimates is (nΣ)⁻¹.

These kinds hold when the fitted law is the true one. They follow Sections 3.2 and 3.3 of Tao, Gong and Li.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from simstudy.arrays import Flags, Floats
from simstudy.errors import Problem
from simstudy.inference.base import Covariance, Evidence, Plan, StandardError
from simstudy.inference.derived.lyapunov import log_growth, mean_and_error
from simstudy.inference.errors.sandwich import free_inverse, likelihood_of, likelihood_problems
from simstudy.laws.derivatives import Rho, rho
from simstudy.laws.quadrature import rule
from simstudy.models.explosive import has_closed_form, weighted_moments
from simstudy.models.terms import Driver

_SURELY_EXPLOSIVE = special.ndtri(0.95)
_NEGLIGIBLE = 1e-80  # a weight at which a score may have overflowed


class _Path(NamedTuple):
    """The residuals, and the means of G's first two rows (R, 2, k) and of their products (R, 2, k, 2, k)."""

    z: Floats
    first: Floats
    second: Floats


class _Innovation(NamedTuple):
    """A discrete stand-in for the law of η, a row per replication, and K under it."""

    points: Floats
    weights: Floats
    outer: Floats


@dataclass(frozen=True)
class _FromInformation(StandardError):
    def problems(self, plan: Plan) -> Iterator[Problem]:
        return likelihood_problems(plan, f"the {self.name} standard error")


@dataclass(frozen=True)
class Integral(_FromInformation):
    """Means over η are integrals under the fitted law.

    Where a first-order GARCH-type fit rejects strict stationarity at 5%, the moments of G are the closed
    forms of an explosive path, and ω has no standard error. Elsewhere they are sample means.
    """

    name = "int"

    def covariance(self, evidence: Evidence) -> Covariance:
        return _by_regime(evidence, _fitted_law(evidence))


@dataclass(frozen=True)
class Residual(_FromInformation):
    """As `int`, but means over η are means over the residuals."""

    name = "res"

    def covariance(self, evidence: Evidence) -> Covariance:
        return _by_regime(evidence, _residuals(evidence))


@dataclass(frozen=True)
class Universal(_FromInformation):
    """Sample means throughout, for all but the intercepts. It holds on stationary and explosive paths alike.

    The block of Σ⁻¹ without ω is the inverse of Υ* = Σ_ϑϑ − Σ_ϑω Σ_ωω⁻¹ Σ_ωϑ.
    """

    name = "universal"

    def covariance(self, evidence: Evidence) -> Covariance:
        path = _path(evidence)
        information = _information(path.first, path.second, _residuals(evidence).outer)
        return _covariance(evidence, information, without=_intercepts(evidence.plan))


def _by_regime(evidence: Evidence, innovation: _Innovation) -> Covariance:
    model, path = evidence.plan.setting.model, _path(evidence)
    theta, first, second = evidence.estimates(*model.names), path.first.copy(), path.second.copy()
    rows = np.flatnonzero(evidence.once("surely explosive", lambda: _surely_explosive(evidence)))
    if rows.size:
        first[rows, 1], second[rows, 1, :, 1] = weighted_moments(
            model, theta[rows], innovation.points[rows], innovation.weights[rows]
        )
    return _covariance(evidence, _information(first, second, innovation.outer))


def _surely_explosive(evidence: Evidence) -> Flags:
    model, z = evidence.plan.setting.model, _path(evidence).z
    if not has_closed_form(model):
        return np.zeros(len(z), dtype=bool)
    gamma, se = mean_and_error(*log_growth(model, evidence.estimates(*model.names), z))
    return gamma > _SURELY_EXPLOSIVE * se


def _information(first: Floats, second: Floats, outer: Floats) -> Floats:
    """Σ from the moments of G and from K."""
    pairs = [(0, 0), (0, 1), (1, 0), (1, 1)]
    own = np.sum([outer[:, a, b, None, None] * second[:, a, :, b] for a, b in pairs], axis=0)
    cross = outer[:, 2:, :2] @ first
    return np.block([[own, cross.swapaxes(1, 2)], [cross, outer[:, 2:, 2:]]])


def _covariance(evidence: Evidence, information: Floats, without: tuple[str, ...] = ()) -> Covariance:
    """(nΣ)⁻¹. A parameter about which there is no information has none, and leaves the others theirs."""
    names, fixed = evidence.plan.names, likelihood_of(evidence).fixed
    free = np.array([name not in fixed for name in names])
    information = np.where(free & free[:, None], information, 0.0)  # that of a fixed shape may be infinite
    blind = np.diagonal(information, axis1=1, axis2=2) == 0
    matrix = free_inverse(evidence, information + blind[:, None] * np.eye(len(names)))
    matrix[blind[:, None] | blind[:, :, None]] = np.nan
    covered = tuple(name for name in names if name not in fixed and name not in without)
    return Covariance(covered, Covariance(names, matrix / evidence.sample.series.n).of(covered))


def _intercepts(plan: Plan) -> tuple[str, ...]:
    model = plan.setting.model
    return tuple(term.name for term in (*model.mean_terms, *model.scale_terms) if term.source == Driver.ONE)


def _path(evidence: Evidence) -> _Path:
    def compute() -> _Path:
        setting, model = evidence.plan.setting, evidence.plan.setting.model
        at = model.gradients(evidence.sample.series, evidence.estimates(*model.names), setting.presample)
        count, k, n = at.scale.shape
        first, second = np.zeros((count, 2, k)), np.zeros((count, 2, k, 2, k))
        rows = {0: at.mean, 1: at.scale} if model.has_mean else {1: at.scale}
        for a, left in rows.items():
            first[:, a] = left.mean(axis=2)
            for b, right in rows.items():
                second[:, a, :, b] = left @ right.swapaxes(1, 2) / n
        return _Path(at.z, first, second)

    return evidence.once(_Path, compute)


def _residuals(evidence: Evidence) -> _Innovation:
    def compute() -> _Innovation:
        z = _path(evidence).z
        return _innovation(z, np.broadcast_to(1 / z.shape[1], z.shape), _rho(evidence, z))

    return evidence.once(_Innovation, compute)


def _fitted_law(evidence: Evidence) -> _Innovation:
    """The quadrature nodes of the law at its starting shape, weighted anew for each replication's own."""
    start = likelihood_of(evidence).assumed_law
    nodes, weights = rule(start, ())
    points = np.tile(nodes, (len(evidence.sample), 1))
    at = _rho(evidence, points)
    return _innovation(points, np.exp(np.log(weights) - start.logpdf(nodes) - at.value), at)


def _rho(evidence: Evidence, z: Floats) -> Rho:
    law = likelihood_of(evidence).assumed_law
    return rho(law, z, evidence.estimates(*law.shape))


def _innovation(points: Floats, weights: Floats, at: Rho) -> _Innovation:
    scores = np.stack([at.z, points * at.z - 1, *-at.s], axis=1) * np.sqrt(weights)[:, None]
    np.copyto(scores, 0.0, where=weights[:, None] < _NEGLIGIBLE)
    return _Innovation(points, weights, scores @ scores.swapaxes(1, 2))
