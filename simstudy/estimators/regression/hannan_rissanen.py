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
from simstudy.estimators.starts.autocovariation import arma_orders, default_order
from simstudy.estimators.starts.hannan_rissanen import hannan_rissanen, shortest_series
from simstudy.fit_status import Status
from simstudy.models.model import Model
from simstudy.models.process import Sample
from simstudy.parameter import Parameter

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
            found = hannan_rissanen(model, y, order, self.region(setting, np.ones(len(y))))
        failed = np.flatnonzero(found.status == Status.FAILED).tolist()
        causes = {row: failure_cause(y[row], shortest_series(model, order)) for row in failed}
        notices = self.notices(setting, found.theta, y.shape[1])
        return Fit(found.theta, found.status, found.value, causes=causes, warnings=notices)

    def asymptotics(self, setting: Setting) -> Asymptotics:
        note = "no limit law is known for the modified Hannan–Rissanen estimator"
        return Asymptotics(notes=dict.fromkeys(self.quantities(setting), note))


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
