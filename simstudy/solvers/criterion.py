"""What a solver minimises, where it may look, and what it finds."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simstudy.arrays import Flags, Floats, Integers
from simstudy.fit_status import Status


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
    """lower ≤ θ ≤ upper, each (replications, k), and A θ = b for the (q, k) `matrix` A and `target` b."""

    lower: Floats
    upper: Floats
    matrix: Floats
    target: Floats

    @classmethod
    def box(cls, lower: Floats, upper: Floats) -> "Region":
        """Bounds alone. A parameter with equal bounds is fixed."""
        return cls(lower, upper, np.zeros((0, lower.shape[1])), np.zeros(0))

    def on_boundary(self, rows: Integers, theta: Floats) -> Flags:
        """Whether a parameter that is not fixed lies on a bound."""
        lower, upper = self.lower[rows], self.upper[rows]
        return np.any((lower < upper) & ((theta <= lower) | (theta >= upper)), axis=1)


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
