"""The stable law with a skewness."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.laws.base import Law
from simstudy.laws.kernel import RHO, RHO_Z, VALUE, WITH_Z, LawKernel
from simstudy.laws.skew_stable.inversion import LOWEST_ALPHA, centre, density_constants, odds_constants
from simstudy.laws.skew_stable.mesh import rho
from simstudy.laws.stable import Stable
from simstudy.parameter import Parameter
from simstudy.streams import Streams

_SQRT2 = math.sqrt(2)
_GRID = np.sinh(np.linspace(-6.5, 6.5, 4001))  # of asinh(x - centre), out to 10¹⁴⁴


def _constants(of: Callable[[float, float], Floats], shapes: Floats) -> Floats:
    """A row for each row of shapes; NaN for shapes that the law cannot have."""
    blank = np.full_like(of(1.5, 0.0), np.nan)
    rows = [of(a, b) if LOWEST_ALPHA <= a <= 2 and abs(b) <= 1 else blank for a, b in shapes.tolist()]
    return np.array(rows).reshape(len(shapes), len(blank))


_DENSITY, _LOG_ODDS = (LawKernel(rho, partial(_constants, of)) for of in (density_constants, odds_constants))


@dataclass(frozen=True)
class SkewStable(Law):
    """The stable law of index α = `alpha` and skewness β = `skew`, in Nolan's S0, which is continuous in both:

        E exp(isη) = exp(-|s|^α [1 + iβ sign(s) tan(πα/2) (|s|^(1-α) - 1)]).

    β = 0 gives `stable`, and β > 0 a heavier right tail. For α > 1 the mean is -β tan(πα/2). At |β| = 1 the
    draws are exact, but the other functions leave the light tail 10⁻⁹ of the weight that it lacks.
    """

    alpha: float
    skew: float

    name = "skew_stable"
    shapes = (
        Parameter("alpha", start=1.5, lower=LOWEST_ALPHA, upper=1.999),
        Parameter("skew", start=0.0, lower=-0.99, upper=0.99),
    )

    def problems(self) -> Iterator[Problem]:
        if not LOWEST_ALPHA <= self.alpha <= 2:
            yield Problem(f"got {self.alpha}, expected a number from {LOWEST_ALPHA} to 2", "alpha")
        if not -1 <= self.skew <= 1:
            yield Problem(f"got {self.skew}, expected a number from -1 to 1", "skew")

    @property
    def tail_index(self) -> float:
        return Stable(self.alpha).tail_index

    def kernel(self) -> LawKernel:
        return _DENSITY

    def logpdf(self, x: ArrayLike) -> Floats:
        return -self._evaluate(_DENSITY, x, VALUE)[RHO]

    def score(self, x: ArrayLike) -> Floats:
        return -self._evaluate(_DENSITY, x, WITH_Z)[RHO_Z]

    def cdf(self, x: ArrayLike) -> Floats:
        heavy = special.expit(self._evaluate(_LOG_ODDS, x, VALUE)[RHO])
        return np.where(np.equal(self.alpha, 2), special.ndtr(np.divide(x, _SQRT2)), heavy)[()]

    def sf(self, x: ArrayLike) -> Floats:
        return self._mirrored.cdf(np.negative(x))

    def ppf(self, p: ArrayLike) -> Floats:
        p, alpha, skew = np.broadcast_arrays(np.asarray(p, dtype=float), self.alpha, self.skew)
        x = np.array(_SQRT2 * special.ndtri(p))
        for a, b in {(float(a), float(b)) for a, b in np.broadcast(self.alpha, self.skew) if a != 2}:
            chosen = (alpha == a) & (skew == b) & (p > 0) & (p < 1)
            x[chosen] = SkewStable(a, b)._quantile(special.logit(p[chosen]))
        return x[()]

    def isf(self, p: ArrayLike) -> Floats:
        return -self._mirrored.ppf(p)

    def draw(self, streams: Streams, n: int) -> Floats:
        """Chambers, Mallows and Stuck, from U uniform on (-π/2, π/2) and a standard exponential E."""
        uniform, alpha, beta = streams.uniform(2 * n), self.alpha, self.skew
        angle, exponential = np.pi * (uniform[:, ::2] - 0.5), -np.log(uniform[:, 1::2])
        cosine = np.cos(angle)
        if abs(alpha - 1) < 1e-8:  # where the limit is nearer than the rounding error of the general form
            lever = 1 + 2 / np.pi * beta * angle
            return lever * np.tan(angle) - 2 / np.pi * beta * np.log(exponential * cosine / lever)
        shift, rest = beta / math.tan(math.pi * (1 - alpha) / 2), (1 - alpha) * angle
        ratio = np.abs(np.cos(rest) + shift * np.sin(rest)) / (exponential * cosine)
        return (np.sin(alpha * angle) + shift * np.cos(alpha * angle)) / cosine * ratio ** (1 / alpha - 1) - shift

    def expect(self, function: Callable[[Floats], ArrayLike], breaks: Sequence[float] = ()) -> Any:
        return super().expect(function, [*breaks, centre(self.alpha, self.skew)])

    @property
    def _mirrored(self) -> "SkewStable":
        return self.with_shape(skew=-self.skew)

    def _evaluate(self, kernel: LawKernel, x: ArrayLike, order: int) -> Floats:
        """The kernel's rows, each in the shape that x, α and β broadcast to."""
        points, alpha, skew = np.broadcast_arrays(np.asarray(x, dtype=float), self.alpha, self.skew)
        shapes, own = np.stack([alpha, skew], axis=-1), np.broadcast_shapes(np.shape(self.alpha), np.shape(self.skew))
        if not own:
            shapes = np.array([self.alpha, self.skew])
        elif own[-1] == 1:
            shapes = shapes[..., :1, :]
        shapes = shapes.reshape(-1, 2).astype(float)
        with np.errstate(all="ignore"):
            rows = kernel.evaluate(points.reshape(len(shapes), points.size // max(len(shapes), 1)), shapes, order)
        return rows.reshape(len(rows), *points.shape)

    def _quantile(self, log_odds: Floats) -> Floats:
        """Newton's method in w = asinh(x - centre), in which the log-odds are nearly linear, from a fine grid."""
        middle = centre(self.alpha, self.skew)
        known = np.maximum.accumulate(self._evaluate(_LOG_ODDS, middle + np.sinh(_GRID), VALUE)[RHO])
        w = np.interp(log_odds, known, _GRID)
        with np.errstate(all="ignore"):
            for _ in range(5):
                value, slope = self._evaluate(_LOG_ODDS, middle + np.sinh(w), WITH_Z)[: RHO_Z + 1]
                w = np.where(np.abs(w) < 700, w + (log_odds - value) / (slope * np.cosh(w)), w)
            return middle + np.sinh(w)
