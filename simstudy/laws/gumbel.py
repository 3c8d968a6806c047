"""The Gumbel law of maxima."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.kernels.elementary import exp
from simstudy.kernels.grids import Grid
from simstudy.laws.base import Law
from simstudy.laws.kernel import RHO, RHO_Z, RHO_ZZ, WITH_Z, LawKernel


@dataclass(frozen=True)
class Gumbel(Law):
    """f(x) = exp(−x − e⁻ˣ). It is not centred: the mean is Euler's constant, and the variance π²/6."""

    name = "gumbel"

    def logpdf(self, x: ArrayLike) -> Floats:
        x = np.maximum(x, -np.finfo(float).max)  # at −∞ the two terms would give ∞ − ∞
        return -x - _decay(x)

    def score(self, x: ArrayLike) -> Floats:
        return _decay(x) - 1

    def cdf(self, x: ArrayLike) -> Floats:
        return np.exp(-_decay(x))

    def sf(self, x: ArrayLike) -> Floats:
        return -np.expm1(-_decay(x))

    def ppf(self, p: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return -np.log(-np.log(p))

    def isf(self, p: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return -np.log(-np.log1p(np.negative(p)))

    def kernel(self) -> LawKernel:
        return LawKernel(_rho)


def _decay(x: ArrayLike) -> Floats:
    with np.errstate(over="ignore"):
        return np.exp(np.negative(x, dtype=float))


def _rho(z: Grid, constants: Grid, table: Any, out: Grid, order: int) -> None:
    decay = exp(-z[0])
    out[RHO] = z[0] + decay
    if order >= WITH_Z:
        out[RHO_Z] = 1.0 - decay
        out[RHO_ZZ] = decay
