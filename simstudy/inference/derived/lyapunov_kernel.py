"""The means behind the randomly weighted Lyapunov estimator of dar(1,1), for all weightings of one series at once.

Only the spread of the refits is used, so their logarithms are good to 10⁻⁵, which saves a division in each.
"""

import numpy as np

from simstudy.arrays import Floats
from simstudy.kernels.elementary import LN2, polynomial
from simstudy.kernels.grids import grid
from simstudy.kernels.jit import inline, kernel
from simstudy.kernels.lanes import WIDTH, Lanes, exponent_of, fill, fma, fraction_of, sqrt, where
from simstudy.kernels.weightings import as_lanes
from simstudy.models.first_order import Observations

_LOG = tuple(np.polynomial.Chebyshev.interpolate(np.log, 5, (1, 2)).convert(kind=np.polynomial.Polynomial).coef[::-1])


def weighted_means(data: Observations, theta: Floats, weights: Floats) -> Floats:
    """(4, weightings) means of `summands`, truncated, for each row (ar1, omega, alpha1) of `theta` and of `weights`."""
    lanes = as_lanes(weights)
    out = np.empty((4, *lanes.shape[1:]))
    _means(np.concatenate(data[:4]), as_lanes(theta), lanes, out, np.empty((2, len(lanes), WIDTH)))
    return out.reshape(4, -1)[:, : len(theta)]


@inline
def _rough_log(x: Lanes) -> Lanes:
    return fma(exponent_of(x), LN2, polynomial(_LOG, fraction_of(x)))


@kernel
def _means(data: Floats, theta: Floats, weights: Floats, out: Floats, work: Floats) -> None:
    current, lagged, square, constant = data[0], data[1], data[2], data[3]
    limit = float(len(weights)) ** 2
    for group in range(out.shape[1]):
        phi, omega, alpha = grid(theta)[0, group], grid(theta)[1, group], grid(theta)[2, group]
        total = fill(0.0)
        for t in range(len(weights)):  # apart from the logarithms, the scattered loads and the divisions overlap
            share = alpha / fma(omega, constant[t], alpha * square[t])
            grid(work)[0, t] = fma(phi, -lagged[t], current[t]) * sqrt(share)
            grid(work)[1, t] = grid(weights)[t, group]
            total = total + grid(work)[1, t]
        for side in range(2):
            logs, kept, flips = fill(0.0), fill(0.0), fill(0.0)
            for t in range(len(weights)):
                factor, weight = fma(grid(work)[0, t], 1.0 - 2.0 * side, phi), grid(work)[1, t]
                size = abs(factor)
                counted = where((size >= 1 / limit) & (size <= limit), weight, 0.0)
                logs = fma(counted, _rough_log(size), logs)
                kept, flips = kept + counted, flips + where(factor < 0.0, weight, 0.0)
            grid(out)[side, group], grid(out)[2 + side, group] = logs / kept, flips / total
