"""The residuals eₜ(θ) = yₜ - gₜ(θ) of a model's mean, whatever its scale does."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.errors import Problem
from simstudy.models.model import Model, Presample
from simstudy.models.process import Process, Sample
from simstudy.models.regression import Exogenous
from simstudy.models.series import Series
from simstudy.models.terms import Driver, LinearPart


def mean_of(model: Model) -> Model:
    """The model with σ = 1. Its parameters are the first of the whole model's."""
    means = (part for part in model.parts if part.has_mean)
    parts = tuple(LinearPart(part.mean_terms) if isinstance(part, LinearPart) else part for part in means)
    return Model(f"the mean of {model}", parts)


def mean_problems(model: Model, estimator: str) -> Iterator[Problem]:
    """Why the mean cannot be fitted apart from the scale."""
    if not model.has_mean:
        yield Problem(f"{estimator} estimates a mean, and {model} has none", "model")
    elif model.has_scale and model.terms is None and model.runner.mean_reads_scale:
        yield Problem(f"{estimator} estimates a mean alone, and that of {model} depends on σ", "model")
    elif mean_of(model).has_scale:
        yield Problem(f"{estimator} estimates a mean alone, and one part of {model} is mean and scale", "model")


def is_arma(model: Model) -> bool:
    """Whether the mean is made of const, ar and ma alone, if there is one."""
    terms = mean_of(model).terms
    return terms is not None and not any(term.regime for term in terms)


def has_shock_terms(model: Model) -> bool:
    return any(term.source == Driver.SHOCK for term in model.mean_terms)


def lagged(x: Floats, lag: int) -> Floats:
    """xₜ₋lag, which is 0 before the first observation."""
    return np.pad(x, ((0, 0), (lag, 0)))[:, : x.shape[1]]


def shocks_of(sample: Sample, process: Process) -> Floats:
    """The true eₜ = σₜηₜ of a simulated sample."""
    assert sample.innovations is not None
    eta = sample.innovations[:, process.burn_in :]
    return eta * np.exp(true_log_scale(sample, process)) if process.model.has_scale else eta


def true_log_scale(sample: Sample, process: Process) -> Floats:
    assert sample.innovations is not None
    n = sample.innovations.shape[1] - process.burn_in
    return process.log_scale(sample.innovations, process.exogenous(sample.streams, n))


@dataclass(frozen=True, eq=False)
class Residuals:
    """The residuals of a batch under a model without a scale.

    Attributes:
        shocks: known values that the MA terms use in place of the past residuals.
    """

    model: Model
    series: Series
    presample: Presample
    shocks: Floats | None = None

    @property
    def linear(self) -> bool:
        """Whether the residuals are linear in θ."""
        of_terms = all(isinstance(part, LinearPart | Exogenous) for part in self.model.parts)
        return of_terms and (self.shocks is not None or not has_shock_terms(self.model))

    @property
    def log_unit(self) -> Floats:
        """The logarithm of the unit in which `linearise` measures: 0 unless the series needs exponents."""
        if self.series.exponent is None:
            return np.zeros(len(self.series))
        return np.log(2.0) * self.series.exponent.max(axis=1)

    def take(self, rows: Integers) -> "Residuals":
        shocks = None if self.shocks is None else self.shocks[rows]
        return Residuals(self.model, self.series.take(rows), self.presample, shocks)

    def linearise(self, theta: Floats) -> tuple[Floats, Floats]:
        """e (replications, n) and the regressors ∂g/∂θ (replications, k, n)."""
        moving = [] if self.shocks is None else [t for t in self.model.mean_terms if t.source == Driver.SHOCK]
        columns, observed = [self.model.names.index(term.name) for term in moving], theta.copy()
        observed[:, columns] = 0
        path = self.model.gradients(self.series, observed, self.presample)
        e, x, log_unit = path.z, np.ascontiguousarray(path.mean), self.log_unit[:, None]
        if self.series.exponent is not None:
            size = np.exp(path.log_scale - log_unit)
            e, x = e * size, x * size[:, None]
        for j, term in zip(columns, moving, strict=True):
            assert self.shocks is not None
            x[:, j] = lagged(self.shocks, term.lag) * np.exp(-log_unit)
            e = e - theta[:, [j]] * x[:, j]
        return e, x
