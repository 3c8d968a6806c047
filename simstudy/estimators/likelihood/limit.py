"""What the limit law of (quasi-)maximum likelihood is made of: the process that it estimates, and its score."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.base import Setting
from simstudy.estimators.influence import on_scale
from simstudy.estimators.likelihood.convention import growth_order, has_moment, pseudo_true
from simstudy.estimators.search import Search
from simstudy.laws.base import Law
from simstudy.laws.derivatives import rho
from simstudy.models.moments import NoLimitError
from simstudy.models.process import Process
from simstudy.solvers.restrictions import Equations, Restriction


def pseudo_true_process(estimator: Search, setting: Setting, assumed: Law, equations: Equations) -> tuple[Process, Law]:
    """The true process in the fitted model's terms and on the estimator's scale, and the law that it fits."""
    model = setting.model
    process = setting.source.within(model) if isinstance(setting.source, Process) else None
    if process is None:
        raise NoLimitError("the fitted model does not contain the true one")
    free = tuple(name for name in assumed.shape if name not in estimator.fixed)
    c, law = pseudo_true(assumed, free, process.law, model.has_scale)
    order = growth_order(law)
    needed = 2 * order if model.has_scale else 2 * (order - 1)
    if math.isnan(c) or not has_moment(process.law, needed):
        raise NoLimitError("the score has no finite variance under this law")
    process = on_scale(process, c)
    if model.has_mean and abs(process.law.expect(law.score)) > 1e-6:
        raise NoLimitError("the law is not centred for this likelihood, so the mean's parameters are biased")
    limit = dict(zip(model.names, process.theta, strict=True)) | law.shape
    theta = np.array(list(limit.values()))
    restriction = Restriction.parse(equations, tuple(limit))
    held = np.allclose([limit[name] for name in estimator.fixed], list(estimator.fixed.values()), rtol=0.02, atol=0)
    if not held or not np.allclose(restriction.matrix @ theta, restriction.target, rtol=0.02):
        raise NoLimitError("the true parameters do not meet the fit's restrictions")
    lower, upper = estimator.box(setting, np.full(1, np.nan))
    edge = (lower[0] != upper[0]) & ((theta <= lower[0]) | (theta >= upper[0]))
    if edge.any():
        raise NoLimitError(f"the true {list(limit)[edge.argmax()]} is not inside its bounds")
    return process, law


def innovation_scores(
    law: Law, process: Process, corners: Sequence[float] = ()
) -> tuple[Callable[[Floats], Floats], Floats, Floats]:
    """v of the fitted `law`, with E ∂v and E vv′ under the process's own. It is not smooth at `corners`."""

    def score(x: Floats) -> Floats:
        r = rho(law, x[None])
        return np.array([-r.z[0], 1 - x * r.z[0], *r.s[:, 0]])

    def both(x: Floats) -> Floats:
        r, v = rho(law, x[None]), score(x)
        slope, curve, cross = r.z[0], r.zz[0], r.zs[:, 0]
        dv = np.empty((len(v), len(v), len(x)))
        dv[:2, :2] = [[curve, slope + x * curve], [slope + x * curve, x * (slope + x * curve)]]
        dv[0, 2:] = dv[2:, 0] = -cross
        dv[1, 2:] = dv[2:, 1] = -x * cross
        dv[2:, 2:] = r.ss[:, :, 0]
        return np.array([dv, v[:, None] * v])

    slope, spread = process.law.expect(both, corners)
    return score, slope, spread
