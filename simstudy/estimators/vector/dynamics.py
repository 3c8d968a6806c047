"""The likelihood of the parameters of `dcc`."""

from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.models.part import Presample
from simstudy.models.vector.dcc import Dcc
from simstudy.solvers.criterion import Expansion

_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class DccLikelihood:
    """½ Σₜ (log |Rₜ| + zₜ′Rₜ⁻¹zₜ - zₜ′zₜ) as a `Criterion` of (a, b), with `rho` held."""

    rho: Floats
    z: Floats
    presample: Presample

    def value(self, rows: Integers, theta: Floats) -> Floats:
        return self._terms(rows, theta).sum(axis=1)

    def expand(self, rows: Integers, theta: Floats, curvature: bool = True) -> Expansion:
        scores = self._scores(rows, theta)
        outer = hessian = scores @ scores.swapaxes(1, 2)
        if curvature:
            moved = [self._scores(rows, theta + move) - scores for move in _STEP * np.eye(2)]
            hessian = np.stack(moved, axis=1).sum(axis=3) / _STEP
        return Expansion(self.value(rows, theta), scores.sum(axis=2), (hessian + hessian.swapaxes(1, 2)) / 2, outer)

    def along(self, theta: Floats) -> tuple[Floats, Floats]:
        """The correlations above the diagonal and the criterion's derivatives, each (replications, ·, n)."""
        path = Dcc().path(np.hstack([self.rho, theta]), self.z, self.presample)[:, :-1]
        return path[:, :, *np.triu_indices(self.z.shape[2], 1)].swapaxes(1, 2), self._scores(
            np.arange(len(theta)), theta
        )

    def _scores(self, rows: Integers, theta: Floats) -> Floats:
        moves = _STEP * np.eye(2)
        return np.stack([self._terms(rows, theta + h) - self._terms(rows, theta - h) for h in moves], 1) / (2 * _STEP)

    def _terms(self, rows: Integers, theta: Floats) -> Floats:
        z = self.z[rows]
        white, log_root = Dcc().whiten(np.hstack([self.rho[rows], theta]), z, self.presample)
        return np.sum(log_root + (white * white - z * z) / 2, axis=2)
