"""The last step of a fit of `ccc` or `dcc`: the correlations of the margins' residuals z.

Its criterion is what the joint -log L adds to those of the margins, ½ Σₜ (log |Rₜ| + zₜ′Rₜ⁻¹zₜ - zₜ′zₜ).
"""

from dataclasses import replace

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.estimators.vector.dynamics import DccLikelihood
from simstudy.fit_status import Status
from simstudy.kernels.lagged import cross_products
from simstudy.kernels.triangular import lower_inverse, lower_root
from simstudy.models.part import Presample
from simstudy.models.terms import NEARLY_ONE
from simstudy.models.vector.dcc import Dcc
from simstudy.models.vector.model import VectorModel
from simstudy.solvers.criterion import Region, Solution
from simstudy.solvers.multistart import best_first, restart
from simstudy.solvers.newton import newton

_STARTS = ((0.005, 0.99), (0.03, 0.93), (0.03, 0.75), (0.05, 0.1))
_WEAK = 12.0  # a gain in log L over constant correlations, below which there may be several modes
_SINGULAR = 1e-6


def fit_correlation(
    model: VectorModel, z: Floats, presample: Presample, lower: Floats, upper: Floats, start: Floats, always: bool
) -> Solution:
    """The bounds and the start, which is NaN where the data are to give it, are those of `dcc_a` and `dcc_b`."""
    (count, n, k), (sums, products) = z.shape, cross_products(z, 0)
    squares = products[:, 0]
    centred = squares - sums[:, :, None] * sums[:, None] / n
    size = np.sqrt(np.diagonal(centred, axis1=1, axis2=2))
    matrix = centred / (size[:, :, None] * size[:, None])
    root = lower_root(matrix)
    diagonal = np.diagonal(root, axis1=1, axis2=2)
    rho = np.where(np.all(diagonal > _SINGULAR, axis=1, keepdims=True), matrix[:, *np.triu_indices(k, 1)], np.nan)
    if isinstance(model.correlation, Dcc):
        found = _dynamics(DccLikelihood(rho, z, presample), Region.box(lower, upper), start, always)
        return replace(found, theta=np.hstack([rho, found.theta]))
    inverse = lower_inverse(root)
    excess = np.trace(inverse @ squares @ inverse.swapaxes(1, 2) - squares, axis1=1, axis2=2)
    value = n * np.log(diagonal).sum(axis=1) + excess / 2
    return Solution(rho, value, np.where(np.isfinite(value + rho[:, 0]), Status.OK, Status.FAILED).reshape(count))


def _dynamics(criterion: DccLikelihood, box: Region, start: Floats, always: bool) -> Solution:
    """A search that ends beyond a + b = 1 is made again along that line."""

    def allowed(point: Floats) -> Floats:
        point = np.clip(point, box.lower, box.upper)
        excess = np.maximum(point.sum(axis=1, keepdims=True) - 0.995, 0)
        return np.clip(point - excess * np.where(box.lower[:, 1:] < box.upper[:, 1:], [0, 1], [1, 0]), box.lower, None)

    def solve(rows: Integers, first: Floats) -> Solution:
        found = newton(criterion, rows, first, box)
        if (over := np.flatnonzero(found.theta.sum(axis=1) > NEARLY_ONE)).size:
            inside, outside = first[over], found.theta[over]
            share = (NEARLY_ONE - inside.sum(axis=1)) / (outside - inside).sum(axis=1)
            line = replace(box, matrix=np.ones((1, 2)), target=np.array([NEARLY_ONE]))
            held = newton(criterion, rows[over], inside + share[:, None] * (outside - inside), line)
            found.theta[over], found.value[over] = held.theta, held.value
            found.status[over] = np.maximum(held.status, Status.BOUNDARY)
        return found

    if np.isnan(start).all():
        starts = best_first(criterion, [allowed(np.tile(each, (len(start), 1))) for each in _STARTS])
    else:
        starts = [allowed(np.where(np.isnan(start), _STARTS[1], start))]
    best = solve(np.arange(len(start)), starts[0])
    weak = criterion.value(np.arange(len(start)), np.zeros(start.shape)) - best.value < _WEAK
    rows = np.flatnonzero((always | weak | (best.status != Status.OK)) & (best.status != Status.FAILED))
    restart(solve, best, rows, [each[rows] for each in starts[1:]])
    return best
