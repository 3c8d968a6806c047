"""Dynamic conditional correlation."""

from collections.abc import Iterator, Mapping

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.kernels.triangular import lower_inverse, lower_root
from simstudy.models.part import Presample
from simstudy.models.terms import NEARLY_ONE
from simstudy.models.vector.ccc import Ccc
from simstudy.parameter import Parameter


class Dcc(Ccc):
    """Engle (2002): the shocks zₜ have the correlations Rₜ of

        Qₜ = S + a (zₜ₋₁zₜ₋₁′ - S) + b (Qₜ₋₁ - S),    Q₁ = S,

    where S has the entries `rho_i_j`, a is `dcc_a` and b is `dcc_b`.
    """

    name = "dcc"

    def coefficients(self, k: int) -> tuple[Parameter, ...]:
        own = (Parameter(name, lower=0.0, upper=NEARLY_ONE) for name in ("dcc_a", "dcc_b"))
        return (*super().coefficients(k), *own)

    def faults(self, theta: Mapping[str, float], k: int) -> Iterator[Problem]:
        yield from super().faults(theta, k)
        for name in ("dcc_a", "dcc_b"):
            if theta[name] < 0:
                yield Problem(f"cannot be negative, as {theta[name]:g} is", name)
        if (total := theta["dcc_a"] + theta["dcc_b"]) >= 1:
            yield Problem(f"dcc_a + dcc_b must be below 1, not {total:g}")

    def correlate(self, theta: Floats, innovations: Floats) -> Floats:
        z = np.empty(innovations.shape)
        q = target = self.long_run(theta, z.shape[2])
        for t in range(z.shape[1]):
            z[:, t] = (lower_root(_correlations(q)) @ innovations[:, t, :, None])[..., 0]
            q = _next(theta, target, q, z[:, t])
        return z

    def whiten(self, theta: Floats, z: Floats, presample: Presample) -> tuple[Floats, Floats]:
        root = lower_root(self.path(theta, z, presample)[:, :-1])
        return (lower_inverse(root) @ z[..., None])[..., 0], np.log(np.diagonal(root, axis1=2, axis2=3))

    def path(self, theta: Floats, z: Floats, presample: Presample) -> Floats:
        q = [self.long_run(theta, z.shape[2])]
        for t in range(z.shape[1]):
            q.append(_next(theta, q[0], q[-1], z[:, t]))
        return _correlations(np.stack(q, axis=1))

    def forecast(self, theta: Floats, z: Floats, presample: Presample, steps: int) -> Floats:
        """R returns to S at the rate a + b, as Engle and Sheppard (2001) approximate it. The first step is exact."""
        target, left = self.long_run(theta, z.shape[2])[:, None], theta[:, -2:].sum(axis=1)[:, None] ** np.arange(steps)
        return target + left[..., None, None] * (self.path(theta, z, presample)[:, -1:] - target)


def _next(theta: Floats, target: Floats, q: Floats, z: Floats) -> Floats:
    a, b = theta[:, -2, None, None], theta[:, -1, None, None]
    return target + a * (z[:, :, None] * z[:, None] - target) + b * (q - target)


def _correlations(q: Floats) -> Floats:
    size = np.sqrt(np.diagonal(q, axis1=-2, axis2=-1))
    return q / (size[..., None] * size[..., None, :])
