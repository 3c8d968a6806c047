"""Minimising Σ wₜ |eₜ(θ)|^power by Gauss–Newton steps in a trust region, for a batch of replications.

A step is the exact minimum of the sum over the linearised residuals, within the bounds and the region. The
region has no limit at first, and shrinks when a step gains less than a quarter of what it promised. A search that
runs into the edge of the polynomial's set stays at that point of the edge, and goes on in the other parameters.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.solvers.criterion import Region, Solution
from simstudy.solvers.l1 import l1_regression

_MAX_STEPS = 200
_TOLERANCE = 1e-11


class Residuals(Protocol):
    """The residuals of a batch, as a function of θ."""

    @property
    def linear(self) -> bool:
        """Whether they are linear in θ."""

    def take(self, rows: Integers) -> Self:
        """Those of some replications."""

    def linearise(self, theta: Floats) -> tuple[Floats, Floats]:
        """e and -∂e/∂θ."""


@dataclass(frozen=True)
class Loss:
    """The sum of |e| or of e², with the linear regression that minimises it.

    Attributes:
        regress: (x, y, weights, lower, upper) → coefficients, which are NaN where it finds none.
    """

    power: int
    regress: Callable[[Floats, Floats, Floats, Floats, Floats], Floats]

    def total(self, e: Floats, weights: Floats) -> Floats:
        return np.sum(weights * (np.abs(e) if self.power == 1 else e * e), axis=1)


def _least_deviations(x: Floats, y: Floats, weights: Floats, lower: Floats, upper: Floats) -> Floats:
    beta, solved = l1_regression(x, y, weights, lower, upper)
    return np.where(solved[:, None], beta, np.nan)


ABSOLUTE = Loss(1, _least_deviations)


def gauss_newton(loss: Loss, residuals: Residuals, weights: Floats, start: Floats, box: Region) -> Solution:
    """Each replication stops when a step promises next to nothing, or after one if its residuals are linear."""
    if residuals.linear:
        return _descend(loss, residuals, weights, start, replace(box, polynomial=()))
    found = _descend(loss, residuals, weights, start, box)
    if (rows := np.flatnonzero(box.near_circle(found.theta) & np.isfinite(found.value))).size:
        edge, theta, columns = box.take(rows), found.theta[rows], list(box.polynomial)
        edge.lower[:, columns] = edge.upper[:, columns] = theta[:, columns]
        found.put(rows, _descend(loss, residuals.take(rows), weights[rows], theta, edge))
    return found


def _descend(loss: Loss, residuals: Residuals, weights: Floats, start: Floats, box: Region) -> Solution:
    everyone = np.arange(len(start))
    theta, radius, converged = start.copy(), np.full(len(start), np.inf), np.zeros(len(start), dtype=bool)
    e, x = residuals.linearise(theta)
    value = loss.total(e, weights)
    active, going = everyone, np.isfinite(value)
    for _ in range(_MAX_STEPS):
        if not going.all():
            kept = np.flatnonzero(going)
            active, e, x, weights, residuals = active[kept], e[kept], x[kept], weights[kept], residuals.take(kept)
        if not active.size:
            break
        now, lower, upper = theta[active], box.lower[active], box.upper[active]
        mass = np.sum(np.abs(x), axis=2)
        reach = radius[active, None] / mass
        step = loss.regress(x, e, weights, np.maximum(lower - now, -reach), np.minimum(upper - now, reach))
        trial = np.where(step <= lower - now, lower, np.where(step >= upper - now, upper, now + step))
        trial, new_e, new_x = np.clip(trial, lower, upper), e - np.sum(step[..., None] * x, axis=1), x
        promised = value[active] - loss.total(new_e, weights)
        if not residuals.linear:
            new_e, new_x = residuals.linearise(trial)
        reached = loss.total(new_e, weights)
        gain = np.where(np.isfinite(reached) & box.admits(trial), value[active] - reached, -np.inf)

        converged[active] = np.isfinite(promised) & (residuals.linear | (promised <= _TOLERANCE * value[active]))
        going = np.isfinite(promised) & ~converged[active]
        length = np.max(np.abs(step) * mass, axis=1)
        widened = np.where(gain > 0.75 * promised, np.maximum(radius[active], 2 * length), radius[active])
        radius[active] = np.where(gain < 0.25 * promised, length / 4, widened)
        better = gain > 0
        theta[active[better]], value[active[better]] = trial[better], reached[better]
        new_e[~better], new_x[~better] = e[~better], x[~better]
        e, x = new_e, new_x
    return Solution.of(box, everyone, theta, value, converged)
