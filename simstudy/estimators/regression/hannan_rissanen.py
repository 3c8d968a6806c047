"""The Hannan–Rissanen method for ARMA series that have a mean but no variance."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import Field

from simstudy.arrays import Floats
from simstudy.errors import Problem
from simstudy.estimators.base import Asymptotics, Fit, Setting
from simstudy.estimators.residuals import is_arma, mean_of, mean_problems
from simstudy.estimators.search import Search
from simstudy.estimators.starts.autocovariation import arma_orders, default_order, long_autoregression_residuals
from simstudy.fit_status import Status
from simstudy.models.model import Model
from simstudy.models.process import Sample
from simstudy.models.terms import Driver
from simstudy.parameter import Parameter
from simstudy.solvers.criterion import Region, Solution
from simstudy.solvers.l1 import l1_regression

LongOrder: TypeAlias = Annotated[int, Field(ge=1, le=200)] | None


@dataclass(frozen=True, kw_only=True)
class ModifiedHannanRissanen(Search):
    """The modified Hannan–Rissanen estimator of an ARMA mean.

    1. Fit an AR(a) by the Yule–Walker equations in the autocovariation.
    2. Take its residuals ε̂ₜ, for t > a.
    3. Minimise Σ |yₜ - const - Σᵢ arᵢ yₜ₋ᵢ - Σⱼ maⱼ ε̂ₜ₋ⱼ| over t > a + q, exactly.

    It uses no presample.

    Attributes:
        long_order: a, which must exceed p and q; by default ⌈½ log n⌉, and at least twice each of them.
    """

    long_order: LongOrder = None

    name = "mhr"

    def parameters(self, setting: Setting) -> tuple[Parameter, ...]:
        return mean_of(setting.model).parameters

    def problems(self, setting: Setting) -> Iterator[Problem]:
        yield from mean_problems(setting.model, self.name)
        yield from long_autoregression_problems(setting.model, self.name, self.long_order)
        yield from (problem for problem in super().problems(setting) if not problem.key.startswith("start"))
        if self.start != "data":
            yield Problem("mhr is computed directly, from no start", "start")

    def fit(self, sample: Sample, setting: Setting) -> Fit:
        model, y = mean_of(setting.model), sample.series.y
        order = self.long_order or default_order(model, y.shape[1])
        with np.errstate(all="ignore"):
            found = hannan_rissanen(model, y, order, *self.box(setting, np.ones(len(y))))
        failed = np.flatnonzero(found.status == Status.FAILED).tolist()
        causes = {row: failure_cause(y[row], _shortest(model, order)) for row in failed}
        return Fit(found.theta, found.status, found.value, causes=causes)

    def asymptotics(self, setting: Setting) -> Asymptotics:
        note = "no limit law is known for the modified Hannan–Rissanen estimator"
        return Asymptotics(notes=dict.fromkeys(self.quantities(setting), note))


def hannan_rissanen(model: Model, y: Floats, order: int, lower: Floats, upper: Floats) -> Solution:
    """The three steps, for a model without a scale. θ and the sum are NaN where they fail."""
    (count, n), q = y.shape, arma_orders(model)[1]
    theta, value, solved = np.full(lower.shape, np.nan), np.full(count, np.nan), np.zeros(count, dtype=bool)
    if n >= _shortest(model, order):
        sources = {Driver.ONE: np.ones(y.shape), Driver.SERIES: y}
        if q:
            sources[Driver.SHOCK] = np.pad(long_autoregression_residuals(model, y, order), ((0, 0), (order, 0)))
        first = order + q
        x = np.stack([sources[term.source][:, first - term.lag : n - term.lag] for term in model.mean_terms], axis=1)
        theta, solved = l1_regression(x, y[:, first:], 1.0, lower, upper)
        value = np.sum(np.abs(y[:, first:] - np.sum(theta[..., None] * x, axis=1)), axis=1)
    return Solution.of(Region.box(lower, upper), np.arange(count), theta, value, solved)


def long_autoregression_problems(model: Model, estimator: str, order: int | None) -> Iterator[Problem]:
    """Why a long autoregression of this order cannot stand in for the model's mean."""
    if not is_arma(model):
        yield Problem(f"{estimator} needs a mean made of const, ar and ma, unlike {model}", "model")
    elif order is not None and order <= max(arma_orders(model)):
        yield Problem(f"must exceed the orders of {model}, which {order} does not", "long_order")


def failure_cause(y: Floats, shortest: int) -> str:
    """Why a series gave no residuals of a long autoregression."""
    if len(y) < shortest:
        return "the series is too short for the long autoregression"
    if not np.isfinite(y).all():
        return "the series is not finite, or overflows"
    return "the autocovariation matrix is singular"


def _shortest(model: Model, order: int) -> int:
    return order + arma_orders(model)[1] + len(model.names) + 1
