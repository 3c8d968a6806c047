"""A criterion that keeps a search where the region's polynomial has its roots outside the unit circle."""

from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.solvers.criterion import Criterion, Expansion, Region
from simstudy.solvers.polynomials import barrier, barrier_derivatives


@dataclass(frozen=True, eq=False)
class Barred:
    """The criterion plus `weight` times the polynomial's barrier. It is infinite outside, even without weight."""

    criterion: Criterion
    region: Region
    weight: float = 0.0

    def value(self, rows: Integers, theta: Floats) -> Floats:
        value, inside = np.full(len(rows), np.inf), self.region.admits(theta)
        if inside.any():
            value[inside] = self.criterion.value(rows[inside], theta[inside]) + self.height(theta[inside])
        return value

    def expand(self, rows: Integers, theta: Floats, curvature: bool = True) -> Expansion:
        (count, k), inside = theta.shape, np.flatnonzero(self.region.admits(theta))
        value, gradient, (hessian, outer) = np.full(count, np.inf), np.zeros((count, k)), np.zeros((2, count, k, k))
        if inside.size:
            near = self.criterion.expand(rows[inside], theta[inside], curvature)
            value[inside], gradient[inside] = near.value + self.height(theta[inside]), near.gradient
            hessian[inside], outer[inside] = near.hessian, near.outer
        if inside.size and self.weight:
            columns = np.array(self.region.polynomial)
            slope, curve, positive = barrier_derivatives(self.region.coefficients(theta[inside]))
            gradient[np.ix_(inside, columns)] += self.weight * slope
            hessian[np.ix_(inside, columns, columns)] += self.weight * (curve if curvature else positive)
            outer[np.ix_(inside, columns, columns)] += self.weight * positive
        return Expansion(value, gradient, hessian, outer)

    def height(self, theta: Floats) -> Floats | float:
        """What the barrier adds."""
        return self.weight * barrier(self.region.coefficients(theta)) if self.weight else 0.0
