"""What resamples are drawn from: the fitted model, a model under a null, or the data themselves."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.errors import Problem
from simstudy.inference.base import Evidence, Plan, fitted_law
from simstudy.inference.bootstrap.draws import Rows, multipliers, resampled
from simstudy.inference.bootstrap.options import Resampling
from simstudy.inference.fitted import named_laws
from simstudy.inference.residuals import estimated_model, estimated_theta, fitted_residuals, residuals_at
from simstudy.laws.normal import Normal
from simstudy.models.series import Series
from simstudy.streams import Streams

Draw = Callable[[Streams, int], Floats]
"""So many draws from each stream."""


class Population(ABC):
    """One for each replication of a batch."""

    @abstractmethod
    def draw(self, options: Resampling, rows: Integers, data: Any, streams: Streams) -> Any:
        """A resample from each stream. `rows` are the replications that they are of, and `data` are theirs."""


@dataclass(frozen=True, eq=False)
class Observed(Population):
    """The data themselves, in blocks. A time keeps its regressors."""

    def draw(self, options: Resampling, rows: Integers, data: Any, streams: Streams) -> Any:
        if not isinstance(data, Series):
            resamples = Rows(options, streams)
            drawn = [resamples.of(each, i) for i, each in enumerate(data)]
            return np.stack(drawn) if isinstance(data, np.ndarray) else drawn
        whole, own = data.whole(), np.arange(len(data))
        regressors = {name: resampled(x, own, options, streams) for name, x in whole.regressors.items()}
        return Series(resampled(whole.y, own, options, streams), regressors=regressors)


@dataclass(frozen=True, eq=False)
class Driven(Population):
    """Series that follow from shocks.

    Attributes:
        shocks: those of the sample, with time on the second axis.
        rebuild: makes series for some rows, given their own, from other shocks.
        laws: of each row's shocks, for the parametric kind. By default they are normal, and as large as the sample's.
    """

    shocks: Floats
    rebuild: Callable[[Integers, Series, Floats], Series]
    laws: Sequence[Draw] | Draw | None = None

    def draw(self, options: Resampling, rows: Integers, data: Any, streams: Streams) -> Series:
        n = self.shocks.shape[1]
        if options.kind == "parametric":
            shocks = self._from_laws(rows, streams)
        elif options.kind == "wild":
            shocks = self.shocks[rows]
            shocks *= multipliers(options, streams, n).reshape(len(rows), n, *(1,) * (shocks.ndim - 2))
        else:
            shocks = resampled(self.shocks, rows, options, streams)
        return self.rebuild(rows, data, shocks)

    def _from_laws(self, rows: Integers, streams: Streams) -> Floats:
        shape, size = (len(rows), *self.shocks.shape[1:]), math.prod(self.shocks.shape[1:])
        if callable(self.laws):
            return self.laws(streams, size).reshape(shape)
        own, which = np.unique(rows, return_inverse=True)
        if self.laws is None:
            return streams.normal(size).reshape(shape) * _root_mean_square(self.shocks[own])[which]
        draws = np.empty((len(rows), size))
        for row in own.tolist():
            these = np.flatnonzero(rows == row)
            draws[these] = self.laws[row](streams.take(these), size)
        return draws.reshape(shape)


def model_problems(plan: Plan, options: Resampling) -> Iterator[Problem]:
    """Why the fit makes no model to draw from."""
    if (model := estimated_model(plan)) is None:
        cause = f"the {options.kind} bootstrap needs an estimate of a model, or of its mean"
        yield Problem(f'{cause}; kind = "block" resamples the data themselves, and with length = 1 singly', "kind")
    elif model.is_density and options.kind != "parametric":
        yield Problem(f'{model} is not driven by its residuals, so use kind = "parametric"', "kind")


def reuse_problems(plan: Plan) -> Iterator[Problem]:
    """Why the estimator cannot be applied to a resample."""
    if getattr(plan.estimator, "true_shocks", False):
        yield Problem("a resample has no true shocks")


def model_warnings(plan: Plan, options: Resampling) -> Iterator[str]:
    if options.kind == "wild" and (model := estimated_model(plan)) and model.has_scale:
        yield f"the wild bootstrap keeps the size of each residual, so it is valid only for the mean of {model}"


def fitted_population(evidence: Evidence, options: Resampling, restricted: Floats | None = None) -> Driven:
    """The model at the estimates, or at `restricted` ones. Each path begins as its sample does."""
    plan, model = evidence.plan, estimated_model(evidence.plan)
    assert model is not None
    estimates = evidence.fit.estimate if restricted is None else restricted
    theta, presample = estimated_theta(plan, estimates), plan.setting.presample

    def rebuild(rows: Integers, series: Series, shocks: Floats) -> Series:
        return model.regenerate(series, theta[rows], presample, shocks)

    z = fitted_residuals(evidence) if restricted is None else residuals_at(plan, evidence.sample.series, restricted)
    if options.kind == "parametric":
        return Driven(z, rebuild, Streams.uniform if model.is_density else _laws(plan, estimates, model.has_scale))
    return Driven(z if options.kind == "wild" else _conventional(evidence, z, model.has_scale), rebuild)


def _laws(plan: Plan, estimates: Floats, has_scale: bool) -> Sequence[Draw] | Draw | None:
    """The law that the estimator assumes; or else the normal one, on its scale convention."""
    law = fitted_law(plan)
    if law is not None and (named := named_laws(plan, estimates if law.shapes else estimates[:1])):
        return [each.draw for each in named] if law.shapes else law.draw
    if not has_scale:
        return None
    return (law or Normal().scaled(1 / plan.estimator.convention(plan.setting, Normal()))).draw


def _conventional(evidence: Evidence, z: Floats, has_scale: bool) -> Floats:
    """Residuals with the location and size that the estimator takes innovations to have.

    For a Gaussian criterion those are a mean and a variance. The residuals of any other free fit have them by its
    own equations, so those of a restricted fit are moved to the same median and spread.
    """
    law, free = fitted_law(evidence.plan), fitted_residuals(evidence)
    if (law.name == Normal.name) if law else evidence.plan.estimator.name in ("ls", "yule_walker"):
        z = z - z.mean(axis=1, keepdims=True)
        return z * (law.unscaled()[1] / _root_mean_square(z)) if law and has_scale else z
    if z is free:
        return z
    (own, spread), (centre, size) = _median_and_spread(z), _median_and_spread(free)
    return centre + (z - own) * (np.where(spread > 0, size / spread, 1.0) if has_scale else 1.0)


def _root_mean_square(z: Floats) -> Floats:
    return np.sqrt(np.mean(z * z, axis=1, keepdims=True))


def _median_and_spread(z: Floats) -> tuple[Floats, Floats]:
    centre = np.median(z, axis=1, keepdims=True)
    return centre, np.median(np.abs(z - centre), axis=1, keepdims=True)
