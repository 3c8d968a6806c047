"""What a solver minimises, where it may look, and what it finds."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from simstudy.arrays import Flags, Floats, Integers
from simstudy.fit_status import Status
from simstudy.solvers.polynomials import roots_within, shrunk

_NEAR_CIRCLE = 1 - 1e-3


@dataclass(frozen=True, eq=False)
class Expansion:
    """A criterion near a point, for each replication.

    Attributes:
        outer: a positive semi-definite sum of outer products. For a solver it is a stand-in for the
            Hessian, such as the Fisher information; for standard errors it is that of the scores.
    """

    value: Floats
    gradient: Floats
    hessian: Floats
    outer: Floats


class Criterion(Protocol):
    """A function of θ for each replication of a batch; `theta[i]` belongs to replication `rows[i]`.

    It is on the scale of a negative log-likelihood, and NaN or infinite where it is not defined.
    """

    def value(self, rows: Integers, theta: Floats) -> Floats: ...

    def expand(self, rows: Integers, theta: Floats, curvature: bool = True) -> Expansion:
        """The derivatives too. Without `curvature`, `hessian` may be `outer`, if that is cheaper."""


@dataclass(frozen=True, eq=False)
class Region:
    """lower ≤ θ ≤ upper, each (replications, k), and A θ = b for the (q, k) `matrix` A and `target` b.

    Attributes:
        polynomial: which entries of θ are c₁, c₂, … of a polynomial 1 + c₁z + c₂z² + … whose roots must lie
            outside the unit circle.
    """

    lower: Floats
    upper: Floats
    matrix: Floats
    target: Floats
    polynomial: tuple[int, ...] = ()

    @classmethod
    def box(cls, lower: Floats, upper: Floats, polynomial: tuple[int, ...] = ()) -> "Region":
        """A region without equations. A parameter with equal bounds is fixed."""
        return cls(lower, upper, np.zeros((0, lower.shape[1])), np.zeros(0), polynomial)

    def take(self, rows: Integers) -> "Region":
        """That of some replications."""
        return replace(self, lower=self.lower[rows], upper=self.upper[rows])

    def coefficients(self, theta: Floats) -> Floats:
        """Those of the polynomial."""
        return theta.take(self.polynomial, axis=1)

    def admits(self, theta: Floats, radius: float = 1.0) -> Flags:
        """Whether the polynomial's inverse roots are smaller than `radius`."""
        return roots_within(self.coefficients(theta), radius) if self.polynomial else np.ones(len(theta), dtype=bool)

    def drawn_in(self, theta: Floats, radius: float) -> Floats:
        """θ, with the polynomial's inverse roots shrunk to `radius` where it is not admitted."""
        if (outside := np.flatnonzero(~self.admits(theta))).size:
            theta = theta.copy()
            theta[np.ix_(outside, np.array(self.polynomial))] = shrunk(self.coefficients(theta[outside]), radius)
        return theta

    def near_circle(self, theta: Floats) -> Flags:
        """Whether the polynomial has a root within 0.001 of the unit circle."""
        return ~self.admits(theta, _NEAR_CIRCLE)

    def on_boundary(self, rows: Integers, theta: Floats) -> Flags:
        """Whether a parameter that is not fixed lies on a bound, or a root all but on the unit circle."""
        lower, upper = self.lower[rows], self.upper[rows]
        return np.any((lower < upper) & ((theta <= lower) | (theta >= upper)), axis=1) | self.near_circle(theta)


@dataclass(frozen=True, eq=False)
class Solution:
    """Where a solver ended for each of the rows that it was given, the value there, and its `Status`."""

    theta: Floats
    value: Floats
    status: Integers

    @classmethod
    def of(cls, region: Region, rows: Integers, theta: Floats, value: Floats, converged: Flags) -> "Solution":
        status = np.where(region.on_boundary(rows, theta), Status.BOUNDARY, Status.OK)
        status = np.where(converged, status, Status.NOT_CONVERGED)
        return cls(theta, value, np.where(np.isfinite(value), status, Status.FAILED))

    @property
    def converged(self) -> Flags:
        return (self.status == Status.OK) | (self.status == Status.BOUNDARY)

    def take(self, rows: Integers) -> "Solution":
        return Solution(self.theta[rows], self.value[rows], self.status[rows])

    def put(self, rows: Integers, ends: "Solution") -> None:
        self.theta[rows], self.value[rows], self.status[rows] = ends.theta, ends.value, ends.status
