"""Constant conditional correlation."""

from collections.abc import Iterator, Mapping

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.kernels.triangular import lower_inverse, lower_root
from simstudy.models.part import Presample
from simstudy.models.vector.part import VectorPart, entries, symmetric
from simstudy.parameter import Parameter


class Ccc(VectorPart):
    """Bollerslev (1990): the series' standardised shocks are zₜ = L ηₜ, where L L′ has the entries `rho_i_j`.

    L is lower triangular. Here θ is this part's share alone, as (replications, parameters).
    """

    name = "ccc"

    def coefficients(self, k: int) -> tuple[Parameter, ...]:
        return tuple(Parameter(name, lower=-1.0, upper=1.0) for name in entries("rho", *np.triu_indices(k, 1)))

    def faults(self, theta: Mapping[str, float], k: int) -> Iterator[Problem]:
        rho = np.array([theta[each.name] for each in Ccc.coefficients(self, k)])
        if np.isfinite(rho).all() and np.isnan(lower_root(symmetric(rho, k, diagonal=False))).any():
            yield Problem("these correlations do not make a positive definite matrix", "rho")

    def correlate(self, theta: Floats, innovations: Floats, like: Floats, presample: Presample) -> Floats:
        """z from η, each (replications, n, k), begun as a filter of the z in `like` would be."""
        return innovations @ lower_root(self.long_run(theta, innovations.shape[2])).swapaxes(1, 2)

    def whiten(self, theta: Floats, z: Floats, presample: Presample) -> tuple[Floats, Floats]:
        """η from z, and the logarithm of the diagonal of L at each time."""
        root = lower_root(self.long_run(theta, z.shape[2]))
        log_diagonal = np.log(np.diagonal(root, axis1=1, axis2=2))
        return z @ lower_inverse(root).swapaxes(1, 2), np.broadcast_to(log_diagonal[:, None], z.shape)

    def path(self, theta: Floats, z: Floats, presample: Presample) -> Floats:
        """(replications, n + 1, k, k) correlations of z₁, …, zₙ₊₁, each given those before it."""
        return self.forecast(theta, z, presample, z.shape[1] + 1)

    def forecast(self, theta: Floats, z: Floats, presample: Presample, steps: int) -> Floats:
        """(replications, steps, k, k) correlations of the next shocks."""
        return np.repeat(self.long_run(theta, z.shape[2])[:, None], steps, axis=1)

    def long_run(self, theta: Floats, k: int) -> Floats:
        """(replications, k, k) matrices of the `rho_i_j`."""
        return symmetric(theta[:, : k * (k - 1) // 2], k, diagonal=False)
