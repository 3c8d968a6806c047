"""The limit law of (quasi-)maximum likelihood: √n (θ̂ - θ) → N(0, A⁻¹ B A⁻¹).

An observation's score is Gₜ′ v(ηₜ). The rows of Gₜ are ∂g/σ, ∂ log σ and the unit vectors of the shapes,
and they depend on the past alone; v is the score of one innovation in its shift, log-scale and shapes.
So A = E G′ E[∂v] G and B = E G′ E[vv′] G, with the inner means by quadrature and the outer ones
from `design_moments`.
"""

import math
from dataclasses import replace

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.base import Asymptotics, Setting
from simstudy.estimators.likelihood.convention import growth_order, has_moment, pseudo_true
from simstudy.estimators.likelihood.family import Mle
from simstudy.kernels.linalg import inverse
from simstudy.laws.base import Law
from simstudy.laws.derivatives import rho
from simstudy.models.moments import NoLimitError, design_moments
from simstudy.models.process import Process
from simstudy.solvers.restrictions import Restriction


def limit_law(estimator: Mle, setting: Setting) -> Asymptotics:
    names = estimator.quantities(setting)
    try:
        process, law = _pseudo_true_process(estimator, setting)
        moments = design_moments(process)
    except NoLimitError as reason:
        return Asymptotics(notes=dict.fromkeys(names, str(reason)))
    notes = dict.fromkeys(estimator.fixed, "it is held fixed") | dict(moments.notes)
    free = replace(estimator, fixed=dict.fromkeys(notes, 0.0)).free_directions(setting)
    design = _design(moments.second, moments.first, len(law.shapes))
    slope, spread = (
        free.T @ np.einsum("ab,aibj->ij", each, design) @ free for each in _innovation_moments(law, process)
    )
    covariance = free @ inverse(slope) @ spread @ inverse(slope) @ free.T
    variances = {name: covariance[i, i] for i, name in enumerate(names) if name not in notes}
    notes |= {name: "it is not identified" for name, variance in variances.items() if not variance >= 0}
    return Asymptotics({name: math.sqrt(variance) for name, variance in variances.items() if variance >= 0}, notes)


def _pseudo_true_process(estimator: Mle, setting: Setting) -> tuple[Process, Law]:
    """The true process in the fitted model's terms and on the estimator's scale, and the law that it fits."""
    model = setting.model
    process = setting.source.within(model) if isinstance(setting.source, Process) else None
    if process is None:
        raise NoLimitError("the fitted model does not contain the true one")
    if not estimator.law.smooth:
        raise NoLimitError("the likelihood is not smooth")
    c, law = pseudo_true(estimator.assumed_law, estimator.free_shapes, process.law, model.has_scale)
    order = growth_order(law)
    needed = 2 * order if model.has_scale else 2 * (order - 1)
    if math.isnan(c) or not has_moment(process.law, needed):
        raise NoLimitError("the score has no finite variance under this law")
    process = process.rescaled(c)
    if model.has_mean and abs(process.law.expect(law.score)) > 1e-6:
        raise NoLimitError("the law is not centred for this likelihood, so the mean's parameters are biased")
    limit = dict(zip(model.names, process.theta, strict=True)) | law.shape
    theta = np.array(list(limit.values()))
    restriction = Restriction.parse(estimator.restriction, tuple(limit))
    held = np.allclose([limit[name] for name in estimator.fixed], list(estimator.fixed.values()), rtol=0.02, atol=0)
    if not held or not np.allclose(restriction.matrix @ theta, restriction.target, rtol=0.02):
        raise NoLimitError("the true parameters do not meet the fit's restrictions")
    lower, upper = estimator.box(setting, np.full(1, np.nan))
    edge = (lower[0] != upper[0]) & ((theta <= lower[0]) | (theta >= upper[0]))
    if edge.any():
        raise NoLimitError(f"the true {list(limit)[edge.argmax()]} is not inside its bounds")
    return process, law


def _innovation_moments(law: Law, process: Process) -> tuple[Floats, Floats]:
    """E ∂v and E vv′, for the fitted `law` under the process's own."""

    def both(x: Floats) -> Floats:
        r = rho(law, x[None])
        slope, curve, cross = r.z[0], r.zz[0], r.zs[:, 0]
        v = np.array([-slope, 1 - x * slope, *r.s[:, 0]])
        dv = np.empty((len(v), len(v), len(x)))
        dv[:2, :2] = [[curve, slope + x * curve], [slope + x * curve, x * (slope + x * curve)]]
        dv[0, 2:] = dv[2:, 0] = -cross
        dv[1, 2:] = dv[2:, 1] = -x * cross
        dv[2:, 2:] = r.ss[:, :, 0]
        return np.array([dv, v[:, None] * v])

    slope, spread = process.law.expect(both)
    return slope, spread


def _design(second: Floats, first: Floats, shapes: int) -> Floats:
    """E[G_ai G_bj] for all rows of G, from the first and second moments of its first two."""
    k = first.shape[1]
    mean = np.zeros((2 + shapes, k + shapes))
    mean[:2, :k], mean[2:, k:] = first, np.eye(shapes)
    design = np.multiply.outer(mean, mean)
    design[:2, :k, :2, :k] = second
    return design
