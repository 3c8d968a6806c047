"""The randomly weighted Lyapunov estimator of dar(1,1), for all weightings of one series at once.

With u = η̂√α, the two terms of an observation are log|φ + u| and log|φ − u|. Unless one is truncated, which
is rare, only their sum log|φ² − u²| is needed: one logarithm and no square root.
"""

import math

import numpy as np

from simstudy.arrays import Floats
from simstudy.kernels.elementary import log
from simstudy.kernels.grids import grid, workspace
from simstudy.kernels.jit import kernel
from simstudy.kernels.lanes import WIDTH, fill, fma, sqrt, where
from simstudy.models.first_order import Observations


def untruncated_exponents(data: Observations, theta: Floats, weights: Floats) -> Floats:
    """γ* for each row (ar1, omega, alpha1) of `theta` and of `weights`; NaN where truncation may matter."""
    groups = -(-len(theta) // WIDTH)
    lanes, out = np.resize(theta, (groups, WIDTH, 3)).swapaxes(1, 2).copy(), np.empty((groups, WIDTH))
    _exponents(*data[:4], lanes, np.ascontiguousarray(weights.T), out, workspace(1))
    return out.ravel()[: len(theta)]


@kernel
def _exponents(
    current: Floats,
    lagged: Floats,
    square: Floats,
    constant: Floats,
    theta: Floats,
    weights: Floats,
    out: Floats,
    weight: Floats,
) -> None:
    n, count = weights.shape
    for group in range(len(out)):
        phi, omega, alpha = grid(theta)[group, 0], grid(theta)[group, 1], grid(theta)[group, 2]
        logs, total, least, most = fill(0.0), fill(0.0), fill(math.inf), fill(0.0)
        first, ratio = np.uintp(group * WIDTH), omega / alpha
        for t in range(n):
            for lane in range(np.uintp(min(WIDTH, count - group * WIDTH))):
                weight[0, lane] = weights[t, first + lane]
            shock = fma(phi, -lagged[t], current[t])
            u_squared = where(alpha > 0.0, shock * shock / fma(ratio, constant[t], square[t]), 0.0)
            product = abs(phi * phi - u_squared)
            logs, total = fma(grid(weight)[0], log(product), logs), total + grid(weight)[0]
            least, most = where(product < least, product, least), where(u_squared > most, u_squared, most)
        limit = float(n) ** 2
        clear = (least * limit > 2.0 * abs(phi) + 1.0 / limit) & (abs(phi) + sqrt(most) < limit)
        grid(out)[group] = where(clear, 0.5 * logs / total, math.nan)
