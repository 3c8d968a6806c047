"""Where samples come from: a model with its true θ and its law, or any other source."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.errors import InputError, Problems, unknown
from simstudy.laws.base import Law
from simstudy.models.model import Model
from simstudy.models.regression import Exogenous, Regression
from simstudy.models.series import Series
from simstudy.models.vector.build import spelled_out
from simstudy.models.vector.model import VectorModel
from simstudy.streams import Streams


@dataclass(frozen=True, eq=False)
class Sample:
    """The data of a batch of replications. Every estimator of a study sees the same sample.

    Attributes:
        data: a `Series`, or one object per replication from a user's generator.
        streams: the replications' streams. Whoever needs randomness takes a `child` of their own.
        innovations: the true η, burn-in first, where the data were simulated from a model.
        truth: the true values that differ between replications, as (replications,) or (replications, entries).
    """

    data: Series | Sequence[Any]
    streams: Streams
    innovations: Floats | None = None
    truth: Mapping[str, Floats] = field(default_factory=dict, kw_only=True)

    def __len__(self) -> int:
        return len(self.streams)

    @property
    def series(self) -> Series:
        """The data as time series."""
        if isinstance(self.data, Series):
            return self.data
        series = Series.of(self.data)
        if series.mantissa.ndim not in (2, 3) or len(series) != len(self):
            raise InputError("this estimator needs a series of numbers from the generator")
        return series

    def take(self, rows: Integers) -> "Sample":
        if isinstance(self.data, Series):
            data: Any = self.data.take(rows)
        else:
            data = self.data[rows] if isinstance(self.data, np.ndarray) else [self.data[row] for row in rows]
        innovations = None if self.innovations is None else self.innovations[rows]
        truth = {name: values[rows] for name, values in self.truth.items()}
        return replace(self, data=data, streams=self.streams.take(rows), innovations=innovations, truth=truth)


@dataclass(frozen=True, eq=False)
class Source(ABC):
    """What a scenario and an innovation law make together.

    Attributes:
        further_truth: true values besides the parameters, as numbers or arrays by name.
    """

    further_truth: Mapping[str, Any] = field(default_factory=dict, kw_only=True, compare=False, repr=False)

    def with_truth(self, values: Mapping[str, Any]) -> Self:
        return replace(self, further_truth={**self.further_truth, **values})

    @abstractmethod
    def simulate(self, streams: Streams, n: int) -> Sample:
        """One sample of size n per stream."""

    @property
    @abstractmethod
    def truth(self) -> Mapping[str, float]:
        """The true parameters, by name."""


class Regressor(ABC):
    """A series that is drawn beside y, whatever y does."""

    @abstractmethod
    def paths(self, streams: Streams, burn_in: int, n: int, ahead: int = 0) -> Floats:
        """(replications, burn_in + n + ahead). The values ahead change none of those before."""


@dataclass(frozen=True)
class Process(Source):
    """yₜ = gₜ(θ) + σₜ(θ) ηₜ, started from zeros, with the first `burn_in` values dropped.

    Attributes:
        regressors: by name, those that the model reads, and any that only a fit does.
    """

    model: Model
    theta: tuple[float, ...]
    law: Law
    burn_in: int = 0
    regressors: tuple[tuple[str, Regressor], ...] = field(default=(), kw_only=True)

    @classmethod
    def named(cls, model: Model, theta: Mapping[str, float], law: Law, burn_in: int = 0) -> "Process":
        """A process from θ by name. Its problems are keyed as `theta.<name>`."""
        if isinstance(model, VectorModel):
            model, theta = spelled_out(model, theta)
        problems = Problems()
        for name in theta:
            if name not in model.names:
                problems.add(unknown(f"parameter of {model}:", name, model.names), f"theta.{name}")
        if missing := [name for name in model.names if name not in theta]:
            problems.add(f"{model} also needs {', '.join(missing)}", "theta")
        else:
            problems.extend(model.problems(theta), "theta")
        problems.raise_any()
        return cls(model.under(law), tuple(float(theta[name]) for name in model.names), law, burn_in)

    @property
    def truth(self) -> dict[str, float]:
        """θ and the law's shape."""
        return dict(zip(self.model.names, self.theta, strict=True)) | self.law.shape

    def within(self, model: Model) -> "Process | None":
        """The same process as a case of a larger model, or None if that model does not contain this one."""
        if model == self.model:
            same_law = model.law is None or type(model.law) is type(self.law)
            return self if same_law else None
        own, other = _without(Regression, self.model), _without(Regression, model)
        if other.terms is None or own.terms is None or not self._is_exogenous_part_in(model):
            return None
        true = {term.name: term for term in own.terms}
        fitted = {term.name: replace(term, parameter=true.get(term.name, term).parameter) for term in other.terms}
        if any(fitted.get(name) != term for name, term in true.items()):
            return None
        if self.model.has_scale and model.power != self.model.power:
            return None
        values = ({} if self.model.has_scale else {"omega": 1.0}) | self.truth
        return replace(self, model=model, theta=tuple(values.get(name, 0.0) for name in model.names))

    def truth_in(self, model: Model) -> dict[str, float]:
        """`truth`, with the values that make a larger model, or at least its mean, this one."""
        if nested := self.within(model):
            return nested.truth
        if not self._is_exogenous_part_in(model):
            return self.truth
        names = [term.name for term in model.mean_terms]
        is_linear = _without(Exogenous, self.model).terms is not None
        contained = is_linear and {term.name for term in self.model.mean_terms} <= set(names)
        return dict.fromkeys([*(names if contained else ()), *_exogenous(model)], 0.0) | self.truth

    def _is_exogenous_part_in(self, model: Model) -> bool:
        """Whether that model has every trend and regressor of this one's mean, at the same lag."""
        return _exogenous(self.model).items() <= _exogenous(model).items()

    def rescaled(self, c: float) -> "Process":
        """The same process, written with the scale c·σ and the innovation η/c."""
        theta = (value * c**each.scale_power for value, each in zip(self.theta, self.model.parameters, strict=True))
        return replace(self, theta=tuple(theta), law=self.law.scaled(1 / c))

    def simulate(self, streams: Streams, n: int) -> Sample:
        innovations = self.draw(streams.child("innovations"), self.burn_in + n)
        return Sample(self.path(innovations, self.exogenous(streams, n)), streams, innovations)

    def exogenous(self, streams: Streams, n: int, ahead: int = 0) -> dict[str, Floats]:
        """The regressors of these replications, burn-in first. Each has a stream of its own."""
        return {
            name: x.paths(streams.child(f"regressor {name}"), self.burn_in, n, ahead) for name, x in self.regressors
        }

    def draw(self, streams: Streams, n: int) -> Floats:
        """η at n times. Several series have independent ones, along a last axis."""
        if isinstance(self.model, VectorModel):
            return self.law.draw(streams, n * self.model.series).reshape(len(streams), n, self.model.series)
        return streams.uniform(n) if self.model.is_density else self.law.draw(streams, n)

    def path(self, innovations: Floats, exogenous: Mapping[str, Floats] | None = None) -> Series:
        """The series that these innovations give, less the burn-in."""
        regressors = {"regressors": exogenous} if exogenous else {}
        return self.model.simulate(np.array(self.theta), innovations, self.burn_in, **regressors)

    def log_scale(self, innovations: Floats, exogenous: Mapping[str, Floats] | None = None) -> Floats:
        """The true log σₜ along `path(innovations)`. The true shock is σₜ ηₜ."""
        return self.model.simulate_with_scale(np.array(self.theta), innovations, self.burn_in, exogenous or {})[
            1
        ].log_abs()


def _without(kind: type, model: Model) -> Model:
    parts = tuple(part for part in model.parts if not isinstance(part, kind))
    return model if len(parts) == len(model.parts) else Model(f"the rest of {model}", parts)


def _exogenous(model: Model) -> dict[str, int]:
    """The coefficients of a mean's trends and regressors, each with its lag."""
    return {each.name: part.lag for part in model.parts if isinstance(part, Exogenous) for each in part.parameters}
