"""The sandwich of a fit in stages: B (Σₜ sₜsₜ′) B′, where the estimates' error is to first order B Σₜ sₜ."""

from collections.abc import Collection

import numpy as np

from simstudy.arrays import Flags, Floats
from simstudy.estimators.base import Setting
from simstudy.estimators.likelihood.family import Gqmle
from simstudy.estimators.vector.dynamics import DccLikelihood
from simstudy.estimators.vector.least_squares import influence
from simstudy.estimators.vector.regression import regress
from simstudy.kernels.linalg import inverse, sandwich
from simstudy.models.part import Presample
from simstudy.models.series import Series
from simstudy.models.vector.dcc import Dcc
from simstudy.models.vector.model import VectorModel, stacked

_MOST_TERMS = 2**20  # held at once


def stacked_covariance(
    model: VectorModel, y: Floats, theta: Floats, presample: Presample, fixed: Collection[str]
) -> Floats:
    """(replications, parameters, parameters); NaN for those that are fixed."""
    free = np.array([name not in fixed for name in model.names])
    size = max(8, _MOST_TERMS // (y.shape[1] * len(free)) // 8 * 8)
    chunks = (slice(first, first + size) for first in range(0, len(y), size))
    matrices = [_covariance(model, y[rows], theta[rows], presample, free) for rows in chunks]
    return np.where(free[:, None] & free, np.concatenate(matrices), np.nan)


def _covariance(model: VectorModel, y: Floats, theta: Floats, presample: Presample, free: Flags) -> Floats:
    """B's rows for a stage take in those of the stages before it.

    Two such effects are left out, because their mean is 0: that of the margins on the correlations of `ccc`,
    and, if the shocks are symmetric, that of a `var` on all that follows it.
    """
    assert model.margin is not None
    at, (count, k), own = model.blocks(theta), (len(y), model.series), len(model.margin.names)
    shocks, (i, j) = stacked(model.shocks(Series(y), at)), np.triu_indices(k, 1)
    terms, bread = np.zeros((count, len(free), shocks.n)), np.tile(np.eye(len(free)), (count, 1, 1))
    last = len(free) - at.dependence.shape[1]
    margins, pairs = slice(last - k * own, last), slice(last, last + len(i))
    if margins.start:
        terms[:, : margins.start] = influence(model, regress(y, model.order, model.constant), y)[0].swapaxes(1, 2)

    path = model.margin.gradients(shocks, at.margins, presample)
    slopes = path.scale * -path.z[:, None]
    if model.margin.has_mean:
        slopes -= path.mean
    n = path.z.shape[1]  # a margin may condition on its first shocks
    terms[:, margins, -n:] = (slopes * path.z[:, None] + path.scale).reshape(count, k * own, -1)
    hessian = Gqmle().expansion(shocks, Setting(model.margin, presample), at.margins).hessian
    inverses = _free_inverse(hessian, np.tile(free[margins].reshape(k, own), (count, 1)))
    for series, first in enumerate(range(margins.start, last, own)):
        bread[:, first : first + own, first : first + own] = -inverses[series::k]

    z, rho = path.z.reshape(count, k, -1), at.dependence[:, : len(i)]
    bread[:, pairs] /= n
    if isinstance(model.correlation, Dcc):
        likelihood, dynamics = DccLikelihood(rho, z.swapaxes(1, 2), presample), at.dependence[:, -2:]
        terms[:, last:, -n:], drift, cross, response = likelihood.along(dynamics, slopes.reshape(count, k, own, -1))
        # The correlations persist, and so carry each surprise on; by a/(1 - a - b), if they responded in full.
        bread[:, pairs] /= (1 - np.minimum(response, 1) * (dynamics[:, :1] / (1 - dynamics[:, 1:])))[..., None]
        bread[:, pairs] += drift.copy() @ bread[:, margins].copy()
        hessian = likelihood.expand(np.arange(count), dynamics).hessian
        passed_on = bread[:, -2:] + cross.copy() @ bread[:, margins.start : -2].copy()
        bread[:, -2:] = -_free_inverse(hessian, np.tile(free[-2:], (count, 1))) @ passed_on
    else:
        terms[:, pairs, -n:] = z[:, i] * z[:, j] - rho[..., None] / 2 * (z[:, i] ** 2 + z[:, j] ** 2)
    return sandwich(bread, terms @ terms.swapaxes(1, 2))


def _free_inverse(hessians: Floats, free: Flags) -> Floats:
    """Within the free directions, which differ by row, and 0 across them."""
    both = free[:, :, None] & free[:, None]
    return np.where(both, inverse(np.where(both, hessians, np.eye(free.shape[1]))), 0.0)
