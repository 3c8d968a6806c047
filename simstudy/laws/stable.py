"""The symmetric stable law."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit, log_ndtr, ndtr

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.kernels.grids import workspace
from simstudy.laws.base import Law
from simstudy.laws.kernel import RHO, RHO_Z, VALUE, WITH_Z, LawKernel
from simstudy.laws.stable_integrals import SERIES_FROM, log_sharpness, mixture_weights, tail_series
from simstudy.laws.stable_kernel import constants, fill_draws, heavy_log_odds, rho
from simstudy.laws.stable_table import LOWEST_ALPHA, tables
from simstudy.parameter import Parameter
from simstudy.streams import Streams

_LARGEST = np.finfo(float).max
_SQRT2 = math.sqrt(2)


@dataclass(frozen=True)
class Stable(Law):
    """The law with characteristic function exp(−|s|^α), for α from 0.2 to 2.

    α = 1 is the Cauchy law and α = 2 is N(0, 2). Fits stop at α = 1.999 unless given other bounds, because
    the information about α is infinite at 2.
    """

    alpha: float

    name = "stable"
    shapes = (Parameter("alpha", start=1.5, lower=LOWEST_ALPHA, upper=1.999),)
    symmetric = True

    def problems(self) -> Iterator[Problem]:
        if not LOWEST_ALPHA <= self.alpha <= 2:
            yield Problem(f"got {self.alpha}, expected a number from {LOWEST_ALPHA} to 2", "alpha")

    @property
    def tail_index(self) -> float:
        return self.alpha if self.alpha < 2 else math.inf

    def kernel(self) -> LawKernel:
        return LawKernel(rho, constants, tables().log_density)

    def logpdf(self, x: ArrayLike) -> Floats:
        return -self._evaluate(self.kernel(), x, VALUE)[RHO]

    def score(self, x: ArrayLike) -> Floats:
        return -self._evaluate(self.kernel(), x, WITH_Z)[RHO_Z]

    def cdf(self, x: ArrayLike) -> Floats:
        normal, heavy = mixture_weights(self.alpha)
        total = normal * ndtr(np.divide(x, _SQRT2)) + heavy * expit(self._heavy_log_odds(x))
        return total / (normal + heavy)  # so that rounding never takes it past 1

    def ppf(self, p: ArrayLike) -> Floats:
        p, alpha = np.broadcast_arrays(np.asarray(p, dtype=float), self.alpha)
        tail = np.minimum(p, 1 - p)
        size = np.where(tail == 0, np.inf, np.where(tail == 0.5, 0, np.nan))
        for value in np.unique(self.alpha):
            chosen = (alpha == value) & (tail > 0) & (tail < 0.5)
            size[chosen] = Stable(value)._upper_quantile(tail[chosen])
        return np.copysign(size, p - 0.5)

    def draw(self, streams: Streams, n: int) -> Floats:
        out = np.empty((len(streams), n))
        fill_draws(float(self.alpha), streams.uniform(2 * n), out, workspace(2))
        return out

    def abs_moment(self, order: float) -> float:
        """E|η|^r = 2^r Γ((r + 1)/2) Γ(1 − r/α) / (√π Γ(1 − r/2))."""
        if order >= self.tail_index:
            return math.inf
        normal = 2**order * math.gamma((order + 1) / 2) / math.sqrt(math.pi)
        return normal * (math.gamma(1 - order / self.alpha) / math.gamma(1 - order / 2) if self.alpha < 2 else 1)

    def _shortfall(self, p: float) -> float:
        """∫ x f(x) dx / p over x > |the p-quantile|: by Gauss–Legendre up to 30, and the tail series beyond.

        Quadrature alone would miss most of the integral as α nears 1.
        """
        low = abs(float(self.ppf(p)))
        high = max(low + 10, SERIES_FROM)
        nodes, weights = np.polynomial.legendre.leggauss(128)
        x = low + (high - low) * (nodes + 1) / 2
        body = (high - low) / 2 * np.sum(weights * x * np.exp(self.logpdf(x)))
        series = tail_series(np.asarray(self.alpha))
        tail = sum(c * high ** (1 - k * self.alpha) / (k * self.alpha - 1) for k, c in series)
        return float(body + tail) / p

    def _evaluate(self, kernel: LawKernel, x: ArrayLike, order: int) -> Floats:
        """The kernel's rows, each in the shape that x and α broadcast to."""
        points, alpha = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(self.alpha, dtype=float))
        if np.ndim(self.alpha) == 0:
            shapes = np.full((1, 1), float(self.alpha))
        else:
            shapes = (alpha[..., :1] if np.shape(self.alpha)[-1:] == (1,) else alpha).reshape(-1, 1)
        rows = kernel.evaluate(points.reshape(len(shapes), points.size // max(len(shapes), 1)), shapes, order)
        return rows.reshape(len(rows), *points.shape)

    def _heavy_log_odds(self, x: ArrayLike) -> Floats:
        return self._evaluate(LawKernel(heavy_log_odds, constants, tables().log_odds), x, VALUE)[RHO]

    def _log_sf(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            normal, heavy = np.log(mixture_weights(self.alpha))
        return np.logaddexp(normal + log_ndtr(-x / _SQRT2), heavy + log_expit(-self._heavy_log_odds(x)))

    def _upper_quantile(self, tail: Floats) -> Floats:
        """Solve log sf(x) = log tail, by Newton's method within a bracket.

        The unknown is s = log(1 + x/width), in which log sf is nearly linear. Each point stops on its own.
        """
        log_width = -float(log_sharpness(np.asarray(self.alpha))[0]) / 2
        width, target = math.exp(log_width), np.log(tail)
        limit = _LARGEST / 4 if self.alpha < 2 else 60.0
        low, high = np.zeros_like(tail), np.full_like(tail, math.log(limit) - log_width)
        beyond = target < self._log_sf(np.array(limit))
        s, active = np.minimum(-np.log(2 * tail) / self.alpha, high), np.flatnonzero(~beyond)

        def point(s: Floats) -> Floats:
            return np.exp(s + log_width) * -np.expm1(-s)

        for _ in range(100):
            if not active.size:
                break
            now = s[active]
            x = point(now)
            log_sf = self._log_sf(x)
            excess = log_sf - target[active]
            low[active] = np.where(excess > 0, now, low[active])
            high[active] = np.where(excess > 0, high[active], now)
            newton = now + excess * np.exp(log_sf - self.logpdf(x) - np.log(x + width))
            done = np.abs(newton - now) < 1e-9
            inside = (newton > low[active]) & (newton < high[active])
            s[active] = np.where(inside | done, newton, (low[active] + high[active]) / 2)
            active = active[~done]
        return np.where(beyond, np.inf, point(s))
