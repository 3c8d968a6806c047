"""The randomly weighted Lyapunov estimator of dar(1,1), for all weightings of one series at once.

With u = η̂√α, the two terms of an observation are log|φ + u| and log|φ − u|. Unless one is truncated, which
is rare, only their sum log|φ² − u²| is needed: one logarithm and no square root.
"""

import math

import numpy as np

from simstudy.arrays import Floats
from simstudy.kernels.elementary import log
from simstudy.kernels.grids import grid
from simstudy.kernels.jit import kernel, step
from simstudy.kernels.lanes import WIDTH, fill, fma, sqrt, where
from simstudy.kernels.weightings import as_lanes
from simstudy.models.first_order import Observations


def weighted_exponents(data: Observations, theta: Floats, weights: Floats) -> Floats:
    """γ* of one series, for each row (ar1, omega, alpha1) of `theta` and of `weights`."""
    lanes = as_lanes(weights)
    out = np.empty(lanes.shape[1:])
    _exponents(np.concatenate(data[:4]), as_lanes(theta), lanes, out, np.empty((len(lanes), WIDTH)))
    return out.ravel()[: len(theta)]


@kernel
def _exponents(data: Floats, theta: Floats, weights: Floats, out: Floats, work: Floats) -> None:
    current, lagged, square, constant = data[0], data[1], data[2], data[3]
    limit = float(len(weights)) ** 2
    for group in range(len(out)):
        phi, omega, alpha = grid(theta)[0, group], grid(theta)[1, group], grid(theta)[2, group]
        logs, total, least, most = fill(0.0), fill(0.0), fill(math.inf), fill(0.0)
        for t in range(len(weights)):  # alone in a loop, the scattered loads overlap
            grid(work)[t] = grid(weights)[t, group]
        for t in range(len(weights)):
            shock, weight = fma(phi, -lagged[t], current[t]), grid(work)[t]
            u_squared = alpha * shock * shock / fma(omega, constant[t], alpha * square[t])
            product = abs(phi * phi - u_squared)
            logs, total = fma(weight, log(product), logs), total + weight
            least, most = where(product < least, product, least), where(u_squared > most, u_squared, most)
        clear = (least * limit > 2.0 * abs(phi) + 1.0 / limit) & (abs(phi) + sqrt(most) < limit)
        grid(out)[group] = where(clear, 0.5 * logs / total, math.nan)
        for lane in range(WIDTH):
            if math.isnan(out[group, lane]):
                out[group, lane] = _truncated(data, theta[:, group, lane], work[:, lane], limit)


@step
def _truncated(data: Floats, theta: Floats, weights: Floats, limit: float) -> float:
    """γ* of one weighting, term by term."""
    gamma = 0.0
    for sign in (1, -1):
        logs = total = 0.0
        for t in range(len(weights)):
            share = theta[2] / (theta[1] * data[3, t] + theta[2] * data[2, t])
            factor = abs(theta[0] + sign * (data[0, t] - theta[0] * data[1, t]) * math.sqrt(share))
            if 1 / limit <= factor <= limit:
                logs, total = logs + weights[t] * math.log(factor), total + weights[t]
        gamma += 0.5 * logs / total
    return gamma
