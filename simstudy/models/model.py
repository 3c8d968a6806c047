"""A model: its parts, and the recursions that simulate it and filter data through it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.compiler.machine import WHOLE
from simstudy.compiler.symbol import Untraceable
from simstudy.errors import InputError, Problem
from simstudy.laws.base import Law
from simstudy.laws.counts import CountLaw
from simstudy.laws.derivatives import shape_row
from simstudy.models.equations import OF_THE_SAMPLE, Equations, conditioning
from simstudy.models.filtered import Filtered, Gradients, by_differences
from simstudy.models.part import DensityModel, ModelPart, optional
from simstudy.models.past import REGRESSOR, Presample
from simstudy.models.presample import Origin, backcast
from simstudy.models.runner import Runner
from simstudy.models.series import Series
from simstudy.models.terms import LinearPart, Term
from simstudy.parameter import Parameter

__all__ = ["Filtered", "Gradients", "Model", "Presample"]


@dataclass(frozen=True)
class Model:
    """yₜ = gₜ(θ) + σₜ(θ) ηₜ. Wherever θ is an array, it is (parameters,) or (replications, parameters).

    Attributes:
        law: the one that its parts read, if they do. θ may then go on with that law's shapes.
        thin_tailed: whether it is fitted under a law in which one large residual outweighs all the rest.
    """

    text: str
    parts: tuple[ModelPart, ...] = field(compare=False)
    law: Law | None = field(default=None, compare=False, kw_only=True)
    thin_tailed: bool = field(default=False, compare=False, kw_only=True)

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

    @property
    def is_density(self) -> bool:
        """Whether it is stated by a conditional density. Its innovations are then uniform numbers."""
        return any(isinstance(part, DensityModel) for part in self.parts)

    @property
    def is_compiled(self) -> bool:
        """Whether machine code runs in place of its parts' own."""
        return self.runner.obstacle is None

    @property
    def uses_law(self) -> bool:
        return any(part.uses_law is True for part in self.parts)

    @property
    def arguments(self) -> tuple[str, ...]:
        """The names of all that its equations depend on."""
        return (*self.names, *(self.law.shape if self.law else ()))

    @property
    def regressors(self) -> tuple[str, ...]:
        """The names of those that it reads."""
        names = () if self.terms is not None else self.runner.depths
        return tuple(name.removeprefix(REGRESSOR) for name in names if name.startswith(REGRESSOR))

    @cached_property
    def runner(self) -> Runner:
        return Runner(Equations(self.parts, self.law))

    def under(self, law: Law) -> "Model":
        """The model with innovations of this law."""
        if causes := [cause for part in self.parts if (cause := optional(part, "unfit_for")(law))]:
            raise InputError(causes[0])
        if isinstance(law.unscaled()[0], CountLaw) and not self.is_density:
            raise InputError(f"{law.name} is a law of counts, for a model such as ingarch(1,1) and not for {self}")
        return replace(self, law=law) if self.uses_law else self

    def problems(self, theta: Mapping[str, float]) -> Iterator[Problem]:
        """Why no series can be simulated with this θ."""
        for part in self.parts:
            yield from part.problems(theta)

    def simulate(
        self, theta: Floats, innovations: Floats, burn_in: int = 0, regressors: Mapping[str, Floats] | None = None
    ) -> Series:
        """The paths that start from zeros and meet these innovations, less their first `burn_in` values."""
        return self.simulate_with_scale(theta, innovations, burn_in, regressors or {}, with_scale=False)[0]

    def simulate_with_scale(
        self,
        theta: Floats,
        innovations: Floats,
        burn_in: int,
        regressors: Mapping[str, Floats],
        with_scale: bool = True,
    ) -> list[Series]:
        """The paths, and their σ."""
        zeros = np.zeros(len(innovations))
        origin = Origin(zeros, zeros, "zero", self._initial_scale, time=-burn_in)
        columns = {"eta": np.ascontiguousarray(innovations, dtype=float), **self._columns_of(regressors)}
        y, *scale = self.runner.simulate(self.rows(theta, len(zeros)), columns, origin, burn_in, 0, with_scale)
        return [replace(y, regressors={name: x[:, burn_in:] for name, x in regressors.items()}), *scale]

    def regenerate(self, series: Series, theta: Floats, presample: Presample, innovations: Floats) -> Series:
        """The inverse of `filter`: the paths that begin as these do, and meet these innovations."""
        whole = series.whole()
        columns, origin, skip = self.laid_out(replace(whole, mantissa=whole.y, exponent=None), presample)
        columns["eta"] = np.ascontiguousarray(
            np.pad(innovations, ((0, 0), (skip, 0))) if skip else innovations, dtype=float
        )
        (drawn,) = self.runner.simulate(self.rows(theta, len(series)), columns, origin, skip, skip, False)
        after = whole.given_first(skip) if skip else whole
        drawn = replace(drawn, regressors=after.regressors, before=after.before)
        return drawn.whole() if series.before is None else drawn

    def filter(self, series: Series, theta: Floats, presample: Presample) -> Filtered:
        """Residuals and scales at θ, but for the observations that it conditions on. A negative scale gives NaN."""
        return Filtered(*self.runner.filter(self.rows(theta, len(series)), *self.laid_out(series, presample), order=0))

    def gradients(self, series: Series, theta: Floats, presample: Presample) -> Gradients:
        """`filter` with its first derivatives: exact ones, or for what cannot be traced, central differences."""
        theta, size = self.rows(theta, len(series)), len(self.names)
        try:
            paths = self.runner.filter(theta, *self.laid_out(series, presample), order=1)
        except Untraceable:
            return by_differences(partial(self.filter, presample=presample), self.parameters, series, theta)
        return Gradients(paths[0], paths[1], paths[2 : 2 + size].swapaxes(0, 1), paths[2 + size :].swapaxes(0, 1))

    def conditioned(self, series: Series, presample: Presample) -> Series:
        """The observations that a fit explains. Under "condition", the first ones are set aside as its `before`."""
        if presample != "condition" or series.before is not None:
            return series
        count = conditioning(self.runner.depths)[1]
        if count >= series.n:
            raise InputError(f"{self} conditions on {count} observations, which leaves none of {series.n}")
        return series.given_first(count)

    def laid_out(self, series: Series, presample: Presample) -> tuple[dict[str, Any], Origin, int]:
        """What a pass over the series takes: its columns, its origin, and how many times it skips."""
        series = self.conditioned(series, presample)
        whole = series.whole()
        if whole.exponent is not None and not self.runner.has_frames(presample):
            whole = replace(whole, mantissa=whole.y, exponent=None)
        frames = {} if whole.exponent is None else {WHOLE: whole.exponent}
        columns = {"y": whole.mantissa, **frames, **self._columns_of(whole.regressors)}
        return columns, self.origin(whole, presample), whole.n - series.n

    def origin(self, series: Series, presample: Presample) -> Origin:
        """What stands before the first observation."""
        if presample == "zero":
            return Origin(np.zeros(len(series)), np.zeros(len(series)), presample, self._initial_scale)
        covering = self.thin_tailed and max(self.runner.depths.get(name, 1) for name in ("y", "shock"))
        local = backcast(series, self.has_mean, covering)._replace(convention=presample)
        if presample in OF_THE_SAMPLE and self.terms is None:
            return local._replace(sigma=np.std(series.mantissa, axis=1))
        return local._replace(held=conditioning(self.runner.depths)[0]) if presample == "condition" else local

    def rows(self, theta: Floats, count: int) -> Floats:
        """θ as (count, arguments)."""
        theta = np.broadcast_to(theta, (count, np.shape(theta)[-1]))
        if self.law is not None and theta.shape[1] == len(self.names):
            theta = np.hstack([theta, np.repeat(shape_row(self.law), count, axis=0)])
        return np.array(np.broadcast_to(theta, (count, len(self.arguments))), dtype=float, order="C")

    def _columns_of(self, regressors: Mapping[str, Floats]) -> dict[str, Floats]:
        if missing := [name for name in self.regressors if name not in regressors]:
            raise InputError(f"{self} needs the regressor {missing[0]}")
        return {REGRESSOR + name: np.ascontiguousarray(regressors[name], dtype=float) for name in self.regressors}

    @property
    def _initial_scale(self) -> float:
        return sum(part.initial_scale for part in self.parts if part.has_scale)
