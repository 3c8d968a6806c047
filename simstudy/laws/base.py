"""What an innovation law provides."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.compiler.symbol import Untraceable
from simstudy.errors import InputError, Problem
from simstudy.laws import traced
from simstudy.laws.kernel import LawKernel
from simstudy.laws.quadrature import rule
from simstudy.parameter import Parameter
from simstudy.streams import Streams


@dataclass(frozen=True)
class Law(ABC):
    """The law of the innovation η. A law is a frozen dataclass whose fields are its shape parameters.

    `logpdf`, `cdf` and `ppf` are enough to simulate from a law and to fit with it. The other methods have
    defaults that a law overrides where it knows better. Shape parameters may be arrays, which
    `logpdf` broadcasts against x: each replication of a batch has its own estimate.
    """

    name: ClassVar[str]
    shapes: ClassVar[tuple[Parameter, ...]] = ()
    """The fields that maximum likelihood can estimate, with their starts and bounds."""
    symmetric: ClassVar[bool] = False
    """Whether -η has the law of η."""
    smooth: ClassVar[bool] = True
    """Whether the log-density is finite and twice differentiable on the whole line."""

    @abstractmethod
    def logpdf(self, x: ArrayLike) -> Floats:
        """log f(x)."""

    @abstractmethod
    def cdf(self, x: ArrayLike) -> Floats:
        """P(η ≤ x)."""

    @abstractmethod
    def ppf(self, p: ArrayLike) -> Floats:
        """The quantile function."""

    def sf(self, x: ArrayLike) -> Floats:
        """P(η > x)."""
        return self.cdf(np.negative(x)) if self.symmetric else 1 - self.cdf(x)

    def isf(self, p: ArrayLike) -> Floats:
        """The inverse of `sf`."""
        return -self.ppf(p) if self.symmetric else self.ppf(1 - np.maximum(p, 2.0**-53))

    def score(self, x: ArrayLike) -> Floats:
        """d log f(x) / dx."""
        with contextlib.suppress(Untraceable):
            return traced.score(self, x)
        x = np.asarray(x, dtype=float)
        step = 1e-5 * np.maximum(1, np.abs(x))
        return (self.logpdf(x + step) - self.logpdf(x - step)) / (2 * step)

    def sample(self, size: int | tuple[int, ...], rng: np.random.Generator | int | None = None) -> Floats:
        """Independent draws. `rng` is a numpy generator or a seed."""
        streams = Streams.keyed(int(np.random.default_rng(rng).integers(2**63)), replications=0)
        return self.draw(streams, int(np.prod(size))).reshape(size)

    def draw(self, streams: Streams, n: int) -> Floats:
        """n draws from each stream, as (replications, n). A row depends on its own stream alone."""
        return self.ppf(streams.uniform(n))

    def expected_shortfall(self, p: float) -> float:
        """-E[η | η ≤ the p-quantile]: a loss, so positive for small p. Infinite without a mean."""
        if np.ndim(p) or not 0 < p < 1:
            raise InputError(f"the level of an expected shortfall is one number between 0 and 1, not {p}")
        return self._shortfall(p) if self.tail_index > 1 else math.inf

    def _shortfall(self, p: float) -> float:
        quantile = float(self.ppf(p))
        return -float(self.expect(lambda x: np.where(x <= quantile, x, 0), breaks=[quantile])) / p

    def expect(self, function: Callable[[Floats], ArrayLike], breaks: Sequence[float] = ()) -> Any:
        """E function(η), by quadrature over the last axis of what the function returns.

        `breaks` are the points, besides 0, at which the function has a kink or an integrable pole.
        """
        x, weights = rule(self, tuple(breaks))
        return np.asarray(function(x)) @ weights

    def abs_moment(self, order: float) -> float:
        """E|η|^order."""
        return float(self.expect(lambda x: np.abs(x) ** order)) if order < self.tail_index else math.inf

    @property
    def tail_index(self) -> float:
        """E|η|^r is finite exactly when r is below this."""
        return math.inf

    @property
    def shape(self) -> dict[str, Any]:
        """The values of the shape parameters."""
        return {parameter.name: getattr(self, parameter.name) for parameter in self.shapes}

    def with_shape(self, **shape: Any) -> Self:
        """The law of the same family and scale with other shape parameters."""
        return replace(self, **shape)

    def scaled(self, factor: float) -> "Law":
        """The law of factor · η."""
        return self if factor == 1 else Scaled(self, factor)

    def with_unit_variance(self) -> "Law":
        """The law of η / sd(η). It is not centred."""
        mean = 0.0 if self.symmetric else float(self.expect(lambda x: x))
        return self.scaled(1 / math.sqrt(self.abs_moment(2) - mean**2))

    def unscaled(self) -> tuple["Law", float]:
        """The textbook form of this law, and the factor that gives this law from it."""
        return self, 1.0

    def problems(self) -> Iterator[Problem]:
        """What is wrong with the shape parameters, each under its name."""
        return iter(())

    def kernel(self) -> LawKernel | None:
        """A log-density from a table, with its derivatives. Any other law's `logpdf` is traced and compiled."""
        return None


@dataclass(frozen=True)
class Scaled(Law):
    """The law of factor · η."""

    base: Law
    factor: float

    def __post_init__(self) -> None:
        for trait in ("name", "shapes", "symmetric", "smooth"):
            object.__setattr__(self, trait, getattr(self.base, trait))

    def logpdf(self, x: ArrayLike) -> Floats:
        return self.base.logpdf(np.divide(x, self.factor)) - math.log(self.factor)

    def cdf(self, x: ArrayLike) -> Floats:
        return self.base.cdf(np.divide(x, self.factor))

    def sf(self, x: ArrayLike) -> Floats:
        return self.base.sf(np.divide(x, self.factor))

    def ppf(self, p: ArrayLike) -> Floats:
        return self.factor * self.base.ppf(p)

    def isf(self, p: ArrayLike) -> Floats:
        return self.factor * self.base.isf(p)

    def score(self, x: ArrayLike) -> Floats:
        return self.base.score(np.divide(x, self.factor)) / self.factor

    def draw(self, streams: Streams, n: int) -> Floats:
        return self.factor * self.base.draw(streams, n)

    def expected_shortfall(self, p: float) -> float:
        return self.factor * self.base.expected_shortfall(p)

    def expect(self, function: Callable[[Floats], ArrayLike], breaks: Sequence[float] = ()) -> Any:
        return self.base.expect(lambda x: function(self.factor * x), [x / self.factor for x in breaks])

    def abs_moment(self, order: float) -> float:
        return self.factor**order * self.base.abs_moment(order)

    @property
    def tail_index(self) -> float:
        return self.base.tail_index

    @property
    def shape(self) -> dict[str, Any]:
        return self.base.shape

    def with_shape(self, **shape: Any) -> Self:
        return replace(self, base=self.base.with_shape(**shape))

    def scaled(self, factor: float) -> Law:
        return self.base.scaled(self.factor * factor)

    def unscaled(self) -> tuple[Law, float]:
        return self.base, self.factor
