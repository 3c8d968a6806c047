"""The standard logistic law."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from simstudy.arrays import Floats
from simstudy.kernels.elementary import exp, log
from simstudy.kernels.grids import Grid
from simstudy.kernels.lanes import where
from simstudy.laws.base import Law
from simstudy.laws.kernel import RHO, RHO_Z, RHO_ZZ, WITH_Z, LawKernel


@dataclass(frozen=True)
class Logistic(Law):
    """Logistic(0, 1): F(x) = 1 / (1 + exp(-x)), with variance π²/3."""

    name = "logistic"
    symmetric = True

    def logpdf(self, x: ArrayLike) -> Floats:
        size = np.abs(np.asarray(x, dtype=float))
        return -size - 2 * np.log1p(np.exp(-size))

    def score(self, x: ArrayLike) -> Floats:
        return -np.tanh(np.divide(x, 2))

    def cdf(self, x: ArrayLike) -> Floats:
        return special.expit(x)

    def ppf(self, p: ArrayLike) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(np.divide(p, np.subtract(1, p)))

    def kernel(self) -> LawKernel:
        return LawKernel(_rho)


def _rho(z: Grid, constants: Grid, table: Any, out: Grid, order: int) -> None:
    size = abs(z[0])
    odds = exp(-size)
    out[RHO] = size + 2.0 * log(1.0 + odds)
    if order >= WITH_Z:
        cdf = 1.0 / (1.0 + odds)
        slope = (1.0 - odds) * cdf
        out[RHO_Z] = where(z[0] < 0.0, -slope, slope)
        out[RHO_ZZ] = 2.0 * odds * cdf * cdf
