"""Starts for the narrow spike that heavy tails make of a likelihood in the ARMA coefficients.

After a shock of size M, an error δ in the coefficients leaves about Mδ in the next residuals. Each of them adds a ridge
of width 1/M to the likelihood, and every crossing of ridges is a local maximum. LAD converges at the same rate, so it
lands among them, and for a tail index above 1 on the highest.
"""

import math
from functools import cache
from itertools import combinations

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.estimators.residuals import Residuals, mean_of
from simstudy.estimators.starts.hannan_rissanen import regression_start
from simstudy.fit_status import Status
from simstudy.kernels.linalg import inverse
from simstudy.models.model import Model, Presample
from simstudy.models.series import Series
from simstudy.solvers.criterion import Region
from simstudy.solvers.gauss_newton import ABSOLUTE, gauss_newton

_MOST_CROSSINGS, _CROSSED, _JUDGING, _KEPT = 2000, 24, 64, 24  # crossings of so many ridges are judged by so many


def by_least_deviations(model: Model, series: Series, presample: Presample, theta: Floats, region: Region) -> Floats:
    """θ with the mean's parameters by LAD; NaN where that fails."""
    residuals = Residuals(mean_of(model), series, presample)
    m = len(residuals.model.names)
    box = Region.box(region.lower[:, :m].copy(), region.upper[:, :m].copy(), region.polynomial)
    with np.errstate(all="ignore"):
        start = regression_start(ABSOLUTE, residuals, theta[:, :m].copy(), box)
        found = gauss_newton(ABSOLUTE, residuals, np.ones(series.mantissa.shape), start, box)
    return np.where(found.status[:, None] == Status.FAILED, np.nan, np.hstack([found.theta, theta[:, m:]]))


def crossings(model: Model, series: Series, presample: Presample, theta: Floats, columns: list[int]) -> list[Floats]:
    """θ with these entries moved to promising crossings of the narrowest ridges, where as many residuals vanish."""
    path = model.gradients(series, theta[:, : len(model.names)], presample)
    with np.errstate(all="ignore"):
        moves = np.array([_moves(x[columns].T, z) for x, z in zip(path.mean, path.z, strict=True)])
    starts = np.tile(theta, (moves.shape[1], 1, 1))
    starts[..., columns] += moves.swapaxes(0, 1)
    return list(starts)


def _moves(x: Floats, z: Floats) -> Floats:
    """For one series, the δ at those crossings that leave the linearised residuals z − xδ smallest in logarithm."""
    narrowest = np.argsort(-np.abs(x).max(axis=1), kind="stable")[:_JUDGING]
    x, z, subsets = x[narrowest], z[narrowest], _subsets(x.shape[1], len(narrowest))
    length = np.sqrt(np.sum(x * x, axis=1))
    normals, offsets = (x / length[:, None])[subsets], (z / length)[subsets]
    transposed = normals.swapaxes(1, 2)
    moves = (inverse(transposed @ normals) @ (transposed @ offsets[..., None]))[..., 0]
    return moves[np.argsort(np.sum(np.log(0.2 + np.abs(z - moves @ x.T)), axis=1), kind="stable")[:_KEPT]]


@cache
def _subsets(k: int, n: int) -> Integers:
    ridges = max(m for m in range(k, max(k, min(n, _CROSSED)) + 1) if math.comb(m, k) <= _MOST_CROSSINGS)
    return np.array(list(combinations(range(ridges), k)))
