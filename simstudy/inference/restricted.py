"""Estimates under linear restrictions, for any estimator."""

from dataclasses import replace

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.base import Fit
from simstudy.estimators.likelihood.family import Mle
from simstudy.estimators.search import Search, StartOption
from simstudy.fit_status import Status
from simstudy.inference.base import Evidence, Reported
from simstudy.inference.errors.sandwich import likelihood_of
from simstudy.kernels.linalg import inverse
from simstudy.solvers.restrictions import Restriction

_OF_A_FIT = "estimate", "status", "objective"


def restricted_estimates(evidence: Evidence, null: Restriction) -> Floats:
    """The estimator's own fit under Rθ = r where it can make one, and else the nearest point by its covariance.

    For least squares with a linear mean, that point is the restricted fit.
    """
    key = "restricted estimates", null.matrix.tobytes(), null.target.tobytes()
    return evidence.once(key, lambda: _restricted(evidence, null))


def restricted_likelihood(evidence: Evidence, null: Restriction, start: StartOption | None = None) -> Fit:
    """The maximum of a smooth likelihood under Rθ = r. By default it starts as the estimator does."""

    def fit() -> Fit:
        own = likelihood_of(evidence)
        estimator = replace(own, start=start or own.start)
        if own.solver != "newton":
            estimator = replace(estimator, solver="newton", max_evaluations=None)
        series, setting, free = evidence.sample.series, evidence.plan.setting, evidence.fit.estimate
        if null.target.ndim == 1:
            return estimator.restricted(series, setting, null, free)
        fits = [
            estimator.restricted(series.take(np.array([row])), setting, Restriction(null.matrix, target), free[[row]])
            for row, target in enumerate(null.target)
        ]
        return Fit(**{name: np.concatenate([getattr(each, name) for each in fits]) for name in _OF_A_FIT})  # type: ignore[arg-type]

    return evidence.once(("restricted", null.matrix.tobytes(), null.target.tobytes(), repr(start)), fit)


def _restricted(evidence: Evidence, null: Restriction) -> Floats:
    plan, estimator, involved = evidence.plan, evidence.plan.estimator, null.matrix.any(axis=0)
    if isinstance(estimator, Mle) and estimator.law.smooth:
        fit = restricted_likelihood(evidence, null)
    elif isinstance(estimator, Search) and involved.sum() == len(null.matrix) and null.target.ndim == 1:
        values = np.linalg.solve(null.matrix[:, involved], null.target)
        fixed = {**estimator.fixed, **dict(zip(np.array(plan.names)[involved].tolist(), values.tolist(), strict=True))}
        if set(plan.names) <= set(fixed):
            return np.tile([fixed[name] for name in plan.names], (len(evidence.sample), 1))
        fit = replace(estimator, fixed=fixed).fit(evidence.sample, plan.setting)
    else:
        return nearest(evidence, null)
    return np.where(fit.status[:, None] == Status.FAILED, np.nan, fit.estimate)


def nearest(evidence: Evidence, null: Restriction) -> Floats:
    """θ̂ - V R′ (R V R′)⁻¹ (Rθ̂ - r). V is the estimator's own covariance as far as it is known, or else I."""
    plan, estimates, involved = evidence.plan, evidence.fit.estimate, null.matrix.any(axis=0)
    metric = np.diag([float(name not in getattr(plan.estimator, "fixed", ())) for name in plan.names])[None]
    if plan.estimator.own_se:
        known = np.nan_to_num(evidence.covariance(Reported(plan.estimator.own_se[0])).of(plan.names))
        usable = np.all(np.diagonal(known, axis1=1, axis2=2)[:, involved] > 0, axis=1)
        metric = np.where(usable[:, None, None], known, metric)
    spread = metric @ null.matrix.T
    gap = null.matrix[:, involved] @ estimates[:, involved, None] - null.target[..., None]
    return estimates - (spread @ inverse(null.matrix @ spread) @ gap)[..., 0]
