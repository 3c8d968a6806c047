"""A loss ρ(z) in the guise of a law with log f = −ρ, and what can be read off its values.

Users need not say where it has corners. A grid and bisection find the points at which ρ, ρ′ or ρ″ jumps.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.estimators.likelihood.convention import growth_order
from simstudy.laws.base import Law
from simstudy.parameter import Parameter

ROUNDING_WIDTHS = (0.2, 0.04, 8e-3, 1.6e-3, 3e-4, 6e-5, 1e-5)

_NODES = np.sinh(np.linspace(-14.5, 14.5, 2901)) / 1000
_SCAN = np.sinh(np.arange(-8.3, 8.3, 0.02) + math.pi / 1000) / 2  # no round number is a node or a midpoint
# For ρ, ρ′ and ρ″: the step of a difference, and the width to which a jump is narrowed down.
_RESOLUTIONS = ((0.0, 1e-9), (1e-8, 1e-6), (1e-5, 3e-4))
_WIDER, _NOTICEABLE = 100, 1e-3


@dataclass(frozen=True)
class Loss(Law):
    """−ρ as a log-density without its constant. Quantiles and means are those of the density ∝ exp(−ρ)."""

    rho: Callable[[Any], Any]

    name = "loss"

    def logpdf(self, x: ArrayLike) -> Floats:
        return -self.rho(np.asarray(x, dtype=float))

    def cdf(self, x: ArrayLike) -> Floats:
        return np.interp(np.asarray(x, dtype=float), _NODES, self._masses.cumsum() - self._masses / 2)

    def ppf(self, p: ArrayLike) -> Floats:
        return np.interp(np.asarray(p, dtype=float), self._masses.cumsum() - self._masses / 2, _NODES)

    def expect(self, function: Callable[[Floats], ArrayLike], breaks: Sequence[float] = ()) -> Any:
        return np.asarray(function(_NODES)) @ self._masses

    @property
    def smooth(self) -> bool:  # type: ignore[override]
        return not self.kinks

    @property
    def symmetric(self) -> bool:  # type: ignore[override]
        return bool(np.allclose(self._values(_SCAN), self._values(-_SCAN), rtol=1e-12, atol=1e-12))

    @cached_property
    def tail_index(self) -> float:
        """That of exp(−ρ), or 0 if ρ grows too slowly for this to be a density."""
        if growth_order(self) > 0:
            return math.inf
        near, far = (np.min(self._values(np.array([-x, x]))) for x in (1e20, 1e40))
        return max(float(far - near) / math.log(1e20) - 1, 0.0)

    @cached_property
    def kinks(self) -> tuple[tuple[float, float], ...]:
        """Where ρ′ jumps, and by how much."""
        a, b, jump, wider = self._jumps(1)
        where = a + (self._values(b) - self._values(a) - self._derivative(1, b) * (b - a)) / -jump  # tangents meet
        real = np.abs(wider - jump) < 0.1 * np.abs(jump)
        return tuple(zip(where[real].round(9).tolist(), jump[real].round(6).tolist(), strict=True))

    @cached_property
    def corners(self) -> tuple[float, ...]:
        """Where ρ′ or ρ″ jumps, and so where a quadrature must be cut."""
        a, b, _, _ = self._jumps(2)
        return (*(where for where, _ in self.kinks), *((a + b) / 2).tolist())

    def problems(self) -> Iterator[Problem]:
        values = self._values(_SCAN)
        if values.shape != _SCAN.shape:
            yield Problem("ρ must return a number for each z")
        elif not np.isfinite(values).all():
            first = min(_SCAN[~np.isfinite(values)], key=abs)
            yield Problem(f"ρ must be finite for every z, and is not at {first:.3g}; write it so as not to overflow")
        elif values.min() >= min(values[0], values[-1]):
            yield Problem("ρ must be a loss, which is larger on both sides of its minimum")
        elif (breaks := self._jumps(0)[0]).size:
            yield Problem(f"ρ must be continuous, and jumps at z = {breaks[0].round(6) + 0:g}")
        else:
            a, _, jump, wider = self._jumps(1)
            for where in a[np.abs(jump) > 1.1 * np.abs(wider)][:1]:
                yield Problem(f"ρ has a cusp of infinite slope at z = {where.round(4) + 0:g}, where a search sticks")

    def rounded(self, width: float) -> "Loss":
        """The loss with each kink's |z − k| replaced by √((z − k)² + width²)."""
        return _Rounded(self.rho, self.kinks, width)

    @cached_property
    def _masses(self) -> Floats:
        values = self._values(_NODES) + (0 if self.tail_index > 0 else _NODES**2 / 2)
        masses = np.exp(values.min() - values) * np.gradient(_NODES)
        return masses / masses.sum()

    def _values(self, z: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self.rho(z.copy()), dtype=float) if z.size else z

    def _derivative(self, order: int, z: Floats) -> Floats:
        if not order:
            return self._values(z)
        step = _RESOLUTIONS[order][0] * np.maximum(np.abs(z), 1)
        below, above = self._values(z - step), self._values(z + step)
        return (above - below) / (2 * step) if order == 1 else (above + below - 2 * self._values(z)) / step**2

    @np.errstate(all="ignore")
    def _jumps(self, order: int) -> tuple[Floats, Floats, Floats, Floats]:
        """Narrow intervals (a, b) in which a derivative changes much; its change there, and over a wider one."""
        a, b = _SCAN[:-1], _SCAN[1:]
        while (wide := b - a > _RESOLUTIONS[order][1] * np.maximum(np.abs(a), 1)).any():
            left, middle, right = (self._derivative(order, z) for z in (a, (a + b) / 2, b))
            goes_left = np.abs(middle - left) > np.abs(right - middle)
            a, b = np.where(wide & ~goes_left, (a + b) / 2, a), np.where(wide & goes_left, (a + b) / 2, b)
        left, right = self._derivative(order, a), self._derivative(order, b)
        reach = _WIDER * (b - a)
        wider = self._derivative(order, b + reach) - self._derivative(order, a - reach)
        size = np.abs(self._derivative(min(order, 1), _SCAN[np.abs(_SCAN) < 3])).mean() + np.abs(left)
        kept = np.abs(right - left) > np.maximum(_NOTICEABLE * size, np.abs(wider) / 2)
        return a[kept], b[kept], (right - left)[kept], wider[kept]


@dataclass(frozen=True)
class _Rounded(Loss):
    """As a shape the width is given at run time, so one kernel serves every stage of a search."""

    sharp: tuple[tuple[float, float], ...]
    width: float

    shapes = (Parameter("width"),)

    def logpdf(self, x: ArrayLike) -> Floats:
        gaps = ((np.subtract(x, where), jump) for where, jump in self.sharp)
        return super().logpdf(x) - sum(jump / 2 * (np.sqrt(d**2 + self.width**2) - np.abs(d)) for d, jump in gaps)
