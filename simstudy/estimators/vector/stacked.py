"""The sandwich of a fit in stages: Σₜ ψₜψₜ′, where the estimates' error is to first order Σₜ ψₜ."""

from collections.abc import Collection

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.base import Setting
from simstudy.estimators.likelihood.family import Gqmle
from simstudy.estimators.vector.dynamics import DccLikelihood
from simstudy.estimators.vector.least_squares import influence
from simstudy.estimators.vector.regression import regress
from simstudy.kernels.linalg import inverse
from simstudy.models.part import Presample
from simstudy.models.series import Series
from simstudy.models.vector.dcc import Dcc
from simstudy.models.vector.model import VectorModel, stacked

_MOST_TERMS = 2**21  # held at once


def stacked_covariance(
    model: VectorModel, y: Floats, theta: Floats, presample: Presample, fixed: Collection[str]
) -> Floats:
    """(replications, parameters, parameters); NaN for those that are fixed."""
    free = np.array([name not in fixed for name in model.names])
    size, matrices = max(8, _MOST_TERMS // (y.shape[1] * len(free)) // 8 * 8), []
    for rows in (slice(first, first + size) for first in range(0, len(y), size)):
        terms = _terms(model, y[rows], theta[rows], presample, free)
        matrices.append(terms @ terms.swapaxes(1, 2))
    return np.where(free[:, None] & free, np.concatenate(matrices), np.nan)


def _terms(model: VectorModel, y: Floats, theta: Floats, presample: Presample, free: np.ndarray) -> Floats:
    """ψ as (replications, parameters, T).

    An earlier stage's error is not passed on to a later one. Given the past, the later scores have a
    derivative in it whose mean is 0 if the shocks are symmetric and the correlations constant, and near 0 if
    they move as `dcc` has them.
    """
    assert model.margin is not None
    at, (count, k), own = model.blocks(theta), (len(y), model.series), len(model.margin.names)
    shocks = stacked(model.shocks(Series(y), at))
    terms = np.empty((count, len(free), shocks.n))
    last = len(free) - at.dependence.shape[1]
    first = last - k * own
    if first:
        terms[:, :first] = influence(model, regress(y, model.order, model.constant), y)[0].swapaxes(1, 2)

    slopes = model.margin.gradients(shocks, at.margins, presample)
    scores = slopes.scale * (slopes.z**2 - 1)[:, None]
    if model.margin.has_mean:
        scores += slopes.mean * slopes.z[:, None]
    hessian = Gqmle().expansion(shocks, Setting(model.margin, presample), at.margins).hessian
    bread = _free_inverse(hessian, np.tile(free[first:last].reshape(k, own), (count, 1)))
    terms[:, first:last] = (bread @ scores).reshape(count, k * own, -1)

    z, (i, j) = slopes.z.reshape(count, k, -1), np.triu_indices(k, 1)
    rho, squares = at.dependence[:, : len(i), None], z * z - 1
    expected, memory = rho, 1.0
    if isinstance(model.correlation, Dcc):
        # The correlations persist, and so carry each surprise in zᵢzⱼ on by a/(1 - a - b).
        likelihood, dynamics = DccLikelihood(rho[..., 0], z.swapaxes(1, 2), presample), at.dependence[:, -2:]
        expected, scores = likelihood.along(dynamics)
        memory = ((1 - dynamics[:, 1]) / (1 - dynamics.sum(axis=1)))[:, None, None]
        hessian = likelihood.expand(np.arange(count), dynamics).hessian
        terms[:, -2:] = -_free_inverse(hessian, np.tile(free[-2:], (count, 1))) @ scores
    surprises = z[:, i] * z[:, j] - expected - rho / 2 * (squares[:, i] + squares[:, j])
    terms[:, last : last + len(i)] = surprises * (memory / shocks.n)
    return terms


def _free_inverse(hessians: Floats, free: np.ndarray) -> Floats:
    """Within the free directions, which differ by row, and 0 across them."""
    both = free[:, :, None] & free[:, None]
    return np.where(both, inverse(np.where(both, hessians, np.eye(free.shape[1]))), 0.0)
