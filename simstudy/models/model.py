"""A model: its parts, and the recursions that simulate it and filter data through it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.models import compiled, plain
from simstudy.models.part import ModelPart, Presample
from simstudy.models.presample import Origin, backcast
from simstudy.models.recursion import Program
from simstudy.models.series import Series
from simstudy.models.terms import LinearPart, Term
from simstudy.parameter import Parameter

__all__ = ["Filtered", "Gradients", "Model", "Presample"]


@dataclass(frozen=True, eq=False)
class Filtered:
    """The standardised residuals zₜ = (yₜ - gₜ)/σₜ and log σₜ, each (replications, n)."""

    z: Floats
    log_scale: Floats


@dataclass(frozen=True, eq=False)
class Gradients(Filtered):
    """With `mean` = (∂gₜ/∂θ)/σₜ and `scale` = ∂ log σₜ/∂θ, each (replications, parameters, n)."""

    mean: Floats
    scale: Floats


@dataclass(frozen=True)
class Model:
    """yₜ = gₜ(θ) + σₜ(θ) ηₜ. Wherever θ is an array, it is (parameters,) or (replications, parameters)."""

    text: str
    parts: tuple[ModelPart, ...] = field(compare=False)

    def __str__(self) -> str:
        return self.text

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Those of the mean first, then those of the scale."""
        return tuple(parameter for part in self.parts for parameter in part.parameters)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def has_mean(self) -> bool:
        return any(part.has_mean for part in self.parts)

    @property
    def has_scale(self) -> bool:
        return any(part.has_scale for part in self.parts)

    @property
    def has_moving_scale(self) -> bool:
        """Whether σ may depend on the past."""
        return any(term.lag or term.regime for term in self.scale_terms) if self.scale_terms else self.has_scale

    @cached_property
    def mean_terms(self) -> tuple[Term, ...]:
        """The mean terms of those parts that are made of terms."""
        return tuple(term for part in self.parts if isinstance(part, LinearPart) for term in part.mean_terms)

    @cached_property
    def scale_terms(self) -> tuple[Term, ...]:
        """The terms of the scale, if it is made of terms."""
        return tuple(term for part in self.parts if isinstance(part, LinearPart) for term in part.scale_terms)

    @property
    def terms(self) -> tuple[Term, ...] | None:
        """A term for each parameter, or None if some part is not made of terms."""
        linear = all(isinstance(part, LinearPart) for part in self.parts)
        return (*self.mean_terms, *self.scale_terms) if linear else None

    @property
    def power(self) -> int:
        """The power of σ that the scale's recursion is written in."""
        last = self.parts[-1]
        return last.power if isinstance(last, LinearPart) else 2

    @cached_property
    def program(self) -> Program | None:
        """The terms as the compiled recursion reads them."""
        if self.terms is None:
            return None
        return Program(
            tuple((term.source, term.lag, term.regime) for term in self.terms), len(self.mean_terms), self.power
        )

    def problems(self, theta: Mapping[str, float]) -> Iterator[Problem]:
        """Why no series can be simulated with this θ."""
        for part in self.parts:
            yield from part.problems(theta)

    def simulate(self, theta: Floats, innovations: Floats, burn_in: int = 0) -> Series:
        """The paths that start from zeros and meet these innovations, less their first `burn_in` values."""
        theta, innovations = (
            self._rows(theta, len(innovations)),
            np.ascontiguousarray(innovations, dtype=float),
        )
        if self.program is None:
            return Series(plain.simulate(self, theta, innovations)).window(slice(burn_in, None))
        return compiled.simulate(self.program, theta, innovations, burn_in)

    def filter(self, series: Series, theta: Floats, presample: Presample) -> Filtered:
        """Residuals and scales at θ. A θ that makes a scale negative gives NaN."""
        theta, origin = self._rows(theta, len(series)), self.origin(series, presample)
        if self.program is None:
            return Filtered(*plain.residuals(self, series.y, theta, origin))
        return Filtered(*compiled.trace(self.program, series, theta, origin, differentiate=False)[:2])

    def gradients(self, series: Series, theta: Floats, presample: Presample) -> Gradients:
        """`filter` with its first derivatives."""
        theta, origin = self._rows(theta, len(series)), self.origin(series, presample)
        if self.program is None:
            return Gradients(*plain.gradients(self, series.y, theta, origin))
        return Gradients(*compiled.trace(self.program, series, theta, origin, differentiate=True))

    def origin(self, series: Series, presample: Presample) -> Origin:
        """What stands before the first observation."""
        if presample == "zero":
            return Origin(np.zeros(len(series)), np.zeros(len(series)), presample)
        local = backcast(series if self.program else Series(series.y), centred=self.has_mean)
        return replace(local, convention=presample)

    def _rows(self, theta: Floats, count: int) -> Floats:
        return np.array(np.broadcast_to(theta, (count, len(self.names))), dtype=float, order="C")
